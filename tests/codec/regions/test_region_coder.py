import numpy as np
import pytest

from stillwatch_codec import Chroma, DecodeError, Format, Frame
from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.coder import Target
from stillwatch_codec.entropy.binary import finish_encoding, start_encoding
from stillwatch_codec.regions.bumps import draw
from stillwatch_codec.regions.decoder import RegionDecoder, RegionUpdate
from stillwatch_codec.regions.encoder import RegionEncoder
from stillwatch_codec.regions.tables import MOVE_COLUMNS, bump_columns, write_table

FORMAT = Format(128, 96, Chroma.GREY)
COLUMNS = bump_columns((96, 128))


def lights(*places):
    plane = np.full((96, 128), 30, np.uint8)
    draw(plane, np.array([[y, x, 18, 18, 0, 200] for y, x in places], np.int32).reshape(-1, 6))
    return Frame([plane])


def coded(frames):
    """Each frame's kind, or None, and its size."""
    encoder, decoder, results = RegionEncoder(FORMAT, map), RegionDecoder(FORMAT, map), []
    for frame in frames:
        payload = encoder.encode(frame, None, Target(50))
        decoder.decode(payload)
        assert np.array_equal(decoder.planes[0], encoder.planes[0])
        assert abs(decoder.planes[0].astype(int) - frame.planes[0]).mean() < 2
        regions = FieldReader(payload, "payload").section()
        results.append((regions[0] if regions else None, len(payload)))
    return results


def payload_of(head, columns, rows):
    coder = start_encoding(np.empty(9999, np.uint8))
    write_table(coder, columns, np.array(rows, np.int32))
    return section(bytes(head) + finish_encoding(coder)) + section(b"")


def test_a_region_that_moves_is_sent_as_a_vector_in_fewer_bytes_than_a_key_frame():
    (key, key_size), (moved, moved_size) = coded([lights((30, 30), (60, 90)), lights((33, 35), (60, 90))])
    assert (key, moved) == (RegionUpdate.NEW_PICTURE, RegionUpdate.MOVES)
    assert moved_size < 0.7 * key_size


def test_a_key_frame_starts_when_fewer_than_half_the_regions_are_found():
    three = [(20, 20), (20, 100), (70, 60)]
    assert coded([lights(*three), lights(*three[:2])])[1][0] is None
    assert coded([lights(*three), lights(three[0], (70, 110))])[1][0] == RegionUpdate.NEW_PICTURE


def test_regions_are_found_once_a_blank_picture_ends():
    assert [kind for kind, _ in coded([lights(), lights((40, 40))])] == [None, RegionUpdate.NEW_PICTURE]


@pytest.mark.parametrize(
    ("head", "columns", "rows", "cause"),
    [
        ([3], COLUMNS, [[0] * 6], "unknown kind 3"),
        ([RegionUpdate.NEW_REGIONS], COLUMNS, [[5, 5, 9, 9, 0, 9]] * 257, "257 regions"),
        ([RegionUpdate.NEW_REGIONS], COLUMNS, [[5, 5, 0, 9, 0, 9]], "out of range"),
        ([RegionUpdate.NEW_PICTURE, 0], COLUMNS, [[96, 5, 9, 9, 0, 9]], "out of range"),
        ([RegionUpdate.MOVES], MOVE_COLUMNS, [[1, 0, 1]], "has only 1"),
        ([RegionUpdate.MOVES], MOVE_COLUMNS, [[0, -6, 0]], "out of the picture"),
    ],
)
def test_bad_regions_are_named(head, columns, rows, cause):
    decoder = RegionDecoder(FORMAT, map)
    decoder.decode(payload_of([RegionUpdate.NEW_REGIONS], COLUMNS, [[5, 5, 9, 9, 0, 9]]))
    with pytest.raises(DecodeError, match=cause):
        decoder.decode(payload_of(head, columns, rows))
