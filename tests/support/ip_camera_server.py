"""The RTSP server behind `IpCamera`, for the system's Python. Answers pickled commands, and ends with its input."""

import itertools
import os
import pickle
import sys
import threading
import time
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

sys.path.append(str(Path(__file__).parent))
from rtsp_server import allow_viewers, require_password  # noqa: E402

SOURCE = "appsrc is-live=true format=time max-bytes=0"
PAYLOADERS = {
    "h264": "video/x-h264,stream-format=byte-stream,alignment=au ! rtph264pay pt=96",
    "hevc": "video/x-h265,stream-format=byte-stream,alignment=au ! rtph265pay pt=96",
    "pcm_mulaw": "audio/x-mulaw,rate={rate},channels={channels} ! rtppcmupay",
    "pcm_alaw": "audio/x-alaw,rate={rate},channels={channels} ! rtppcmapay",
    "aac": "audio/mpeg,mpegversion=4,stream-format=raw,rate={rate},channels={channels},codec_data=(buffer){config}"
    " ! rtpmp4gpay pt=97",
    "opus": "audio/x-opus,channel-mapping-family=0,rate={rate},channels={channels} ! rtpopuspay pt=97",
}


def sleep_until(moment):
    time.sleep(max(0, moment - time.monotonic()))


class Viewer:
    """One connection's pipeline."""

    def __init__(self, media):
        element = media.get_element()
        self.sources = {name: element.get_by_name(name) for name in ("video", "sound")}
        self.since = None  # the time of its first key frame
        self.base = time.monotonic() - 1
        pipeline = element.get_parent()
        pipeline.use_clock(Gst.SystemClock.obtain())
        pipeline.set_start_time(Gst.CLOCK_TIME_NONE)
        pipeline.set_base_time(round(self.base * Gst.SECOND))

    def push(self, track, data, taken, key=True):
        if self.since is None and track == "video" and key and taken > self.base:
            self.since = taken
        if self.since is not None and taken >= self.since - 1e-6:
            buffer = Gst.Buffer.new_wrapped(data)
            buffer.pts = round((taken - self.base) * Gst.SECOND)
            if not key:
                buffer.set_flags(Gst.BufferFlags.DELTA_UNIT)
            self.sources[track].emit("push-buffer", buffer)


class Stream:
    def __init__(self, server, name, clip, started):
        self.server, self.path, self.started = server, f"/{name}", started
        self.clip = self.next_clip = clip
        self.viewers, self.clients = [], set()
        self.frozen = self.mounted = False
        self.restore()
        threading.Thread(target=self.play_video, daemon=True).start()
        if clip["sound"]:
            threading.Thread(target=self.play_sound, args=[clip["sound"]], daemon=True).start()

    def factory(self):
        launch = f"{SOURCE} name=video ! {PAYLOADERS[self.clip['codec']]} name=pay0"
        if sound := self.clip["sound"]:
            launch += f" {SOURCE} name=sound ! {PAYLOADERS[sound['codec']].format(**sound)} name=pay1"
        factory = GstRtspServer.RTSPMediaFactory()
        factory.set_launch(f"( {launch} )")
        factory.connect("media-configure", self.add_viewer)
        allow_viewers(factory)
        return factory

    def add_viewer(self, _factory, media):
        viewer = Viewer(media)
        self.viewers.append(viewer)
        media.connect("unprepared", lambda _: self.viewers.remove(viewer))

    def send(self, *packet):
        for viewer in [] if self.frozen else list(self.viewers):
            viewer.push(*packet)

    def play_video(self):
        fps = self.clip["fps"]
        # With B-frames, a packet leaves only once the latest picture that it needs has been taken.
        lead = max(number - index for index, (number, _, _) in enumerate(self.clip["video"]))
        for count in itertools.count():
            sleep_until(self.started + (count + lead) / fps)
            if all(clip["video"][count % len(clip["video"])][1] for clip in (self.clip, self.next_clip)):
                self.clip = self.next_clip
            index = count % len(self.clip["video"])
            number, key, data = self.clip["video"][index]
            self.send("video", data, self.started + (count - index + number) / fps, key)

    def play_sound(self, sound):
        loop_seconds = len(self.clip["video"]) / self.clip["fps"]
        lead = max(number - index for index, (number, _, _) in enumerate(self.clip["video"])) / self.clip["fps"]
        for count in itertools.count():
            offset = count * sound["period"]
            sleep_until(self.started + offset + sound["period"] + lead)
            index = int((offset + sound["period"] / 2) % loop_seconds / sound["period"])
            self.send("sound", sound["packets"][min(index, len(sound["packets"]) - 1)], self.started + offset)

    def freeze(self):
        self.frozen = True
        for viewer in list(self.viewers):
            viewer.since = None

    def cut(self):
        self.server.get_mount_points().remove_factory(self.path)
        self.mounted = False
        for client in list(self.clients):
            client.close()

    def restore(self):
        self.frozen = False
        if not self.mounted:
            self.server.get_mount_points().add_factory(self.path, self.factory())
            self.mounted = True

    def switch(self, clip):
        self.next_clip = clip

    def count_viewers(self):
        return len(self.clients)

    def watch(self, client):
        def on_describe(client, context):
            if context.uri.abspath == self.path:
                self.clients.add(client)

        client.connect("describe-request", on_describe)
        client.connect("closed", self.clients.discard)


def answer(value):
    pickle.dump(value, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def main():
    clips, username, password, port = pickle.load(sys.stdin.buffer)
    Gst.init(None)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=str(port))
    server.set_backlog(256)
    server.get_thread_pool().set_max_threads(-1)  # a viewer that waits for a key frame holds up no other
    if username:
        require_password(server, username, password)
    started = time.monotonic()
    streams = {name: Stream(server, name, clip, started) for name, clip in clips.items()}
    server.connect("client-connected", lambda _, client: [stream.watch(client) for stream in streams.values()])
    server.attach(None)
    threading.Thread(target=GLib.MainLoop().run, daemon=True).start()
    answer((server.get_bound_port(), started))
    while sys.stdin.buffer.peek(1):
        command, name, *arguments = pickle.load(sys.stdin.buffer)
        answer(getattr(streams[name], command)(*arguments))
    os._exit(0)


main()
