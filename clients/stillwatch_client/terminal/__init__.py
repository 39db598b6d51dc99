"""What the commands share: flags, logs, progress and how a process ends."""
