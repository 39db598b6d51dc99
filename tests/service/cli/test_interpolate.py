from fractions import Fraction
from pathlib import Path

import pytest

from stillwatch.cli.main import main
from stillwatch_client.media import VideoReader, VideoWriter
from tests.support.interpolation import panned
from tests.support.scenes import worst_error


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_clip(count, rate=Fraction(10), name="in.mkv"):
    with VideoWriter(name, rate) as writer:
        for index in range(count):
            writer.write(panned(0, 6 * index))


def read_clip(name):
    with VideoReader(name) as reader:
        return reader.rate, list(reader)


@pytest.mark.parametrize(("count", "factor", "rate"), [(5, 3, 10), (2, 2, 25), (1, 4, 10), (3, 1, 10), (3, 2, "1/2")])
@pytest.mark.parametrize("name", ["out.mkv", "out.y4m"])
def test_frames_are_kept_exactly_and_the_gaps_filled(count, factor, rate, name):
    write_clip(count, Fraction(rate))
    assert main(["interpolate", "in.mkv", name, "--factor", str(factor)]) == 0
    new_rate, frames = read_clip(name)
    assert len(frames) == (count - 1) * factor + 1 and new_rate == Fraction(rate) * factor
    for index, frame in enumerate(frames):
        assert worst_error(frame, panned(0, 6 * index / factor)) <= (40 if index % factor else 0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in.mkv out.mkv --factor 0", "--factor must be"),
        ("in.mkv out.mkv --factor 60", "the most is 1000"),
        ("gone.mkv out.mkv", "does not exist"),
        ("in.mkv out.gif", "must end in"),
        ("in.mkv in.mkv", "in.mkv"),
    ],
)
def test_bad_input_is_named(words, cause, capsys):
    write_clip(2, Fraction(25))
    assert main(["interpolate", *words.split()]) == 1
    assert cause in capsys.readouterr().err and [path.name for path in Path().iterdir()] == ["in.mkv"]


@pytest.mark.filterwarnings("ignore:stopped early")
def test_a_cut_file_keeps_every_frame_before_the_cut():
    write_clip(5, name="in.y4m")
    Path("in.y4m").write_bytes(Path("in.y4m").read_bytes()[:-100])
    assert main(["interpolate", "in.y4m", "out.y4m"]) == 1
    assert len(read_clip("out.y4m")[1]) == 7
