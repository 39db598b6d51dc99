"""A process in which the service runs several of its own workers. `host.py` says what passes through its pipes."""

import importlib
import os
import signal
import sys

from stillwatch_client.common.warm_up import warm_up_numba
from stillwatch_client.terminal.exiting import exit_without_threads
from stillwatch_client.terminal.logs import start_logging
from stillwatch_client.terminal.progress import compile_progress
from stillwatch_client.worker.host import Host


def main(log_level: str) -> int:
    start_logging(log_level)
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # what a library prints must not be taken for a reply
    importlib.import_module("stillwatch_client.worker.worker")  # while the service is still loading its own code
    warm_up_numba()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with compile_progress("the service's workers"):
        Host(replies).serve(sys.stdin)
    return 0


if __name__ == "__main__":
    raise SystemExit(exit_without_threads(main(sys.argv[1])))
