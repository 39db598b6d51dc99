"""Adds up a .stw file's records for `info`."""

from typing import Any

from stillwatch_codec.bitstream.packet import Chain
from stillwatch_codec.container import Reader
from stillwatch_codec.container.contents import Contents
from stillwatch_codec.container.records import VERSION, PacketRecord, Record, State

_CHROMA = ("grey", "4:2:0", "4:2:2", "4:4:4")
# Times in this range, the years 2001 to 9999, are taken for UTC. A clip's own start at 0.
_UTC_US = range(10**15, 253 * 10**15)


class Survey:
    """`parts` are the runs of frames with one format and mode, each with its widest bounds."""

    def __init__(self) -> None:
        self.parts: list[dict[str, Any]] = []
        self._chain: Chain | None = None
        self._sound: str | None = None
        self._contents = Contents()
        self._counts = {"key_frames": 0, "checkpoints": 0, "checkpoint_bytes": 0}

    def add(self, record: Record) -> None:
        if isinstance(record, State) or (isinstance(record, PacketRecord) and record.header.key):
            self._sound = _sound_of(record)
        if isinstance(record, State):
            self._counts["checkpoints"] += 1
            self._counts["checkpoint_bytes"] += len(record.checkpoint)
        elif isinstance(record, PacketRecord):
            header = record.header
            if header.chain != self._chain:
                self._chain = header.chain
                self.parts.append(_describe(header.chain) | {"first_frame": self._contents.frames})
            self.parts[-1]["sound"] = self.parts[-1].get("sound") or self._sound
            if header.bounds:
                for name, bound in zip(("tolerance", "moving_tolerance"), header.bounds, strict=True):
                    self.parts[-1][name] = max(self.parts[-1][name] or 0, bound)
            self._counts["key_frames"] += header.key
            self._contents.add(record, 0)

    def facts(self, reader: Reader) -> dict[str, Any]:
        contents = self._contents
        rate = reader.rate or contents.mean_rate
        seconds = abs(contents.end_us - contents.start_us) / 1e6 + (1 / rate if rate else 0)
        first = {name: value for name, value in self.parts[0].items() if name != "first_frame"}
        return first | {
            "version": VERSION,
            "frames": contents.frames,
            "fps": float(rate or 0),
            "duration": round(seconds, 6),
            "start": _utc(contents.start_us),
            "end": _utc(contents.end_us),
            "bytes": reader.size_bytes,
            "kbps": round(8 * reader.size_bytes / seconds / 1000, 3) if seconds else 0,
            **self._counts,
            "parts": self.parts,
        }


def _describe(chain: Chain) -> dict[str, Any]:
    format = chain.format
    return {
        "width": format.width,
        "height": format.height,
        "chroma": _CHROMA[format.chroma],
        "range": "full" if format.full_range else "limited",
        "matrix": format.matrix,
        "mode": chain.mode,
        "coder": chain.method.name.lower(),
        "tolerance": None,
        "moving_tolerance": None,
    }


def _sound_of(record: PacketRecord | State) -> str | None:
    if record.header.mode != "original":
        return None
    from stillwatch_client.media.record_decoder import key_frame_in

    key = key_frame_in(record)
    return key.description.sound.codec if key and key.description and key.description.sound else None


def _utc(time_us: int) -> str | None:
    if time_us not in _UTC_US:
        return None
    from stillwatch_client.common.times import to_rfc3339

    return to_rfc3339(time_us)
