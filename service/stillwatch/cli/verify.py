"""`stillwatch verify`: is a .stw file, or a data folder's archive, whole?"""

import argparse
from functools import partial
from pathlib import Path

from stillwatch_codec.errors import DecodeError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a .stw file, or a data folder")
    parser.add_argument("--decode", action="store_true", help="decode a folder's frames too, as is done for a file")


def run(args: argparse.Namespace) -> int:
    from stillwatch_client.terminal.progress import compile_progress

    with compile_progress():
        if args.path.is_dir():
            _verify_folder(args.path, args.decode)
        else:
            _verify_file(args.path)
    return 0


def _verify_file(path: Path) -> None:
    from stillwatch.cli.stw import reading
    from stillwatch_client.recording.verify import checked_frames
    from stillwatch_client.terminal.progress import progress

    with reading(path) as reader:
        contents = reader.contents()
        frames = progress(checked_frames(reader, decode=True), "verify", contents.frames if contents else None)
        if not (count := sum(1 for _ in frames)):
            raise DecodeError("the file holds no frames")
    print(f"{path}: whole, {count} frames")


def _verify_folder(folder: Path, decode: bool) -> None:
    from stillwatch_client.recording.store import FOLDER, SegmentStore
    from stillwatch_client.recording.verify import StoreCheck
    from stillwatch_client.terminal.progress import progress

    if not (folder / FOLDER).is_dir():
        raise DecodeError(f"{folder} is not a data folder: it has no folder named {FOLDER}")
    stores, faults = SegmentStore.all_in(folder / FOLDER), 0
    for store in stores:
        check = StoreCheck(store, decode)
        problems = list(check.problems(partial(progress, label=store.name, unit="segments")))
        state = "NOT WHOLE" if problems else "whole"
        segments = f"{check.segments} segment{'s' * (check.segments != 1)}"
        summary = f"{store.name}: {state}, {segments}, head {check.head.number} {check.head.link}"
        print(*problems, summary, sep="\n")
        faults += len(problems)
    if faults:
        raise DecodeError(f"the archive is not whole: {faults} problem{'s' * (faults > 1)} found")
    if not stores:
        print(f"{folder}: no recordings yet")
