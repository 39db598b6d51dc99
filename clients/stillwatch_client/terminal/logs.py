"""Logs of the commands that keep running, on standard error."""

import logging
import time


def start_logging(level: str) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    # Libraries stay at warnings: their debugging output would show tokens and passwords.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in ("stillwatch", "stillwatch_client"):
        logging.getLogger(package).setLevel(level.upper())
