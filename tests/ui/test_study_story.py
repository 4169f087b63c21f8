"""A sham-controlled study of two patients, through the real windows, from enrolment to export."""

import threading

import numpy as np
import pylsl
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QLabel

from rtsleep import GateClient
from rtsleep.config import Config
from rtsleep.live.receivers.ward import Ward
from rtsleep.records.audit import read_audit
from rtsleep.records.patients import open_patient
from rtsleep.ui.looking_back.review import ReviewWindow
from rtsleep.ui.start.first_screen import FirstScreen
from rtsleep.ui.start.picker import Picker
from rtsleep.ui.ward import WardWindow
from tests.commands import rtsleep
from tests.export.readers import recordings, table, validate
from tests.faults import eeg
from tests.ui.story import Nurse

RATE, BLOCK_SECONDS = 128, 1200
ARMS = {"P01": "verum", "P02": "placebo"}
#: The gate opens on the first epoch, and the test's own process may be held up.
STUDY = """
[study]
name = "VAGUS-2"
[input]
channel = "C3, C4"
[gate]
open_threshold = 0.5
close_threshold = 0.5
confirm_seconds = 0
stall_seconds = 30
max_lag_seconds = 30
[stimulation]
blinded = true
max_stimuli_per_day = 4
min_interval_seconds = 3600
"""


class AwakePatient:
    """Sends wake by the clock, since faster EEG is a replay. A stimulator may add its artefact."""

    def __init__(self, amplifier):
        self.current_from = self.current_until = np.inf  # on LSL's clock
        self._amplifier, self._done = amplifier, threading.Event()
        self._eeg = np.column_stack([eeg("W", 900, RATE, seed) for seed in (0, 1)])
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def close(self):
        self._done.set()
        self._thread.join()

    def _send(self):
        start, sent = pylsl.local_clock(), 0
        self._amplifier.next_stamp = start
        while not self._done.wait(0.1):
            due = np.arange(sent, int((pylsl.local_clock() - start) * RATE))
            times = start + due / RATE
            is_on = (self.current_from < times) & (times < self.current_until)
            artefact = 2000 * is_on * np.sin(2 * np.pi * 25 * due / RATE)
            self._amplifier.send(self._eeg[due] + artefact[:, None])
            sent += len(due)


def words_in(window):
    signs = [window.flag.face, window.gate.face] if hasattr(window, "flag") else []
    return " ".join([*(label.text() for label in window.findChildren(QLabel)), *map(str, signs)])


def previewing(nurse, patient, stream):
    picker = nurse.opens(Picker(Config(), patient), (1000, 640))
    nurse.waits(lambda: picker.streams.findItems(stream, Qt.MatchFlag.MatchExactly))
    picker.streams.setCurrentItem(picker.streams.findItems(stream, Qt.MatchFlag.MatchExactly)[0])
    nurse.waits(picker.start.isEnabled)
    return picker


def admits(nurse, qtbot, study_id, bed, file=None):
    """The study's file is chosen once, for the first patient, and so are the initials."""
    first = nurse.opens(FirstScreen(Config()))
    if file:
        first.study.open_file(str(file))
    qtbot.keyClicks(first.new_id, study_id)
    nurse.clicks(first.new)
    nurse.looks(first.signing, f"enrol-{study_id}")
    nurse.signs(first.signing, "AB" if file else None)
    picker = previewing(nurse, first.patient, bed)
    picker.bed.setText(bed)
    nurse.looks(picker, f"set-up-{study_id}")
    nurse.clicks(picker.start)
    return nurse.starts(picker.job)


def observes(nurse, station, page, values, text=""):
    nurse.clicks(station.observe)
    dialog = station.observing
    dialog.tabs.setCurrentIndex(list(dialog.choices).index(page))
    for choice, value in zip(dialog.choices[page].values(), values, strict=True):
        nurse.clicks(choice.by_value[value])
    dialog.text.setText(text)
    nurse.looks(dialog, page.replace(" ", "-"))
    nurse.clicks(dialog.save)
    assert dialog.problem.text() == ""


def audit(study_id, *kinds):
    return [(e.kind, e.by, e.text) for e in read_audit(open_patient(study_id).owner, kinds)]


@pytest.mark.timeout(600)
def test_a_sham_controlled_study(qtbot, tidy, amplifier, name, tmp_path, monkeypatch):
    nurse, beds = Nurse(qtbot, tidy), {study_id: f"{name}-{study_id[-1]}" for study_id in ARMS}
    bodies = {
        study_id: tidy(AwakePatient(amplifier(RATE, ("C3", "C4"), name=bed)))
        for study_id, bed in beds.items()
    }
    (file := tmp_path / "vagus.toml").write_text(STUDY)

    # Enrolment. The second patient gets the first one's protocol without anyone choosing it.
    one = admits(nurse, qtbot, "P01", beds["P01"], file)
    two = admits(nurse, qtbot, "P02", beds["P02"])
    stations = {"P01": one, "P02": two}
    assert two.scoring.job.config.stimulation.max_stimuli_per_day == 4
    assert "Study VAGUS-2, day " in two.window.heading.text()

    # Before the block: a scale, a drug, and a mark that carries its initials unasked.
    observes(nurse, one, "CRS-R", (2, 3, 3, 1, 0, 2))
    observes(nurse, two, "SECONDs", (4,))
    observes(nurse, two, "medication", (), "amantadine 100 mg")
    for station in stations.values():
        nurse.waits(lambda own=station: own.window.gate.face.word == "GATE OPEN")
        nurse.clicks(station.window.marking.buttons["eyes open"])
    nurse.waits(lambda: audit("P02", "eyes open") == [("eyes open", "AB", "")])
    assert "0 of 4" in two.window.gate.face.detail
    nurse.looks(two.window, "gate-open")

    # One gets the current, and the other none. The bedside, the ward and the set-up do not tell.
    scripts = {study_id: tidy(GateClient(beds[study_id], study_id)) for study_id in ARMS}
    for study_id, arm in ARMS.items():
        script, is_active = scripts[study_id], arm == "verum"
        details = {"current_ma": 2.75 * is_active, "frequency_hz": 25, "site": "left cymba"}
        nurse.waits(lambda own=script: own.is_open)
        assert script.stimulus(arm, BLOCK_SECONDS, electrical=is_active, **details)
        bodies[study_id].current_from = pylsl.local_clock() if is_active else np.inf
    ward = nurse.opens(WardWindow(tidy(Ward()).states), (1366, 736))
    for study_id, station in stations.items():
        window = station.window
        nurse.waits(lambda own=window: np.isnan(own.trace.samples).all())
        nurse.waits(lambda own=window: "1 of 4" in own.gate.face.detail)
        assert window.gate.face.word == "STIMULATING"
        nurse.waits(lambda own=window: own.flag.face.word == "CANNOT SEE")
        nurse.looks(window, f"block-{study_id}")
    nurse.waits(lambda: set(beds.values()) <= set(ward.tiles))
    tiles = [ward.tiles[bed] for bed in beds.values()]
    nurse.waits(lambda: [tile.gate.face.word for tile in tiles] == ["STIMULATING"] * 2)
    assert [tile.title.text()[-3:] for tile in tiles] == list(ARMS)
    nurse.looks(ward, "ward")
    for window in (one.window, two.window, *tiles):
        assert not any(word in words_in(window) for word in (*ARMS.values(), "2.75", "cymba"))
    ward.close()
    picker = previewing(nurse, None, beds["P01"])
    assert "masked" in picker.verdict.text()
    assert all(np.isnan(trace.samples).all() for trace in picker.traces)
    nurse.looks(picker, "set-up-in-a-block")
    picker.close()

    # Nor does a scorer that starts again inside the block.
    one.actions["Settings…"].trigger()
    nurse.clicks(one.settings.save)
    history = one.window.history
    nurse.waits(
        lambda: (
            history.began
            and history.status
            and (history.status.onset or 0) > history.began.onset + 3
        )
    )
    assert np.isnan(one.window.trace.samples).all()
    assert one.window.past.totals.text().endswith("stimuli: 1")

    # An adverse event holds the first, whose script stops. The next shift releases it.
    observes(nurse, one, "adverse event", ("mild", False), "redness under the clip")
    offer = one.observing.offer
    nurse.looks(offer, "hold-offered")
    nurse.clicks(offer.button(offer.StandardButton.Yes))
    nurse.waits(lambda: not scripts["P01"].is_open)
    for study_id, script in scripts.items():
        bodies[study_id].current_until = pylsl.local_clock()
        script.stimulus_ended()
    nurse.waits(lambda: np.isfinite(one.window.trace.samples).sum() > 300)
    assert np.nanmax(np.abs(one.window.trace.samples)) < 500
    assert one.window.holding.words.text().endswith("by AB: adverse event")
    nurse.looks(one.window, "held")
    nurse.clicks(one.window.holding.release)
    nurse.looks(one.window.holding.signing, "release")
    nurse.signs(one.window.holding.signing, "CD", "the skin is well")
    expected = [("hold", "AB", "adverse event"), ("release", "CD", "the skin is well")]
    nurse.waits(lambda: audit("P01", "hold", "release") == expected)
    nurse.waits(lambda: "interval: 59 min" in one.window.gate.face.detail.lower())
    nurse.looks(one.window, "interval")

    # A departure for the second changes nothing until it is signed, and then shows.
    two.actions["Settings…"].trigger()
    two.settings.fields["max_stimuli_per_day"].setText("6")
    two.settings.tabs.setCurrentIndex(1)
    nurse.looks(two.settings, "settings")
    nurse.clicks(two.settings.save)
    assert (two.signing.agree.isEnabled(), audit("P02", "departure")) == (False, [])
    nurse.looks(two.signing, "departure")
    nurse.signs(two.signing, reason="the investigator agreed")
    assert audit("P02", "departure") == [("departure", "CD", "the investigator agreed")]
    nurse.waits(lambda: "1 of 6" in two.window.gate.face.detail)
    assert "max_stimuli_per_day: 4 to 6" in two.trust.caution.text()
    nurse.looks(two.window, "departed")

    marks = two.window.past.marks_dialog
    marks.open()
    marks.list.setCurrentRow(0)
    marks.reason.setText("the wrong bed")
    nurse.looks(marks, "correction")
    nurse.clicks(marks.withdraw)
    assert audit("P02", "correction") == [("correction", "CD", "the wrong bed")]
    marks.hide()

    # Looking back, and the report, are blind too.
    nurse.waits(lambda: history.scores)
    one.actions["Earlier sessions…"].trigger()
    review = one.window.findChild(ReviewWindow)
    nurse.looks(review, "looking-back")
    review.past.epoch_view.show_at(history.live.zero + history.scores[0].onset + 1)
    assert "masked" in review.past.epoch_view.details.text()
    assert not any((np.abs(trace) > 500).any() for trace in review.past.epoch_view.traces.values())
    nurse.looks(review.past.epoch_view, "masked-epoch")
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: True)
    one.actions["Report"].trigger()
    nurse.waits(lambda: not one.tools.reporting.is_running)
    report = one.tools.page.read_text("utf-8")
    assert "the skin is well" in report
    assert not any(word in report for word in ("verum", "cymba"))
    for station in stations.values():
        station.close()

    # The statistician gets the arms, which is logged.
    out, signature = tmp_path / "bids", ["--by", "EF", "--reason", "the database is locked"]
    result = rtsleep("export", "--study", file, "--bids", out, "--unblind", *signature)
    assert result.returncode == 0, result.stderr
    validate(out)
    assert [row["stimulus_label"] for row in table(out, "stimuli")] == list(ARMS.values())
    assert len(table(out, "observations")) == 4
    assert len(recordings(out)) >= 2
    assert audit("P01", "unblinding") == [("unblinding", "EF", "the database is locked")]
