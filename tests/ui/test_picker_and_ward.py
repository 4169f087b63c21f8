import threading
import time
from types import SimpleNamespace

import numpy as np

from rtsleep.cli.ward import _line
from rtsleep.config import Config
from rtsleep.gate.protocol import DayProgress
from rtsleep.live.alarms import Alarm, Topic
from rtsleep.live.receivers.ward import BedState
from rtsleep.ui.parts import theme
from rtsleep.ui.start.picker import Picker
from rtsleep.ui.ward import WardWindow
from tests.faults import eeg


def test_the_picker_previews_a_stream_and_remembers_the_choice(
    qtbot, amplifier, name, tmp_path, monkeypatch
):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path))
    source, awake, done = amplifier(labels=["O1", "C4"]), eeg("W", 60, 128), threading.Event()

    def send():
        while not done.is_set():
            for second in np.split(np.column_stack([awake, 0 * awake]), 60):
                done.is_set() or source.send(second, pace=3)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        qtbot.addWidget(picker := Picker(Config()))
        qtbot.waitUntil(lambda: picker.streams.count() == 1, timeout=20_000)
        assert not picker.start.isEnabled()  # a stream is never chosen for the user
        picker.streams.setCurrentRow(0)
        qtbot.waitUntil(
            lambda: "C4" in picker.verdict.text() and "flat" in picker.verdict.text(),
            timeout=20_000,
        )
        shown = [trace for trace in picker.traces if not trace.isHidden()]
        assert [(t.name.toPlainText(), np.nanstd(t.samples) > 1) for t in shown] == [
            ("C4", False),
            ("O1", True),
        ]
        picker.channel.setCurrentText("O1")
        picker.bed.setText("7")
        qtbot.waitUntil(lambda: "the signal is good" in picker.verdict.text(), timeout=20_000)
        picker.start.click()
        chosen = picker.job.config
        assert (chosen.input.stream, chosen.input.channel, chosen.output.bed) == (name, "O1", "7")
        assert picker.job.folder.is_relative_to(tmp_path)
        qtbot.addWidget(again := Picker(Config()))
        qtbot.waitUntil(again.start.isEnabled, timeout=20_000)
        again.start.click()
        assert again.job.config == chosen
    finally:
        done.set()
        sender.join()


def test_the_picker_checks_a_recording_before_it_closes(qtbot, nights, tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path))
    qtbot.addWidget(picker := Picker(Config().with_values(port="COM3")))
    picker.start_replay(nights / "subject0.hypnogram.tsv")
    assert picker.job is None
    assert "not an EDF" in picker.problem.text()
    picker.start_replay(nights / "subject0.edf")
    assert (picker.job.file.name, picker.job.config.output.bed, picker.job.config.serial.port) == (
        "subject0.edf",
        "demo",
        "",
    )


def test_the_ward_has_a_tile_for_each_bed_and_greys_a_silent_one(qtbot):
    states = [
        BedState("<i>1", True, True, "awake", "W", False),
        BedState("2", True, False, "asleep", "N3", False),
    ]
    qtbot.addWidget(window := WardWindow(lambda: states))
    assert [
        (t.title.text(), t.flag.face.word, t.gate.face.word) for t in window.tiles.values()
    ] == [
        ("Bed <i>1", "AWAKE", "GATE OPEN"),
        ("Bed 2", "ASLEEP", "GATE CLOSED"),
    ]
    states[0] = BedState("<i>1", False, False, "no heartbeat", None, False)
    window.refresh()
    tile = window.tiles["<i>1"]
    assert (tile.flag.face.colour, tile.gate.face.colour) == (theme.DIM, theme.DIM)
    assert tile.gate.face.detail == "the scorer does not answer"


def test_the_ward_sounds_for_a_beds_alarm_and_a_dead_scorer_but_not_a_stopped_one(
    qtbot, sounds, monkeypatch
):
    dead = Alarm(Topic.ELECTRODES, "flat", 130)
    states = [
        BedState("1", True, False, "asleep", "N2", False),
        BedState("2", True, False, "the scorer was stopped", None, False),
        BedState("3", True, False, "flat", None, False, (dead,)),
    ]
    qtbot.addWidget(window := WardWindow(lambda: states))
    assert f"(2 min). {Topic.ELECTRODES.advice}" in window.tiles["3"].alarm.text()
    assert (window.tiles["1"].gate.face.colour, sounds) == (theme.CALM, ["chime"])
    window.silence.click()
    states[:2] = [BedState(bed, False, False, "no heartbeat", None, False) for bed in "12"]
    later = time.monotonic() + 6
    monkeypatch.setattr("rtsleep.ui.ward.time", SimpleNamespace(monotonic=lambda: later))
    window.refresh()
    assert [len(tile.alarms) for tile in window.tiles.values()] == [1, 0, 1]
    assert window.silence.bell.is_sounding


def test_the_ward_tells_the_patient_the_dose_and_what_the_gate_is_for(qtbot):
    day = DayProgress(stimuli=3, stimuli_goal=4, is_running_out=True)
    more = {"patient": "<b>P1", "stages": ("N2", "N3"), "is_warming_up": True, "day": day}
    state = BedState("1", True, True, "in N2 or N3", "N2", False, **more)
    qtbot.addWidget(window := WardWindow(lambda: [state]))
    tile = window.tiles["1"]
    assert (tile.title.text(), tile.gate.face.word) == ("Bed 1: <b>P1", "SLEEP GATE OPEN")
    assert not tile.running_out.isHidden()
    on_tile = f"{tile.flag.face.detail} {tile.gate.face.detail} {tile.doses.text()}"
    for shown in (on_tile, _line(state)):
        assert all(words in shown for words in ("warming up", "3 of 4", "opens in N2 or N3"))
