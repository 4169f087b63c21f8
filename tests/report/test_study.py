"""A study in the report: the blind, the audit, alarms, observations and daily doses."""

import json
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.cli.report import command
from rtsleep.config import Config
from rtsleep.files.study_file import read_study
from rtsleep.live.running.job import Job
from rtsleep.records import observations
from rtsleep.records.audit import read_audit
from rtsleep.records.journal_file import JOURNAL, JournalEvent, JournalFile, iso, log_event
from rtsleep.records.marks import Mark, Signature
from rtsleep.records.patients import open_patient
from rtsleep.records.study import enrol, keep_to_study
from rtsleep.report.findings import Findings, summary
from rtsleep.report.sources import gather
from rtsleep.report.table import csv_lines
from rtsleep.signal.synthetic import synthetic_eeg
from tests.live.fixtures import Bed
from tests.recordings import write_edf
from tests.report.pages import Page, at, figures_in, figures_of, findings_of, page_of
from tools.simulation.made_up import Run, write_session
from tools.simulation.rig import Amplifier

SIGNED = Signature("AB", "the committee asked")
HOSTILE = "=<script>alert(1)</script>"
#: Onsets and lengths: a block, and a train of pulses.
GIVEN = [(305, 60), *((610 + n, 0.2) for n in range(10))]
UNDER_THEM = [10, 11, 12, 20]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


@pytest.fixture
def patient(tmp_path, monkeypatch):
    """In a blinded study."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text('[study]\nname = "TRIAL"\n[stimulation]\nblinded = true\n')
    enrol(patient := open_patient("P1", create=True), read_study(tmp_path / "study.toml"))
    return patient


@pytest.fixture
def start():
    return datetime.now().astimezone().replace(microsecond=0) - timedelta(minutes=5)


def eeg_under(is_active, settling=1.0):
    """An active stimulus has an artefact, which lasts while it settles."""
    samples, time = synthetic_eeg([("W", 30)], 100), np.arange(30 * 3000) / 100
    for onset, seconds in GIVEN * is_active:
        is_on = (time >= onset) & (time < onset + seconds + settling)
        samples[is_on] += 900 * np.sin(2 * np.pi * 13 * time[is_on])
    return samples


def record(patient, start, arm):
    """As a scorer that blanked nothing would have stored it, which is the worst case."""
    is_active = arm == "verum"
    stages = ["?" if is_active and epoch in UNDER_THEM else "W" for epoch in range(30)]
    blinks = [9 * (is_active and epoch in UNDER_THEM) for epoch in range(30)]
    run = Run(start, stages, {"C3": eeg_under(is_active)}, blinks=blinks)
    stimuli = [(*when, arm, is_active, "open") for when in GIVEN]
    marks = [(300, "eyes open", "")]
    folder = write_session(patient.sessions_folder / "first", [run], marks, stimuli)
    header, *rows = (folder / "stimuli.csv").read_text().splitlines()
    details = "1.5,25,left ear" if is_active else "0,,lobe"
    lines = [f"{header},current_ma,frequency_hz,site", *(f"{row},{details}" for row in rows)]
    (folder / "stimuli.csv").write_text("\n".join([*lines, ""]))
    for label in ("other", arm):
        details = {"settings": {"stimulus_label": label}, "model": "default"}
        note(patient, start, "settings", details=json.dumps(details))
    note(patient, start, "alarm", f"A stimulus was given against a closed gate: {arm}")
    return folder


def note(patient, time, kind, text="", by="", details=""):
    file = JournalFile(patient.owner, lambda: (0.0, time))
    file.append(JournalEvent(kind, text, 0.0, iso(time), by, details))


def written(folder, **arguments):
    command(out=folder / "r.html", csv=folder / "r.csv", **arguments)
    return (folder / "r.html").read_text("utf-8"), (folder / "r.csv").read_text("utf-8-sig")


@pytest.mark.parametrize("way", ["patient", "session", "piece", "other channels"])
def test_the_two_arms_get_the_same_page_and_the_same_csv(patient, start, tmp_path, way):
    shutil.copytree(patient.folder, tmp_path / "enrolled")
    reports = []
    for arm in ("verum", "placebo"):
        shutil.rmtree(patient.folder)
        shutil.copytree(tmp_path / "enrolled", patient.folder)
        folder = record(patient, start, arm)
        (others := folder / "other_run1_sample0.vhdr").touch()
        sources = {"session": folder, "piece": folder / "eeg.edf", "other channels": others}
        arguments = {"source": sources[way]} if way in sources else {"patient": "P1"}
        reports.append(written(tmp_path, **arguments))
    assert reports[0] == reports[1]  # the pictures too
    page, found = Page(reports[0][0]), figures_in(reports[0][1].splitlines())
    assert "Blinded. Active and sham look alike" in page.words
    assert "stimulus_label: hidden" in page.words
    assert not any("Electrical" in key or "Label" in key for key in found)
    totals = [value for key, value in found.items() if key[::2] == ("eeg", "Good EEG")]
    assert totals[-1] == 13


def test_a_blinded_sessions_eeg_is_not_played_in_the_window(patient, start, tmp_path):
    piece = record(patient, start, "verum") / "eeg.edf"
    with pytest.raises(RtsleepError, match="would show the arm"):
        Job(Config(), None, 30, piece).check()
    keep_to_study(patient, patient.configure(Config()).with_values(blinded=False), SIGNED)
    assert list(Job(Config(), None, 30, piece).check().labels) == ["C3"]


def test_a_recording_is_blinded_by_its_config(tmp_path):
    """It is scored afresh, and the scorer lets a pulse of 0.2 s settle for only as long again."""

    def figures(arm, electrical):
        (tmp_path / arm).mkdir()
        samples = eeg_under(electrical, settling=0.2)
        samples[-2:] = -1500, 1500  # so that both files have one range, and round alike
        path = write_edf(tmp_path / arm / "day.edf", samples)
        rows = "".join(f"{onset},{seconds},{arm},{electrical}\n" for onset, seconds in GIVEN)
        (table := tmp_path / arm / "given.csv").write_text(
            f"onset,duration,label,electrical\n{rows}"
        )
        content = gather(path, Config().with_values(blinded=True), stimuli=str(table))
        return list(csv_lines(Findings(content).tables()))

    assert figures("verum", True) == figures("placebo", False)


def test_unblinding_is_signed_logged_and_marked(patient, start, tmp_path):
    folder = record(patient, start, "verum")
    for arguments, words in (
        ({"unblind": True}, "give --by INITIALS and --reason"),
        ({"unblind": True, "by": "AB", "reason": " "}, "give --by INITIALS and --reason"),
        ({"by": "AB", "reason": "why"}, "add --unblind"),
    ):
        with pytest.raises(RtsleepError, match=words):
            command(patient="P1", **arguments)
    assert not read_audit(patient.owner, ["unblinding"])
    command(folder, csv=tmp_path / "all.csv", unblind=True, by="AB", reason=HOSTILE)
    page = Page((tmp_path / "first_unblinded.html").read_text("utf-8"))
    assert "UNBLINDED sleep report: first" in page.texts
    assert ["1", "60.0", "verum", "1.5", "25", "left ear", ""] in [row[1:] for row in page.rows]
    assert "script" not in page.tags
    assert (tmp_path / "all.csv").read_text().splitlines()[1].startswith("blinding,UNBLINDED")
    assert ["unblinding", "unblinded report", "AB", HOSTILE] in [
        r[1:] for r in page_of(patient).rows
    ]


def test_nothing_is_unblinded_that_cannot_be_logged(patient, start, tmp_path):
    record(patient, start, "verum")
    (patient.folder / JOURNAL).unlink()
    (patient.folder / JOURNAL).mkdir()
    with pytest.raises((RtsleepError, OSError)):
        command(patient="P1", unblind=True, by="AB", reason="an emergency")
    assert not list(tmp_path.glob("*.html"))
    page = page_of(patient)
    assert "The audit is not complete" in page.words
    assert "verum" not in page.words


def test_a_session_without_its_record_stays_blind_and_cannot_be_unblinded(tmp_path):
    run = Run(at("02T10:00+00:00"), ["W"] * 8, stimulation={"blinded": True})
    folder = write_session(tmp_path / "s", [run], stimuli=[(70, 5, "verum", True, "open")])
    assert "verum" not in page_of(folder).words
    with pytest.raises(RtsleepError, match="no journal on this computer"):
        command(folder, out=tmp_path / "r.html", unblind=True, by="AB", reason="curious")


def test_the_study_its_departures_alarms_and_observations_are_listed(patient, start):
    write_session(patient.sessions_folder / "first", [Run(start, ["W"] * 30)])
    config = patient.configure(Config()).with_values(max_stimuli_per_day=6)
    keep_to_study(patient, config, SIGNED)
    for minutes, kind, text in (
        (1, "alarm", "No EEG is coming: lost"),
        (4, "alarm over", "No EEG is coming"),
    ):
        note(patient, start + timedelta(minutes=minutes), kind, text)
    log_event(patient.owner, "hold", HOSTILE, "CD")
    scores = dict(zip(observations.SCALES["CRS-R"], (2, 3, 3, 1, 0, 2), strict=True))
    observations.observe(patient, "CRS-R", scores, "EF")
    event = {"severity": "mild", "serious": False}
    observations.observe(patient, "adverse event", event, "EF", "red skin")
    wrong = observations.observe(patient, "adverse event", event, "EF", "a fall")
    observations.withdraw(patient, wrong.number, Signature("GH", "another bed"))
    page = page_of(patient)
    rows = [row[1:] for row in page.rows]
    assert "in the study “TRIAL”, with 1 departure and no amendments" in page.words
    assert "1 adverse event (none serious) and 1 alarm" in page.words
    assert "Initials are not verified" in page.words
    assert ["departure", "from the study TRIAL; max_stimuli_per_day: 0 to 6", *SIGNED] in rows
    assert ["hold", "", "CD", HOSTILE] in rows
    assert ["3.0", "No EEG is coming"] in rows
    assert ["CRS-R 11 (2-3-3-1-0-2)", "", "EF", ""] in rows
    assert ["adverse event, mild", "a fall", "EF", "withdrawn by GH: another bed"] in rows
    assert f",Reason or text,'{HOSTILE}," in "".join(csv_lines(findings_of(patient).tables()))


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_lost_journal_is_told_before_and_after_the_next_start(patient, start, is_damaged):
    write_session(patient.sessions_folder / "first", [Run(start, ["W"] * 2)])
    config = patient.configure(Config()).with_values(max_stimuli_per_day=6)
    keep_to_study(patient, config, SIGNED)
    assert "are missing" not in page_of(patient).words
    (patient.folder / JOURNAL).unlink()
    if is_damaged:
        (patient.folder / JOURNAL).write_text("not a journal")
        assert "is damaged; restore it" in page_of(patient).words
        with pytest.raises(RtsleepError, match="is set aside; restore it"):
            observations.observe(patient, "SECONDs", {"score": 5}, "EF")
    assert "earlier observations, departures, amendments" in page_of(patient).words
    keep_to_study(patient, config, None)
    page = page_of(patient)
    assert "earlier observations, departures, amendments" in page.words
    assert "no amendments since the journal began anew" in page.words
    assert "by the record's copy; max_stimuli_per_day: 0 to 6" in page.words


def test_a_sessions_report_leaves_out_what_happened_on_other_days(patient, start):
    folder = write_session(patient.sessions_folder / "first", [Run(start, ["W"] * 30)])
    note(patient, start - timedelta(days=2), "hold", "earlier")
    note(patient, start + timedelta(minutes=1), "hold", "meanwhile")
    observations.observe(patient, "medication", {}, "EF", "older", start - timedelta(days=1))
    findings = findings_of(folder)
    assert [entry.text for entry in findings.audit.entries if entry.kind == "hold"] == ["meanwhile"]
    assert (findings.audit.study, findings.audit.observations) == ("TRIAL", [])


def test_a_row_that_was_taken_from_a_live_sessions_table_is_told(name, tmp_path, monkeypatch):
    monkeypatch.setattr("rtsleep.records.differences._WRITING_SECONDS", 0.0)
    amplifier, bed = Amplifier(name), Bed(name, folder := tmp_path / "s", stall_seconds=30)
    try:
        bed.open_with(amplifier)
        bed.marks.put(Mark("hold", "a fever", "AB"))
        bed.says("operator hold")
    finally:
        bed.close()
        amplifier.close()
    assert "differs from the journal" not in page_of(folder).words
    marks = folder / "marks.csv"
    marks.write_text(marks.read_text().splitlines(keepends=True)[0])
    page = page_of(folder)
    assert "A session's table differs from the journal" in page.words
    assert "the journal has a row 'hold' that marks.csv has not" in page.words
    assert ["AB", "a fever"] in [row[-2:] for row in page.rows]


ONCE_A_DAY = {"max_stimuli_per_day": 1, "target_stimuli_per_day": 1, "day_starts": "00:00"}


def daily(tmp_path, protocol, hours):
    """Six days from Monday's midnight, with a block at each of these hours."""
    runs = [Run(at(f"0{day}T00:00+01:00"), ["W"] * 2, stimulation=protocol) for day in (2, 8)]
    stimuli = [(3600 * hour, 1200, "tDCS", True, "open") for hour in hours]
    return write_session(tmp_path / "s", runs, stimuli=stimuli)


def column(found, table, figure):
    return [value for key, value in found.items() if key[::2] == (table, figure)]


@pytest.mark.parametrize(
    ("protocol", "breaches"), [(ONCE_A_DAY, 0), ({"max_stimuli_per_day": 1}, 5)]
)
def test_once_a_day_by_the_calendar_is_no_breach(tmp_path, protocol, breaches):
    found = figures_of(daily(tmp_path, protocol, [15 + 23 * day for day in range(6)]))
    assert column(found, "daily doses", "Stimuli") == [1] * 6 + [0]
    assert sum(column(found, "daily doses", "Beyond the protocol")) == breaches


def test_each_of_the_protocols_days_is_set_against_the_target(tmp_path):
    protocol = ONCE_A_DAY | {"day_starts": "06:00", "days": ["1-5", "7"], "day_one": "2026-03-02"}
    on_the_dot = 3 * 24 + 6 - 0.5 / 3600  # by the EEG's clock, half a second before its day
    folder = daily(tmp_path, protocol, [10, 24 + 5, 24 + 10, on_the_dot, 5 * 24 + 10])
    found = figures_of(folder)
    assert column(found, "daily doses", "Study day") == [None, 1, 2, 3, 4, 5, 6]
    assert column(found, "daily doses", "Stimuli") == [0, 2, 1, 0, 1, 0, 1]
    assert column(found, "daily doses", "Beyond the protocol") == [0, 1, 0, 0, 0, 0, 1]
    assert found["daily doses", "Sat 07 Mar", "Outcome"] == "not a day for stimulation"
    assert "The daily target was met on 3 of 5 days." in summary(findings_of(folder))


def test_a_gate_for_sleep_is_not_called_wake_and_its_stimuli_in_sleep_are_right(tmp_path):
    stages = (["N2"] * 240 + ["W"] * 2640) * 2
    stimuli = [(onset, 1, "tone", False, "open") for onset in (600, 900, 20_000)]
    marks = [(300 * n, "eyes closed", "") for n in range(1, 7)]
    marks += [(10_000 + 300 * n, "eyes open", "") for n in range(6)]
    folder = write_session(tmp_path / "s", [Run(at("02T01:00+01:00"), stages)], marks, stimuli)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["runs"][0]["config"]["gate"] = {"stages": ["N2", "N3"]}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    for table in (folder / "gate.csv", folder / "scores.csv"):
        swapped = table.read_text().replace("closed,asleep", "open,in N2 or N3")
        table.write_text(swapped.replace("open,awake", "closed,asleep"))
    findings = findings_of(folder)
    found, said = figures_in(csv_lines(findings.tables())), " ".join(summary(findings))
    gate = {figure for table, _, figure in found if table == "gate"}
    assert gate == {"Open", "In another stage", "Confirming the stage"}
    assert found["stimuli", "Whole record", "Outside the gate's stages"] == 1
    assert not column(found, "stimuli", "In an epoch of sleep")
    assert str(findings.hours.best[0]) == "01:00 to 03:00"
    assert "It was set to open in N2 or N3." in said
    assert "has agreed with the eye marks" in said
    assert "with the eyes closed" not in said
