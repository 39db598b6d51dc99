import asyncio
import logging

import numpy as np
import pytest

from stillwatch_client.worker.capture import Capture
from stillwatch_client.worker.privacy import Blanker
from stillwatch_client.worker.throughput import Throughput
from stillwatch_codec import Chroma, Format, Frame


def white(format):
    return Frame([np.full(shape, 255, np.uint8) for shape in format.plane_shapes], format)


@pytest.mark.parametrize("chroma", Chroma)
@pytest.mark.parametrize("full_range", [False, True])
def test_blanking_covers_every_sample_that_an_area_touches(chroma, full_range):
    frame = white(Format(101, 57, chroma, full_range))
    overlapping = [[[0.2, 0.3], [0.6, 0.3], [0.6, 1], [0.2, 1]], [[0.3, 0.4], [0.5, 0.4], [0.4, 0.9]]]
    blanked = Blanker(overlapping).apply(frame)
    for plane, level in zip(blanked.planes, (0 if full_range else 16, 128, 128), strict=False):
        rows, columns = plane.shape
        assert (plane[int(0.3 * rows) :, int(0.2 * columns) : int(0.6 * columns) + 1] == level).all()
        assert (plane[: int(0.3 * rows) - 2] == 255).all()
    assert all((plane == 255).all() for plane in frame.planes)


def captured(count, max_fps):
    """All frames come at once, 25 to a second of their own time."""

    async def capture_all():
        capture = Capture(max_fps)
        for index in range(count):
            capture.put(white(Format(8, 8, Chroma.GREY)).at(10**6 + 40_000 * index))
        return capture, await capture.next()

    return asyncio.run(capture_all())


def test_an_encoder_that_is_behind_gets_a_recent_frame():
    capture, frame = captured(100, None)
    assert (frame.time_us, capture.frames_dropped) == (10**6 + 40_000 * 92, 92)


@pytest.mark.parametrize("max_fps", [1, 10, 15, 25])
def test_a_frame_rate_limit_keeps_its_average(max_fps):
    capture, _ = captured(500, max_fps)
    assert capture.frames_dropped == pytest.approx(20 * max_fps, abs=0.35 * max_fps + 2)


@pytest.mark.parametrize(("our_bytes", "warnings"), [(500, 0), (2000, 1)])
def test_warns_once_if_we_send_more_than_the_camera(caplog, our_bytes, warnings):
    throughput = Throughput("gate")
    with caplog.at_level(logging.INFO):
        for second in range(1, 60):
            throughput.update(second, (10 * second, 1000 * second), (10 * second, our_bytes * second), 0, warns=True)
    assert f"the camera sends 8 kbit/s at 10.0 fps; we send {our_bytes * 8 // 1000} kbit/s" in caplog.text
    assert caplog.text.count("larger than the camera's own") == warnings
