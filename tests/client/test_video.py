from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest

from stillwatch_client.media import VideoFileError, VideoReader, VideoWriter
from stillwatch_client.sources import open_source
from stillwatch_client.sources.demo import DemoScene
from stillwatch_codec import Chroma, Format, Frame
from tests.support.cameras import h264, moving_square
from tests.support.scenes import scene, worst_error


def write(path, frames, rate=10):
    with VideoWriter(path, Fraction(rate)) as writer:
        for frame in frames:
            writer.write(frame)


def read(path):
    with VideoReader(path) as reader:
        return list(reader)


@pytest.mark.parametrize("size", [(1, 1), (3, 2), (33, 35), (640, 2)])
@pytest.mark.parametrize("suffix", [".mkv", ".y4m"])
def test_exact_files_hold_any_size(tmp_path, size, suffix):
    shapes = Format(*size, Chroma.YUV420).plane_shapes
    frame = Frame([np.random.default_rng(0).integers(0, 256, shape, np.uint8) for shape in shapes])
    write(tmp_path / f"a:b%d{suffix}", [frame])
    assert worst_error(read(tmp_path / f"a:b%d{suffix}")[0], frame) == 0


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_uneven_times_are_kept(tmp_path, suffix):
    times = [0, 100_000, 150_000, 900_000, 1_000_000]
    write(tmp_path / f"a{suffix}", [frame.at(10**15 + time) for frame, time in zip(scene(5), times, strict=True)])
    assert [frame.time_us for frame in read(tmp_path / f"a{suffix}")] == times


def test_a_stream_without_stamps_gets_steady_times(tmp_path):
    (tmp_path / "a.264").write_bytes(b"".join(h264(5)))
    assert [frame.time_us for frame in read(tmp_path / "a.264")] == list(range(0, 200_000, 40_000))


def test_a_change_of_size_starts_another_exact_file_but_not_another_mp4(tmp_path):
    frames = [frame.at(100_000 * number) for number, frame in enumerate([*scene(2), *scene(3, 48, 32)])]
    with pytest.warns(UserWarning, match="go on in"):
        write(tmp_path / "a.mkv", frames)
    write(tmp_path / "a.mp4", frames)
    assert [len(read(tmp_path / name)) for name in ("a.mkv", "a.part2.mkv", "a.mp4")] == [2, 3, 5]


def test_mp4_shows_full_range_at_the_right_levels(tmp_path):
    write(tmp_path / "a.mp4", [Frame([np.full((32, 32), 250, np.uint8)], Format(32, 32, Chroma.GREY, True))])
    with av.open(tmp_path / "a.mp4") as container:
        assert abs(next(container.decode(video=0)).to_ndarray(format="rgb24").mean() - 250) < 3


def test_an_unknown_kind_of_file_is_refused(tmp_path):
    with pytest.raises(VideoFileError, match="must end in"):
        write(tmp_path / "a.avi", [])


def test_a_file_as_a_source_loops_at_its_own_pace(tmp_path):
    frames = [frame.at(None) for frame in scene(3)]
    write(tmp_path / "a.mkv", frames, rate=50)
    source = open_source(str(tmp_path / "a.mkv"))
    played = list(islice(source.frames(), 8))
    assert not any(map(worst_error, played, frames * 3))
    assert np.median(np.diff([frame.time_us for frame in played])) == 20_000
    assert source.bytes_received > 0


def test_the_demo_has_someone_at_once_and_quiet_spells():
    demo = DemoScene(320, 180)
    below_clock = [demo.frame(seconds).planes[0][20:].astype(int) for seconds in (0, 4, 20)]
    assert abs(below_clock[1] - below_clock[0]).max() > 50
    assert 0 < abs(below_clock[2] - below_clock[0]).max() < 10


def film(path, codec="libx264", pixel_format="yuv420p", count=12, prepare=lambda stream: None, **layout):
    with av.open(path, "w", container_options=layout) as file:
        stream = file.add_stream(codec, 25)
        stream.width, stream.height, stream.pix_fmt = 160, 120, pixel_format
        prepare(stream)
        for index in range(count):
            file.mux(stream.encode(moving_square(index).reformat(format=pixel_format)))
        file.mux(stream.encode(None))
    return path


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p"])
@pytest.mark.parametrize(("degrees", "mirrored"), [(90, False), (180, False), (-90, False), (0, True), (90, True)])
def test_a_file_is_read_the_way_up_that_it_says(tmp_path, pixel_format, degrees, mirrored):
    plain = film(tmp_path / "plain.mp4", "libx264", pixel_format, 2)
    turned = film(tmp_path / "a.mp4", "libx264", pixel_format, 2, lambda s: s.set_display_rotation(degrees, mirrored))
    for stored, shown in zip(read(plain), read(turned), strict=True):
        luma = np.rot90(stored.planes[0], degrees // 90)
        assert np.array_equal(shown.planes[0], np.fliplr(luma) if mirrored else luma)
        assert shown.time_us == stored.time_us


def test_b_frames_in_avi_keep_a_steady_rate(tmp_path):
    assert [frame.time_us for frame in read(film(tmp_path / "a.avi"))] == list(range(0, 480_000, 40_000))


@pytest.mark.parametrize("name", ["a.mp4", "a.avi"])
def test_a_file_that_is_cut_between_frames_is_not_taken_for_whole(tmp_path, name):
    path = film(tmp_path / name, movflags="faststart")
    assert len(read(path)) == 12
    with av.open(path) as file:
        sixth = list(file.demux())[5]
    path.write_bytes(path.read_bytes()[: sixth.pos + sixth.size])
    with pytest.raises(VideoFileError, match="cut short after 6 frames"):
        read(path)


def test_cover_art_is_no_video(tmp_path):
    with av.open(tmp_path / "song.mp3", "w") as file:
        sound, cover = file.add_stream("mp3", 44100), file.add_stream("mjpeg")
        cover.width, cover.height, cover.pix_fmt = 160, 120, "yuvj420p"
        file.mux(cover.encode(moving_square(0)))
        silence = av.AudioFrame.from_ndarray(np.zeros((2, 44100), np.float32), "fltp", "stereo")
        silence.sample_rate = 44100
        file.mux(sound.encode(silence) + sound.encode(None))
    with pytest.raises(VideoFileError, match="holds no video"):
        read(tmp_path / "song.mp3")


def test_mp4_keeps_time_over_a_night_without_frames(tmp_path):
    times = [0, 100_000, 50_000_000_000, 50_000_100_000]
    write(tmp_path / "a.mp4", [frame.at(time) for frame, time in zip(scene(4), times, strict=True)])
    shown = [frame.time_us for frame in read(tmp_path / "a.mp4")]
    assert shown[:2] + shown[-2:] == times


@pytest.mark.parametrize("matrix", [3, 8, 10, 14])
def test_a_matrix_that_ffmpeg_cannot_convert_stops_no_file(tmp_path, matrix):
    picture = moving_square(0).reformat(format="yuv444p10le")
    picture.colorspace = matrix
    write(tmp_path / "a.mp4", [Frame.from_av(picture)])
    assert worst_error(read(tmp_path / "a.mp4")[0], Frame.from_av(moving_square(0))) < 40
