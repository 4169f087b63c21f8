"""A short run of tools/simulation, on real EEG where the recordings are there."""

from pathlib import Path

import pytest

from tools.simulation.bed import PROTOCOLS
from tools.simulation.faults import FAULTS
from tools.simulation.sabotage import SABOTAGES, complaint_without
from tools.simulation.story import simulate

DATA = Path(__file__).resolve().parents[3] / "shared/data"
DATA = DATA if DATA.is_dir() else None
BUSY = [protocol for protocol in PROTOCOLS if protocol != "night"]


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_each_fault_alone_breaks_no_promise_and_the_gate_comes_back(seed, fault):
    outcome = simulate(seed, 1, [fault], "no limits" if seed % 2 else "no stimulator", DATA)
    assert (outcome.broken, outcome.faults[fault]) == ([], 1)


@pytest.mark.parametrize(("seed", "protocol"), list(enumerate(BUSY)))
def test_faults_in_combination_give_no_wrong_stimulus(seed, protocol):
    outcome = simulate(seed, 20, None, protocol, DATA)
    assert outcome.broken == []
    assert outcome.in_combination >= 2
    assert outcome.stimuli >= 2 or protocol == "no stimulator"


def test_a_long_night_on_a_slow_crystal_keeps_the_gate_working():
    outcome = simulate(9, 2, ["hold"], "night", DATA, calm=6000)
    assert (outcome.broken, outcome.signal_seconds > 3600) == ([], True)


def test_a_seed_tells_the_same_story_again():
    assert simulate(3, 3, None, "count") == simulate(3, 3, None, "count")


@pytest.mark.parametrize("safeguard", SABOTAGES)
def test_the_oracle_notices_a_broken_safeguard(safeguard, shared):
    assert complaint_without(safeguard, shared / "data")
