"""When live packets wait for company, and when smoothing gives way."""

import asyncio

import pytest

from stillwatch.ingest import batcher
from stillwatch.ingest.batcher import Batcher
from stillwatch.ingest.decoder import DecoderLoad
from stillwatch_client.common.times import from_rfc3339
from stillwatch_client.protocol.control import End
from tests.support.live import socket_viewer
from tests.support.service import running_service
from tests.support.waiting import wait_for
from tests.support.walks import Yard, worker


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(batcher, "GATHER_S", 3600)


async def ends_at_once(task):
    for _ in range(5):
        await asyncio.sleep(0)
    return task.done()


@pytest.mark.parametrize(
    ("last", "is_watched"),
    [(b"last", True), (End(), False), (bytes(1 << 20), False)],
    ids=["viewer", "control", "size"],
)
def test_packets_gather_until_a_viewer_a_control_or_a_megabyte_comes(patient, last, is_watched):
    async def scenario():
        watched = False
        box = Batcher(lambda: not watched)
        taking = asyncio.create_task(box.take())
        for _ in range(20):
            await box.put([b"packet"])
        assert not await ends_at_once(taking)
        watched = is_watched
        await box.put([last])
        assert (await taking).records == [b"packet"] * 20 + [last]

    asyncio.run(scenario())


def test_gathering_holds_up_no_event_snapshot_or_viewer(patient, encoded, tmp_path):
    yard = Yard(encoded)
    with running_service(tmp_path / "data") as service, worker(service, "yard", yard, tmp_path / "spool"):
        # A key frame that comes in pieces is gathered too, so the camera is online only once a snapshot asks for it.
        wait_for(lambda: service.http.get("cameras/yard/snapshot.jpg").is_success)
        yard.pass_time(4)
        yard.send_someone_across()
        wait_for(lambda: service.events(camera="yard", kind="motion"))
        wait_for(lambda: service.events(camera="yard", kind="motion")[0]["end"])
        with socket_viewer(service, "yard", "smooth=false") as viewer:
            viewer.read_frames(2)
        yard.send_someone_across()
        wait_for(lambda: len(service.events(camera="yard", kind="motion")) == 2)
        yard.pass_time(1)
        sent_us = encoded[-1]
        wait_for(lambda: from_rfc3339(service.http.get("cameras/yard/snapshot.jpg").headers["X-Frame-Time"]) >= sent_us)


def test_a_lone_packet_does_not_wait_for_ever():
    async def scenario():
        box = Batcher(lambda: True)
        await box.put([b"packet"])
        assert (await box.take()).records == [b"packet"]

    asyncio.run(scenario())


def test_a_flush_lasts_until_the_gathered_packets_are_dealt_with(patient):
    async def scenario():
        box = Batcher(lambda: True)
        await box.put([b"packet"])
        flushing = asyncio.create_task(box.flush())
        assert (await box.take()).records == [b"packet"]
        assert not await ends_at_once(flushing)
        taking = asyncio.create_task(box.take())
        assert await ends_at_once(flushing) and not taking.done()

    asyncio.run(scenario())


def test_a_decoder_that_falls_behind_stops_the_reading():
    async def scenario():
        box = Batcher(lambda: False)
        for _ in range(4):
            await box.put([b"packet"])
        putting = asyncio.create_task(box.put([b"late"]))
        assert not await ends_at_once(putting)
        assert len((await box.take()).records) == 4
        assert (await box.take()).records == [b"late"]

    asyncio.run(scenario())


def test_slack_outlasts_one_stall_goes_with_lasting_waits_and_returns():
    pressure = DecoderLoad()
    pressure.waited(60)
    assert pressure.slack() == 1
    for wait_s, slack in ((0.3, 0), (0.001, 1)):
        for _ in range(100):
            pressure.waited(wait_s)
        assert pressure.slack() == slack
