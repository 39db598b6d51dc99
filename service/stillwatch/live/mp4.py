"""H.264, H.265 and AAC as fragmented MP4 for Media Source Extensions, one frame to a fragment.

FFmpeg's muxer holds each frame until the next one tells its duration, which is a frame of delay that live view cannot
spare. Here a frame lasts as long as the gap before it.
"""

import struct
from collections.abc import Sequence

from stillwatch_client.media.original import Description, OriginalFrame, Sound, SoundFormat

_TICKS_PER_S = 1_000_000
_PARAMETER_SETS = {"h264": (7, 8), "hevc": (32, 33, 34)}  # types of NAL unit: the last two are the SPS and the PPS
_VIDEO, _SOUND = 1, 2
_AAC_SAMPLES = 1024
_IDENTITY = struct.pack(">9I", 0x10000, 0, 0, 0, 0x10000, 0, 0, 0, 0x40000000)
_KEY_SAMPLE, _DEPENDENT_SAMPLE = 0x02000000, 0x01010000
_OFFSETS_FROM_MOOF = 0x020000
_RUN_FIELDS = 0x01000F01  # the data's offset, and for each sample its duration, size, flags and signed reordering
_FRAGMENT_HEADER_BYTES, _SAMPLE_BYTES = 96, 16  # of the moof box and the head of the mdat box


class Fragmenter:
    """One viewer's file. Its timeline has no holes, whatever was dropped on the way."""

    def __init__(self, sound: SoundFormat | None = None) -> None:
        self.time_us = 0  # at which the next frame is decoded
        self.media_type = ""
        self._sound, self._codec = sound, "h264"
        self._parameter_sets: list[bytes] = []
        self._fragments = 0

    def video(self, frame: OriginalFrame, duration_us: int, shown_us: int | None = None) -> bytes:
        """The frame's fragment, after an initialisation segment if it is the first or the format has changed."""
        nals, start = _nal_units(frame.video), b""
        if described := frame.description:
            self._codec = described.codec
            sets = self._sets_in(nals)
            nals = [nal for nal in nals if nal not in sets]
            kinds = set(map(self._kind, sets))
            sets += [nal for nal in self._sets_in(_nal_units(described.parameter_sets)) if self._kind(nal) not in kinds]
            if sets != self._parameter_sets:
                self._parameter_sets, start = sets, self._initialisation(described, sets)
        sample = b"".join(struct.pack(">I", len(nal)) + nal for nal in nals)
        later_us = 0 if shown_us is None else shown_us - self.time_us
        entry = struct.pack(">3Ii", duration_us, len(sample), _KEY_SAMPLE if described else _DEPENDENT_SAMPLE, later_us)
        self.time_us += duration_us
        return start + self._fragment(_VIDEO, self.time_us - duration_us, [entry], sample)

    def sound(self, packets: Sequence[Sound]) -> bytes:
        """AAC packets that follow each other."""
        if not (self._sound and packets):
            return b""
        entries = [struct.pack(">3I4x", _AAC_SAMPLES, len(packet.data), _KEY_SAMPLE) for packet in packets]
        start = round(packets[0].time_us * self._sound.rate / _TICKS_PER_S)
        return self._fragment(_SOUND, start, entries, b"".join(packet.data for packet in packets))

    def _kind(self, nal: bytes) -> int:
        return nal[0] & 31 if self._codec == "h264" else nal[0] >> 1

    def _sets_in(self, nals: list[bytes]) -> list[bytes]:
        return list(dict.fromkeys(nal for nal in nals if self._kind(nal) in _PARAMETER_SETS[self._codec]))

    def _fragment(self, track: int, time: int, entries: list[bytes], samples: bytes) -> bytes:
        self._fragments += 1
        run = struct.pack(">3I", _RUN_FIELDS, len(entries), _FRAGMENT_HEADER_BYTES + _SAMPLE_BYTES * len(entries))
        body = _box(
            b"traf",
            _box(b"tfhd", struct.pack(">II", _OFFSETS_FROM_MOOF, track)),
            _box(b"tfdt", struct.pack(">B3xQ", 1, time)),
            _box(b"trun", run, *entries),
        )
        return _box(b"moof", _box(b"mfhd", struct.pack(">4xI", self._fragments)), body) + _box(b"mdat", samples)

    def _initialisation(self, described: Description, sets: list[bytes]) -> bytes:
        """Every duration is zero, which tells a browser that the stream is live and needs no frames in hand."""
        width, height = described.format.width, described.format.height
        by_kind = [[nal for nal in sets if self._kind(nal) == kind] for kind in _PARAMETER_SETS[self._codec]]
        if not all(by_kind) or len(by_kind[-2][0]) < 4:
            return b""  # no player could start here, and a later key frame may have them
        codecs, configuration = (_avc if self._codec == "h264" else _hevc)(*by_kind)
        fields = struct.pack(">6xH16xHHII4xH32xHh", 1, width, height, 72 << 16, 72 << 16, 1, 24, -1)
        tracks = {_VIDEO: _track(_VIDEO, _TICKS_PER_S, _box(codecs[:4].encode(), fields, configuration), width, height)}
        if self._sound:
            tracks[_SOUND], codecs = _track(_SOUND, self._sound.rate, _aac(self._sound)), f"{codecs},mp4a.40.2"
        self.media_type = f'video/mp4; codecs="{codecs}"'
        return _box(b"ftyp", b"iso5", bytes(4), b"iso5iso6mp41") + _box(
            b"moov",
            _box(b"mvhd", struct.pack(">12xI4xIH10x36s24xI", _TICKS_PER_S, 0x10000, 0x100, _IDENTITY, _SOUND + 1)),
            *tracks.values(),
            _box(b"mvex", *(_box(b"trex", struct.pack(">4xII12x", track, 1)) for track in tracks)),
        )


def padding(content: bytes) -> bytes:
    """A box that players skip."""
    return _box(b"free", content)


def _nal_units(data: bytes) -> list[bytes]:
    return [nal for piece in data.split(b"\0\0\1")[1:] if (nal := piece.rstrip(b"\0"))]


def _avc(sps: list[bytes], pps: list[bytes]) -> tuple[str, bytes]:
    profile, sps, pps = sps[0][1:4], sps[:31], pps[:255]
    head = struct.pack(">B3sBB", 1, profile, 0xFF, 0xE0 + len(sps))
    return f"avc1.{profile.hex()}", _box(b"avcC", head, _listed(sps), bytes([len(pps)]), _listed(pps))


def _hevc(vps: list[bytes], sps: list[bytes], pps: list[bytes]) -> tuple[str, bytes]:
    profile = sps[0].replace(b"\0\0\3", b"\0\0")[3:15].ljust(12, b"\0")  # with tier, flags and level
    number, depth = profile[0] & 31, 0xFA if profile[0] & 31 == 2 else 0xF8  # profile 2 has ten bits
    head = struct.pack(">B12sH4BHBB", 1, profile, 0xF000, 0xFC, 0xFD, depth, depth, 0, 0x0F, 3)
    arrays = (struct.pack(">BH", 0x80 | nals[0][0] >> 1, len(nals)) + _listed(nals) for nals in (vps, sps, pps))
    tier = "H" if profile[0] & 32 else "L"
    return f"hvc1.{number}.{6 if number == 1 else 4}.{tier}{profile[11]}.B0", _box(b"hvcC", head, *arrays)


def _listed(nals: list[bytes]) -> bytes:
    return b"".join(struct.pack(">H", len(nal) & 0xFFFF) + nal for nal in nals)


def _aac(sound: SoundFormat) -> bytes:
    def descriptor(tag: int, body: bytes) -> bytes:
        return bytes([tag, len(body)]) + body

    decoder = descriptor(4, struct.pack(">BB11x", 0x40, 0x15) + descriptor(5, sound.extradata))  # MPEG-4 audio
    stream = _box(b"esds", bytes(4), descriptor(3, bytes(3) + decoder + descriptor(6, b"\2")))
    return _box(b"mp4a", struct.pack(">6xH8xHH4xI", 1, sound.channels, 16, sound.rate << 16), stream)


def _track(number: int, ticks_per_s: int, entry: bytes, width: int = 0, height: int = 0) -> bytes:
    is_video = number == _VIDEO
    table = _box(
        b"stbl",
        _box(b"stsd", struct.pack(">4xI", 1), entry),
        *(_box(name, bytes(8)) for name in (b"stts", b"stsc", b"stco")),
        _box(b"stsz", bytes(12)),
    )
    media = _box(
        b"mdia",
        _box(b"mdhd", struct.pack(">12xI4xH2x", ticks_per_s, 0x55C4)),  # the language "und"
        _box(b"hdlr", struct.pack(">8x4s13x", b"vide" if is_video else b"soun")),
        _box(
            b"minf",
            _box(b"vmhd", struct.pack(">I8x", 1)) if is_video else _box(b"smhd", bytes(8)),
            _box(b"dinf", _box(b"dref", struct.pack(">4xI", 1), _box(b"url ", struct.pack(">I", 1)))),
            table,
        ),
    )
    volume = 0 if is_video else 0x100
    header = struct.pack(">I8xI20xH2x36sII", 3, number, volume, _IDENTITY, width << 16, height << 16)
    return _box(b"trak", _box(b"tkhd", header), media)


def _box(name: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), name) + body
