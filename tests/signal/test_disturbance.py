import numpy as np
import pytest

from rtsleep import Scorer, load_model, score_file
from rtsleep.batch.extraction import extract
from rtsleep.config import GateSettings
from rtsleep.files.feature_tables import write_table
from rtsleep.signal.faults import Disturbance
from rtsleep.training.metrics import gate_figures, gate_trade_off
from rtsleep.training.protocols import judge
from tests.faults import eeg, faults

RATE = 256
FAULTS = {name: samples for name, _, samples in faults(6, RATE)}
BRIEF = ["clipping", "millivolts", "rocking"]


def with_fault(state, name, seconds, starts):
    samples = eeg(state, 210, RATE, seed=1)
    for start in starts:
        samples[start * RATE : (start + seconds) * RATE] = FAULTS[name][: seconds * RATE]
    return samples


def gates(scores):
    return [score.gate == "open" for score in scores]


def test_a_second_of_clipping_costs_only_the_rest_of_its_epoch():
    samples, scorer = with_fault("W", "clipping", 1, [100]), Scorer(RATE)
    assert gates(scorer.push(samples[: 110 * RATE]))[-1]
    assert not scorer.gate.state(110).is_open
    assert gates(scorer.push(samples[110 * RATE :])) == [True] * 4


@pytest.mark.parametrize(
    ("name", "seconds"),
    [*((name, 5) for name in [*BRIEF, "faint noise", "loud noise"]), ("zeros", 2), ("NaN", 1)],
)
def test_a_lasting_or_grave_fault_costs_two_whole_new_epochs(name, seconds):
    scores = Scorer(RATE).push(with_fault("W", name, seconds, [100]))
    assert gates(scores)[2:6] == [True, False, False, True]


@pytest.mark.parametrize("name", BRIEF)
def test_a_fault_in_every_epoch_never_opens_the_gate(name):
    assert not any(gates(Scorer(RATE).push(with_fault("W", name, 1, range(22, 210, 30)))))


@pytest.mark.parametrize(
    ("seconds", "disturbance"), [(1, Disturbance.PASSING), (5, Disturbance.LASTING)]
)
def test_a_table_gates_as_its_recording_does(tmp_path, seconds, disturbance):
    samples, model = with_fault("W", "clipping", seconds, [40, 130]), load_model()
    night = extract(iter([(0, samples[:, None])]), RATE, model.features)
    assert night.disturbed.tolist() == [0, disturbance, 0, 0, disturbance, 0, 0]
    write_table(night, model.features.columns, tmp_path / "a.features.csv")
    assert gates(score_file(tmp_path / "a.features.csv")) == gates(Scorer(RATE).push(samples))

    night.stages[:] = "W"
    judged, settings = [judge(model, night, GateSettings())], GateSettings()
    points = {point["threshold"]: point for point in gate_trade_off(judged, settings)}
    share = gate_figures(judged)["open_in_wake"]["value"]
    assert (
        points[settings.open_threshold]["open_in_wake"]
        == share
        == np.mean(judged[0].gate_open[:-1])
    )
