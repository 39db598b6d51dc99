"""Each stated limit refuses, in a service whose memory the kernel caps, while another camera carries on."""

import asyncio
import random
import socket
import sys
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from stillwatch.api.sockets import MOST_PER_WORKER
from stillwatch.app import http_limits
from stillwatch_client.common.tasks import cancel
from stillwatch_client.common.times import now_us
from stillwatch_client.protocol import MAX_MESSAGE_BYTES, LinkClosed
from stillwatch_client.protocol.control import End, Hello, Open
from stillwatch_client.protocol.lanes import LaneWriter
from stillwatch_client.protocol.messages import Kind, control_message, message
from stillwatch_codec import Encoder, Format
from stillwatch_codec.bitstream.fields import varint
from stillwatch_codec.bitstream.packet import pack, unpack, with_crc
from tests.support.live import CODEC
from tests.support.metrics import scrape
from tests.support.needs import require
from tests.support.scenes import scene
from tests.support.service import Frames, ServiceProcess
from tests.support.uplink import hand_worker
from tests.support.waiting import wait_for


@pytest.fixture(scope="module", autouse=True)
def _on_linux():
    require(sys.platform == "linux", "the cap on memory is Linux's")


CONNECTIONS = 12
HEADROOM_BYTES = 250_000_000  # of address space, of which each new thread's stack takes 8 MB
MOST_GROWTH_BYTES = 60_000_000


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    flags = ("--limits-connections", CONNECTIONS, "--limits-pixels", 1920 * 1080, "--events-offline-after", "1h")
    with (
        ServiceProcess(tmp_path_factory.mktemp("capped"), "serve", *flags) as service,
        service.camera("bystander", Frames(list(scene(10)), fps=5), **CODEC),
    ):
        wait_for(lambda: frames_of_bystander(service) > 12)  # its kernels and libraries are loaded
        process = psutil.Process(service.process.pid)
        before = process.memory_info()
        process.rlimit(psutil.RLIMIT_DATA, (before.data + HEADROOM_BYTES,) * 2)
        service.growth_bytes = lambda: process.memory_info().rss - before.rss
        yield service


@pytest.fixture(autouse=True)
def nothing_else_is_disturbed(capped):
    yield
    count = frames_of_bystander(capped)
    wait_for(lambda: frames_of_bystander(capped) > count and scrape(capped)["stillwatch_connections"][""] == 1)
    assert capped.output.count("bystander: a worker has connected") == 1
    assert "Traceback" not in capped.output
    assert capped.growth_bytes() < MOST_GROWTH_BYTES


def frames_of_bystander(service):
    return scrape(service)["stillwatch_camera_frames_total"]["bystander"]


def packets(count):
    encoder = Encoder(**CODEC)
    return [encoder.encode(frame.at(now_us())) for frame in scene(count)]


def in_lane(*records, kind=Kind.LIVE):
    lane = LaneWriter()
    for record in records:
        lane.add(record)
    return [message(kind, lane.take(len(lane)))]


def huge_picture():
    key = unpack(packets(1)[0], None)
    header = key.header._replace(chain=key.header.chain._replace(format=Format(8192, 4320, key.header.format.chroma)))
    return in_lane(Open(1), pack(key._replace(header=header), None))


def refusal(service, path, **options):
    with pytest.raises(InvalidStatus) as raised, service.socket(path, **options):
        pass
    return raised.value.response.status_code


EXCESSES = {
    "over the limit of 2073600 pixels": huge_picture,
    "a record of 4000000000 bytes is over the limit": lambda: [message(Kind.LIVE, varint(8_000_000_000))],
    "limits.fps": lambda: in_lane(Open(1), *[b"frame"] * 3000),
    "a flood of messages": lambda: [message(Kind.LIVE)] * 20_000,
}


@pytest.mark.parametrize("reason", EXCESSES)
def test_a_worker_past_a_limit_is_told_which(capped, reason):
    async def send(worker, messages):
        for each in messages:
            await worker.link.send(each)
            await asyncio.sleep(0)

    async def exceed(messages):
        """It listens while it sends, as a real worker does: the service waits only a moment after its goodbye."""
        async with hand_worker(capped, "greedy") as worker:
            sending = asyncio.create_task(send(worker, messages))
            try:
                while True:
                    await worker.hear()
            finally:
                await cancel(sending)

    with pytest.raises(LinkClosed, match=reason):
        asyncio.run(exceed(EXCESSES[reason]()))


@pytest.mark.parametrize("path", ["events/live", "cameras/greedy/uplink", "cameras/bystander/live?smooth=false"])
def test_a_large_message_closes_its_socket(capped, path):
    with capped.socket(path) as peer, pytest.raises(ConnectionClosed, match="1009"):
        peer.send(bytes(MAX_MESSAGE_BYTES + 1))
        while True:
            peer.recv(60)


@pytest.mark.parametrize(
    "rest",
    [b"Content-Length: 9000000000\r\n\r\n", b"Transfer-Encoding: chunked\r\n\r\nffffffff\r\n" + b" " * 270_000],
    ids=["announced", "chunked"],
)
def test_a_large_body_is_refused_before_its_end(capped, rest):
    with socket.create_connection(("127.0.0.1", urlsplit(capped.url).port), 60) as peer:
        peer.sendall(b"POST /api/v1/session HTTP/1.1\r\nHost: 127.0.0.1\r\n" + rest)
        assert peer.recv(12) == b"HTTP/1.1 413"


def test_connections_are_limited_and_one_worker_cannot_take_them_all(capped):
    token = capped.new_token("worker", "greedy")
    with ExitStack() as held:
        for _ in range(MOST_PER_WORKER):
            held.enter_context(capped.socket("cameras/greedy/uplink", token=token))
        assert refusal(capped, "cameras/greedy/uplink", token=token) == 429
    wait_for(lambda: scrape(capped)["stillwatch_connections"][""] == 1)
    with ExitStack() as held:
        for _ in range(CONNECTIONS - 1):
            held.enter_context(capped.socket("events/live"))
        assert refusal(capped, "events/live") == 503


def test_a_worker_sends_garbage_of_every_kind(capped):
    chance, sound = random.Random(7), packets(3)

    def damaged():
        """With a true CRC, so that it reaches the kernels."""
        chain, which = [bytearray(packet[:-4]) for packet in sound], chance.randrange(len(sound))
        chain[which][chance.randrange(20, len(chain[which]))] ^= chance.randrange(1, 256)
        records = [with_crc(bytes(packet)) for packet in chain]
        return in_lane(Open(chance.randrange(2**53)), *records, End(), kind=chance.choice([Kind.LIVE, Kind.BACKLOG]))

    for number in range(30):
        noise = [message(chance.randrange(5), chance.randbytes(chance.randrange(300))) for _ in range(5)]
        with capped.socket(f"cameras/garbage{number % 3}/uplink") as peer, suppress(ConnectionClosed):
            peer.send(control_message(Hello([1], "garbage")))
            peer.recv(60)
            for each in damaged() if number % 2 else noise:
                peer.send(each)
            peer.recv(60)
            peer.send("text, which ends it if nothing else has")
    assert "garbage1: closing the worker's connection" in capped.output


@pytest.mark.parametrize(
    "begun", [b"", b"GET / HTT", b"POST /api/v1/session HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{"]
)
def test_a_request_that_never_ends_is_dropped_and_a_socket_is_not(service, monkeypatch, begun):
    monkeypatch.setattr(http_limits, "REQUEST_S", 0.3)
    with service.socket("events/live") as feed:
        with socket.create_connection(("127.0.0.1", urlsplit(service.url).port), 60) as peer:
            peer.sendall(begun)
            with suppress(ConnectionResetError):
                assert peer.recv(1) == b""
        assert feed.ping().wait(60)
