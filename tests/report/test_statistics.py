import numpy as np
import pytest

from rtsleep.report.by_period import sleep_statistics
from rtsleep.stages import STATES


@pytest.mark.parametrize("seed", range(3))
def test_statistics_equal_yasas(seed):
    yasa = pytest.importorskip("yasa")

    random = np.random.default_rng(seed)
    stages = ["W"] * 7 + np.repeat(random.choice([*STATES[5], "?"], 80), 5).tolist() + ["W"] * 3
    theirs = yasa.Hypnogram([{"?": "UNS"}.get(stage, stage) for stage in stages]).sleep_statistics()
    ours = sleep_statistics(stages, STATES[5])
    pairs = {
        "TIB": ours.recorded,
        "SPT": ours.sleep_period,
        "TST": ours.total_sleep,
        "WASO": ours.wake_after_onset,
        "SE": 100 * ours.efficiency,
        "SOL": ours.sleep_latency,
        "Lat_REM": ours.latencies["REM"],
        **{stage: ours.minutes[stage] for stage in STATES[5][1:]},
    }
    assert pairs == pytest.approx({key: theirs[key] for key in pairs}, abs=1e-3)


def test_a_night_without_sleep_has_no_latency():
    found = sleep_statistics(["W", "?", "W"], STATES[2])
    assert (found.sleep_latency, found.total_sleep, found.unscored) == (None, 0, 0.5)


def test_the_aasms_rem_latency_counts_from_sleep_and_its_wake_goes_on_to_the_end():
    stages = ["W"] * 20 + ["N1"] * 4 + ["W"] * 6 + ["N2"] * 50 + ["REM"] * 10 + ["W"] * 30
    found = sleep_statistics(stages, STATES[5])
    assert (found.latencies["REM"], found.aasm_rem_latency) == (40, 30)
    assert (found.wake_after_onset, found.aasm_wake_after_onset) == (3, 18)
    assert found.aasm_wake_after_onset == found.recorded - found.sleep_latency - found.total_sleep
