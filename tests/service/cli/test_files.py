"""`encode`, `decode` and `info`, as a user runs them."""

import json
from fractions import Fraction

import pytest

from stillwatch.cli.main import main
from stillwatch_client.media import VideoReader, VideoWriter
from stillwatch_codec import Chroma, Format, Frame
from tests.support.scenes import scene, worst_error

pytestmark = pytest.mark.filterwarnings("ignore:stopped early")
RATE = Fraction(30_000, 1001)


def write_clip(path, format, count=12):
    frames = [Frame(frame.planes, format) for frame in scene(count, format.width, format.height, format.chroma)]
    with VideoWriter(path, RATE) as writer:
        for frame in frames:
            writer.write(frame)
    return frames


def read_clip(path):
    with VideoReader(path) as reader:
        return reader.rate, list(reader)


@pytest.fixture
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_clip("in.mkv", Format(72, 40, Chroma.YUV420))


def run(command):
    return main(command.split())


@pytest.mark.parametrize("chroma", Chroma)
@pytest.mark.parametrize("full_range", [False, True])
def test_lossless_keeps_samples_levels_and_rate(tmp_path, monkeypatch, chroma, full_range):
    monkeypatch.chdir(tmp_path)
    format = Format(37, 35, chroma, full_range, matrix=1)
    frames = write_clip("in.mkv", format, 4)
    assert run("encode in.mkv a.stw --mode lossless") == 0
    for name in ("out.mkv", "out.y4m"):
        assert run(f"decode a.stw {name}") == 0
        rate, decoded = read_clip(name)
        assert rate == RATE
        assert [worst_error(*pair) for pair in zip(decoded, frames, strict=True)] == [0] * 4
        assert decoded[0].format.full_range == full_range
    assert read_clip("out.mkv")[1][0].format == format
    assert run("decode a.stw out.mp4") == 0
    assert len(read_clip("out.mp4")[1]) == 4


def test_info_tells_the_bound_that_holds(frames, capsys):
    assert run("encode in.mkv a.stw --tolerance 4 --moving-tolerance 4") == 0
    assert run("decode a.stw out.y4m") == 0
    assert max(worst_error(*pair) for pair in zip(read_clip("out.y4m")[1], frames, strict=True)) <= 4
    assert run("info a.stw") == 0
    assert "still samples within ±4" in capsys.readouterr().out
    assert run("info a.stw --json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts.items() >= {"frames": 12, "width": 72, "height": 40, "mode": "bounded", "tolerance": 4}.items()
    assert facts["fps"] == pytest.approx(29.97, abs=0.001)


def test_decode_takes_a_span(frames, capsys):
    run("encode in.mkv a.stw --mode lossless")
    assert run("decode a.stw out.y4m --start 100ms --end 0.2s") == 0
    assert [worst_error(*pair) for pair in zip(read_clip("out.y4m")[1], frames[3:6], strict=True)] == [0] * 3
    assert run("decode a.stw out.y4m --start 1h") == 1
    assert "no frames in that span" in capsys.readouterr().err


def test_a_cut_file_fails_but_keeps_its_frames_and_the_old_output(frames, tmp_path, capsys):
    run("encode in.mkv a.stw --mode lossless")
    whole = (tmp_path / "a.stw").read_bytes()
    (tmp_path / "a.stw").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "old.mkv").write_bytes(b"precious")
    assert [run("decode a.stw new.mkv"), run("decode a.stw old.mkv"), run("info a.stw")] == [1, 1, 1]
    assert capsys.readouterr().err.count("a.stw: the file is cut short after") == 3
    assert (tmp_path / "old.mkv").read_bytes() == b"precious"
    for name in ("new.mkv", "old.partial.mkv"):
        kept = read_clip(name)[1]
        assert 4 <= len(kept) <= 6
        assert not any(map(worst_error, kept, frames))


@pytest.mark.parametrize("name", ["cut.mkv", "cut.y4m"])
def test_encoding_a_cut_clip_fails_but_keeps_its_frames(frames, tmp_path, capsys, name):
    write_clip(name, frames[0].format)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-1500])
    assert run(f"encode {name} a.stw --mode lossless") == 1
    assert "cut short" in capsys.readouterr().err
    assert run("decode a.stw out.y4m") == 0
    assert 10 <= len(read_clip("out.y4m")[1]) <= 11


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("encode in.mkv in.mkv", "is the input"),
        ("encode in.mkv link.stw", "is the input"),
        ("encode in.mkv old.mkv", "must end in .stw"),
        ("encode empty old.mkv", "is empty"),
        ("encode noise old.mkv", "cannot be read as video"),
        ("encode huge.y4m old.mkv", "outside the limits"),
        ("encode missing old.mkv", "does not exist"),
        ("encode . old.mkv", "is a folder"),
        ("encode in.mkv nowhere/a.stw", "there is no folder"),
        ("encode in.mkv old.mkv --quality 101", "from 1 to 100"),
        ("encode in.mkv old.mkv --mode lossless --bitrate 64k", "belongs to mode"),
        ("decode empty old.mkv", "is empty"),
        ("decode in.mkv old.mkv", "not a .stw file"),
        ("info noise", "not a .stw file"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(frames, tmp_path, capsys, command, message):
    files = {"empty": b"", "noise": bytes(range(256)) * 9, "old.mkv": b"precious"}
    for name, data in (files | {"huge.y4m": b"YUV4MPEG2 W9000 H100 F25:1\nFRAME\n"}).items():
        (tmp_path / name).write_bytes(data)
    (tmp_path / "link.stw").symlink_to("in.mkv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(command) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
