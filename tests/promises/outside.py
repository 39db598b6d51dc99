"""What the tests of the promises share. They use the product only as a user's program could."""

import hashlib
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import av
import numpy as np

from stillwatch_codec import Frame

GOLDEN = Path(__file__).parents[1] / "golden"
STILLWATCH = [sys.executable, "-m", "stillwatch"]
# The samples grow old, and a disk may be nearly full. Neither may set retention off.
KEEP_ALL = ["--recording-keep", "36500d", "--events-keep", "36500d", "--recording-free", "1MB"]


def stillwatch(*words, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("STILLWATCH_")}
    return subprocess.run([*STILLWATCH, *map(str, words)], env=environment | variables, capture_output=True, text=True)


def output_of(*words, **variables):
    done = stillwatch(*words, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


def walk():
    """Six seconds of grey pictures at ten a second, in which a figure crosses a yard."""
    for index in range(60):
        picture = np.tile((80 + np.arange(96) // 8 * 4).astype(np.uint8), (64, 1))
        if 10 <= index < 30:
            picture[20:50, 4 * (index - 10) :][:, :16] = 230
        yield picture


@contextmanager
def worker(folder, server, name, token, *flags):
    """`stillwatch camera` playing `walk`, with its spool and its log in `folder`."""
    clip = folder / "walk.y4m"
    clip.write_bytes(b"FRAME\n".join([b"YUV4MPEG2 W96 H64 F10:1 Ip Cmono\n", *(each.tobytes() for each in walk())]))
    command = [*STILLWATCH, "camera", clip, "--server", server, "--name", name, "--spool", folder / "spool", *flags]
    with (
        (folder / "worker.log").open("ab") as log,
        subprocess.Popen(command, env=os.environ | {"STILLWATCH_TOKEN": token}, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def digest(frame):
    return hashlib.sha256(b"".join(plane.tobytes() for plane in frame.planes)).hexdigest()


def exported_frames(service, camera, span, folder):
    """Each recorded frame's digest, by way of `export.stw` and `stillwatch decode`."""
    packets, pictures = folder / f"{camera}.stw", folder / f"{camera}.mkv"
    packets.write_bytes(service.http.get(f"cameras/{camera}/export.stw", params=span).raise_for_status().content)
    output_of("decode", packets, pictures)
    digests = []
    for part in sorted(folder.glob(f"{camera}*.mkv")):  # a change of format starts another file
        with av.open(part) as file:
            digests += (digest(Frame.from_av(picture)) for picture in file.decode(video=0))
    return digests


def as_far_as(old, new):
    """`new` without the fields that `old` lacks, since a later release may add some."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: as_far_as(old[name], new[name]) for name in old if name in new}
    if isinstance(old, list) and isinstance(new, list):
        return [*map(as_far_as, old, new), *new[len(old) :]]
    return new
