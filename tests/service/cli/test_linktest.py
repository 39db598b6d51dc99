import json
from fractions import Fraction
from pathlib import Path

import pytest

from stillwatch.cli.main import main
from stillwatch_client.media import VideoWriter
from stillwatch_codec import Chroma, Format, Frame
from tests.support.interpolation import panned
from tests.support.rtsp import RtspServer

CONTENDERS = ["stillwatch", "stillwatch_no_interpolation", "x264", "vp8"]


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with VideoWriter("in.mkv", Fraction(15)) as writer:
        for index in range(45):
            writer.write(panned(0, index, width=96, height=64))


@pytest.fixture
def results(capsys):
    def run(words):
        assert main(["linktest", *words.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_everyone_fits_the_link_and_pays_its_delay(results):
    got = results("in.mkv --bandwidth 64k --delay 0.2s")
    assert list(got) == CONTENDERS
    for figures in got.values():
        assert 10 < figures["kbps"] <= 64 and 200 < figures["latency_ms"] < 900 and figures["psnr"] > 22
    assert got["stillwatch"]["fps"] >= got["stillwatch_no_interpolation"]["fps"]


def test_the_same_seed_gives_the_same_result(results):
    first, again, other = (results(f"in.mkv --preset poor-wifi --seed {seed}") for seed in (1, 1, 2))
    assert first == again and all(first[key] != other[key] for key in CONTENDERS)


@pytest.mark.parametrize("words", ["in.mkv --bandwidth 24k,0.2M", "--bandwidth 24 kbps 200,000 in.mkv"])
def test_several_bandwidths_make_a_sweep(results, words):
    thin, wide = results(f"{words} --duration 1s")
    assert (thin["x264"]["bandwidth_kbps"], wide["x264"]["bandwidth_kbps"]) == (24, 200)
    assert all(wide[key]["psnr"] > thin[key]["psnr"] for key in CONTENDERS)


def test_an_outage_in_a_trace_freezes_everyone(results):
    Path("link.csv").write_text("time,bandwidth\n0,200k\n1,0\n2,200k\n")
    for figures in results("in.mkv --trace link.csv").values():
        assert figures["freezes"] >= 1 and figures["frozen_s"] > 0.8 and figures["bandwidth_kbps"] == 133.3


def test_an_exact_mode_keeps_its_promise_and_an_odd_grey_clip_is_taken(results):
    with VideoWriter("grey.mkv", Fraction(10)) as writer:
        for index in range(10):
            planes = panned(0, index, width=33, height=7, chroma=Chroma.GREY).planes
            writer.write(Frame(planes, Format(33, 7, Chroma.GREY, full_range=True)))
    assert results("grey.mkv --bandwidth 10M --mode lossless")["stillwatch"]["psnr"] == 99


def test_a_camera_is_recorded_for_the_duration_and_its_password_is_not_shown(capsys):
    with RtspServer(username="admin", password="sesame") as server:
        url = server.url().replace("//", "//admin:sesame@")
        assert (
            main(["linktest", url, "--preset", "3G", "--duration", "1s", "--height", "48", "--report", "r.html"]) == 0
        )
    out = capsys.readouterr().out
    assert "at 64x48" in out and "Stillwatch, no interpolation" in out and "384 kbit/s, 100 ms delay" in out
    assert "sesame" not in out + Path("r.html").read_text()


def test_the_report_stands_alone_and_its_video_plays(results, page):
    Path("in.mkv").rename("<b>&in.mkv")
    got = results("<b>&in.mkv --bandwidth 32k 128k --duration 1s --report r.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("r.html").resolve().as_uri())
    assert page.inner_text("h1") == "Link test: <b>&in.mkv" and page.locator("svg").count() == 12
    assert f"{got[1]['vp8']['psnr']:.2f}" in page.locator("table").nth(1).locator("tr").last.inner_text()
    played = "video => video.play().then(() => [video.videoWidth, video.videoHeight, Math.round(video.duration)])"
    assert page.locator("video").first.evaluate(played) == [3 * 96, 2 * 64, 1]
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in.mkv", "needs a bandwidth"),
        ("--bandwidth 64k", "name a video file"),
        ("in.mkv --bandwidth 0", "needs a bandwidth above 0"),
        ("in.mkv --bandwidth 64", "bandwidth must be from 8 kbit/s to 1 Gbit/s, not 64 bit/s"),
        ("in.mkv --bandwidth 64k,fast", "bandwidth: 'fast' is not a bit rate"),
        ("in.mkv --bandwidth 64k --loss 90%", "loss must be from 0% to 50%"),
        ("in.mkv --bandwidth 64k --delay soon", "delay: 'soon'"),
        ("in.mkv --preset 6g", "choose from 2g, 3g"),
        ("in.mkv --trace gone.csv", "gone.csv"),
        ("gone.mkv --preset 2g", "gone.mkv is not a video file"),
        ("in.mkv --preset 2g --duration 0", "at least two frames"),
        ("in.mkv --preset 2g --height 3", "--height"),
        ("in.mkv --preset 2g --report in.mkv", "is the input"),
        ("in.mkv --preset 2g --report nowhere/r.html", "no folder"),
    ],
)
def test_bad_input_is_named(words, cause, capsys):
    assert main(["linktest", *words.split()]) == 1
    assert cause in capsys.readouterr().err
