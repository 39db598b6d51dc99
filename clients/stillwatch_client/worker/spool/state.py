"""What a worker remembers besides packets: who it is, what the service has told it, and what it has lost."""

import json
import os
import secrets
from dataclasses import asdict, dataclass, field
from pathlib import Path

from stillwatch_client.protocol.control import Detect, Gap, Polygon
from stillwatch_codec.errors import StillwatchError

VERSION = 2


class SpoolError(StillwatchError):
    pass


@dataclass
class SpoolState:
    worker: str = field(default_factory=lambda: secrets.token_hex(8))
    privacy: list[Polygon] | None = None  # None until the service has said
    gaps: list[Gap] = field(default_factory=list)
    protocol: int = 1  # the version that the service last spoke
    detect: Detect | None = None

    @staticmethod
    def load(path: Path) -> "SpoolState":
        try:
            saved = json.loads(path.read_bytes())
            if saved["version"] not in (1, VERSION):
                raise SpoolError(f"the spool in {path.parent} has version {saved['version']}; ours is {VERSION}")
            gaps, detect = [Gap(**gap) for gap in saved["gaps"]], saved.get("detect") and Detect(**saved["detect"])
            return SpoolState(saved["worker"], saved["privacy"], gaps, saved.get("protocol", 1), detect)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return SpoolState()

    def save(self, path: Path) -> None:
        with (draft := path.with_suffix(".new")).open("w") as file:
            json.dump({"version": VERSION, **asdict(self)}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
