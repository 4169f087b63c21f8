"""The serial line, on a pseudo-terminal."""

import time

import pytest

from rtsleep import RtsleepError
from rtsleep.config import SerialSettings
from rtsleep.live.outputs import box as boxes
from rtsleep.live.transport.network import Network
from rtsleep.live.world import World
from tests.commands import assert_refused, rtsleep
from tests.windows import IS_WINE
from tools.rig import Amplifier, wait_for


def test_a_level_follows_the_gate_drops_in_silence_and_ends_at_zero(box, monkeypatch):
    line = World().trigger_line(SerialSettings(box.port, mode="level", open_code=10))
    line.send(True)
    wait_for(lambda: box.heard.startswith(b"\0\n"))
    wait_for(lambda: box.heard.startswith(b"\0\n\0"))  # nothing more was sent
    monkeypatch.setattr("rtsleep.live.outputs.trigger.SILENCE_SECONDS", 600)  # only close can now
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
