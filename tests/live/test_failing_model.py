"""A laboratory's model, run live from its script, over real LSL streams."""

import multiprocessing
from unittest.mock import Mock

import numpy as np
import psutil
import pytest

from rtsleep import load_model
from rtsleep.live import model_process
from rtsleep.live.alarms import Topic
from rtsleep.live.model_process import ModelProcesses
from rtsleep.models.file import own_models_folder
from rtsleep.models.model import ModelError
from tests.faults import eeg
from tools.simulation.rig import wait_for

WINDOW = np.ones((1, 3000))
#: It does what the file `order` says. `sum` keeps Python's lock, so no thread could run beside it.
SCRIPT = """
import os, pathlib, time, rtsleep
order = pathlib.Path(__file__).with_name("order")

def predict(microvolts, memory):
    while (doing := order.read_text()) == "wait":
        time.sleep(0.05)
    if doing == "spin":
        sum(range(10**15))
    if doing == "crash":
        os._exit(1)
    if doing == "raise":
        raise ValueError("no such layer")
    return [0.99, 0.01], (lambda: 0) if doing == "lambda" else (memory or 0) + 1

model = rtsleep.outside_model("lab", predict, sampling_frequency=64, classes=["W", "SLEEP"])
"""


@pytest.fixture
def order(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path))
    own_models_folder().mkdir()
    (own_models_folder() / "lab.py").write_text(SCRIPT)
    (path := own_models_folder() / "order").write_text("")
    return path.write_text


@pytest.fixture(autouse=True)
def allow(monkeypatch):
    """A model has a minute, as a busy machine may need, until a test gives it less."""

    def allow(seconds):
        monkeypatch.setattr(model_process, "ANSWER_SECONDS", seconds)

    allow(60)
    return allow


@pytest.fixture
def meanwhile():
    return Mock()


@pytest.fixture
def processes(order, tidy, meanwhile):
    made = tidy(ModelProcesses(load_model("lab"), meanwhile))
    assert made.model.predict(WINDOW, 4)[1] == 5
    made.begin_turn()
    return made


def test_a_model_that_hangs_closes_the_gate_and_the_heartbeat_goes_on(bed, amplifier, order, allow):
    source, scorer = amplifier(), bed(model=load_model("lab"), stall_seconds=30)
    scorer.open_with(source)
    scorer.scores(4)
    before = set(multiprocessing.active_children())
    order("wait")
    allow(6)
    source.send(eeg("W", 30, source.rate))
    scorer.says("the model has failed: 'lab' took over 6 s")
    wait_for(lambda: Topic.MODEL in scorer.alarms)
    failed_at = next(at for at, text in scorer.gate.log if "model has failed" in text)
    assert sum(failed_at - 5 < at < failed_at for at, _ in scorer.gate.log) >= 3
    assert scorer.scores(5)[4]["quality"] == "model"
    scorer.close()
    wait_for(lambda: before - set(multiprocessing.active_children()))


def test_wake_is_confirmed_afresh_once_a_model_works_again(bed, amplifier, order):
    source, scorer = amplifier(), bed(model=load_model("default+lab"), stall_seconds=30)
    scorer.open_with(source)
    scorer.scores(4)
    order("raise")
    source.send(eeg("W", 30, source.rate, seed=1))
    scorer.says("'lab' raised ValueError (no such layer)")
    wait_for(lambda: Topic.MODEL in scorer.alarms)
    scorer.scores(5)
    order("")
    source.send(eeg("W", 90, source.rate, seed=2))
    gates = [score["gate"] for score in scorer.scores(8)]
    assert (gates[4], gates[5], gates[7]) == ("closed", "closed", "open")


def test_an_answer_that_comes_late_is_not_taken_for_the_next(processes, order, allow, meanwhile):
    order("wait")
    allow(0.2)
    with pytest.raises(ModelError, match=r"took over 0\.2 s"):
        processes.model.predict(WINDOW, 10)
    assert meanwhile.called
    order("")
    allow(60)
    assert processes.model.predict(WINDOW, 20)[1] == 21


def test_a_large_memory_that_is_not_taken_keeps_to_the_deadline(processes, allow):
    psutil.Process(processes._workers[0]._process.pid).suspend()
    allow(0.2)
    with pytest.raises(ModelError, match="took over"):
        processes.model.predict(WINDOW, np.zeros(10**6))


def test_a_fault_of_our_own_is_not_blamed_on_the_model(processes, order, meanwhile):
    order("wait")
    meanwhile.side_effect = KeyError
    with pytest.raises(KeyError):
        processes.model.predict(WINDOW)


@pytest.mark.parametrize(
    ("doing", "words"),
    [("crash", "ended its process"), ("spin", "took over"), ("lambda", "cannot be pickled")],
)
def test_it_recovers_from_a_crash_and_a_hang(processes, order, allow, monkeypatch, doing, words):
    first = processes._workers[0]._process.pid
    order(doing)
    allow(1 if doing == "spin" else 60)
    with pytest.raises(ModelError, match=words):
        processes.model.predict(WINDOW)
    order("")
    monkeypatch.setattr(model_process, "HUNG_SECONDS", 0)
    allow(60)
    processes.begin_turn()
    assert processes.model.predict(WINDOW)[1] == 1
    if doing != "lambda":
        wait_for(lambda: multiprocessing.active_children() and not psutil.pid_exists(first))
