"""The folder of one camera's numbered segments. The name of each holds a link of the hash chain."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import to_rfc3339
from stillwatch_client.common.tracks import RECORDED_TRACKS, RecordedTrack
from stillwatch_client.recording import disk

FOLDER = "recordings"
NO_LINK = "0" * 32
STAGING_PREFIX = "desk-"  # the name on disk since version 1
DRAFT_SUFFIX = ".open"

_PER_FOLDER = 1000
_NAME = re.compile(r"([0-9]{9,})-([0-9]{8}T[0-9]{6}Z)-([0-9a-f]{32})\.(stw|gone|quiet)")
_HEAD = re.compile(rb"stillwatch-head 1 ([0-9]{1,18}) ([0-9a-f]{32})\n")


class Head(NamedTuple):
    """The end of the hash chain."""

    number: int = 0
    link: str = NO_LINK

    def pack(self) -> bytes:
        return f"stillwatch-head 1 {self.number} {self.link}\n".encode()


class Sealed(NamedTuple):
    number: int
    stamp: str
    link: str
    suffix: str = "stw"  # retention leaves an empty file in its place: "gone", or "quiet" if it went before its time

    @staticmethod
    def after(head: Head, start_us: int, file: Path) -> "Sealed":
        return Sealed(head.number + 1, stamp(start_us), link_for(head, stamp(start_us), file))

    @property
    def path(self) -> str:
        """Within the camera's folder."""
        name = f"{self.number:09d}-{self.stamp}-{self.link}.{self.suffix}"
        return f"{self.number // _PER_FOLDER:06d}/{name}"

    @property
    def gone(self) -> bool:
        return self.suffix != "stw"

    @property
    def head(self) -> Head:
        return Head(self.number, self.link)


def stamp(time_us: int) -> str:
    """UTC for a file's name, so that the hour which autumn repeats is told apart."""
    return re.sub(r"[-:]|\.[0-9]+", "", to_rfc3339(time_us))


def link_for(head: Head, stamp: str, file: Path) -> str:
    with file.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256").hexdigest()
    return hashlib.sha256(f"{head.link} {head.number + 1} {stamp} {digest}".encode()).hexdigest()[: len(NO_LINK)]


class SegmentStore:
    """Each track has its own, so that it can have its own retention."""

    def __init__(self, root: Path, camera: str, track: RecordedTrack = "coded") -> None:
        self.camera, self.track = camera, track
        self.name = camera if track == "coded" else f"{camera}.{track}"  # no camera's name holds a dot
        self.folder = root / self.name
        self.head_file = root / f"{self.name}.head"  # outside the folder, so that the loss of all of it shows

    @staticmethod
    def all_in(root: Path) -> "list[SegmentStore]":
        names = {name.removesuffix(".head") for name in disk.names_in(root)}
        cameras = sorted({name.partition(".")[0] for name in names})
        stores = (SegmentStore(root, camera, track) for camera in cameras for track in RECORDED_TRACKS)
        return [store for store in stores if store.name in names and re.fullmatch(CAMERA_NAME, store.camera)]

    def stored_head(self) -> Head | None:
        with suppress(FileNotFoundError):
            if match := _HEAD.fullmatch(self.head_file.read_bytes()):
                return Head(int(match[1]), match[2].decode())
        return None

    def head(self) -> Head:
        """The stored one lags after a crash, and is ahead if the newest segments have been lost."""
        newest = next((found[-1].head for folder in self._folders()[::-1] if (found := self._listed(folder))), Head())
        return max(newest, self.stored_head() or Head())

    def sealed(self, after: int, up_to: int) -> list[Sealed]:
        """Take `up_to` from `head` first: a listing may miss a file that is being added while it finds the next."""
        folders = [name for name in self._folders() if after // _PER_FOLDER <= int(name) <= up_to // _PER_FOLDER]
        return [entry for folder in folders for entry in self._listed(folder) if after < entry.number <= up_to]

    def staging_folders(self) -> list[Path]:
        return [self.folder / name for name in disk.names_in(self.folder) if name.startswith(STAGING_PREFIX)]

    def drafts(self) -> list[Path]:
        return [
            staging / name
            for staging in self.staging_folders()
            for name in disk.names_in(staging)
            if name.endswith(DRAFT_SUFFIX)
        ]

    def retire(self, path: str, quiet: bool = False) -> None:
        """Removes a segment and leaves its link, so that `verify` can tell retention from loss."""
        file = self.folder / path
        stub = file.with_suffix(".quiet" if quiet else ".gone")
        if not file.exists():
            return
        try:
            disk.write_at(stub, 0, [])
        except OSError as error:
            if not disk.is_full(error):
                raise
            file.replace(stub)
            os.truncate(stub, 0)
        file.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Of the stubs before the oldest segment, only the last is needed."""
        needed: Path | None = None
        for folder in self._folders():
            for entry in self._listed(folder):
                if not entry.gone:
                    return
                if needed:
                    needed.unlink(missing_ok=True)
                    if needed.parent.name != folder:
                        with suppress(OSError):
                            needed.parent.rmdir()
                needed = self.folder / entry.path

    def _folders(self) -> list[str]:
        return [name for name in disk.names_in(self.folder) if name.isascii() and name.isdigit()]

    def _listed(self, folder: str) -> list[Sealed]:
        matches = filter(None, map(_NAME.fullmatch, disk.names_in(self.folder / folder)))
        # If a crash has left both a stub and its segment, the segment sorts later and wins.
        found = {(int(match[1]), match[2], match[3]): match[4] for match in matches}
        return [Sealed(*identity, suffix) for identity, suffix in found.items()]
