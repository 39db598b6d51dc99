"""Real receivers of notifications, on loopback: an HTTP server, a mail server, and Mosquitto with a subscriber."""

import email
import email.policy
import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import paho.mqtt.client as paho
from aiosmtpd.controller import Controller
from paho.mqtt.publish import single as publish_once

from tests.support.needs import require
from tests.support.ports import free_port
from tests.support.waiting import wait_for


class Post(NamedTuple):
    headers: dict
    body: bytes
    status: int | None
    path: str
    time_s: float

    @property
    def json(self):
        return json.loads(self.body)


class HookReceiver(ExitStack):
    """`answer` gives the status for a message, or None to leave the request hanging."""

    def __init__(self, answer=lambda message: 204, port=0):
        super().__init__()
        self.answer, self.posts, closing, receiver = answer, [], threading.Event(), self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                is_json = self.headers["content-type"] == "application/json"
                status = receiver.answer(json.loads(body) if is_json else body)
                receiver.posts.append(Post(dict(self.headers), body, status, self.path, time.monotonic()))
                if status is None:
                    closing.wait()
                else:
                    self.send_response(status)
                    self.end_headers()

            def log_message(self, *_):
                pass

        server = self.enter_context(ThreadingHTTPServer(("127.0.0.1", port), Handler))
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        self.callback(server.shutdown)
        self.callback(closing.set)
        self.url = f"http://127.0.0.1:{server.server_port}/hooks/a-secret-path"
        self.address = self.url.replace("http", "json", 1)  # for Apprise

    @property
    def taken(self):
        """The event's id and the change, of each message that was accepted."""
        return [(post.json["event"]["id"], post.json["change"]) for post in self.posts if post.status == 204]


class MailServer(ExitStack):
    def __init__(self):
        super().__init__()
        self.mails, self.answer, port = [], "250 OK", free_port()
        self.address = f"mailto://127.0.0.1:{port}?from=cams@example.org&to=a-secret-name@example.org&mode=insecure"
        server = Controller(self, "127.0.0.1", port, server_hostname="localhost", ready_timeout=60)
        server.start()
        self.callback(server.stop)

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return self.answer


class Mosquitto:
    """It wants `USER` and `PASSWORD`, and forgets everything when it stops."""

    USER, PASSWORD = "stillwatch", "p@ss/word#1"

    def __init__(self, folder):
        self._program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        require(self._program, "mosquitto is not installed")
        self.port, self._config = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", self.USER, self.PASSWORD], check=True)
        # Without `user`, one that root starts becomes a user who cannot read the folder.
        self._config.write_text(
            f"listener {self.port} 127.0.0.1\npassword_file {folder}/passwords\nuser root\nlog_dest none\n"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._config])
        wait_for(self._listens)

    def stop(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def subscribed(self):
        """Gives a growing list of every message, the retained ones first."""
        messages, ready = [], threading.Event()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set(self.USER, self.PASSWORD)
        client.on_message = lambda _, __, message: messages.append(message)
        client.on_subscribe = lambda *_: ready.set()
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        try:
            wait_for(ready.is_set)
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, topic, payload, retain=False):
        auth = {"username": self.USER, "password": self.PASSWORD}
        publish_once(topic, payload, 1, retain, "127.0.0.1", self.port, auth=auth)

    def _listens(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
