"""A yard that people cross when a test says so, and checks that all of it was recorded once."""

import io
import itertools

import numpy as np
import pytest

from stillwatch.ingest import stream
from stillwatch_client.common.times import SECOND_US, from_rfc3339, now_us, to_rfc3339
from stillwatch_client.sources import Source
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker import coding
from stillwatch_client.worker.spool import Spool
from stillwatch_codec import Chroma, Format, Frame
from stillwatch_codec.container import Reader
from stillwatch_codec.settings import Settings
from tests.support.service import running_worker
from tests.support.waiting import wait_for

EXACT = Settings(mode="lossless", entropy="positional")
STEP_US = 100_000
YARD = np.random.default_rng(0).integers(90, 110, (72, 128), np.uint8)


class Yard(Source):
    """Ten frames to a second of its own time, which began an hour ago and passes up to ten times as fast as ours.

    It waits for each frame to be encoded, so that a test's story is the same on a busy machine.
    """

    def __init__(self, encoded, start_us=None):
        super().__init__("the yard")
        self.played, self.walks_us = {}, []
        self._encoded, self._start_us = encoded, start_us or now_us() - 3600 * SECOND_US

    def send_someone_across(self):
        self.walks_us.append(max(self.played) + 5 * STEP_US)

    def pass_time(self, seconds):
        count = len(self.played) + seconds * 10
        wait_for(lambda: len(self.played) >= count)

    def _read(self):
        for time_us in itertools.count(self._start_us, STEP_US):
            luma = YARD.copy()
            for left in (5 * (time_us - walk_us) // STEP_US for walk_us in self.walks_us if time_us >= walk_us):
                luma[20:52, left : left + 20] = 230
            self.played[time_us] = Frame([luma], Format(128, 72, Chroma.GREY), time_us)
            yield self.played[time_us]
            for _ in range(30):
                if self._stopped.wait(0.01) or time_us in self._encoded[-1:]:
                    break


@pytest.fixture
def encoded(monkeypatch):
    """The time of every frame that a worker has encoded."""
    times, append = [], Spool.append

    def noting(spool, time_us, packet, key, track="coded", detected=False):
        chain = append(spool, time_us, packet, key, track, detected)
        if track == "coded":
            times.append(time_us)
        return chain

    monkeypatch.setattr(Spool, "append", noting)
    monkeypatch.setattr(coding, "_HOLD_S", 0.05)
    monkeypatch.setattr(stream, "_SYNC_S", 0.1)
    return times


def window():
    return {"start": to_rfc3339(now_us() - 7200 * SECOND_US), "end": to_rfc3339(now_us() + 3600 * SECOND_US)}


def recorded(service, name):
    reply = service.http.get(f"cameras/{name}/export.stw", params=window())
    return list(Reader(io.BytesIO(reply.content)).frames()) if reply.is_success else []


def wait_until_recorded(service, name, encoded):
    """Waits for all that has been encoded so far, and checks that each frame is there once."""
    expected = list(encoded)

    def complete():
        frames = recorded(service, name)
        return {frame.time_us for frame in frames} >= set(expected) and frames

    frames = wait_for(complete)
    assert [frame.time_us for frame in frames[: len(expected)]] == expected
    return frames


def assert_one_event_for_each_walk(service, name, walks_us):
    events = service.events(camera=name, kind="motion")[::-1]
    assert [from_rfc3339(event["start"]) for event in events] == pytest.approx(walks_us, abs=SECOND_US)
    assert all(event["end"] and event["boxes"] for event in events)
    assert service.http.get(f"{service.url}/{events[0]['thumbnail']}").content.startswith(b"\xff\xd8")


def worker(service, name, source, spool, server=None, transport="websocket", **options):
    return running_worker(
        source, Endpoint(server or service.url, name, service.token, transport), spool, EXACT, **options
    )
