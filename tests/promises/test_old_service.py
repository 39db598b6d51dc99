"""Today's worker, against a server that says what a release 1 service said.

Controls are replayed as they were, but for the clock. Acknowledgements must count this worker's own messages.
"""

import re
import shutil
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from stillwatch_codec import Decoder
from tests.promises import wire
from tests.promises.outside import as_far_as, walk, worker
from tests.support.waiting import wait_for

SAID = {old["type"]: message for message in wire.recorded("service")[::-1] for old in wire.controls([message])}
FIRST = wire.recorded("worker", 0)
TOP_LEFT, BOTTOM_RIGHT = np.s_[:16, :24], np.s_[48:, 72:]  # the privacy areas of the welcome and of `configure`
CHAIN_FIELDS = slice(1, 7)  # of a key frame: the format's version, the coder and the picture's format


class Connection:
    def __init__(self, socket):
        self.socket, self.heard = socket, [socket.recv()]
        self._sending = threading.Lock()

    def run(self):
        with suppress(ConnectionClosed):
            self.socket.send(re.sub(rb'(?<="time_us":)\d+', b"%d" % (time.time() * 1e6), SAID["welcome"]))
            while True:
                with suppress(TimeoutError):
                    self.heard.append(self.socket.recv(1))
                self.acknowledge({})

    def acknowledge(self, stored):
        with self._sending:
            heard = self.heard[1:]
            backlog = sum(message[0] == wire.BACKLOG for message in heard)
            self.socket.send(wire.acknowledgement(len(heard), backlog, stored))

    def lane(self, kind):
        return wire.lane(list(self.heard), kind)

    def live_chain(self, number, packets):
        """Waits until it has that many packets."""
        return wait_for(lambda: [c for c in wire.chains(self.lane(wire.LIVE))[number:] if len(c[1]) >= packets], 90)[0]

    def whole_backlog(self):
        return wait_for(lambda: (lane := self.lane(wire.BACKLOG)) and is_end(lane[-1]) and lane, 30)


def is_end(record):
    return isinstance(record, dict) and record["type"] == "end"


@contextmanager
def old_service(folder, *flags):
    """Gives the worker's process, and a function that waits for its next connection."""
    connections = []

    def handle(socket):
        connections.append(connection := Connection(socket))
        connection.run()

    def connection(number):
        wait_for(lambda: len(connections) > number or process.poll() is not None)
        return connections[number]

    with serve(handle, "127.0.0.1", 0, max_size=65536) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.socket.getsockname()[1]}"
        with worker(folder, url, "gate", "the-token", "--mode", "lossless", *flags) as process:
            yield process, connection
    for each in connections:
        assert_only_version_1(each)


def assert_only_version_1(connection):
    request = connection.socket.request
    assert (request.path, request.headers["Authorization"]) == ("/api/v1/cameras/gate/uplink", "Bearer the-token")
    assert {message[0] for message in connection.heard} <= {wire.CONTROL, wire.LIVE, wire.BACKLOG}
    hello = wire.controls(connection.heard[:1])[0]
    assert hello["type"] == "hello" and 1 in hello["versions"]

    old = [*wire.controls(FIRST), *wire.lane(FIRST, wire.LIVE), *wire.lane(FIRST, wire.BACKLOG)]
    old = {record["type"]: record for record in old if isinstance(record, dict)}
    for new in [*wire.controls(connection.heard), *connection.lane(wire.LIVE), *connection.lane(wire.BACKLOG)]:
        if isinstance(new, dict):
            assert all(type(new[name]) is type(value) for name, value in old[new["type"]].items()), new


def assert_shows_the_walk(chain, hidden):
    opening, packets = chain
    old_key_frame = wire.chains(wire.lane(FIRST, wire.LIVE))[0][1][0]
    assert opening["index"] == 0 and packets[0][CHAIN_FIELDS] == old_key_frame[CHAIN_FIELDS]
    frames = list(map(Decoder().decode, packets))
    assert frames[0].time_us == opening["chain"] and abs(opening["chain"] / 1e6 - time.time()) < 600
    shown = np.s_[18:46] if hidden is TOP_LEFT else np.s_[:46]
    for (luma,) in (frame.planes for frame in frames):
        assert not luma[hidden].any()
        assert any(np.array_equal(luma[shown], picture[shown]) for picture in walk())


def test_the_worker_sends_its_spool_and_its_camera_as_release_1_did(tmp_path):
    spool = shutil.copytree(wire.FOLDER / "spool", tmp_path / "spool")
    old_files = list(spool.glob("*.packets"))
    with old_service(tmp_path) as (process, connection):
        first, old_backlog = connection(0), wire.lane(FIRST, wire.BACKLOG)
        assert as_far_as(old_backlog, first.whole_backlog()) == old_backlog
        assert_shows_the_walk(first.live_chain(0, 5), TOP_LEFT)
        wait_for(lambda: [report["type"] for report in wire.controls(first.heard[1:])][:1] == ["report"], 30)

        # What is stored is forgotten, and the next connection brings the rest.
        assert old_files and all(path.exists() for path in old_files)
        opening, packets = first.live_chain(0, 5)
        first.acknowledge(wire.acknowledged(wire.recorded("service", 0))[2] | {opening["chain"]: 3})
        wait_for(lambda: not any(path.exists() for path in old_files), 30)
        first.socket.send(SAID["goodbye"])
        second = connection(1)
        resumed, *rest = second.whole_backlog()
        assert (resumed["type"], resumed["chain"], resumed["index"]) == ("open", opening["chain"], 3)
        assert rest[: len(packets) - 3] == packets[3:]
        assert wire.controls([SAID["goodbye"]])[0]["reason"] in (tmp_path / "worker.log").read_text()
        assert {wire.controls(heard)[0]["worker"] for heard in (first.heard, second.heard)} == {
            wire.controls(FIRST)[0]["worker"]
        }

        second.live_chain(0, 1)
        second.socket.send(SAID["configure"])
        assert_shows_the_walk(second.live_chain(1, 2), BOTTOM_RIGHT)
        process.terminate()
        assert process.wait(60) == 0
        marks = [record["type"] for record in second.lane(wire.LIVE) if isinstance(record, dict)]
        assert marks[:3] == ["open", "end", "open"]


def test_a_worker_with_nothing_to_send_gives_signs_of_life(tmp_path):
    with old_service(tmp_path, "--fps", "0.01") as (_, connection):
        link = connection(0)
        wait_for(lambda: link.heard.count(wire.SIGN_OF_LIFE) >= 2, 60)


def test_the_scripted_acknowledgements_have_release_1s_bytes():
    old = [message for message in wire.recorded("service") if message[0] == wire.ACK]
    assert old and [wire.acknowledgement(*wire.acknowledged([message])) for message in old] == old
