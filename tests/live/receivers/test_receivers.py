"""GateClient and the ward."""

import threading
import time
import weakref

import pylsl
import pytest

from rtsleep import GateClient, RtsleepError
from rtsleep.config import Config
from rtsleep.gate import GateState
from rtsleep.live.outputs.publisher import Publisher
from rtsleep.live.receivers.ward import Ward
from rtsleep.live.transport.marker_streams import MarkerInlet, MarkerOutlet
from rtsleep.live.transport.markers import for_bed
from rtsleep.live.transport.search import named, search
from rtsleep.live.world import World
from rtsleep.records.marks import Mark
from tests.faults import eeg
from tests.live.fixtures import Bed
from tools.simulation.rig import Amplifier, wait_for


class Beating:
    """A bed's gate outlet, repeating `state` unless it is None."""

    def __init__(self, bed, is_open=True):
        self.outlet = MarkerOutlet(for_bed("rtsleep-gate", bed))
        self.state = GateState(is_open, "asleep")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def _beat(self):
        while not self._stop.wait(0.1):
            if state := self.state:
                self.outlet.send("OPEN" if state.is_open else f"CLOSED:{state.reason}")
        self.outlet.close()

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


def test_a_scorer_that_names_no_patient_serves_only_a_script_that_names_none(name, tidy):
    tidy(Beating(name))
    named, unnamed = tidy(GateClient(name, "P1")), tidy(GateClient(name))
    assert unnamed.wait_until_open(30)
    wait_for(lambda: named.reason == "this scorer is too old to name its patient")


def test_a_client_never_hears_another_bed_or_twins(name, tidy):
    tidy(Beating(f"{name}0"))
    tidy(Beating(name, is_open=False))
    client = tidy(GateClient(name))
    wait_for(lambda: client.reason == "asleep")
    with pytest.raises(RtsleepError, match=f"bed '{name}' is already running"):
        Publisher(World(), Config().with_values(bed=name), "", lambda: False).__enter__()
    tidy(Beating(name))
    wait_for(lambda: client.reason == "two scorers claim this bed")
    assert not client.wait_until_open(1)


def test_a_scorer_closes_its_gate_if_a_twin_appears(bed, amplifier, name, tidy):
    scorer = bed(stall_seconds=30)
    scorer.open_with(amplifier())
    tidy(Beating(name))
    scorer.says("CLOSED:another scorer has the same bed ID")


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


@pytest.mark.parametrize(("state", "held"), [("W", False), ("N3", True)])
def test_a_ward_opened_beside_a_running_bed_shows_it_as_it_is(bed, amplifier, tidy, state, held):
    scorer, source = bed(stall_seconds=30), amplifier()
    scorer.marks.put(Mark("hold" if held else "release"))
    source.await_listener()
    source.send(eeg(state, 120, 128))
    stage = scorer.scores(4)[-1]["stage"]
    ward = tidy(Ward())
    (first,) = wait_for(ward.states)
    assert (first.alive, first.stage, first.is_open) == (True, stage, not held)


def test_the_ward_shows_a_scorer_of_version_0_1_which_has_no_status_stream(name, tidy):
    tidy(Beating(name))
    stages, ward = tidy(MarkerOutlet(f"rtsleep-stage-{name}")), tidy(Ward())
    wait_for(lambda: ward.states() and stages.is_heard)
    stages.send('{"stage": "W", "replay": true}')
    wait_for(lambda: [(s.stage, s.replay) for s in ward.states()] == [("W", True)])


def test_seven_beds_with_amplifiers_and_a_ward_fit_liblsls_default_ports(name, tidy):
    ward, names = tidy(Ward()), [f"{name}{number}" for number in range(7)]
    loops = [tidy(Bed(bed, listen=False)) for bed in names]
    wait_for(lambda: len(ward.states()) == 7)
    for bed in names:
        source = tidy(Amplifier(bed))
        wait_for(lambda source=source: ward.states() and source.outlet.have_consumers())
    found = search(2)
    assert all(named(bed, found) for bed in names)
    wait_for(lambda: all(state.alive for state in ward.states()))
    assert not any(loop.error for loop in loops)


def test_bed_number_zero_is_a_bed_of_its_own():
    assert [for_bed("gate", bed) for bed in (0, "0", "", None)] == ["gate-0"] * 2 + ["gate"] * 2


def test_a_streams_description_is_not_freed_while_it_is_read(name, tidy, monkeypatch):
    """pylsl's elements point into their `StreamInfo`, and do not keep it alive."""
    infos, alive = [], []
    describe, read = pylsl.StreamInfo.desc, pylsl.info.XMLElement.child_value

    def noting(info):
        infos.append(weakref.ref(info))
        return describe(info)

    def checking(element, *key):
        alive.append(infos[-1]() is not None)
        return read(element, *key) if alive[-1] else ""

    tidy(MarkerOutlet(name, {"patient": "P1"}))
    (stream,) = wait_for(lambda: named(name, search()))
    monkeypatch.setattr(pylsl.StreamInfo, "desc", noting)
    monkeypatch.setattr(pylsl.info.XMLElement, "child_value", checking)
    assert (MarkerInlet(stream).about["patient"], set(alive)) == ("P1", {True})
