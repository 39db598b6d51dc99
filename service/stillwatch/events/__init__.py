"""From what a detector sees to stored events, and their upkeep."""
