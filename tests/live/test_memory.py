import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from rtsleep import Scorer
from rtsleep.live.memory import MEMORY_FILE, CarriedMemory
from rtsleep.records.session import Session
from rtsleep.stager import WARM_UP_EPOCHS, ElectrodeMemory
from rtsleep.system.disk import DiskQueue
from tests.faults import eeg
from tools.simulation.rig import wait_for

NOON = datetime(2027, 1, 1, 12, tzinfo=UTC)
BEFORE, AFTER = eeg("N2", 30 * (WARM_UP_EPOCHS + 1), 100), eeg("N2", 60, 100, seed=1)


def carried(folder, seconds=0, model="a model"):
    return CarriedMemory(folder, model, DiskQueue("m"), lambda: NOON + timedelta(seconds=seconds))


def keep(folder, memories, epoch):
    (memory := carried(folder)).keep("P1", memories, epoch)
    assert memory._disk.close(time.monotonic() + 60)


@pytest.fixture
def first_run(tmp_path):
    scorer = Scorer(100, channels=["C3"])
    last = scorer.push(BEFORE)[-1]
    keep(tmp_path, scorer.stager.memories(), last.epoch)
    return scorer


def restarted(memories, channel="C3"):
    scorer = Scorer(100, channels=[channel])
    scorer.stager.resume(memories)
    return [score.p_wake for score in scorer.push(AFTER)], scorer.is_warming_up


def test_a_model_warms_up_only_after_a_start_or_a_long_gap(first_run):
    assert restarted({})[1] and not first_run.is_warming_up
    first_run.skip(100 * 360)
    first_run.push(AFTER)
    assert first_run.is_warming_up


def test_a_short_restart_is_like_a_gap(first_run, tmp_path):
    first_run.skip(100 * 60)
    after_a_gap = [score.p_wake for score in first_run.push(AFTER)]
    p_wakes, is_warming_up = restarted(carried(tmp_path, 60).recall("P1"))
    assert not is_warming_up
    assert p_wakes == pytest.approx(after_a_gap, rel=0.1)
    assert p_wakes != pytest.approx(restarted({})[0], rel=0.1)


@pytest.mark.parametrize(
    ("seconds", "model", "key", "channel"),
    [
        (301, "a model", "P1", "C3"),
        (-60, "a model", "P1", "C3"),
        (60, "another", "P1", "C3"),
        (60, "a model", "P2", "C3"),
        (60, "a model", "P1", "C4"),
    ],
)
def test_nothing_else_is_carried(first_run, tmp_path, seconds, model, key, channel):
    assert restarted(carried(tmp_path, seconds, model).recall(key), channel) == restarted({})


@pytest.mark.parametrize("size", [0, 10, 500, -30])
def test_a_damaged_file_is_an_empty_memory(first_run, tmp_path, size):
    path = tmp_path / MEMORY_FILE
    path.write_bytes(path.read_bytes()[:size])
    assert carried(tmp_path, 60).recall("P1") == {}


def test_a_panels_memory_is_carried_but_no_object(tmp_path):
    keep(tmp_path, {"C3": ElectrodeMemory({"any": "thing"}, 3, 2)}, 2)
    assert not (tmp_path / MEMORY_FILE).exists()
    keep(tmp_path, {"C3": ElectrodeMemory((None, (np.arange(2.0),)), 3, 2)}, 2)
    (nothing, (array,)), epochs, _ = carried(tmp_path, 60).recall("P1")["C3"]
    assert (nothing, array.tolist(), epochs) == (None, [0, 1], 3)


def test_a_restarted_scorer_is_not_warming_up(bed, amplifier, tmp_path):
    sender = amplifier(100)

    def is_warming_up_after(samples, folder):
        scorer = bed(folder=tmp_path / folder, stall_seconds=30, listen=False)
        wait_for(lambda: scorer.loop.status and scorer.loop.status.trouble == "no signal yet")
        sender.send(samples[:, None])
        wait_for(lambda: scorer.loop.position >= len(samples) - 100)
        scorer.close()
        assert scorer.loop._memory._disk.close(time.monotonic() + 60)  # a busy disk may lag
        return scorer.loop.status.is_warming_up

    assert not is_warming_up_after(np.append(BEFORE, AFTER), "one person")
    assert not is_warming_up_after(AFTER, "one person")
    assert is_warming_up_after(AFTER, "perhaps another")
    stored = [score.warming_up for score in Session(tmp_path / "one person").scores()]
    assert stored[:WARM_UP_EPOCHS] == [True] * WARM_UP_EPOCHS
    assert not any(stored[WARM_UP_EPOCHS:])
