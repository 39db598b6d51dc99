"""Threads, background tasks and compilers, for any part of the service."""
