"""What holds for a chain of packets in every mode."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stillwatch_codec import Chroma, DecodeError, Decoder, Encoder, Format, Frame, FrameError
from stillwatch_codec.bitstream.packet import read_header, with_crc
from tests.codec.variants import VARIANTS
from tests.support.scenes import scene, worst_error

every_variant = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)


def packets_of(frames, **options):
    encoder = Encoder(**options)
    return [encoder.encode(frame) for frame in frames]


@every_variant
def test_the_decoder_shows_what_the_encoder_reconstructed_through_format_changes(options):
    encoder, decoder = Encoder(**options), Decoder()
    for chroma in Chroma:
        for width, height in [(1, 1), (33, 9), (7, 70), (96, 48)]:
            for frame in scene(4, width, height, chroma):
                decoded = decoder.decode(encoder.encode(frame))
                assert (decoded.format, decoded.time_us) == (frame.format, frame.time_us)
                assert worst_error(decoded, encoder.picture) == 0


@every_variant
def test_a_checkpoint_takes_over_anywhere(options):
    decoder, relay = Decoder(), Decoder()
    for packet in packets_of(scene(25), **options | {"mask": "adaptive"}):
        expected = decoder.decode(packet)
        relay.advance(packet)
        relay = Decoder.restore(relay.checkpoint())
        assert worst_error(relay.picture, expected) == 0
        assert relay.picture.time_us == expected.time_us
        np.testing.assert_array_equal(relay.motion.cells, decoder.motion.cells)


@every_variant
def test_threads_change_no_byte(options):
    frames = list(scene(2, 1280, 1700, Chroma.GREY))
    with ThreadPoolExecutor(2) as pool:
        packets = packets_of(frames, mapper=pool.map, **options)
        threaded, plain = Decoder(mapper=pool.map), Decoder()
        assert all(worst_error(threaded.decode(packet), plain.decode(packet)) == 0 for packet in packets)
    assert packets == packets_of(frames, **options)


def test_range_matrix_and_irregular_times_are_carried():
    format = Format(16, 8, Chroma.GREY, full_range=True, matrix=1)
    times = [1_800_000_000_000_000, 1_800_000_000_033_333, 1_800_000_000_033_333, -5, 7]
    decoder = Decoder()
    frames = [Frame([np.full((8, 16), index, np.uint8)], format, time) for index, time in enumerate(times)]
    decoded = [decoder.decode(packet) for packet in packets_of(frames)]
    assert [(frame.format, frame.time_us) for frame in decoded] == [(format, time) for time in times]


def test_frames_without_times_are_spaced_evenly():
    decoder, frame = Decoder(), Frame([np.zeros((8, 8), np.uint8)])
    assert [decoder.decode(packet).time_us for packet in packets_of([frame] * 3)] == [0, 40_000, 80_000]


def test_an_unchanged_frame_costs_seven_bytes():
    frame = next(scene(1))
    packets = packets_of([frame.at(time) for time in (0, 1000, 2000)], mode="lossless")
    assert len(packets[2]) == 7


def test_motion_cells_reach_the_decoder():
    encoder, decoder, moving = Encoder(), Decoder(), 0
    for frame in scene(30, 200, 64):
        decoder.advance(encoder.encode(frame))
        np.testing.assert_array_equal(decoder.motion.cells, encoder.motion.cells)
        moving += decoder.motion.cells.sum()
    assert moving > 0


def test_a_requested_key_frame_needs_nothing_before_it():
    encoder, (first, second) = Encoder(mode="lossless"), scene(2)
    encoder.encode(first)
    encoder.request_key()
    packet = encoder.encode(second)
    assert read_header(packet, None).key
    assert worst_error(Decoder().decode(packet), second) == 0


def test_a_refused_packet_leaves_the_decoder_as_it_was():
    frames = list(scene(3))
    key, second, third = packets_of(frames, mode="lossless")
    decoder = Decoder()
    with pytest.raises(DecodeError, match="no key frame"):
        decoder.decode(second)
    decoder.decode(key)
    flipped = bytes([second[0] ^ 0x10]) + second[1:]
    for bad, cause in [(b"", "empty"), (second[:3], "cut short"), (flipped, "CRC"), (third, "out of order")]:
        with pytest.raises(DecodeError, match=cause):
            decoder.decode(bad)
    assert worst_error(decoder.decode(second), frames[1]) == 0


def test_a_packet_of_another_chain_is_found_out_and_ends_the_chain():
    ours, theirs = (packets_of(scene(3, seed=seed), mode="lossless", entropy="positional") for seed in (1, 2))
    decoder = Decoder()
    decoder.decode(ours[0])
    with pytest.raises(DecodeError, match="not the one that was encoded"):
        decoder.decode(theirs[1])
    with pytest.raises(DecodeError, match="no key frame"):
        decoder.decode(ours[1])


def test_limits_and_newer_versions_are_named():
    (key,) = packets_of(scene(1))
    with pytest.raises(DecodeError, match="72x40 is over the limit of 1000 pixels"):
        Decoder(max_pixels=1000).decode(key)
    with pytest.raises(DecodeError, match="version 2"):
        Decoder().decode(with_crc(key[:1] + b"\x02" + key[2:-4]))
    with pytest.raises(DecodeError, match="16383x16383 is outside the limits"):
        Decoder().decode(with_crc(key[:5] + b"\xff\x7f\xff\x7f" + key[7:-4]))
    with pytest.raises(FrameError, match="expected a Frame"):
        Encoder().encode(np.zeros((8, 8), np.uint8))
