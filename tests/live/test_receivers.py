"""GateClient, the serial line, the ward and the example script."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from rtsleep import GateClient, RtsleepError
from rtsleep.config import SerialSettings
from rtsleep.gate import GateState
from rtsleep.live.markers import for_bed
from rtsleep.live.outputs.outlets import Outlets, claim_bed
from rtsleep.live.outputs.trigger import TriggerLine
from rtsleep.live.receivers.ward import Ward
from tools.rig import Amplifier, wait_for


class Beating:
    """A bed's real outlets, repeating `state` unless it is None."""

    def __init__(self, bed, is_open=True):
        self.outlets, self.state = Outlets(bed), GateState(is_open, "asleep")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def _beat(self):
        while not self._stop.wait(0.1):
            if self.state:
                self.outlets.send_gate(self.state)
        self.outlets.close()

    def close(self):
        self._stop.set()
        self._thread.join()


def test_a_client_follows_its_gate_through_silence_and_a_restart(name, tidy):
    client = tidy(GateClient(name))
    assert (client.is_open, client.wait_until_open(0.1), client.reason) == (
        False,
        False,
        "no heartbeat",
    )
    scorer = tidy(Beating(name))
    assert client.wait_until_open(30)
    scorer.state = GateState(False, "asleep")
    wait_for(lambda: client.reason == "asleep" and not client)
    scorer.state = GateState(True, "")
    assert client.wait_until_open(30)
    scorer.state = None
    time.sleep(1.8)
    assert not client.is_open
    scorer.close()
    tidy(Beating(name))
    assert client.wait_until_open(30)
    client.close()
    assert not client.wait_until_open()


def test_a_client_never_hears_another_bed_or_twins(name, tidy):
    tidy(Beating(f"{name}0"))
    tidy(Beating(name, is_open=False))
    client = tidy(GateClient(name))
    wait_for(lambda: client.reason == "asleep")
    with pytest.raises(RtsleepError, match=f"bed '{name}' is already running"):
        claim_bed(name)
    tidy(Beating(name))
    wait_for(lambda: client.reason == "two scorers claim this bed")
    assert not client.wait_until_open(1)


def test_a_scorer_closes_its_gate_if_a_twin_appears(bed, amplifier, name, tidy):
    scorer = bed(stall_seconds=30)
    scorer.open_with(amplifier())
    tidy(Beating(name))
    scorer.says("CLOSED:another scorer has the same bed ID")


def test_the_example_stimulates_only_through_an_open_gate(name, tidy):
    scorer, example = (
        tidy(Beating(name, is_open=False)),
        Path(__file__).parents[2] / "examples/gated_stimulation.py",
    )
    script = tidy(
        subprocess.Popen(
            [sys.executable, example, "--bed", name, "--count", "1"],
            stdout=subprocess.PIPE,
            text=True,
        )
    )
    assert any("asleep" in line for line in iter(script.stdout.readline, ""))
    assert script.poll() is None
    scorer.state = GateState(True, "")
    assert "Stimulus 1" in script.communicate(timeout=30)[0]
    assert script.returncode == 0


def test_the_ward_finds_a_bed_and_keeps_it_when_it_falls_silent(bed, amplifier, name, tidy):
    scorer, ward = bed(stall_seconds=30), tidy(Ward())

    def state():
        return next((state for state in ward.states() if state.bed == name), None)

    wait_for(lambda: state() and state().alive)
    assert state().stage is None
    scorer.open_with(amplifier())
    wait_for(lambda: (state().stage, state().is_open) == ("W", True))
    scorer.close()
    wait_for(lambda: not state().alive)
    assert (state().stage, state().is_open) == (None, False)


class Box:
    """A trigger box on a pseudo-terminal."""

    def __init__(self):
        self._ours, self._theirs = os.openpty()
        os.set_blocking(self._ours, False)
        self.port, self._heard = os.ttyname(self._theirs), b""

    @property
    def heard(self):
        try:
            self._heard += os.read(self._ours, 4096)
        except BlockingIOError:
            time.sleep(0.01)
        return self._heard

    def close(self):
        if self._ours:
            os.close(self._ours)
            os.close(self._theirs)
        self._ours = None


@pytest.fixture
def box(tidy):
    if not hasattr(os, "openpty"):
        pytest.skip("needs a pseudo-terminal")
    return tidy(Box())


def test_a_level_follows_the_gate_drops_in_silence_and_ends_at_zero(box):
    line = TriggerLine(SerialSettings(box.port, mode="level", open_code=10))
    line.send(True)
    wait_for(lambda: box.heard.startswith(b"\0\n"))
    wait_for(lambda: box.heard.startswith(b"\0\n\0"))  # nothing more was sent
    line.send(True)
    wait_for(lambda: box.heard.count(b"\n") == 2)
    line.close()
    wait_for(lambda: box.heard.endswith(b"\n\0"))


def test_pulses_come_with_each_open_heartbeat_and_a_lost_port_closes_the_gate(bed, amplifier, box):
    scorer = bed(port=box.port, stall_seconds=30)
    assert set(box.heard) == {0}
    scorer.open_with(amplifier())
    wait_for(lambda: box.heard.count(b"\1\0") >= 3)
    assert b"\1\1" not in box.heard
    box.close()
    scorer.says("CLOSED:the serial line has failed")


@pytest.mark.parametrize("allowed", [False, True])
def test_a_replay_drives_the_line_only_if_asked(bed, name, tidy, box, allowed):
    scorer = bed(port=box.port, allow_replay=allowed, stall_seconds=30)
    scorer.open_with(tidy(Amplifier(name, source="rtsleep-replay-1")))
    wait_for(lambda: scorer.gate.texts.count("OPEN") >= 3)
    scorer.close()
    assert (1 in box.heard, box.heard[-1], scorer.scores(1)[0]["replay"]) == (allowed, 0, True)


def test_a_missing_port_is_named():
    with pytest.raises(RtsleepError, match="'COM987' cannot be opened"):
        TriggerLine(SerialSettings("COM987"))


def test_bed_number_zero_is_a_bed_of_its_own():
    assert [for_bed("gate", bed) for bed in (0, "0", "", None)] == ["gate-0"] * 2 + ["gate"] * 2
