"""A short run of tools/simulate.py."""

import pytest

from rtsleep.live.stimuli.doses import Doses
from tools.simulation.bed import simulate
from tools.simulation.faults import FAULTS
from tools.simulation.sabotage import SABOTAGES


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_each_fault_alone_breaks_no_promise_and_the_gate_comes_back(seed, fault):
    outcome = simulate(seed, 1, [fault], calm=5)
    assert (outcome.broken, outcome.faults[fault]) == ([], 1)


@pytest.mark.parametrize("seed", range(6))
def test_faults_in_combination_break_no_promise(seed):
    outcome = simulate(seed, 25, calm=5)
    assert outcome.broken == []
    assert outcome.in_combination >= 10


def test_a_long_night_on_a_slow_crystal_keeps_the_gate_working():
    outcome = simulate(9, 2, ["hold"], calm=6000, night=True)
    assert (outcome.broken, outcome.signal_seconds > 3600) == ([], True)


STIMULATORS_FAULTS = [
    "scorer killed",
    "disk full",
    "hold",
    "receivers network down",
    "scorer frozen",
]


@pytest.mark.parametrize("seed", range(2))
def test_a_greedy_stimulator_passes_no_limit_through_kills_and_full_disks(seed):
    outcome = simulate(seed, 20, STIMULATORS_FAULTS, stimulator=True)
    assert (outcome.broken, len(outcome.stimuli) >= 4) == ([], True)


def test_a_greedy_stimulator_does_pass_one_if_doses_are_forgotten(monkeypatch):
    monkeypatch.setattr(Doses, "earlier", lambda _: [])
    assert "too " in simulate(0, 20, ["scorer killed"], stimulator=True).broken[0]


def test_a_seed_tells_the_same_story_again():
    assert simulate(3, 3) == simulate(3, 3)


@pytest.mark.parametrize("safeguard", SABOTAGES)
def test_the_oracle_notices_a_broken_safeguard(safeguard):
    patch, fault, complaint = SABOTAGES[safeguard]
    with patch:
        stories = (simulate(seed, 4, [fault], calm=5) for seed in range(8))
        assert any(complaint in promise for story in stories for promise in story.broken)
