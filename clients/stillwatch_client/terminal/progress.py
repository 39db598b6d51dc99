"""Progress on standard error. Bars appear only on a terminal, so logs and pipes stay clean."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_LOG_INTERVAL_S = 5


def progress(items: Iterable[Item], label: str, total: int | None = None, unit: str = "frames") -> Iterator[Item]:
    """Passes items through, under a bar. `total` may be an estimate."""
    total = len(items) if isinstance(items, Sized) else total
    with tqdm(desc=label, total=total, unit=f" {unit}", disable=None, leave=False, dynamic_ncols=True) as bar:
        for item in items:
            yield item
            bar.update()


@contextmanager
def compile_progress(what: str = "the codec") -> Iterator[None]:
    """Says what is going on while kernels are compiled, on any thread. With all of them cached it says nothing."""
    from stillwatch_codec.jit import watch_compiles

    count, said_s = 0, 0.0

    def report(_: str) -> None:
        nonlocal count, said_s
        count += 1
        if count == 1:
            tqdm.write(f"Compiling {what} for this processor. It can take minutes, and is done only once.", sys.stderr)
        elif time.monotonic() - said_s >= _LOG_INTERVAL_S:
            tqdm.write(f"  still compiling {what}: {count} functions so far", sys.stderr)
        else:
            return
        said_s = time.monotonic()

    with watch_compiles(report):
        yield
