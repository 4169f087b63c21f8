"""Every way that a scorer's process can end, on each system."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

from rtsleep.records.session import Session
from tests import windows
from tests.faults import eeg
from tools.simulation.rig import Markers, launch, wait_for

if windows.IS_WINDOWS:
    ENDINGS = {
        "Ctrl-C": lambda process: windows.press(process, windows.CTRL_C),
        "Ctrl-Break": lambda process: windows.press(process, windows.CTRL_BREAK),
        "closed console": lambda process: windows.console_event(process, windows.CONSOLE_CLOSED),
        "terminate": lambda process: windows.tell_windows(process, windows.WM_CLOSE),
        "log-off": windows.log_off,
    }
else:
    ENDINGS = {
        "Ctrl-C": lambda process: process.send_signal(signal.SIGINT),
        "closed console": lambda process: process.send_signal(signal.SIGHUP),
        "terminate": subprocess.Popen.terminate,
    }
WITH_A_WINDOW = [ending for ending in ("Ctrl-C", "log-off") if ending in ENDINGS]
STOPPED = "CLOSED:the scorer was stopped"
HOLDING_A_LINE = """
import sys, time
from rtsleep.cli import ending
from rtsleep.config import SerialSettings
from rtsleep.live.outputs.box import Box
from rtsleep.live.outputs.box import TriggerLine
from rtsleep.live.transport.network import Network
with ending.promptly():
    stop = ending.stop_event()
    line = TriggerLine(Box(SerialSettings(sys.argv[1], mode="level"), Network()))
    while not stop.wait(0.1):
        line.send(True)
    time.sleep(0.3)  # as a scorer takes a moment
    line.close()
    sys.exit(0)
"""


@pytest.fixture
def open_gate(amplifier, name, tidy, tmp_path):
    """Starts a scorer with the given flags, and gives it and its gate once that is open."""

    def start(*flags):
        config = tmp_path / "config.toml"
        config.write_text("[gate]\nstall_seconds = 30\n")
        flags += ("--config", config, "--session", tmp_path / "session")
        source = amplifier()
        process = tidy(
            launch("run", "--stream", name, "--bed", name, *flags, **windows.OWN_CONSOLE)
        )
        gate = tidy(Markers(f"rtsleep-gate-{name}"))
        source.await_listener()
        source.send(eeg("W", 120, 128))
        wait_for(lambda: gate.last == "OPEN")
        return process, gate

    return start


@pytest.mark.parametrize(
    ("ending", "flags"),
    [(ending, ["--headless"]) for ending in ENDINGS] + [(ending, []) for ending in WITH_A_WINDOW],
    ids=str,
)
def test_every_way_out_sends_closed(open_gate, tmp_path, ending, flags):
    process, gate = open_gate(*flags)
    ENDINGS[ending](process)
    wait_for(lambda: gate.last == STOPPED)
    assert process.wait(10) == 0
    assert Session(tmp_path / "session").scores()


def test_a_killed_window_sends_closed(open_gate):
    process, gate = open_gate()
    process.kill()
    wait_for(lambda: gate.last == STOPPED)
    assert process.wait(10) != 0


@pytest.fixture
def open_line(box, tidy):
    """A process that does nothing but hold a level box open until it is told to stop."""
    command = [sys.executable, "-c", HOLDING_A_LINE, box.port]
    process = tidy(subprocess.Popen(command, **windows.OWN_CONSOLE))
    wait_for(lambda: box.heard.endswith(b"\1"), 120)
    return process


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_ending_leaves_time_to_drop_a_level_box(open_line, box, ending):
    ENDINGS[ending](open_line)
    assert open_line.wait(10) == 0
    wait_for(lambda: box.heard.endswith(b"\1\0"), 5)


@windows.only_windows
def test_a_log_off_that_is_cancelled_stops_nothing(open_line, box):
    windows.log_off(open_line, is_cancelled=True)
    so_far = len(box.heard)
    wait_for(lambda: len(box.heard) >= so_far + 10)
    assert set(box.heard[so_far:]) == {1}


def test_a_frozen_window_never_delays_the_gate(amplifier, name, tidy):
    source, process = amplifier(), tidy(launch("run", "--stream", name, "--bed", name))
    gate, stages = tidy(Markers(f"rtsleep-gate-{name}")), tidy(Markers(f"rtsleep-stage-{name}"))
    source.await_listener()
    psutil.Process(process.pid).suspend()
    source.send(eeg("W", 3000, 128), pace=500, chunk=64)
    wait_for(lambda: len(stages.log) == 100 and "OPEN" in gate.texts and "stalled" in gate.last)


def test_ctrl_c_ends_even_a_call_that_never_returns(tidy):
    if windows.IS_WINDOWS:
        prepare, sleep = "pass", "ctypes.windll.kernel32.Sleep(600_000)"
    else:
        prepare = "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])"
        sleep = "ctypes.CDLL(None).sleep(600)"
    code = (
        "import ctypes, signal\nfrom rtsleep.cli import ending\nwith ending.promptly():\n"
        f"    {prepare}\n    print(flush=True)\n    {sleep}"
    )
    command = [sys.executable, "-c", code]
    process = tidy(subprocess.Popen(command, stdout=subprocess.PIPE, **windows.OWN_CONSOLE))
    process.stdout.readline()
    time.sleep(0.2)
    ENDINGS["Ctrl-C"](process)
    assert process.wait(30) == 130
