"""Feeds ready packets to a running service's archive, as ingest would, and reads them back as a user would."""

import io
import itertools
from functools import cache

from stillwatch.store.cameras import Camera
from stillwatch.store.events import Event
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from stillwatch_client.media.gop import GopBuffer
from stillwatch_client.recording.verify import StoreCheck
from stillwatch_codec import Decoder, Encoder
from stillwatch_codec.container import Reader
from tests.support.originals import packed
from tests.support.scenes import scene, worst_error

START_US = (now_us() // SECOND_US - 3600) * SECOND_US
_names = itertools.count()


class Chain:
    """`count` frames, one a second from `start_s`, and what the encoder reconstructed of each."""

    def __init__(self, count, start_s=0, size=(48, 32), start_us=START_US):
        encoder = Encoder(tolerance=3, moving_tolerance=1, mask="context", entropy="positional")
        self.id, self.packets, self.pictures = start_us + start_s * SECOND_US, [], []
        for number, frame in enumerate(scene(count, *size)):
            self.packets.append(encoder.encode(frame.at(self.id + number * SECOND_US)))
            self.pictures.append(encoder.picture)


chain = cache(Chain)


def at(seconds):
    return to_rfc3339(START_US + round(seconds * SECOND_US))


class Run:
    """One run of a chain. `position` is the packet that it takes next, or None if the chain cannot go on."""

    def __init__(self, service, lease, chain, index, track="coded"):
        self._service, self._chain = service, chain
        self.writer = service.call(service.state.recorder.open(lease, chain.id, index, track))
        self._decoder, self.position = (self.writer.restore() or (None, None)) if index else (Decoder(), 0)

    def send(self, end=None):
        """Returns how many packets are acknowledged."""
        for packet in self._chain.packets[self.position : end]:
            self._decoder.advance(packet)
            self.writer.append(self.position, packet, self._decoder, 0)
            self.position += 1
        return self._service.call(self.writer.sync())

    def close(self, finished=True):
        self._service.call(self.writer.close(finished))


class Recorded:
    """A camera of its own on the service."""

    def __init__(self, service, name=None):
        self.service, self.name = service, name or f"camera{next(_names)}"
        self.store = service.state.catalogue.store(self.name)
        service.call(service.state.store.cameras.add(Camera(name=self.name), 10_000))
        self.reconnect()

    def reconnect(self):
        self.lease = self.service.call(self.service.state.store.leases.take(self.name, "worker"))

    def open(self, chain, index=0, track="coded"):
        return Run(self.service, self.lease, chain, index, track)

    def record(self, chain, index=0, track="coded"):
        run = self.open(chain, index, track)
        for end in range(run.position + 7, len(chain.packets) + 7, 7):
            run.send(end)
        assert run.send() == len(chain.packets)
        run.close()
        return self

    def record_original(self, frames, finished=True):
        """One chain of a camera's own frames."""
        writer = self.service.call(self.service.state.recorder.open(self.lease, frames[0].time_us, 0, "original"))
        state = GopBuffer()
        for index, packet in enumerate(packed(frames)):
            state.advance(packet)
            writer.append(index, packet, state, 0)
            if index % 500 == 499:
                self.service.call(writer.sync())
        assert self.service.call(writer.sync()) == len(frames)
        if finished:
            self.service.call(writer.close(True))
        return self

    def event(self, start_s, end_s, kind="motion"):
        event = Event(self.name, kind, START_US + start_s * SECOND_US, end_s and START_US + end_s * SECOND_US)
        self.service.call(self.service.state.store.events.save(event))

    def get(self, route, **query):
        return self.service.http.get(f"cameras/{self.name}/{route}", params=query)

    def timeline(self, start_s=0, end_s=1000, **query):
        return self.get("timeline", start=at(start_s), end=at(end_s), **query).raise_for_status().json()

    def frames(self, start_s=0, end_s=1000):
        reply = self.get("export.stw", start=at(start_s), end=at(end_s))
        return [] if reply.status_code == 404 else list(Reader(io.BytesIO(reply.raise_for_status().content)).frames())

    def files(self):
        return sorted(self.store.folder.glob("*/*.stw"))

    def problems(self):
        return list(StoreCheck(self.store, decode=True).problems())


def assert_same(frames, expected):
    assert [frame.time_us for frame in frames] == [frame.time_us for frame in expected]
    assert not any(map(worst_error, frames, expected))
