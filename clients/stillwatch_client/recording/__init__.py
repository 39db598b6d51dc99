"""Segment files on a disk, for the worker and the service alike. See docs/recordings.md."""
