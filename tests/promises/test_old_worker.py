"""What a release 1 worker sent, byte for byte, is answered and recorded as it was then."""

import json
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta

import pytest

from stillwatch_codec import Decoder
from tests.promises import wire
from tests.promises.outside import KEEP_ALL, as_far_as, digest, exported_frames
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

WELCOME = wire.controls(wire.recorded("service"))[0]
GAP = wire.lane(wire.recorded("worker", 0), wire.BACKLOG)[0]


def instant(time_us):
    return datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time_us)


def sent_frames(connections):
    """Each frame that these connections carry, once and in order of time."""
    packets = {}
    for connection in connections:
        for kind in (wire.LIVE, wire.BACKLOG):
            for opening, run in wire.chains(wire.lane(wire.recorded("worker", connection), kind)):
                packets |= {(opening["chain"], index): packet for index, packet in enumerate(run, opening["index"])}
    decoder = Decoder()
    return [decoder.decode(packets[place]) for place in sorted(packets)]


class Connection:
    def __init__(self, socket):
        self.socket, self.sent, self.heard = socket, [], []
        self._sent_s = time.monotonic()

    def send(self, message):
        self.socket.send(message)
        self.sent.append(message)
        self._sent_s = time.monotonic()

    def until(self, condition):
        """Keeps the link alive meanwhile, in case the service is compiling."""

        def listened():
            with suppress(TimeoutError):
                while not condition():
                    self.heard.append(self.socket.recv(0.05))
                return True
            if time.monotonic() - self._sent_s > 2:
                self.send(wire.SIGN_OF_LIFE)
            return False

        wait_for(listened, 90)

    @property
    def stored(self):
        return wire.acknowledged(self.heard)[2]


class Replay:
    """Takes the recorded steps in order. Before each, the service must have said what release 1's had."""

    def __init__(self, service, sockets):
        self.service, self.connections = service, {}
        self._sockets, self._token = sockets, service.new_token("worker", "gate")
        self._began_s = time.monotonic()

    def take(self, step):
        time.sleep(max(0, self._began_s + step["at"] - time.monotonic()))  # the service stores by its clock
        if "settings" in step:
            self.service.http.patch("cameras/gate", json=step["settings"]).raise_for_status()
            return
        if (number := step["connection"]) not in self.connections:
            socket = self._sockets.enter_context(self.service.socket("cameras/gate/uplink", self._token))
            self.connections[number] = Connection(socket)
        connection = self.connections[number]
        if "worker" in step:
            connection.send(bytes.fromhex(step["worker"]))
        elif "service" in step:
            self._expect(connection, bytes.fromhex(step["service"]))
        else:
            self._close(connection, number)

    def _expect(self, connection, message):
        for old in wire.controls([message]):
            connection.until(lambda old=old: any(new["type"] == old["type"] for new in wire.controls(connection.heard)))
        whole = {chain: count for chain, count in wire.acknowledged([message])[2].items() if count == wire.WHOLE_CHAIN}
        connection.until(lambda: whole.items() <= connection.stored.items())

    def _close(self, connection, number):
        is_refused = wire.controls(wire.recorded("service", number))[0]["type"] == "goodbye"
        if not is_refused:
            self._check_counts(connection)
        if number == 0:
            self._check_live_view(connection)
        connection.socket.close()
        if not is_refused:
            self.service.wait_online("gate", False)

    def _check_counts(self, connection):
        backlog = sum(message[0] == wire.BACKLOG for message in connection.sent)
        connection.until(lambda: wire.acknowledged(connection.heard)[:2] == (len(connection.sent) - 1, backlog))

    def _check_live_view(self, connection):
        """The first connection breaks off in the middle of its live chain."""
        newest, report = sent_frames([0])[-1], wire.controls(connection.sent)[-1]
        status = {"online": True, "width": 96, "height": 64, "mode": "lossless", "transport": "websocket"}
        status |= {name: report[name] for name in ("dropped_frames", "spool_bytes")}
        connection.until(lambda: as_far_as(status, self.service.status("gate")) == status)
        assert self.service.status("gate")["source_kbps"] == pytest.approx(report["source_bps"] / 1000, abs=1)

        def shown():
            headers = self.service.http.get("cameras/gate/snapshot.png").raise_for_status().headers
            return datetime.fromisoformat(headers["x-frame-time"]), headers["x-live"]

        connection.until(lambda: shown() == (instant(newest.time_us), "true"))
        ((opening, packets),) = wire.chains(wire.lane(connection.sent, wire.LIVE))
        assert connection.stored.get(opening["chain"], 0) <= len(packets)


@pytest.fixture
def service(tmp_path):
    with ServiceProcess(tmp_path, "serve", "--recording-mode", "continuous", *KEEP_ALL) as service:
        service.http.post("cameras", json={"name": "gate", "privacy": WELCOME["privacy"]}).raise_for_status()
        yield service


def assert_same_controls(old_messages, new_messages):
    assert new_messages[0][0] == wire.CONTROL
    assert {message[0] for message in new_messages} == {message[0] for message in old_messages}
    old, new = wire.controls(old_messages), wire.controls(new_messages)
    changing = {"time_us": 0, "reason": ""}
    for before, now in zip(old, as_far_as(old, new), strict=True):
        assert now | changing == before | changing
        assert {name: type(now[name]) for name in now} == {name: type(before[name]) for name in before}
        assert now.get("time_us", time.time() * 1e6) == pytest.approx(time.time() * 1e6, abs=600e6)


def test_the_recorded_connections_are_answered_and_archived(service, tmp_path):
    with ExitStack() as sockets:
        replay = Replay(service, sockets)
        for step in wire.RECORDING:
            replay.take(step)
    for number, connection in replay.connections.items():
        assert_same_controls(wire.recorded("service", number), connection.heard)

    frames = sent_frames(replay.connections)
    span = {"start": instant(GAP["start_us"]).isoformat(), "end": instant(frames[-1].time_us).isoformat()}
    assert exported_frames(service, "gate", span, tmp_path) == list(map(digest, frames))
    gaps = service.http.get("cameras/gate/timeline", params=span).json()["gaps"]
    lost = [[datetime.fromisoformat(gap[end]) for end in ("start", "end")] for gap in gaps if gap["reason"] == "spool"]
    assert lost == [[instant(GAP["start_us"]), instant(GAP["end_us"])]]
    walk, first_live = (
        service.events(camera="gate", kind="motion")[0],
        wire.lane(wire.recorded("worker"), wire.LIVE)[0],
    )
    assert timedelta(0) < datetime.fromisoformat(walk["start"]) - instant(first_live["chain"]) < timedelta(seconds=2)


def test_what_a_later_version_adds_is_ignored(service):
    hello = wire.controls(wire.recorded("worker"))[0] | {"versions": [1, 999], "unheard_of": True}
    with service.socket("cameras/gate/uplink") as socket:
        connection = Connection(socket)
        connection.send(b"\0" + json.dumps(hello).encode())
        connection.send(b'\0{"type":"unheard_of"}')
        connection.send(b"\xf0unheard of")
        connection.until(lambda: wire.acknowledged(connection.heard)[0] >= 2)
    assert wire.controls(connection.heard)[0]["version"] == 1
