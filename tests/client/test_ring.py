import errno
import shutil
from pathlib import Path

import pytest

from stillwatch_client.protocol.control import End, Fetch, Fetching, Open
from stillwatch_client.worker.ring import Ring
from stillwatch_client.worker.spool.pieces import Piece

GOLDEN = Path(__file__).parents[1] / "golden" / "spool-2" / "ring"
SECOND = 1_000_000


def packet(second):
    return bytes([second % 256]) * 100


def fill(ring, seconds):
    """A packet a second, in chains of four."""
    for second in seconds:
        ring.append(second * SECOND, packet(second), ring.wants_new_chain(second * SECOND, 4 * SECOND))


def replay(ring, start_s, end_s, stored=()):
    return [record for batch in ring.replay(Fetch("id", start_s * SECOND, end_s * SECOND, stored)) for record in batch]


def fetched(ring, *span):
    return [record[0] for record in replay(ring, *span) if isinstance(record, bytes)]


def held(ring, now_s):
    return [[time_us // SECOND for time_us in span] for span in ring.held(now_s * SECOND)]


@pytest.fixture
def ring(tmp_path):
    return Ring(tmp_path, 10**6, 1000)


def test_a_fetch_is_rounded_out_to_whole_chains_and_counts_down(ring):
    fill(ring, range(1, 21))
    assert fetched(ring, 6, 10) == list(range(5, 13))
    left = [record.left_bytes for record in replay(ring, 6, 10) if isinstance(record, Fetching)]
    assert left == sorted(set(left), reverse=True) and left[0] >= 800 and left[-1] == 0


def test_what_the_service_has_is_not_sent_again(ring):
    fill(ring, range(1, 21))
    opening, *rest = replay(ring, 6, 10, [[5 * SECOND, 4], [9 * SECOND, 3]])
    assert opening == Open(9 * SECOND, 3, 9 * SECOND, 12 * SECOND, "original", detected=True, fetched=True)
    assert [record for record in rest if not isinstance(record, Fetching)] == [packet(12), End()]


def test_a_fetch_waits_until_its_last_chain_has_ended(ring):
    fill(ring, range(1, 7))
    fetch = Fetch("id", SECOND, 5 * SECOND, [])
    assert not ring.is_ready_for(fetch, 6 * SECOND)
    fill(ring, range(7, 10))
    assert ring.is_ready_for(fetch, 9 * SECOND)


def test_the_size_limit_always_holds(tmp_path):
    ring = Ring(tmp_path, 5000, 1000)
    for second in range(1, 201):
        fill(ring, [second])
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 5030
    ((start_s, end_s),) = held(ring, 200)
    assert end_s == 200 and 155 < start_s < 170


def test_old_chains_go_even_when_nothing_is_added(ring):
    fill(ring, [*range(1, 9), *range(101, 109)])
    ring.end_chain()
    assert held(ring, 200) == [[1, 8], [101, 108]]
    assert held(ring, 1050) == [[101, 108]]
    assert fetched(ring, 1, 8) == []


def test_a_restart_keeps_the_chain_that_was_growing(ring, tmp_path):
    fill(ring, range(1, 8))
    (growing,) = tmp_path.glob("*.growing")
    growing.write_bytes(growing.read_bytes()[:-1])
    assert fetched(Ring(tmp_path, 10**6, 1000), 0, 100) == list(range(1, 7))


def test_a_full_disk_is_reported_and_makes_room(ring, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fill(ring, range(1, 21))
    with monkeypatch.context() as patch:
        patch.setattr(Piece, "append", refuse)
        fill(ring, [21])
    assert "No space left" in ring.problem and held(ring, 21) == [[5, 20]]
    fill(ring, [22])
    assert not ring.problem


def test_a_stored_ring_still_opens(tmp_path):
    ring = Ring(shutil.copytree(GOLDEN, tmp_path / "ring"), 10**6, 1000)
    assert held(ring, 10) == [[1, 6]] and fetched(ring, 0, 10) == list(range(1, 7))
