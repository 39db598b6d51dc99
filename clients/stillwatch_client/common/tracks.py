"""A camera's tracks, and what is to be done with its own packets."""

from typing import Literal, TypeAlias, get_args

# "coded" is our codec's. "original" is the camera's main stream, and "sub" its smaller one, which is never recorded.
Track: TypeAlias = Literal["coded", "original", "sub", "events"]
RecordedTrack: TypeAlias = Literal["coded", "original"]
Originals: TypeAlias = Literal["auto", "send", "keep", "off"]

RECORDED_TRACKS: tuple[RecordedTrack, ...] = get_args(RecordedTrack)
ORIGINALS: tuple[Originals, ...] = get_args(Originals)
ORIGINALS_HELP = "a camera's own packets: `send` them, `keep` them at the worker until asked, `off`, or `auto`"
SOUND_HELP = "record the camera's sound with its originals; local law may forbid it"
DEFAULT_RING_BYTES, DEFAULT_RING_AGE_S = 10 * 10**9, 7 * 86_400.0
RING_SIZE_HELP = "the disk that a worker may use for the originals that it keeps"
RING_AGE_HELP = "how long a worker keeps originals"
