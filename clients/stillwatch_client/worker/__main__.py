"""A worker that the service started. Its job comes on standard input, since a command line is public."""

import importlib
import os
import signal
import sys
import threading

from stillwatch_client.common.warm_up import warm_up_numba
from stillwatch_client.terminal.exiting import exit_without_threads
from stillwatch_client.terminal.logs import start_logging
from stillwatch_client.worker.job import Job
from stillwatch_codec.errors import StillwatchError


def _stop_with_the_service() -> None:
    os.read(sys.stdin.fileno(), 1)  # the pipe closes however the service ends
    os.kill(os.getpid(), signal.SIGTERM)


def main(log_level: str) -> int:
    start_logging(log_level)
    importlib.import_module("stillwatch_client.worker.worker")  # while the service is still loading its own code
    warm_up_numba()
    if not (line := sys.stdin.readline()):
        return 0
    job = Job.from_json(line)
    threading.Thread(target=_stop_with_the_service, daemon=True).start()
    try:
        job.run()
    except (StillwatchError, OSError) as error:
        print(error)  # the service shows it as the camera's problem
        return 1
    return 0


if __name__ == "__main__":
    raise SystemExit(exit_without_threads(main(sys.argv[1])))
