import errno
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from stillwatch_client.protocol.control import Detect, End, Gap, Open
from stillwatch_client.protocol.messages import WHOLE_CHAIN
from stillwatch_client.worker.spool import Spool, SpoolError
from stillwatch_client.worker.spool.pieces import Piece

GOLDEN = Path(__file__).parents[1] / "golden" / "spool-1"
SECOND = 1_000_000


def packet(second):
    return bytes([second % 256]) * 100


def fill(spool, seconds):
    """A packet a second, in as many chains as the spool asks for."""
    return [spool.append(second * SECOND, packet(second), spool.wants_new_chain()) for second in seconds]


def backlog(spool):
    offered, records = set(), []
    while owed := spool.oldest_owed(offered):
        offered.add(owed[0])
        records += [record for batch in spool.replay(owed[0]) for record in batch]
    return records


@pytest.fixture
def spool(tmp_path):
    with closing(Spool(tmp_path, 10**6)) as spool:
        yield spool


def test_a_chain_is_owed_from_its_first_unstored_packet_once_it_has_ended(spool):
    fill(spool, range(1, 31))
    spool.forget({SECOND: 14})
    assert backlog(spool) == []
    spool.end_chain()
    assert backlog(spool) == [Open(SECOND, 14, 12 * SECOND, 30 * SECOND), *map(packet, range(15, 31)), End()]


def test_stored_packets_leave_the_disk(spool, tmp_path):
    fill(spool, range(1, 31))
    spool.forget({SECOND: 25})
    assert spool.size == sum(path.stat().st_size for path in tmp_path.glob("*.packets")) < 1500
    spool.end_chain()
    spool.forget({SECOND: WHOLE_CHAIN})
    assert spool.is_empty and spool.size == 0 and not list(tmp_path.glob("*.packets"))


@pytest.mark.parametrize("cut", [0, 1, 50, 110])
def test_a_restart_finds_all_but_a_torn_last_record(spool, tmp_path, cut):
    fill(spool, range(1, 6))
    spool.state.privacy = []
    spool.save_state()
    spool.close()
    (path,) = tmp_path.glob("*.packets")
    path.write_bytes(path.read_bytes()[: -cut or None])
    with closing(Spool(tmp_path, 10**6)) as again:
        assert backlog(again)[1:] == [*map(packet, range(1, 5 if cut else 6)), End()]
        assert (again.state.worker, again.state.privacy) == (spool.state.worker, [])


def test_overflow_drops_the_oldest_and_keeps_one_gap_over_a_restart(tmp_path):
    with closing(Spool(tmp_path, 8000)) as spool:
        for second in range(1, 201):
            fill(spool, [second])
            assert sum(path.stat().st_size for path in tmp_path.glob("*.packets")) <= 8100
    with closing(Spool(tmp_path, 8000)) as spool:
        gap, opening, *rest = backlog(spool)
        assert (gap.start_us, gap.end_us + SECOND, opening.index) == (SECOND, opening.start_us, 0)
        kept = [record for record in rest if isinstance(record, bytes)]
        assert kept == [packet(second) for second in range(opening.start_us // SECOND, 201)] and len(kept) > 55
        spool.forget({gap.chain: WHOLE_CHAIN})
        assert backlog(spool)[0] == opening


def test_damage_in_the_middle_turns_the_rest_of_the_chain_into_a_gap(spool, tmp_path):
    fill(spool, range(1, 31))
    spool.end_chain()
    (tmp_path / f"{SECOND}-11.packets").write_bytes(b"rubbish")
    assert backlog(spool)[1:] == [*map(packet, range(1, 12)), Gap(0, 12 * SECOND, 30 * SECOND), End()]


def test_a_full_disk_stops_nothing_and_is_owned_up_to(spool, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fill(spool, range(1, 4))
    monkeypatch.setattr(Piece, "append", refuse)
    assert fill(spool, range(4, 9)) == [SECOND] * 5
    spool.end_chain()
    assert backlog(spool)[1:] == [*map(packet, range(1, 4)), Gap(0, 4 * SECOND, 8 * SECOND), End()]


def test_a_closed_spool_takes_nothing(spool, tmp_path):
    spool.close()
    with pytest.raises(SpoolError, match="closed"):
        fill(spool, [1])
    assert not list(tmp_path.glob("*.packets"))


def test_two_workers_cannot_share_a_spool(spool, tmp_path):
    with pytest.raises(SpoolError, match="another worker"):
        Spool(tmp_path, 10**6)


def test_a_spool_of_version_1_still_opens(tmp_path):
    with closing(Spool(shutil.copytree(GOLDEN, tmp_path / "spool"), 10**6)) as spool:
        assert (spool.state.worker, spool.state.privacy) == ("0123456789abcdef", [[[0, 0], [0.5, 0], [0, 0.5]]])
        gap, opening = Gap(SECOND, SECOND, 2 * SECOND), Open(3 * SECOND, 4, 7 * SECOND, 8 * SECOND)
        assert backlog(spool) == [gap, opening, packet(7), packet(8), End()]


def test_a_spool_of_version_2_still_opens(tmp_path):
    with closing(Spool(shutil.copytree(GOLDEN.with_name("spool-2"), tmp_path / "spool"), 10**6)) as spool:
        assert (spool.state.protocol, spool.state.detect) == (2, Detect(60, ["drive"], [[0, 0, 1, 0, 0, 1]], []))
        assert backlog(spool) == [
            *(Open(5 * SECOND, 0, 5 * SECOND, 5 * SECOND, "events", True), packet(5), End()),
            *(Open(4 * SECOND, 0, 4 * SECOND, 4 * SECOND, "coded", True), packet(4), End()),
            Gap(SECOND, SECOND, 2 * SECOND, "original"),
            *(Open(3 * SECOND, 0, 3 * SECOND, 3 * SECOND, "original", True), packet(3), End()),
        ]


def test_overflow_takes_originals_first_and_events_last(tmp_path):
    with closing(Spool(tmp_path, 400)) as spool:
        for second, track in enumerate(("events", "coded", "original", "coded"), 1):
            spool.append(second * SECOND, packet(second), True, track)
            spool.end_chain(track)
        assert [record[0] for record in backlog(spool) if isinstance(record, bytes)] == [1, 2, 4]
        assert [gap.track for gap in spool.state.gaps] == ["original"]


def test_a_later_version_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.json").write_text('{"version": 3}')
    (tmp_path / "1-0.packets").write_bytes(b"new")
    with pytest.raises(SpoolError, match="version 3"):
        Spool(tmp_path, 10**6)
    assert (tmp_path / "1-0.packets").exists()
