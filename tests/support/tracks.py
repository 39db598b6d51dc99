"""A worker beside a test camera, and what the archive holds of its tracks."""

from contextlib import contextmanager, suppress
from functools import cache
from itertools import pairwise

import numpy as np

from stillwatch_client.common.times import now_us
from stillwatch_client.media.original import unpack_original
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.sources import open_source
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.plan import Wishes
from stillwatch_codec.settings import Settings
from tests.support.clips import decoded_frames, frame_number
from tests.support.service import running_worker
from tests.support.waiting import wait_for

_source_frames = cache(decoded_frames)


@contextmanager
def worker_beside(camera, service, name, *, sub=False, server=None, settings=None, **wishes):
    endpoint = Endpoint(server or service.url, name, service.token, "websocket")
    options = {"sub_source": open_source(camera.url("sub")) if sub else None, "wishes": Wishes(**wishes)}
    spool = service.data / "test-spools" / name
    with running_worker(open_source(camera.url()), endpoint, spool, settings or Settings(), **options) as running:
        wait_for(lambda: running.result() if running.done() else service.status(name).get("online"))
        yield


def stored_packets(service, name, track):
    """Of sealed segments and drafts, in the order of their chains."""
    folder = service.data / "recordings" / (name if track == "coded" else f"{name}.{track}")
    while True:
        with suppress(FileNotFoundError):  # a draft was sealed meanwhile
            paths = sorted([*folder.glob("*/*.stw"), *folder.glob("*/*.open")])
            readers = sorted(map(SegmentReader, paths), key=lambda reader: (reader.chain, reader.first))
            if paths == sorted([*folder.glob("*/*.stw"), *folder.glob("*/*.open")]):
                return [frame for reader in readers for frame in reader.frames]


def stored_originals(service, name):
    return [unpack_original(record.packet, record.header) for record in stored_packets(service, name, "original")]


def wait_for_originals(service, name, seconds=0):
    """Until the archive has all up to so long from now."""
    until_us = now_us() + seconds * 10**6
    wait_for(lambda: any(record.header.time_us > until_us for record in stored_packets(service, name, "original")[-1:]))


def assert_the_cameras_own(frames, *clips):
    """They decode to the very pictures of the clips, with none missing or doubled, at the camera's pace."""
    last_key = max(number for number, frame in enumerate(frames) if frame.description)  # a B-frame may be yet to come
    pictures, numbers = list(OriginalDecoder().pictures(frames[:last_key])), []
    assert len(pictures) == last_key > 0
    for picture in pictures:
        (clip,) = (clip for clip in clips if clip.size == (picture.format.width, picture.format.height))
        numbers.append(frame_number(picture.to_av()))
        assert np.array_equal(picture.to_av().to_ndarray(), _source_frames(clip.path)[numbers[-1]])
    assert {(later - earlier) % clip.frames for earlier, later in pairwise(numbers)} == {1}
    assert all(earlier.time_us < later.time_us for earlier, later in pairwise(pictures))
    assert abs(np.median(np.diff([picture.time_us for picture in pictures])) * clip.fps / 1e6 - 1) < 0.05
    return pictures
