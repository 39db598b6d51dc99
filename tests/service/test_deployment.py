"""With no container engine: the commands and settings of the deployment's files, run directly on loopback."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import redis
import yaml

from stillwatch_client.api import ApiError, Client
from tests.support.needs import require
from tests.support.ports import free_port
from tests.support.proxy import running_nginx
from tests.support.service import ADMIN_TOKEN
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()
UNIT = ROOT / "docker/stillwatch-worker@.service"


class Stack(ExitStack):
    """Each container's name and port becomes a port of loopback, and each volume a folder."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes = folder, {}
        self.ports = {name: free_port() for name in ("redis", "service", "replica", "proxy")}
        text = (ROOT / "docker-compose.yml").read_text().replace("${STILLWATCH_ADMIN_TOKEN:-}", ADMIN_TOKEN)
        text = re.sub(r"\${\w+:-(.*?)}", r"\1", text).replace("$$", "$").replace("/opt/stillwatch", f"{ROOT}/docker")
        self.services = yaml.safe_load(self.moved(text))["services"]
        (folder / "stillwatch").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m stillwatch "$@"')
        (folder / "stillwatch").chmod(0o755)

    def moved(self, text):
        return re.sub(r"(?<=[/ ])(redis|service|replica):\d{4}", lambda name: f"127.0.0.1:{self.ports[name[1]]}", text)

    def options(self, name):
        volume = self.folder / self.services[name]["volumes"][0].partition(":")[0]
        volume.mkdir(exist_ok=True)
        image = dict.fromkeys(re.findall(r"(\w+)=/data\b", DOCKERFILE), volume)
        here = {"STILLWATCH_PORT": str(self.ports.get(name, 0)), "PATH": f"{self.folder}:{os.environ['PATH']}"}
        return {"cwd": volume, "env": os.environ | image | self.services[name].get("environment", {}) | here}

    def start(self, name):
        service = self.services[name]
        command = service.get("entrypoint", ["sh", ROOT / "docker/entrypoint.sh"]) + service["command"]
        if name == "redis":
            command = [*service["command"], "--bind", "127.0.0.1", "--port", str(self.ports[name])]
        process = self.processes[name] = self.enter_context(subprocess.Popen(command, **self.options(name)))
        self.callback(process.terminate)
        return process

    def is_healthy(self, name):
        assert self.processes[name].poll() is None
        return subprocess.run([sys.executable, ROOT / "docker/healthcheck.py"], **self.options(name)).returncode == 0

    def client(self, name):
        return self.enter_context(Client(f"http://127.0.0.1:{self.ports[name]}", ADMIN_TOKEN, timeout_s=180))


def answer(request, *arguments):
    """The first that is no failure."""

    def attempt():
        with suppress(ApiError, redis.RedisError):
            return request(*arguments)

    return wait_for(attempt)


def test_the_compose_files_processes_work_together_and_outlive_a_replica_and_redis(tmp_path):
    with Stack(tmp_path) as stack:
        stack.start("redis")
        answer(stack.enter_context(redis.Redis("127.0.0.1", stack.ports["redis"])).ping)
        for name in ("service", "replica"):
            stack.start(name)
        for name in ("service", "replica"):
            answer(stack.client(name).create_token, name, "viewer")
            assert stack.is_healthy(name)
        assert [stack.start("demo-token").wait() for _ in range(2)] == [0, 0]
        demo = stack.start("demo")
        site = stack.moved((ROOT / "docker/nginx.conf").read_text())
        stack.enter_context(
            running_nginx(tmp_path, site.replace("listen 8080", f"listen 127.0.0.1:{stack.ports['proxy']}"))
        )
        proxy, url = stack.client("proxy"), f"http://127.0.0.1:{stack.ports['proxy']}"
        for name in ("service", "replica", "proxy"):
            assert answer(stack.client(name).snapshot, "demo").startswith(b"\x89PNG")
        assert [token.camera for token in proxy.tokens() if token.role == "worker"] == ["demo"]
        with httpx.Client(headers={"Origin": url}, trust_env=False, timeout=60) as browser:
            assert browser.post(f"{url}/api/v1/session", json={"token": ADMIN_TOKEN}).is_success
        demo.terminate()
        stack.processes["service"].terminate()
        assert demo.wait() == stack.processes["service"].wait() == 0
        assert all(proxy.camera("demo") for _ in range(4))
        assert next(proxy.follow_events(after="0-0", camera="demo"))

        stack.processes["redis"].kill()
        assert not stack.is_healthy("replica")
        stack.start("redis")
        assert answer(proxy.camera, "demo") and stack.is_healthy("replica")
        stack.processes["replica"].terminate()
        assert stack.processes["replica"].wait() == 0


def test_the_units_command_sends_a_camera_as_the_manual_sets_it_up(service, tmp_path):
    example = re.search("```ini\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL)[1]
    settings = dict(line.split("=", 1) for line in example.splitlines())
    settings |= {"SOURCE": "demo", "SERVER": service.url, "STILLWATCH_TOKEN": service.new_token("worker", "gate")}
    command = re.search("ExecStart=\\S+ (.*)", UNIT.read_text())[1].replace("%i", "gate").replace("%S", str(tmp_path))
    with subprocess.Popen(
        ["sh", "-c", f'exec "$0" -m stillwatch {command}', sys.executable], env=os.environ | settings
    ) as worker:
        try:
            wait_for(lambda: worker.poll() is not None or service.status("gate").get("online"))
        finally:
            worker.terminate()
    assert worker.returncode == 0 and (tmp_path / "stillwatch/gate").is_dir()


def test_systemd_accepts_the_unit(tmp_path):
    require(shutil.which("systemd-analyze"), "systemd is not installed")
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace("/opt/stillwatch/bin/stillwatch", sys.executable))
    checked = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert checked.returncode == 0 and "stillwatch-worker" not in checked.stderr, checked.stderr


def test_all_that_the_image_copies_reaches_the_build():
    allowed = re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = [name for line in re.findall("^COPY ([^-].*)", DOCKERFILE, re.MULTILINE) for name in line.split()[:-1]]
    assert sorted(copied) == sorted(allowed) and all((ROOT / name).exists() for name in copied)
