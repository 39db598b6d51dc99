"""Spans that should have been recorded and are lost. Each is an empty file, which even a full disk tends to allow."""

import re
from pathlib import Path
from typing import Literal, NamedTuple, cast

from stillwatch_client.recording import disk
from stillwatch_client.recording.store import SegmentStore

Reason = Literal["spool", "disk"]

_NAME = re.compile(r"([0-9]{1,18})-([0-9]{1,18})\.(spool|disk)")


class Gap(NamedTuple):
    start_us: int
    end_us: int
    reason: Reason


def gaps_of(store: SegmentStore) -> list[Gap]:
    matches = filter(None, map(_NAME.fullmatch, disk.names_in(store.folder / "gaps")))
    return sorted(Gap(int(match[1]), int(match[2]), cast(Reason, match[3])) for match in matches)


def add_gap(store: SegmentStore, gap: Gap) -> None:
    """Joins it with those that it touches, so it may be repeated or grow."""
    touched = [
        old
        for old in gaps_of(store)
        if old.reason == gap.reason and old.start_us <= gap.end_us and gap.start_us <= old.end_us
    ]
    starts, ends, _ = zip(gap, *touched, strict=True)
    joined = Gap(min(starts), max(ends), gap.reason)
    disk.make_folder(_file(store, joined).parent)
    disk.write_at(_file(store, joined), 0, [])
    for old in set(touched) - {joined}:
        _file(store, old).unlink(missing_ok=True)


def forget_gaps(store: SegmentStore, before_us: int) -> None:
    for gap in gaps_of(store):
        if gap.end_us < before_us:
            _file(store, gap).unlink(missing_ok=True)


def _file(store: SegmentStore, gap: Gap) -> Path:
    return store.folder / "gaps" / f"{gap.start_us}-{gap.end_us}.{gap.reason}"
