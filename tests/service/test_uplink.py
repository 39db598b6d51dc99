"""Workers against the service, over every transport."""

import asyncio
import io
import itertools
import queue

import av
import numpy as np
import pytest

from stillwatch.api import sockets
from stillwatch.config.schema import Events, Limits, Recording
from stillwatch.events import upkeep
from stillwatch.ingest import connection
from stillwatch_client.common.times import from_rfc3339, now_us
from stillwatch_client.protocol import SILENCE_S, LinkClosed
from stillwatch_client.protocol.control import End, Hello, Open
from stillwatch_client.protocol.messages import Kind
from stillwatch_client.sources import SourceError
from stillwatch_client.uplinks import TRANSPORTS, Endpoint, Refused
from stillwatch_codec import Chroma, Encoder
from tests.support.recording import Recorded, assert_same, chain
from tests.support.scenes import scene, worst_error
from tests.support.service import Frames, running_service, running_worker
from tests.support.subscribers import on_live_picture
from tests.support.uplink import hand_worker
from tests.support.waiting import wait_for

pytestmark = pytest.mark.parametrize("transport", TRANSPORTS)

EXACT = {"mode": "lossless", "entropy": "positional", "mask": "context"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    config = {
        "limits": Limits(pixels=400 * 300, packet=500_000, fps=100),
        "events": Events(offline_after=0),
        "recording": Recording(mode="continuous", free=0),
    }
    with pytest.MonkeyPatch.context() as patch:
        for module, interval in ((connection, "_TICK_S"), (upkeep, "_LOOK_S"), (sockets, "RECHECK_S")):
            patch.setattr(module, interval, 0.1)
        with running_service(tmp_path_factory.mktemp("service"), **config) as service:
            service.pictures = {}
            on_live_picture(service, lambda camera, picture: service.pictures.setdefault(camera, []).append(picture))
            yield service


@pytest.fixture
def name(request):
    return f"c{abs(hash(request.node.name))}"


def test_lossless_pictures_arrive_exactly_through_a_change_of_size(service, transport, name):
    frames = [*scene(4, 320, 240, noise=20), *scene(4, 71, 39, Chroma.GREY)]
    repeating_last = itertools.chain(frames, itertools.repeat(frames[-1]))
    with service.camera(name, Frames(repeating_last, loop=False), transport=transport, **EXACT) as source:
        status = wait_for(lambda: (status := service.status(name))["width"] == 71 and status)
        wait_for(lambda: source.played[service.pictures[name][-1].time_us].planes[0] is frames[-1].planes[0])
        with av.open(io.BytesIO(service.http.get(f"cameras/{name}/snapshot.png").content)) as png:
            snapshot = next(png.decode()).to_ndarray()
    assert not any(worst_error(picture, source.played[picture.time_us]) for picture in service.pictures[name])
    assert (status["height"], status["mode"], status["transport"]) == (39, "lossless", transport)
    assert np.array_equal(snapshot, frames[-1].planes[0])
    assert not list((service.data / "test-spools" / name).glob("*.packets"))


def test_privacy_areas_are_blank_from_the_first_frame_and_can_be_changed(service, transport, name):
    def is_blank(picture, columns):
        return (picture.planes[0][:, columns] == 16).all()

    left, right = [[0, 0], [0.5, 0], [0.5, 1], [0, 1]], [[0.5, 0], [1, 0], [1, 1], [0.5, 1]]
    service.http.post("cameras", json={"name": name, "privacy": [left]}).raise_for_status()
    with service.camera(name, scene(10), transport=transport, **EXACT):
        before = list(service.pictures[name])
        service.http.patch(f"cameras/{name}", json={"privacy": [right]}).raise_for_status()
        wait_for(lambda: is_blank(service.pictures[name][-1], slice(36, None)))
    assert all(is_blank(picture, slice(36)) and not is_blank(picture, slice(40, None)) for picture in before)
    assert not is_blank(service.pictures[name][-1], slice(30))


class Failing(Frames):
    def __init__(self):
        super().__init__(scene(10))
        self.failures = queue.SimpleQueue()

    def _read(self):
        for frame in super()._read():
            if not self.failures.empty():
                raise SourceError(self.failures.get())
            yield frame


def test_a_source_that_fails_is_offline_with_its_reason_until_it_returns(service, transport, name):
    with service.camera(name, Failing(), transport=transport, **EXACT) as source:
        for _ in range(2):
            source.failures.put("the camera froze")
        event = wait_for(lambda: service.events(camera=name, kind="offline"))[0]
        assert event["detail"] == "the camera froze"
        wait_for(lambda: service.events(camera=name, kind="offline")[0]["end"])
        assert len(service.events(camera=name, kind="offline")) == 1
        assert service.wait_online(name)["problem"] is None
    service.wait_online(name, False)
    last = service.http.get(f"cameras/{name}/snapshot.jpg?width=32")
    assert last.content.startswith(b"\xff\xd8") and last.headers["x-live"] == "false"
    assert from_rfc3339(last.headers["x-frame-time"]) == service.pictures[name][-1].time_us


def test_a_camera_stays_online_while_its_next_key_frame_is_on_the_way(service, transport, name):
    warm_up, first, second = chain(3), chain(3, 10), chain(3, 20)

    async def change_chains():
        async with hand_worker(service, name, transport) as worker:
            await worker.send(Kind.BACKLOG, Open(warm_up.id), *warm_up.packets, End())
            await worker.until_stored(warm_up.id)  # only this wait outlasts a first compile
            await worker.send(Kind.LIVE, Open(first.id), *first.packets)
            await asyncio.to_thread(service.wait_online, name)
            await worker.send(Kind.LIVE, End(), Open(second.id))
            await worker.until_stored(first.id)
            await asyncio.sleep(3 * connection._TICK_S)
            assert service.status(name)["online"]
            between = service.http.get(f"cameras/{name}/snapshot.png")
            assert from_rfc3339(between.headers["x-frame-time"]) == first.pictures[-1].time_us
            await worker.send(Kind.LIVE, *second.packets, End())
            await worker.until_stored(second.id)
            await asyncio.to_thread(wait_for, lambda: not service.status(name)["online"], SILENCE_S - 1)

    asyncio.run(change_chains())


def test_a_worker_whose_token_is_revoked_gives_up(service, transport, name, tmp_path):
    token = service.http.post("tokens", json={"name": "x", "role": "worker", "camera": name}).json()
    endpoint = Endpoint(service.url, name, token["token"], transport)
    with running_worker(Frames([], loop=False), endpoint, tmp_path) as running:
        wait_for(lambda: service.status(name))
        service.http.delete(f"tokens/{token['id']}")
        with pytest.raises(Refused, match="no longer valid"):
            running.result(180)


def test_a_worker_replaces_its_own_connection_but_not_another_s(service, transport, name):
    async def connect_three_times():
        async with hand_worker(service, name, transport) as first:
            with pytest.raises(LinkClosed, match="another worker"):
                async with hand_worker(service, name, transport, Hello([1], "another")):
                    pass
            async with hand_worker(service, name, transport):
                with pytest.raises(LinkClosed):
                    await first.until_stored(1)

    asyncio.run(connect_three_times())


def test_a_later_protocol_is_refused_in_words(service, transport, name):
    with pytest.raises(LinkClosed, match="speaks version 1"):
        asyncio.run(hand_worker(service, name, transport, Hello([3], "new")).__aenter__())


def coded(count, width=16, height=16, time_us=None):
    encoder, (frame,) = Encoder(**EXACT), scene(1, width, height)
    return [encoder.encode(frame.at((time_us or now_us()) + index)) for index in range(count)]


MISCHIEF = {
    "CRC": lambda: [Open(1), b"rubbish in place of a packet"],
    "outside any chain": lambda: coded(1),
    "only after the last one's end": lambda: [Open(1), Open(2)],
    "over the limit of 120000 pixels": lambda: [Open(1), *coded(1, 400, 304)],
    "over the limit of 500000": lambda: [Open(1), bytes(500_001)],
    "set the worker's clock": lambda: [Open(1), *coded(1, time_us=2**61)],
    "limits.fps": lambda: [Open(1), *coded(1100)],
}


def test_a_worker_that_errs_is_told_why_and_disturbs_no_other(service, transport, name):
    async def misbehave(records):
        async with hand_worker(service, f"{name}-bad", transport) as worker:
            sending = asyncio.create_task(worker.send(Kind.LIVE, *records))
            try:
                await worker.until_stored(1)
            finally:
                await asyncio.gather(sending, return_exceptions=True)

    with service.camera(name, scene(10), transport=transport, **EXACT):
        for reason, records in MISCHIEF.items():
            with pytest.raises(LinkClosed, match=reason):
                asyncio.run(misbehave(records()))
        count = len(service.pictures[name])
        wait_for(lambda: len(service.pictures[name]) > count)
        assert not service.events(camera=name, kind="offline")


def test_a_resend_is_recorded_once_and_a_bad_backlog_becomes_a_gap(service, transport, name):
    sent, damaged = chain(20), chain(10, 100)

    async def send_twice():
        async with hand_worker(service, name, transport) as worker:
            for index in (0, 12):
                await worker.send(Kind.BACKLOG, Open(sent.id, index), *sent.packets[index:], End())
                await worker.until_stored(sent.id)
            opening = Open(damaged.id, 0, damaged.id, damaged.pictures[-1].time_us)
            await worker.send(Kind.BACKLOG, opening, *damaged.packets[:4], b"rubbish", *damaged.packets[5:], End())
            await worker.until_stored(damaged.id)

    asyncio.run(send_twice())
    wait_for(lambda: not service.call(service.state.store.leases.is_held(name)))
    recorded = Recorded(service, name)
    assert_same(recorded.frames(), sent.pictures + damaged.pictures[:4])
    assert len(recorded.timeline()["gaps"]) == 1 and name not in service.pictures
