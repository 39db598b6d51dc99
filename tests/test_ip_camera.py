"""The camera that other tests trust sends exactly what is in its files."""

import itertools
from dataclasses import replace

import av
import numpy as np
import pytest

from tests.support.clips import Clip, beep_starts, decoded_frames, frame_number, is_flash
from tests.support.ip_camera import IpCamera

SHORT = Clip(seconds=2, gop=5, crossing=(0, 2))


def watch(url):
    return av.open(url, options={"rtsp_transport": "tcp", "analyzeduration": "1"}, timeout=20)


@pytest.mark.parametrize(
    ("codec", "b_frames", "sound"), [("h264", 0, "mulaw"), ("h264", 2, "aac"), ("h265", 0, "alaw"), ("h265", 2, "opus")]
)
def test_frames_and_sound_arrive_as_they_are_in_the_file(codec, b_frames, sound):
    clip = replace(SHORT, codec=codec, b_frames=b_frames, sound=sound)
    originals, pictures, sounds = decoded_frames(clip.path), [], []
    with IpCamera(clip) as camera, watch(camera.url()) as stream:
        for frame in stream.decode():
            (pictures if isinstance(frame, av.VideoFrame) else sounds).append(frame)
            if len(pictures) == clip.frames + 12:
                break
    numbers = [frame_number(picture) for picture in pictures]
    assert numbers == [(numbers[0] + count) % clip.frames for count in range(len(pictures))]
    assert all(np.array_equal(each.to_ndarray(), originals[frame_number(each)]) for each in pictures)
    flashes = [after.time for before, after in itertools.pairwise(pictures) if is_flash(after) and not is_flash(before)]
    beeps = beep_starts(frame for frame in sounds if frame.pts is not None)
    assert min(abs(flash - beep) for flash in flashes for beep in beeps) < 0.05


def test_one_stream_is_cut_while_the_other_changes_size():
    with IpCamera(SHORT, SHORT) as camera, watch(camera.url()) as main, watch(camera.url("sub")) as sub:
        camera.cut("sub")
        assert len(list(sub.demux())) < 1000
        with pytest.raises(av.HTTPNotFoundError):
            watch(camera.url("sub"))
        camera.switch("main", replace(SHORT, size=(480, 360)))
        assert any(frame.width == 480 for frame in itertools.islice(main.decode(video=0), 300))
        camera.restore("sub")
        with watch(camera.url("sub")) as again:
            assert next(again.decode(video=0)).width == 320
