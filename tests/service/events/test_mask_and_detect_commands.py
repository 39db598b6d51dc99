"""`stillwatch mask` and `stillwatch detect`."""

import json
from fractions import Fraction

import numpy as np
import pytest

from stillwatch.cli.main import main
from stillwatch_client.media import VideoReader, VideoWriter
from stillwatch_codec import Decoder, Encoder
from tests.support.yard import film


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    path = tmp_path_factory.mktemp("clips") / "walk.y4m"
    with VideoWriter(path, Fraction(10)) as writer:
        for frame, _ in film(lambda view: view.walker(1, 160), 4):
            writer.write(frame)
    return path


@pytest.mark.parametrize("method", ["adaptive", "regenerate", "context"])
def test_what_mask_marks_is_what_bounded_keeps_exact(walk, tmp_path, method):
    assert main(["mask", str(walk), str(tmp_path / "mask.mkv"), "--method", method]) == 0
    encoder, decoder, marked = Encoder(tolerance=6, mask=method), Decoder(), 0
    with VideoReader(walk) as frames, VideoReader(tmp_path / "mask.mkv") as masks:
        for frame, mask in zip(frames, masks, strict=True):
            (pixels,), shown = mask.planes, decoder.decode(encoder.encode(frame))
            assert np.isin(pixels, (0, 255)).all()
            assert np.array_equal(shown.planes[0][pixels > 0], frame.planes[0][pixels > 0])
            marked += np.count_nonzero(pixels)
    assert marked > 20 * 32 * 80 * 0.8


def test_detect_gives_events_in_seconds(walk, capsys):
    assert main(["detect", str(walk), "--json", "--zone", "a=b=0.5,0 1,0 1,1 0.5,1"]) == 0
    (event,) = json.loads(capsys.readouterr().out)
    assert (event["kind"], event["zones"], len(event["boxes"])) == ("motion", ["a=b"], 1)
    assert (event["start"], event["end"]) == pytest.approx((1.1, 3.1), abs=0.3)
    assert main(["detect", str(walk), "--ignore", "0,0 1,0 1,1 0,1"]) == 0
    assert capsys.readouterr().out == "No events.\n"


def test_detect_keeps_the_events_before_a_cut(walk, tmp_path, capsys):
    (tmp_path / "cut.y4m").write_bytes(walk.read_bytes()[:3_000_000])
    assert main(["detect", str(tmp_path / "cut.y4m"), "--json"]) == 1
    printed = capsys.readouterr()
    assert [event["kind"] for event in json.loads(printed.out)] == ["motion"] and "cut.y4m" in printed.err


@pytest.mark.parametrize(
    ("flags", "complaint"), [(["--sensitivity", "0"], "from 1 to 100"), (["--ignore", "0,0 9,0 1,1"], "from 0 to 1")]
)
def test_detect_names_a_bad_rule(walk, capsys, flags, complaint):
    assert main(["detect", str(walk), *flags]) == 1
    assert complaint in capsys.readouterr().err
