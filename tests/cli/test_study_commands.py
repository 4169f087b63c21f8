"""A study from the terminal, with a real scorer."""

import threading
from datetime import datetime, timedelta

import pytest

from rtsleep import GateClient
from rtsleep.cli import run
from rtsleep.records import differences
from rtsleep.records.audit import read_audit
from rtsleep.records.corrections import correct_mark
from rtsleep.records.differences import table_differences
from rtsleep.records.holds import current_hold
from rtsleep.records.journal_file import JOURNAL, read_doses
from rtsleep.records.marks import MARKED, STUDY_KINDS, Mark
from rtsleep.records.observations import observations
from rtsleep.records.patients import open_patient, patient_ids
from rtsleep.records.session import Session
from rtsleep.records.study import is_session_blinded
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.records.test_study import TRIAL, edit
from tools.simulation.rig import launch, wait_for


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


def test_a_bad_study_or_an_unsigned_departure_makes_no_record(tmp_path):
    (study := tmp_path / "study.toml").write_text(TRIAL)
    start = ("run", "--study", study, "--stream", "amp", "--headless")
    assert_refused(rtsleep(*start), "give --patient")
    assert_refused(
        rtsleep(*start, "--patient", "P1", "--channel", "C4"), "channel: C3 to C4", "--by"
    )
    edit(study, "= 4", "= 4.5")
    assert_refused(rtsleep(*start, "--patient", "P1"), "max_stimuli_per_day", "whole number")
    assert patient_ids() == []
    study.write_text(TRIAL)
    known = open_patient("P1", create=True)
    assert_refused(rtsleep(*start, "--patient", "P1", "--channel", "C4"), "channel: C3 to C4")
    assert known.enrolment() is None


@pytest.mark.parametrize(
    ("flags", "is_warned"), [({}, True), ({"patient": "P2"}, True), ({"patient": "P1"}, False)]
)
def test_a_start_outside_the_computers_study_is_warned_of(
    flags, is_warned, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(run.ending, "stop_event", threading.Event)
    monkeypatch.setattr(run.live, "start", lambda *_: None)
    run.command("amp", **flags)
    assert "under no study" not in caplog.text
    (study := tmp_path / "study.toml").write_text(TRIAL)
    run.command("amp", "P1", study)
    run.command("amp", **flags)
    assert caplog.text.count("the limits and any blinding of TRIAL do not apply") == is_warned


def test_a_patient_stays_under_the_study_and_orders_are_signed(amplifier, name, tidy, tmp_path):
    (study := tmp_path / "study.toml").write_text(TRIAL.replace('channel = "C3"', ""))
    (looser := tmp_path / "looser.toml").write_text("max_stimuli_per_day = 6")
    source, session = amplifier(), tmp_path / "night"
    flags = ("--study", study, "--stream", name, "--bed", name, "--session", session)
    signed = ("--config", looser, "--by", "AB", "--reason", "a long day")
    scorer = tidy(launch("run", "--patient", "P1", *flags, *signed, "--headless"))
    source.await_listener()
    source.send(eeg("W", 30, 128))
    wait_for((patient := open_patient("P1")).sessions)
    assert "was not held" in rtsleep("release", "--bed", name).stdout
    assert_refused(rtsleep("hold", "--bed", name, "--by", "?"), "is held, but", "initials")
    rtsleep("hold", "--bed", name, "--by", "CD", "--reason", "fever")
    wait_for(lambda: current_hold(patient.owner)[1:] == ("CD", "fever"))
    assert_refused(rtsleep("release", "--bed", name), "in a study", "--by")
    rtsleep("release", "--bed", name, "--by", "EF")
    wait_for(lambda: read_audit(patient.owner, ["release"]))
    scorer.kill()
    scorer.wait()

    looser.write_text("max_stimuli_per_day = 0")
    again = rtsleep("run", "--session", session, "--config", looser, "--headless")
    assert_refused(again, "max_stimuli_per_day: 6 to 0")
    assert [(e.kind, e.by) for e in read_audit(patient.owner, (*STUDY_KINDS, *MARKED))] == [
        ("enrolment", "AB"),
        ("departure", "AB"),
        ("hold", ""),
        ("hold", "CD"),
        ("release", "EF"),
    ]
    assert Session(session).runs[0]["config"]["stimulation"]["hours"] == ["08:00-20:00"]
    assert is_session_blinded(session)


def test_each_edit_of_a_sessions_tables_is_told(amplifier, bed, name, tidy, monkeypatch):
    monkeypatch.setattr(differences, "_WRITING_SECONDS", 0)
    patient = open_patient("P1", create=True)
    source, folder = amplifier(), patient.sessions_folder / "night"
    scorer = bed(folder=folder, patient=patient, stall_seconds=30)
    scorer.open_with(source)
    client = tidy(GateClient(name))
    assert client.wait_until_open(60)
    wait_for(lambda: client.stimulus("sham", 600, current_ma=0.25, site="left ear"))
    client.stimulus_ended()
    for mark in (Mark("note", "=cough,\ntwice ", "AB"), Mark("care"), Mark("hold")):
        scorer.marks.put(mark)
    wait_for(lambda: len(Session(folder).marks()) == len(read_audit(patient.owner, MARKED)) == 3)
    wait_for(lambda: Session(folder).stimuli()[-1].delivered < 600)
    wait_for(lambda: all(dose.delivered < 600 for dose in read_doses(patient.owner)))
    scorer.close()
    care = next(mark for mark in Session(folder).marks() if mark.kind == "care")
    correct_mark(folder, care, care._replace(kind="withdrawn"), "CD", "the next bed's")
    (entry,) = read_audit(patient.owner, ["correction"])
    assert (entry.summary.endswith("→ withdrawn"), entry.by) == (True, "CD")
    assert table_differences(folder) == []

    table = folder / "stimuli.csv"
    # EEG in bursts is taken for a replay, whose seconds delivered are not the journal's.
    edit(folder / "manifest.json", '"replay": true', '"replay": false')
    headings, *rows = (line.split(",") for line in table.read_text().splitlines())
    for row, dose in zip(rows, read_doses(patient.owner), strict=True):
        row[headings.index("delivered")] = delivered = f"{dose.delivered:.6f}"
    table.write_text("".join(f"{','.join(row)}\n" for row in (headings, *rows)))
    assert table_differences(folder) == []
    stimulus = ",".join(rows[-1])
    for name_of_table, old, new, words in [
        ("stimuli.csv", stimulus, "", "stimuli.csv counts"),
        ("stimuli.csv", stimulus, f"{stimulus}\n{stimulus}", "stimuli.csv counts"),
        ("stimuli.csv", "sham", "active", "not as the journal has it"),
        ("stimuli.csv", ",0.25,", ",2.5,", "not as the journal has it"),
        ("stimuli.csv", delivered, "599", "not as the journal has it"),
        ("marks.csv", ",hold,", ",care,", "the journal has a row 'hold' that marks.csv has not"),
        ("marks.csv", "cough", "yawn", "marks.csv has a row 'note' that the journal has not"),
        ("corrections.csv", "withdrawn", "note", "row 'withdrawn' that corrections.csv has not"),
    ]:
        whole = (table := folder / name_of_table).read_bytes()
        edit(table, old, new)
        said = " ".join(table_differences(folder))
        assert (words in said, "sham" in said, "active" in said) == (True, False, False), said
        table.write_bytes(whole)


def test_observations_are_entered_listed_and_withdrawn():
    patient, observe = open_patient("P1", create=True), ("observe", "--patient", "p1")
    signed, then = (*observe, "--by", "AB"), f"{datetime.now() - timedelta(days=2):%Y-%m-%d} 9:05"
    assert_refused(rtsleep(*signed, "--crs-r", "2,3,3,1,3,2"), "communication is 3", "0 to 2")
    assert "CRS-R 11" in rtsleep(*signed, "--crs-r", "2-3-3-1-0-2", "--time", then).stdout
    event = rtsleep(*signed, "--adverse-event", "red skin", "--severity", "Mild")
    assert "rtsleep hold" in event.stdout
    first, second = observations(patient)
    assert (f"{first.time:%H:%M}", second.values) == (
        "09:05",
        {"severity": "mild", "serious": False},
    )
    rtsleep(*signed, "--withdraw", first.number, "--reason", "a slip")
    _, crs_r, adverse = rtsleep(*observe).stdout.splitlines()
    assert (crs_r.endswith("WITHDRAWN by AB: a slip"), adverse.endswith("red skin")) == (True, True)
    (patient.folder / JOURNAL).unlink()
    assert "The journal was damaged or deleted" in rtsleep(*observe).stdout
