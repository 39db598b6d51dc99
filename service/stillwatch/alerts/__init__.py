"""Tells people and other programs of events."""
