"""The expected time follows the machine, and the chunks do not."""

import itertools

from sweep.running import pace
from tests.support import SCENARIOS


def test_a_slower_machine_is_told_a_longer_time_for_the_same_chunks(cli, monkeypatch):
    def plan(seconds_a_round):
        monkeypatch.setattr(pace, "_probe_seconds", itertools.repeat(seconds_a_round).__next__)
        lines = cli("plan", SCENARIOS / "coupled.toml", "--workers", 1).stdout.splitlines()
        time = next(line for line in lines if "expected time" in line)
        return time, [line for line in lines if line != time]

    (usual, facts), (slow, same_facts) = plan(2e-3), plan(2.0)
    assert facts == same_facts and " s on" in usual and " h on" in slow
