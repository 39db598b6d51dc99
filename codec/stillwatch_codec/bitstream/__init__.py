"""What packets and checkpoints hold, whichever coder made the picture. docs/format.md specifies it."""
