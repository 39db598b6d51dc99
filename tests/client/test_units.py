import pytest

from stillwatch_client.common import units
from stillwatch_client.common.units import UnitError, parse_bitrate, parse_duration, parse_fraction, parse_size

READINGS = {
    parse_bitrate: {"64k": 64_000, " 64 kbps": 64_000, "64 KBPS": 64_000, "8 kB/s": 64_000, "1.5M": 1_500_000, "9": 9},
    parse_size: {"10GB": 10**10, "2 GiB": 2**31, "500m": 5 * 10**8},
    parse_duration: {"0.2s": 0.2, "100 ms": 0.1, "250µs": 0.00025, "7d": 604_800, "5min": 300, "3": 3},
    parse_fraction: {"2%": 0.02, "0.02": 0.02, "100 %": 1},
}


@pytest.mark.parametrize("parse", READINGS)
def test_quantities_are_read_as_typed(parse):
    assert {text: parse(text) for text in READINGS[parse]} == pytest.approx(READINGS[parse])


@pytest.mark.parametrize("parse", READINGS)
@pytest.mark.parametrize("text", ["", "fast", "-1", "nan", "inf", "1e999", "1,5", "5 parsecs", "٣"])
def test_nonsense_is_named(parse, text):
    with pytest.raises(UnitError, match=repr(text)):
        parse(text)


def test_a_share_over_the_whole_is_refused():
    with pytest.raises(UnitError, match="2%"):
        parse_fraction("2")


def test_quantities_are_written_for_people():
    assert units.format_bitrate(999_900) == "1 Mbit/s"
    assert units.format_size(12_345) == "12.3 kB"
    assert [units.format_duration(seconds) for seconds in (0.25, 79.5, 3720)] == ["0.25 s", "1 min 20 s", "1 h 2 min"]
