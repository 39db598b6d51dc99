import asyncio
import io

import av
import numpy as np
import pytest

from stillwatch.live.encoders import H264Encoder, JpegEncoder
from stillwatch.live.mp4 import Fragmenter
from stillwatch.live.overlay import MAX_BOXES, RateMeter, motion_boxes
from stillwatch.live.shaping import Shaper
from stillwatch.live.variant import Size, Unit
from stillwatch.live.viewer import MAX_QUEUED, Viewer
from stillwatch_client.media.original import Description, OriginalFrame
from stillwatch_codec.frame import Chroma, Format, Frame
from tests.support.colours import FORMATS, bars, expected_colours, sampled


def flat(format, value=90):
    return Frame([np.full(shape, value, np.uint8) for shape in format.plane_shapes], format)


@pytest.mark.parametrize(
    ("size", "given", "shown"),
    [
        (Size.SMALL, (1920, 1080), (640, 360)),
        (Size.SMALL, (1080, 1920), (360, 640)),
        (Size.SMALL, (321, 241), (322, 242)),
        (Size.SMALL, (1, 1), (16, 16)),
        (Size.SMALL, (8192, 3), (640, 16)),
        (Size.LARGE, (2560, 1920), (1440, 1080)),
        (Size.LARGE, (768, 576), (768, 576)),
    ],
)
def test_any_size_is_fitted_and_can_be_encoded(size, given, shown):
    for chroma in Chroma:
        picture = Shaper(size)(flat(Format(*given, chroma)))
        assert (picture.format.width, picture.format.height) == shown
        assert np.abs(picture.planes[0].astype(int) - 90).max() <= 1
    assert H264Encoder().encode(picture, key=False)[1]


def test_a_picture_that_is_fit_already_is_not_copied():
    frame = flat(Format(640, 480, Chroma.YUV420))
    assert Shaper(Size.SMALL)(frame).planes[0] is frame.planes[0]


@pytest.mark.parametrize("format", FORMATS, ids=str)
def test_jpeg_keeps_colours_and_levels(format):
    jpeg, _ = JpegEncoder().encode(Shaper(Size.SMALL)(bars(format)), key=False)
    with av.open(io.BytesIO(jpeg)) as file:
        rgb = next(file.decode()).to_ndarray(format="rgb24")
    assert np.abs(sampled(rgb) - expected_colours(format)).max() <= 5


def test_ffmpeg_reads_the_fragments_with_their_times_and_keys():
    encoder, fragmenter, data = H264Encoder(), Fragmenter(), b""
    for index, gap_us in enumerate([40_000, 50_000, 100_000, 40_000]):
        picture = Shaper(Size.SMALL)(flat(Format(64, 48, Chroma.YUV420), 50 + 30 * index))
        coded, key = encoder.encode(picture, key=index == 2)
        unit = Unit.unpack(Unit(key, 0, 64, 48, coded, "é").pack())
        described = Description("h264", picture.format, b"") if unit.key else None
        data += fragmenter.video(OriginalFrame(0, unit.data, described), gap_us)
    assert data.count(b"moov") == 1
    with av.open(io.BytesIO(data)) as file:
        frames = list(file.decode())
    assert [(frame.pts, frame.key_frame) for frame in frames] == [(0, 1), (40_000, 0), (90_000, 1), (190_000, 0)]
    assert [frame.to_ndarray()[0, 0] for frame in frames] == pytest.approx([50, 80, 110, 140], abs=2)


def test_boxes_stay_inside_the_picture_and_the_largest_come_first():
    cells = np.zeros((13, 25), np.uint8)
    cells[[0, 1, 2, 4, 5, 6], ::2] = 1
    cells[10:, 20:] = 1
    boxes = motion_boxes(cells, Format(200, 100, Chroma.GREY))
    assert (boxes[0], len(boxes)) == ([0.8, 0.8, 0.2, 0.2], MAX_BOXES)
    assert motion_boxes(np.eye(2, dtype=np.uint8), Format(16, 16, Chroma.GREY)) == []


def test_a_rate_is_exact_when_steady_and_falls_when_frames_stop():
    meter = RateMeter()
    for time_us in range(0, 4_000_001, 200_000):
        meter.tick(time_us)
    assert [meter.rate(now_us) for now_us in (4_000_000, 4_150_000, 9_000_000)] == pytest.approx([5, 5, 0])
    assert meter.rate(5_500_000) < 3


def test_a_slow_viewer_loses_counted_units_and_resumes_at_a_key_frame():
    async def test():
        requests, drops = [], []
        viewer = Viewer(lambda: requests.append(1), drops.append)
        viewer.offer(Unit(True, 0, 16, 16, b""))
        await viewer.next()
        for time_us in range(1, 3 * MAX_QUEUED + 1):
            viewer.offer(Unit(False, time_us, 16, 16, b""))
        assert (sum(drops), requests) == (3 * MAX_QUEUED, [])  # it costs the others no key frame until it reads again
        reading = asyncio.create_task(viewer.next())
        await asyncio.sleep(0)
        viewer.offer(Unit(True, 500, 16, 16, b""))
        unit, gap_us = await reading
        assert (unit.key, gap_us, requests) == (True, 500, [1])

    asyncio.run(test())
