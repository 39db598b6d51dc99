"""Keeps packets on disk until the service says that it has stored them."""

from stillwatch_client.worker.spool.spool import Spool, SpoolError

__all__ = ["Spool", "SpoolError"]
