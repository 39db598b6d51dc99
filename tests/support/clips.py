"""Small drawn clips, coded as an IP camera would code them, and ways to read what is drawn in them.

The scene is a still yard. A figure crosses it, the top edge spells the frame's number, and a lamp in the bottom left
corner flashes at the instant at which a beep starts. Clips that differ only in size or coding show the same scene.
"""

import hashlib
import os
import tempfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

NUMBER_BITS = 16
BEEP_SECONDS = 0.2
SOUNDS = {  # encoder, sample rate, samples in a packet
    "mulaw": ("pcm_mulaw", 8000, 160),
    "alaw": ("pcm_alaw", 8000, 160),
    "aac": ("aac", 16000, 1024),
    "opus": ("libopus", 48000, 960),
}


@dataclass(frozen=True)
class Clip:
    codec: str = "h264"  # or "h265"
    size: tuple[int, int] = (320, 240)
    fps: int = 15
    seconds: int = 8  # a multiple of 8 holds a whole number of AAC packets
    gop: int = 15
    b_frames: int = 0
    sound: str | None = None  # a key of SOUNDS
    crossing: tuple[float, float] | None = (3.0, 6.0)  # the seconds between which the figure is in view
    flash_every: int | None = 2  # seconds; the first flash is at 1
    bitrate: int | None = None  # constant, in bit/s; without it, constant quality
    noisy: bool = False  # so that the bit rate is really used

    @property
    def frames(self):
        return self.seconds * self.fps

    @property
    def flashes(self):
        """The seconds at which a flash and a beep start."""
        return list(range(1, self.seconds, self.flash_every)) if self.flash_every else []

    @property
    def path(self):
        """A file, made on first use and kept between runs."""
        name = hashlib.sha256(repr(self).encode() + Path(__file__).read_bytes()).hexdigest()[:16]
        suffix = "mov" if self.sound in ("mulaw", "alaw") else "mkv"  # neither holds every kind of sound
        path = Path(tempfile.gettempdir(), f"stillwatch-clips-{os.getuid()}", f"{name}.{suffix}")
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                write(Path(folder, path.name), self, (self.picture(n) for n in range(self.frames)))
                Path(folder, path.name).replace(path)
        return path

    def picture(self, number):
        width, height = self.size
        x, y = np.arange(width)[None, :] / width, np.arange(height)[:, None] / height
        grey = (110 + 25 * np.sin(19 * x) * np.cos(13 * y) + 30 * y).astype(np.uint8)
        now = number / self.fps
        if self.crossing and self.crossing[0] <= now < self.crossing[1]:
            left = (now - self.crossing[0]) / (self.crossing[1] - self.crossing[0]) * 0.88
            grey[(x >= left) & (x < left + 0.12) & (y > 0.35) & (y < 0.8)] = 25
        if self.noisy:
            grey += np.random.default_rng(number).integers(0, 12, grey.shape, np.uint8)
        # Both marks are small, so that a detector does not take them for the figure.
        bits = (number >> np.arange(NUMBER_BITS)) & 1
        grey[: height // 40] = np.where(bits[(x * NUMBER_BITS).astype(int)], 122, 98)
        lit = any(0 <= now - flash < BEEP_SECONDS - 1e-6 for flash in self.flashes)
        grey[-(height // 30) :, : width // 40] = 235 if lit else 40
        return av.VideoFrame.from_ndarray(np.dstack([grey] * 3), format="rgb24").reformat(format="yuv420p")

    def samples(self, rate):
        now = np.arange(self.seconds * rate) / rate
        beeping = sum(((now >= flash) & (now < flash + BEEP_SECONDS) for flash in self.flashes), np.zeros(len(now)))
        return ((16000 * beeping + 200) * np.sin(2 * np.pi * 1000 * now)).astype(np.int16)


def write(path, clip, pictures):
    """Codes `pictures` as `clip` says, with its sound."""
    with av.open(str(path), "w") as file:
        video = _add_video(file, clip)
        sound = _coded_sound(file, clip) if clip.sound else []
        packets = []
        for number, picture in enumerate(pictures):
            picture.pts, picture.time_base = number, Fraction(1, clip.fps)
            packets += video.encode(picture)
        packets += video.encode(None)
        file.mux(sorted(packets + sound, key=lambda packet: packet.dts * packet.time_base))


def _add_video(file, clip):
    # One thread gives one slice to a frame, and a closed group lets the clip loop.
    settings = f"keyint={clip.gop}:min-keyint={clip.gop}:scenecut=0:bframes={clip.b_frames}:b-adapt=0:open-gop=0"
    if clip.bitrate:
        rate = clip.bitrate // 1000
        settings += f":bitrate={rate}:vbv-maxrate={rate}:vbv-bufsize={rate}"
    else:
        settings += ":crf=20"
    if clip.codec == "h264":
        encoder, options = "libx264", {"x264-params": f"{settings}:threads=1", "preset": "veryfast"}
    else:
        settings += ":pools=none:frame-threads=1:log-level=none:info=0"
        encoder, options = "libx265", {"x265-params": settings, "preset": "ultrafast"}
    video = file.add_stream(encoder, rate=clip.fps, options=options)
    video.width, video.height = clip.size
    video.codec_context.time_base = Fraction(1, clip.fps)
    return video


def _coded_sound(file, clip):
    encoder, rate, length = SOUNDS[clip.sound]
    stream = file.add_stream(encoder, rate=rate, layout="mono")
    samples, packets = clip.samples(rate), []
    for start in range(0, len(samples), length):
        frame = av.AudioFrame.from_ndarray(samples[None, start : start + length], format="s16", layout="mono")
        frame.sample_rate, frame.pts, frame.time_base = rate, start, Fraction(1, rate)
        packets += stream.encode(frame)
    return packets + stream.encode(None)


def _grey(picture):
    if isinstance(picture, av.VideoFrame):
        picture = picture.to_ndarray(format="rgb24")
    return picture if picture.ndim == 2 else picture[..., :3].mean(axis=2)


def frame_number(picture):
    """The number that is drawn in a PyAV frame, or in an array of RGB or BGR pixels."""
    grey = _grey(picture)
    cells = np.array_split(grey[: max(1, len(grey) // 60)].mean(axis=0), NUMBER_BITS)
    return sum(int(np.median(cell) > 110) << bit for bit, cell in enumerate(cells))


def is_flash(picture):
    grey = _grey(picture)
    return bool(grey[-max(1, len(grey) // 60) :, : max(1, grey.shape[1] // 80)].mean() > 140)


def beep_starts(sound_frames):
    """The times at which beeps start in decoded PyAV sound frames, in seconds of the frames' own clock."""
    starts, last_loud = [], None
    for frame in sound_frames:
        samples = frame.to_ndarray()[0, :: 1 if frame.format.is_planar else frame.layout.nb_channels]
        level = np.abs(samples / (32768 if samples.dtype == np.int16 else 1))
        loud = frame.time + np.flatnonzero(level > 0.2) / frame.sample_rate
        if len(loud):
            if last_loud is None or loud[0] - last_loud > BEEP_SECONDS:
                starts.append(float(loud[0]))
            last_loud = loud[-1]
    return starts


def decoded_frames(path):
    """A file's pictures as yuv420p arrays, in the order in which they are shown."""
    with av.open(str(path)) as file:
        return [frame.to_ndarray(format="yuv420p") for frame in file.decode(video=0)]
