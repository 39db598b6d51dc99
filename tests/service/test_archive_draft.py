import pytest

from stillwatch_client.recording.draft import Draft
from stillwatch_codec.bitstream.packet import read_header
from stillwatch_codec.container.records import PacketRecord, State
from tests.support.recording import chain


@pytest.mark.parametrize(
    ("packet_bytes", "decode_s", "frames"),
    [(20_000, 0.005, 100), (100, 0.005, 399), (100, 0, 3001)],
    ids=["by the cost of a seek", "later if checkpoints are dear", "by time if idle"],
)
def test_a_segment_ends(packet_bytes, decode_s, frames):
    header = read_header(chain(1).packets[0], None)._replace(key=False)
    draft = Draft("gate", 0, 1, State(bytes(500_000), header, entry=True))
    while not draft.long_enough:
        draft.add(
            PacketRecord(bytes(packet_bytes), header._replace(time_us=100_000 * draft.summary.frames)), None, decode_s
        )
    assert draft.summary.frames == frames
