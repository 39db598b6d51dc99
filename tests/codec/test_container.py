import io
import random
from fractions import Fraction
from pathlib import Path

import pytest

from stillwatch_codec import DecodeError, Decoder, Encoder
from stillwatch_codec.bitstream.fields import varint
from stillwatch_codec.bitstream.packet import read_header, with_crc
from stillwatch_codec.container import Reader, Writer
from stillwatch_codec.container.records import CutShort, Note, PacketRecord, State
from stillwatch_codec.container.spacing import KeySpacing
from tests.support.scenes import scene, worst_error

GOLDEN = Path(__file__).parents[1] / "golden" / "container-1.stw"
FRAMES = [*scene(7, 16, 12), *(frame.at(frame.time_us + 700_000) for frame in scene(3, 10, 8))][1:]


def sample():
    """Enters a chain in the middle, and has a checkpoint, a note and a second chain."""
    file, encoder, decoder = io.BytesIO(), Encoder("lossless", entropy="positional"), Decoder()
    writer = Writer(file.write, Fraction(10))
    decoder.advance(encoder.encode(next(scene(1, 16, 12))))
    for number, frame in enumerate(FRAMES):
        if number in (0, 3):
            writer.add(State(decoder.checkpoint(), decoder.header, entry=number == 0))
            writer.add(Note(b"noted"))
        decoder.advance(writer.add_packet(encoder.encode(frame)).packet)
    writer.finish(b"the end")
    return file.getvalue()


def read(data, start_us=None):
    """The frames that come out, and the error after them."""
    frames = []
    try:
        frames.extend(Reader(io.BytesIO(data)).frames(start_us))
    except DecodeError as error:
        return frames, error
    return frames, None


def same(frames, expected):
    return [(a.time_us, worst_error(a, b)) for a, b in zip(frames, expected, strict=True)] == [
        (frame.time_us, 0) for frame in expected
    ]


@pytest.fixture(scope="module")
def data():
    return sample()


def test_a_file_gives_back_what_went_in(data):
    frames, error = read(data)
    assert error is None
    assert same(frames, FRAMES)
    reader = Reader(io.BytesIO(data))
    contents = reader.contents()
    assert (reader.rate, contents.frames, contents.note) == (10, 9, b"the end")
    assert [point.frame for point in contents.points] == [0, 3, 6]


def test_the_golden_file_still_opens():
    frames, error = read(GOLDEN.read_bytes())
    assert error is None
    assert same(frames, FRAMES)


@pytest.mark.parametrize("number", range(len(FRAMES)))
def test_seeking_finds_each_frame(data, number):
    assert same(read(data, FRAMES[number].time_us - 1)[0], FRAMES[number:])


def test_seeking_reads_nothing_before_its_seek_point(data):
    offset = Reader(io.BytesIO(data)).contents().points[1].offset
    frames, error = read(data[:20] + bytes(offset - 20) + data[offset:], FRAMES[4].time_us)
    assert error is None
    assert same(frames, FRAMES[4:])


def test_a_cut_anywhere_is_reported_after_the_frames_before_it(data):
    counts = []
    for length in [*range(0, len(data), 7), len(data) - 1]:
        frames, error = read(data[:length])
        assert isinstance(error, CutShort)
        assert same(frames, FRAMES[: len(frames)])
        counts.append(len(frames))
    assert counts == sorted(counts)
    assert set(counts) == set(range(len(FRAMES) + 1))


def test_no_changed_byte_goes_unnoticed(data):
    chance = random.Random(1)
    for place in range(len(data)):
        damaged = bytearray(data)
        damaged[place] ^= chance.randrange(1, 256)
        with pytest.raises(DecodeError):
            list(Reader(io.BytesIO(damaged)).records())


def test_splices_and_forged_end_records_only_ever_raise_decode_error(data):
    chance = random.Random(2)
    end = len(data) - 10 - int.from_bytes(data[-8:-4], "little")
    for _ in range(300):
        first, second = sorted(chance.sample(range(len(data)), 2))
        frames, error = read(data[:first] + chance.randbytes(chance.randrange(3)) + data[second + 3 :])
        assert error
        assert same(frames, FRAMES[: len(frames)])
        forged = bytearray(data[end:-4])
        forged[chance.randrange(6, len(forged))] = chance.randrange(256)
        read(data[:end] + with_crc(bytes(forged)), chance.choice(FRAMES).time_us)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"RIFF" + data[4:], "not a .stw file"),
        (lambda data: data[:4] + b"\x02" + data[5:], "version 2"),
        (lambda data: data[:11] + varint(2**33), "over the limit"),
        (lambda data: data[:11] + b"\0\3\xff\xff\xff\xff", "over the limit"),
        (lambda data: data + data, "more after its end"),
    ],
)
def test_errors_name_the_cause(data, change, message):
    assert message in str(read(change(data))[1])


def test_a_small_packet_costs_one_byte():
    encoder, writer, frame = Encoder("lossless", entropy="positional"), Writer(len), FRAMES[0]
    writer.add_packet(encoder.encode(frame))
    before, packet = writer.size_bytes, encoder.encode(frame)
    writer.add_packet(packet)
    assert writer.size_bytes - before == len(packet) + 1


@pytest.mark.parametrize(("key_bytes", "later_bytes"), [(1000, 900), (3000, 20), (30_000, 2000)])
def test_key_frames_to_seek_to_cost_at_most_a_hundredth(key_bytes, later_bytes):
    header = read_header(Encoder("lossless", entropy="positional").encode(FRAMES[0]), None)
    spacing, key, sizes = KeySpacing(), True, []
    while not (key and sizes.count(key_bytes) == 2):
        sizes.append(key_bytes if key else later_bytes)
        key = spacing.key_is_due_after(PacketRecord(bytes(sizes[-1]), header._replace(key=key)))
    assert 2 * key_bytes <= sum(sizes) / 100
