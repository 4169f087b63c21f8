import csv
import json
import os
import subprocess
import sys
import threading
import time

import edfio
import numpy as np
import psutil
import pytest

from rtsleep import RtsleepError, score_file
from rtsleep.live.amplifier.replay import Replay
from rtsleep.live.running.control import running_here
from rtsleep.records.marks import Mark
from rtsleep.records.session import Session
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.recordings import with_gap
from tests.windows import IS_WINE
from tools.simulation.rig import Markers, launch, wait_for


def play_in_step(path, name, stages):
    """As fast as the scorer can follow."""

    class InStep:
        def wait(self, seconds):
            time.sleep(seconds)
            wait_for(lambda: replay.sent / replay.rate < 30 * (len(stages.log) + 40))

    replay = Replay(path, name, 1200)
    replay.wait_for_listener(InStep())
    replay.play(InStep())
    wait_for(lambda: not replay._outlet.have_consumers(), 200)


def replayed(path, name, tidy, folder, count):
    scorer = tidy(
        launch(
            "run",
            "--stream",
            name,
            "--bed",
            name,
            "--session",
            folder,
            "--headless",
            stdout=subprocess.PIPE,
        )
    )
    stages = tidy(Markers(f"rtsleep-stage-{name}"))
    if count < 100:
        tidy(launch("replay", path, "--name", name, "--speed", 800))
    else:  # a busy scorer would fall so far behind that LSL dropped samples
        threading.Thread(target=play_in_step, args=(path, name, stages), daemon=True).start()
    assert all(scorer.stdout.readline().startswith(f"epoch {n} ") for n in range(count))
    wait_for(lambda: len(stages.log) == count)
    scorer.terminate()
    scorer.wait()
    return [json.loads(text) for text in stages.texts]


def test_a_whole_night_replayed_gets_the_stages_of_score(shared, name, tidy, tmp_path):
    path = shared / "data/sleep/ucd/ucddb018.edf"
    live = replayed(path, name, tidy, tmp_path, 822)
    offline = list(csv.DictReader(rtsleep("score", path).stdout.splitlines()))
    assert [(s["stage"], s["p_wake"]) for s in live] == [
        (r["stage"], float(r["p_wake"])) for r in offline
    ]
    assert [s["onset"] for s in live] == pytest.approx(
        [float(row["onset"]) for row in offline], abs=0.05
    )
    again = [score.stage for score in score_file(tmp_path / "eeg.edf")]
    assert (
        sum(s["stage"] != stage for s, stage in zip(live, again, strict=True)) <= 1
    )  # a near tie may tip


def test_a_replay_keeps_gaps_and_says_that_it_is_one(name, tidy, tmp_path):
    path = with_gap(tmp_path / "gap.edf", eeg("W", 150, 100), at=70, seconds=60)
    live = replayed(path, name, tidy, tmp_path / "session", 7)
    assert [(s["quality"], s["replay"]) for s in live] == [
        (score.quality, True) for score in score_file(path)
    ]


def test_the_demo_falls_back_to_the_terminal_and_shows_every_stage(tmp_path):
    bare = {
        k: v
        for k, v in os.environ.items()
        if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    result = rtsleep(
        "demo",
        "--speed",
        300,
        "--session",
        tmp_path,
        *["--headless"] * (sys.platform != "linux"),
        env=bare,
    )
    assert result.returncode == 0, result.stderr
    assert "SYNTHETIC" in result.stderr
    scores = Session(tmp_path).scores()
    assert len(scores) == len(result.stdout.splitlines()) == 64
    assert {score.stage for score in scores} >= {"W", "N2", "N3", "REM", "?"}
    assert {score.stage for score in scores if score.gate == "open"} == {"W"}
    assert {(given.gate, given.label[:4]) for given in Session(tmp_path).stimuli()} == {
        ("open", "demo")
    }
    assert "Stimulus at" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
@pytest.mark.parametrize("command", [(), ("ward",), ("run", "--stream", "x")])
def test_without_a_display_a_window_is_refused_with_a_way_out(command):
    bare = {
        k: v
        for k, v in os.environ.items()
        if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    assert_refused(rtsleep(*command, env=bare), "no display", "--headless")


def test_streams_and_doctor_describe_a_stream(amplifier, name, tidy):

    source = amplifier(250, ["Trig1", "[b]O1", "C4"], unit="")
    assert f"{name}  EEG   3         250 Hz" in rtsleep("streams").stdout
    doctor = tidy(launch("doctor", "--stream", name, stdout=subprocess.PIPE))
    source.await_listener()
    awake = eeg("W", 11, 250)
    source.send(
        np.column_stack([0 * awake, 0 * awake, awake + 40 * np.sin(0.4 * np.pi * np.arange(2750))]),
    )
    lines = [" ".join(line.split()) for line in doctor.communicate(timeout=60)[0].splitlines()]
    assert doctor.returncode == 0, lines
    assert [line.split(":")[0] for line in lines if line.startswith("ok")] == [
        f"ok {c}" for c in ("Qt", "liblsl", "discovery", "model", "disk", "stream")
    ]
    assert any(line.startswith("2 [b]O1 eeg 250.00 Hz") and line.endswith("flat") for line in lines)
    assert any(
        line.startswith("3 C4 eeg 250.00 Hz (none) uV") and line.endswith("40 at 50 Hz ok")
        for line in lines
    )
    assert "would use C4" in lines[-1]


def test_doctor_gives_each_failure_its_fix(tmp_path, name):
    # A search that is sent nowhere, which is what a firewall makes of one.
    config = tmp_path / "lsl_api.cfg"
    config.write_text(
        "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nMachineAddresses = "
        "{}\nInterfaces = {127.0.0.1}\nListenAddress = 127.0.0.1\n[log]\nlevel = -3\n"
    )
    result = rtsleep(
        "doctor",
        "--model",
        "absent",
        "--stream",
        name,
        env={**os.environ, "LSLAPICFG": str(config)},
    )
    assert_refused(result, "discovery, model, stream")
    assert "firewall" in result.stdout
    assert "known_peers" in result.stdout


def test_the_demo_counts_channels_as_the_file_does(tmp_path):
    awake = eeg("W", 60, 100)
    signals = [("SpO2", awake[:60], 1), ("C3", awake, 100), ("ECG", awake, 100)]
    edfio.Edf(
        [
            edfio.EdfSignal(x, rate, label=label, physical_dimension="uV")
            for label, x, rate in signals
        ]
    ).write(tmp_path / "a.edf")
    result = rtsleep("demo", "--headless", "--file", tmp_path / "a.edf", "--channel", 2)
    assert "Scoring C3 of" in result.stderr
    assert len(result.stdout.splitlines()) == 2


def sockets_of(process):
    """Wine does not say whose a socket is, so there these are everyone's."""
    return psutil.net_connections() if IS_WINE else psutil.Process(process.pid).net_connections()


def test_a_hold_is_set_and_released_by_commands_and_not_over_the_network(amplifier, name, tidy):
    assert_refused(rtsleep("hold", "--bed", name), "No scorer")
    source = amplifier()
    process = tidy(launch("run", "--stream", name, "--bed", name, "--headless"))
    gate = tidy(Markers(f"rtsleep-gate-{name}"))
    assert "is held" in rtsleep("hold", "--bed", name).stdout
    assert_refused(rtsleep("confirm", "--bed", name), "nothing to confirm")
    assert_refused(rtsleep("release", "--bed", "other"), f'"{name}"')
    (address,) = [scorer for scorer in running_here() if scorer.bed == name]
    listening = [c.laddr for c in sockets_of(process) if not c.raddr]
    assert [ip for ip, port in listening if port == address.port] == ["127.0.0.1"]
    with pytest.raises(RtsleepError, match="does not answer"):
        address._replace(secret="guessed").order(Mark("release"))
    source.await_listener()
    source.send(eeg("W", 120, 128))
    wait_for(lambda: "CLOSED:operator hold" in gate.texts)
    assert "OPEN" not in gate.texts
    assert "is released" in rtsleep("release", "--bed", name).stdout
    source.send(eeg("W", 120, 128))
    wait_for(lambda: "OPEN" in gate.texts)

    source.close()
    source = amplifier(source="serial-2")
    wait_for(lambda: "another source" in gate.last)
    assert "this same patient's" in rtsleep("confirm", "--bed", name).stdout
    wait_for(lambda: "stalled" in gate.last)
    process.kill()
    process.wait()
    assert_refused(rtsleep("hold", "--bed", name), "No scorer")


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for Linux's systemd-inhibit")
def test_the_ward_keeps_the_computer_awake_for_as_long_as_it_runs(tmp_path, tidy):
    keeper = tmp_path / "systemd-inhibit"
    keeper.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/asked\ncat\ntouch {tmp_path}/ended\n')
    keeper.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    ward = tidy(launch("ward", "--headless", env={**os.environ, "PATH": path}))
    wait_for(lambda: (tmp_path / "asked").exists() and "sleep" in (tmp_path / "asked").read_text())
    assert not (tmp_path / "ended").exists()
    ward.kill()
    wait_for((tmp_path / "ended").exists)
