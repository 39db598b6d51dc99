"""A real RTSP camera on loopback that plays files without coding them again, in real time and in a loop."""

import pickle
import signal
import subprocess
from pathlib import Path

import av
from av.bitstream import BitStreamFilterContext

from .clips import Clip
from .rtsp import SYSTEM_PYTHON

MAIN = Clip(size=(640, 480))
SUB = Clip(size=(320, 240))


class IpCamera:
    """Serves `main` and, if given, `sub`: each a `Clip` or the path of a file with closed groups of pictures.

    All streams and all viewers follow one clock: frame `n` of the endless loop is taken at `started + n / fps`, in
    seconds of `time.monotonic()`. A viewer's first frame is the next key frame.
    """

    def __init__(self, main=MAIN, sub=None, *, username=None, password=None, port=0):
        script = Path(__file__).with_name("ip_camera_server.py")
        self._process = subprocess.Popen([SYSTEM_PYTHON, "-I", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            streams = {name: read_packets(clip) for name, clip in (("main", main), ("sub", sub)) if clip}
            self.port, self.started = self._ask(streams, username, password, port)
            if self.port <= 0:
                raise RuntimeError(f"GStreamer's RTSP server could not listen on port {port}")
        except BaseException:
            self.close()
            raise

    def url(self, stream="main"):
        return f"rtsp://127.0.0.1:{self.port}/{stream}"

    def freeze(self, stream=None):
        """One stream, or the whole camera, goes silent with its sockets open."""
        if stream:
            self._ask("freeze", stream)
        else:
            self._process.send_signal(signal.SIGSTOP)

    def cut(self, stream):
        """Closes the stream's connections, and answers 404 for it until `restore`."""
        self._ask("cut", stream)

    def restore(self, stream=None):
        """Undoes `freeze` or `cut`. A single stream goes on at its next key frame."""
        if stream:
            self._ask("restore", stream)
        else:
            self._process.send_signal(signal.SIGCONT)

    def switch(self, stream, clip):
        """Goes on with another clip of the same codec, frame rate and sound, at the next key frame of both."""
        self._ask("switch", stream, read_packets(clip))

    def viewers(self, stream="main"):
        return self._ask("count_viewers", stream)

    @property
    def pid(self):
        return self._process.pid

    def close(self):
        self._process.kill()
        self._process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _ask(self, *message):
        try:
            pickle.dump(message, self._process.stdin, protocol=4)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise RuntimeError("GStreamer's RTSP server ended; .ci/packages.txt lists what it needs") from None


def read_packets(clip):
    """What is sent of a clip. `video` holds (frame number, is a key frame, Annex B bytes), in the order of decoding."""
    with av.open(str(clip.path if isinstance(clip, Clip) else clip)) as file:
        video, sound = file.streams.video[0], next(iter(file.streams.audio), None)
        codec = video.codec_context.name
        annex_b = BitStreamFilterContext(f"{codec}_mp4toannexb", video)
        pictures, sounds = [], []
        for packet in file.demux():
            if packet.size and packet.stream is video:
                pictures += [(each.pts, each.is_keyframe, bytes(each)) for each in annex_b.filter(packet)]
            elif packet.size and packet.stream is sound:
                sounds.append((packet.pts * packet.time_base, bytes(packet)))
        numbers = {pts: number for number, pts in enumerate(sorted(pts for pts, _, _ in pictures))}
        start = min(numbers) * video.time_base
        return {
            "codec": codec,
            "fps": float(video.guessed_rate),
            "video": [(numbers[pts], key, data) for pts, key, data in pictures],
            # An encoder's lead-in lies before the first picture.
            "sound": sound and _describe_sound(sound, [data for time, data in sounds if time > start - 0.01]),
        }


def _describe_sound(stream, packets):
    codec, rate, channels = stream.codec_context.codec.canonical_name, stream.rate, stream.channels
    samples = {"aac": 1024, "opus": 960}.get(codec, 160)
    if codec.startswith("pcm_"):  # a file does not keep the bounds of G.711 packets
        whole, size = b"".join(packets), samples * channels
        packets = [whole[start : start + size] for start in range(0, len(whole), size)]
    config = (stream.codec_context.extradata or b"").hex()
    return {
        "codec": codec,
        "rate": rate,
        "channels": channels,
        "config": config,
        "period": samples / rate,
        "packets": packets,
    }
