import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch_client.protocol import ProtocolError
from stillwatch_client.protocol.control import End, Gap, Hello, Open, Report, unpack_control
from stillwatch_client.protocol.lanes import LaneReader, LaneWriter
from stillwatch_client.protocol.messages import Ack, control_message, split
from stillwatch_client.uplinks import Endpoint
from stillwatch_codec.bitstream.fields import varint
from stillwatch_codec.errors import SettingsError

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
numbers = st.integers(0, 2**52)
records = st.binary(max_size=300) | st.builds(Open, numbers, numbers) | st.builds(Gap, numbers, numbers, numbers)


@quick
@given(st.lists(records | st.just(End())), st.integers(1, 400))
def test_a_lane_survives_being_cut_anywhere(sent, piece_bytes):
    writer, reader, received = LaneWriter(), LaneReader(300), []
    for record in sent:
        writer.add(record)
    while writer:
        received += reader.feed(writer.take(piece_bytes))
    assert received == sent


@quick
@given(st.binary(max_size=64))
def test_noise_in_a_lane_gives_records_or_a_protocol_error(noise):
    try:
        found = LaneReader(1000).feed(noise)
    except ProtocolError:
        return
    assert sum(len(record) + 1 for record in found if isinstance(record, bytes)) <= len(noise)


def test_an_oversized_packet_is_refused_from_its_first_bytes():
    with pytest.raises(ProtocolError, match="1001 bytes is over the limit of 1000"):
        LaneReader(1000).feed(varint(2 * 1001))


def test_the_bytes_of_version_1():
    lane = LaneWriter()
    for record in (Open(7), b"abc", End()):
        lane.add(record)
    assert lane.take(999) == b'w{"type":"open","chain":7,"index":0,"start_us":0,"end_us":0}\x06abc\x1d{"type":"end"}'
    assert control_message(Hello([1], "w")) == b'\x00{"type":"hello","versions":[1],"worker":"w"}'
    assert Ack(300, 2, {7: 5}).pack() == b"\x03\xac\x02\x02\x07\x05"
    assert Ack.unpack(split(b"\x03\xac\x02\x02\x07\x05")[1]) == Ack(300, 2, {7: 5})


def test_what_a_later_version_adds_is_ignored():
    assert unpack_control(b'{"type":"report","problem":"x","battery":9}') == Report("x")
    assert unpack_control(b'{"type":"pan"}') is None


@pytest.mark.parametrize(
    "body",
    [b"", b"[]", b'{"type":[]}', b'{"type":"open"}', b'{"type":"open","chain":-1}', b'{"type":"open","chain":"1"}'],
)
def test_a_malformed_control_is_a_protocol_error(body):
    with pytest.raises(ProtocolError):
        unpack_control(body)


@pytest.mark.parametrize(
    ("server", "root"),
    [("host:8420", "http://host:8420"), ("wss://host/cams/", "https://host/cams"), ("http://[::1]", "http://[::1]")],
)
def test_the_server_may_be_written_in_several_ways(server, root):
    assert Endpoint(server, "gate", "t").url("uplink") == f"{root}/api/v1/cameras/gate/uplink"


@pytest.mark.parametrize(
    ("server", "name", "token"),
    [("ftp://host", "a", "t"), ("http://host:x", "a", "t"), ("host", "../a", "t"), ("host", "a", "t\r\nX: y")],
)
def test_a_bad_endpoint_is_refused_before_connecting(server, name, token):
    with pytest.raises(SettingsError):
        Endpoint(server, name, token)
