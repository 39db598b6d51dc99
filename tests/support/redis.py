"""The system's redis-server, for replicas to share."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import redis

from tests.support.needs import require
from tests.support.waiting import wait_for


class RedisServer:
    """It keeps its data in `folder` over a `kill` and a `start`."""

    def __init__(self, folder):
        require(shutil.which("redis-server"), "redis-server is not installed")
        self._folder = folder
        self._short = tempfile.TemporaryDirectory()  # a socket's path may have only about 100 bytes
        self._socket = Path(self._short.name) / "redis"
        self.url = f"unix://{self._socket}"
        self.client = redis.Redis.from_url(self.url, retry=None)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()
        self._short.cleanup()

    def start(self):
        command = ["redis-server", "--port", "0", "--unixsocket", self._socket, "--appendonly", "yes", "--save", ""]
        self.process = subprocess.Popen(command, cwd=self._folder, stdout=subprocess.DEVNULL)
        wait_for(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        assert self.process.poll() is None
        try:
            return self.client.ping()
        except redis.RedisError:
            return False
