import random

from benchmarks.durability import FAULTS, VICTIMS, ordeal


def test_killing_each_process_loses_and_doubles_nothing(tmp_path):
    results = ordeal(tmp_path, list(VICTIMS), outage_s=0, chance=random.Random(1), longest_pause_s=1.5)
    assert min(results["frames spooled"], results["originals spooled"], results["sound packets"]) > 0
    assert {fault: results[fault] for fault in FAULTS} == dict.fromkeys(FAULTS, 0)
