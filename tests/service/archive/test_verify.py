import os
import re
import shutil
from pathlib import Path

import pytest

from stillwatch.cli.main import main
from stillwatch.config.schema import Recording
from stillwatch_codec.container import Reader
from tests.support.recording import Recorded
from tests.support.service import running_service

# Camera `gate`: segment 1 is retired, 2 to 4 are sealed, one draft is open, and there is a gap.
GOLDEN = Path(__file__).parents[2] / "golden" / "archive-1"


@pytest.fixture
def data(tmp_path):
    return shutil.copytree(GOLDEN, tmp_path / "data")


def segment(data, number):
    return next(data.glob(f"recordings/gate/000000/{number:09d}-*"))


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def test_the_golden_archive_is_whole_and_still_plays(data, capsys):
    assert main(["verify", str(data), "--decode"]) == 0
    assert "gate: whole, 3 segments, head 4" in capsys.readouterr().out
    assert main(["verify", str(segment(data, 3))]) == 0
    with running_service(data, recording=Recording(keep=10**10, free=0)) as service:
        span = {"start": "2025-01-01T00:00:00Z", "end": "2025-01-01T01:00:00Z"}
        camera = Recorded(service, "gate")
        timeline = camera.get("timeline", **span).json()
        assert [(one["start"][14:19], one["end"][14:19]) for one in timeline["spans"]] == [("00:03", "00:13")]
        assert len(timeline["gaps"]) == 1
        (data / "all.stw").write_bytes(camera.get("export.stw", **span).content)
    with (data / "all.stw").open("rb") as file:
        assert len(list(Reader(file).frames())) == 11


HARMS = {
    "000000003-.*damaged": lambda data: flip(segment(data, 3)),
    "000000004-.*cut short": lambda data: os.truncate(segment(data, 4), 300),
    "000000003-.*changed": lambda data: shutil.copy(segment(data, 2), segment(data, 3)),
    "segment 2 is missing": lambda data: segment(data, 2).unlink(),
    "segment 3 is missing": lambda data: segment(data, 3).unlink(),
    "segment 4 is missing": lambda data: segment(data, 4).unlink(),
    "segments 1 to 4 are missing": lambda data: shutil.rmtree(data / "recordings/gate"),
    "not by retention": lambda data: segment(data, 3).rename(segment(data, 3).with_suffix(".gone")),
    "gate.head: missing": lambda data: (data / "recordings/gate.head").unlink(),
    "open: .*damaged": lambda data: flip(next(data.glob("recordings/gate/desk-*/*.open"))),
}


@pytest.mark.parametrize("named", HARMS)
def test_harm_is_named(data, capsys, named):
    HARMS[named](data)
    assert main(["verify", str(data)]) == 1
    (problem, _) = capsys.readouterr().out.splitlines()
    assert re.search(named, problem)


def test_a_damaged_file_or_a_wrong_folder_is_not_whole(data, capsys):
    flip(segment(data, 3))
    assert [main(["verify", str(path)]) for path in (segment(data, 3), data / "recordings", data / "x")] == [1] * 3
