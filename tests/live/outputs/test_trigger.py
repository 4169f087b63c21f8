"""The serial line, on a pseudo-terminal."""

import time
from types import SimpleNamespace

import pytest

from rtsleep import RtsleepError
from rtsleep.config import SerialSettings
from rtsleep.live.outputs import box as boxes
from rtsleep.live.transport.network import Network
from rtsleep.live.world import World
from tests.commands import assert_refused, rtsleep
from tests.windows import IS_WINE
from tools.simulation.rig import Amplifier, wait_for


def test_a_level_follows_the_gate_drops_in_silence_and_ends_at_zero(box, monkeypatch):
    line = World().trigger_line(SerialSettings(box.port, mode="level", open_code=10))
    line.send(True)
    wait_for(lambda: box.heard.startswith(b"\0\0\n"))
    wait_for(lambda: box.heard.startswith(b"\0\0\n\0"))  # nothing more was sent
    monkeypatch.setattr("rtsleep.live.outputs.box.SILENCE_SECONDS", 600)  # only close can now
    wait_for(lambda: line.send(True) or box.heard.count(b"\n") >= 3)
    time.sleep(0.2)
    assert box.heard.endswith(b"\n")
    line.close()
    wait_for(lambda: box.heard.endswith(b"\n\0"))


def test_a_box_that_stops_taking_bytes_has_failed_and_gets_no_old_pulse_later(box):
    line = World().trigger_line(SerialSettings(box.port))
    box.take_bytes(False)
    wait_for(lambda: line.send(True) or line.has_failed)
    line.send(False)
    box.take_bytes(True)
    wait_for(lambda: line.send(False) or not line.has_failed)
    line.close()
    assert set(box.heard) == {0}


def test_bytes_that_stay_in_the_driver_are_a_failure_and_are_thrown_away():
    import serial

    class Echo(serial.serial_for_url("loop://").__class__):
        def close(self):
            """As a driver does, it keeps what is unsent."""

    port = Echo("loop://")
    with pytest.raises(RtsleepError, match="takes no bytes"):
        boxes.Box(SerialSettings("loop"), Network(), lambda _: port)
    assert port.out_waiting == 0


def test_pulses_come_with_each_open_heartbeat_and_a_lost_port_closes_the_gate(bed, amplifier, box):
    scorer = bed(port=box.port, allow_replay=True, stall_seconds=30)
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
        World().trigger_line(SerialSettings("COM987"))


def test_doctor_fails_on_a_missing_port_and_lists_those_that_exist():
    result = rtsleep("doctor", "--serial", "COM987")
    assert_refused(result, "serial")
    assert "'COM987' cannot be opened" in result.stdout
    assert ("cannot be listed" if IS_WINE else "This computer has") in result.stdout


class Arduino:
    """A port and a clock. It restarts when it is opened, and hears nothing for 1.5 s."""

    time, out_waiting, is_plugged_in, heard = 0.0, 0, True, b""

    def now(self):
        return self.time

    def wait(self, seconds):
        self.time += seconds

    def open(self, _):
        self.deaf_until = self.time + 1.5
        return self

    def write(self, byte):
        if not self.is_plugged_in:
            raise OSError("no such device")
        self.heard += byte * (self.time >= self.deaf_until)


def test_a_box_that_restarts_counts_as_working_only_once_it_hears():
    arduino, sent = Arduino(), []
    box = boxes.Box(SerialSettings("COM3"), arduino, arduino.open)
    for beat in range(30):
        arduino.is_plugged_in = beat != 5
        was_working = not box.has_failed
        box.show(True)
        sent.append(was_working and not box.has_failed)
        arduino.wait(0.5)
    assert (sent[0], sent[6], sent[-1]) == (True, False, True)
    assert arduino.heard.count(1) == sum(sent)


def test_a_cedrus_box_is_refused_and_sent_nothing(box, monkeypatch):
    listed = SimpleNamespace(device=box.port, manufacturer="Cedrus", product=None, description="")
    monkeypatch.setattr(boxes, "_listed_ports", lambda: [listed])
    with pytest.raises(RtsleepError, match="is a Cedrus box"):
        World().trigger_line(SerialSettings(box.port))
    assert not box.heard


@pytest.fixture
def prompt_box(box, monkeypatch):
    monkeypatch.setattr(boxes, "_START_SECONDS", 0)
    return box


def test_a_test_pulse_is_sent_once_after_a_warning_and_the_user_judges_it(prompt_box):
    settings = SerialSettings(prompt_box.port, mode="level", open_code=7)
    with pytest.raises(RtsleepError, match="No pulse was sent"):
        boxes.send_test_pulse(settings, lambda _: False)
    assert not prompt_box.heard
    assert "confirmed" in boxes.send_test_pulse(settings, lambda _: True)
    wait_for(lambda: prompt_box.heard == b"\0\0\7\0\0")
    with pytest.raises(RtsleepError, match="did not arrive"):
        boxes.send_test_pulse(settings, lambda question: "FIRES" in question)


@pytest.mark.skipif(IS_WINE, reason="Wine lets two open one port, which Windows does not")
def test_no_test_pulse_is_sent_on_a_port_that_a_scorer_holds(prompt_box, tidy):
    settings = SerialSettings(prompt_box.port)
    tidy(World().trigger_line(settings))
    with pytest.raises(RtsleepError, match="stop any scorer"):
        boxes.send_test_pulse(settings, lambda _: True)
    assert not any(prompt_box.heard)


def test_doctor_sends_its_test_pulse_only_when_told_yes(box):
    command = ("doctor", "--serial", box.port, "--test-pulse")
    assert_refused(rtsleep(*command, input="\n"), "serial")
    assert not box.heard
    assert "you confirmed a test pulse" in rtsleep(*command, input="y\ny\n").stdout
    wait_for(lambda: box.heard == b"\0\0\1\0\0")
