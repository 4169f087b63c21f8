"""The command, a patient's whole record, and the page."""

import shutil
import subprocess
from pathlib import Path

import edfio
import pytest

from rtsleep.config import Config
from rtsleep.records.corrections import correct_mark
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Event
from rtsleep.report.findings import Findings, summary
from rtsleep.report.page import render
from rtsleep.report.sources import gather
from rtsleep.signal.synthetic import synthetic_eeg
from tests.commands import assert_refused, command_line, rtsleep
from tests.recordings import write_edf
from tests.report.pages import Page, at, figures_in, figures_of, findings_of, page_of
from tools.simulation.made_up import Run, write_session

RELEASED_SESSION = Path(__file__).parents[1] / "stored/session-1"
HOUR = ["W"] * 120


@pytest.fixture
def patient(name):
    return open_patient(f"{name}1", create=True)


def add(patient, *runs, **more):
    return write_session(patient.folder / "sessions" / f"s{len(patient.sessions())}", runs, **more)


def test_a_patient_is_reported_across_sessions_with_the_same_figures_as_csv(patient, tmp_path):
    patient.add_session(shutil.copytree(RELEASED_SESSION, tmp_path / "released"))
    for _ in range(2):
        result = rtsleep("report", "--patient", patient.id, "--csv", "all.csv", cwd=tmp_path)
        assert result.stdout == f"Wrote {patient.id}.html\nWrote all.csv\n", result.stderr
        page = Page((tmp_path / f"{patient.id}.html").read_text("utf-8"))
        found = figures_in((tmp_path / "all.csv").read_text("utf-8-sig").splitlines())
        if len(patient.sessions()) == 1:
            assert found["eeg", "Night of Sat 19 Dec", "Good EEG"] == 1.5
            add(patient, Run(at("02T10:00+01:00"), HOUR))
            add(patient, Run(at("03T22:00+01:00"), ["SLEEP"] * 300, model="own"))
    assert found["sleep", "Whole record", "Recorded"] == 210
    assert page.beside("Whole record") == "3:30"
    assert found["stages and spindles", "Night of Tue 03 Mar", "SLEEP"] == 150
    text = " ".join(page.texts)
    for words in ("Sessions: 2", "Replays of recordings are left out", "predicts no outcome"):
        assert words in text


def test_stimuli_are_judged_by_the_protocol_of_their_time_across_sessions(patient):
    protocol = {"hours": ["09:00-12:00"], "max_stimuli_per_day": 3}
    given = [(60, 30, "vagus", True, "open"), (600, 30, "vagus", True, "open")]
    add(patient, Run(at("02T10:00+05:30"), HOUR), stimuli=[*given, (900, 2, "", False, "open")])
    run = Run(at("02T11:30+05:30"), ["W"] * 60 + ["N2"] * 60, stimulation=protocol)
    add(patient, run, stimuli=[given[0], (2400, 30, "vagus", True, "closed")])
    found = figures_of(patient)
    day = {key[2]: value for key, value in found.items() if key[0] == "stimuli"}
    assert day == {
        "Stimuli": 5,
        "Electrical": 4,
        "Minutes": pytest.approx(122 / 60, abs=1e-3),
        "Against a closed gate": 1,
        "In an epoch of sleep": 1,
        "Beyond the protocol": 2,
    }
    assert {key[1]: value for key, value in found.items() if key[0] == "limits passed"} == {
        "the day's stimuli have been given": 1,
        "outside the hours for stimulation": 1,
    }
    assert found["stimuli by label", "(no label)", "Stimuli"] == 1


@pytest.mark.parametrize(
    ("early", "gate", "breaches"), [(0.2, "open", 0), (0.2, "closed", 2), (10, "open", 2)]
)
def test_a_stimulus_granted_the_moment_that_it_may_be_is_no_breach(tmp_path, early, gate, breaches):
    protocol = {"hours": ["09:00-12:00"], "min_interval_seconds": 60}
    run = Run(at("02T08:59+00:00"), HOUR, stimulation=protocol)
    stimuli = [(onset, 0, "pulse", True, gate) for onset in (60 - early, 120 - 2 * early)]
    found = figures_of(write_session(tmp_path / "s", [run], stimuli=stimuli))
    assert found["stimuli", "Day of Mon 02 Mar", "Beyond the protocol"] == breaches


def test_time_counts_once_however_sessions_overlap_or_take_turns(patient):
    add(patient, Run(at("02T10:00+00:00"), HOUR), Run(at("02T15:00+00:00"), HOUR))
    add(patient, Run(at("02T10:30+00:00"), ["N2"] * 240))
    found = figures_of(patient)
    day = ("sleep", "Day of Mon 02 Mar")
    assert (found[*day, "Awake"], found[*day, "Asleep"]) == (120, 90)
    assert found[*day, "Longest sleep"] == 90
    assert "overlap" in findings_of(patient).content.notes[0]


@pytest.mark.parametrize(
    ("file", "content", "minutes"),
    [("manifest.json", "{", 60), ("scores.csv", "a,b\n", 60), ("eeg.edf", "0", 120)],
)
def test_a_damaged_session_is_named_and_costs_no_other(patient, file, content, minutes):
    add(patient, Run(at("02T10:00+00:00"), HOUR))
    damaged = add(patient, Run(at("02T12:00+00:00"), HOUR))
    (damaged / file).write_text(content)
    assert figures_of(patient)["sleep", "Day of Mon 02 Mar", "Recorded"] == minutes
    assert damaged.name in findings_of(patient).content.notes[0]


def test_users_text_stays_text_and_the_page_loads_nothing(tmp_path):
    hostile = "=<script>alert(1)</script>$\\frac{$"
    run = Run(at("02T22:00+00:00"), HOUR * 25, model=hostile)
    marks = [(60, "note", hostile), (90, "eyes open", "")]
    folder = write_session(tmp_path / "s", [run], marks, [(60, 1, hostile, False, "open")])
    page = Page("".join(render(findings_of(folder))))
    assert "script" not in page.tags
    assert page.beside("note") == hostile
    assert page.texts.count(hostile) == 3  # the note, the label and the model
    assert [source[:14] for source in page.sources] == ["data:image/png"] * 3
    assert figures_of(folder)["stimuli by label", f"'{hostile}", "Stimuli"] == 1


def test_a_recording_is_reported(nights, tmp_path):
    assert rtsleep("report", nights / "subject0.edf", "--out", tmp_path / "r.html").returncode == 0
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert page.beside("Time from first to last epoch") == "23 min"
    assert "two days or more to say whether there is a sleep-wake rhythm" in " ".join(page.texts)


def test_a_stimulus_that_ended_early_shows_the_time_delivered_beside_that_granted(tmp_path):
    whole, cut = (60, 600, "tDCS", True, "open"), (1215, 600, "<b>tDCS", True, "open", 90.5)
    run = Run(at("02T10:00+00:00"), HOUR)
    findings = findings_of(write_session(tmp_path / "cut", [run], stimuli=[whole, cut]))
    page = Page("".join(render(findings)))
    place = page.texts.index("Mon 02 Mar 2026, 10:20:15")
    assert page.texts[place + 2 : place + 5] == ["90.5", "<b>tDCS", "ended early, of 600 s granted"]
    totals = {column.heading: value for column, value in findings.stimuli.rows[0].values.items()}
    assert (totals["Minutes"], totals["Minutes granted"]) == (690.5 / 60, 20)
    assert totals["Ended early"] == 1
    uncut = findings_of(write_session(tmp_path / "whole", [run], stimuli=[whole]))
    assert "granted" not in " ".join(Page("".join(render(uncut))).texts)


def test_a_block_that_ends_early_in_the_next_session_counts_once_as_delivered(patient):
    add(patient, Run(at("02T10:00+00:00"), ["W"] * 4), stimuli=[(100, 600, "tDCS", True, "open")])
    add(patient, Run(at("02T10:03+00:00"), HOUR), stimuli=[(-80, 600, "tDCS", True, "open", 120)])
    day = {key[2]: value for key, value in figures_of(patient).items() if key[0] == "stimuli"}
    assert (day["Stimuli"], day["Minutes"], day["Minutes granted"]) == (1, 2, 10)


def test_attended_stimuli_are_counted_apart_and_one_in_sleep_is_no_breach(tmp_path):
    run = Run(at("02T10:00+00:00"), ["W"] * 20 + ["N2"] * 40, stimulation={"attended_minutes": 5})
    attended = [(onset, 5, "tone", False, "open", None, True) for onset in (100, 900, 1000)]
    stimuli = [*attended, (1500, 5, "tone", False, "closed")]
    folder = write_session(tmp_path / "s", [run], stimuli=stimuli)
    found = figures_of(folder)
    day = {key[2]: value for key, value in found.items() if key[0] == "stimuli"}
    assert (day["Stimuli"], day["Attended"], day["Attended, EEG asleep"]) == (4, 3, 2)
    assert (day["In an epoch of sleep"], day["Against a closed gate"]) == (1, 1)
    assert day["Beyond the protocol"] == 0
    words = " ".join(Page("".join(render(findings_of(folder)))).texts)
    assert "standing in for wake: 3." in words
    assert "attended for 5 min after a mark of open eyes" in words


def test_a_recording_is_reported_around_its_stimuli(tmp_path):
    path = write_edf(tmp_path / "day.edf", synthetic_eeg([("W", 12)], 100))
    table = tmp_path / "given.csv"
    table.write_text("onset,duration,label,electrical\n100,60,vagus,true\n200,1,tone,false\n")
    protocol = Config().with_values(min_interval_seconds=60.0)
    findings = Findings(gather(path, protocol, stimuli=str(table)))
    assert findings.content.epochs["hidden"].nonzero()[0].tolist() == [3, 4, 5]
    assert findings.content.epochs["quality"][4] == "stimulus"
    assert "2 stimuli were recorded: 1 beyond the protocol." in summary(findings)
    assert_refused(rtsleep("report", path, "--stimuli", table, "--csv", table), "an input")


def test_a_date_that_was_hidden_is_not_shown(tmp_path):
    samples = synthetic_eeg([("W", 4)], 100)
    options = {"starttime": at("02T19:59").time(), "recording": edfio.Recording()}
    findings = findings_of(write_edf(tmp_path / "night.edf", samples, **options))
    assert [period.name for period in findings.content.periods] == [
        "Day of day 1",
        "Night of day 1",
    ]
    assert "1985" not in " ".join(Page("".join(render(findings))).texts)


def test_wrong_requests_are_refused_before_any_work(patient, tmp_path):
    folder = shutil.copytree(RELEASED_SESSION, tmp_path / "session")
    for arguments, words in (
        ([], "--patient ID"),
        ([folder, "--patient", patient.id], "one thing"),
        (["--patient", "P999"], "no patient 'P999'"),
        (["--patient", patient.id], "no scores"),
        ([folder, "--csv", "figures.xlsx"], "ends in .csv"),
        ([folder, "--csv", folder / "scores.csv"], "part of a session"),
    ):
        assert_refused(rtsleep("report", *arguments, cwd=tmp_path), words)
    assert list(tmp_path.iterdir()) == [folder]


def test_a_report_needs_no_qt_no_lsl_and_no_yasa(tmp_path):
    command = command_line("report", RELEASED_SESSION, "--out", tmp_path / "r.html")
    result = subprocess.run([command[0], "-X", "importtime", *command[1:]], capture_output=True)
    loaded = {line.split()[-1] for line in result.stderr.decode().splitlines()}
    assert (result.returncode, "matplotlib" in loaded) == (0, True)
    assert not loaded & {"PyQt6", "pyqtgraph", "pylsl", "yasa"}


def test_the_page_and_the_csv_say_whose_definition_a_statistic_has(tmp_path):
    stages = ["W"] * 20 + ["N2"] * 10 + ["W"] * 4 + ["REM"] * 10 + ["W"] * 16
    folder = write_session(tmp_path / "s", [Run(at("02T22:00+00:00"), stages)])
    page, found = page_of(folder), figures_of(folder)
    assert page.beside("REM latency (AASM)") == "7 min"
    assert page.beside("Wake after sleep onset (AASM)") == "10 min"
    assert page.beside("The same, to the last sleep (YASA)") == "2 min"
    assert found["sleep statistics", "Whole record", "Wake after sleep onset"] == 2
    assert found["sleep stages", "REM", "Latency"] == 17


def test_a_short_report_has_only_what_has_content(tmp_path):
    run = Run(at("02T10:00+00:00"), ["W"] * 8)
    page = page_of(write_session(tmp_path / "s", [run], stimuli=[(70, 5, "tone", False, "open")]))
    assert page.headings == [
        "In brief",
        "Timeline",
        "Time that the gate was open, and why it was closed",
        "Stimuli against the protocol",
        "List of stimuli",
    ]
    assert page.row("Mon 02 Mar 2026, 10:01:10") == ["1", "5.0", "tone"]


def test_pulses_are_listed_as_series_and_the_page_stays_short(tmp_path):
    pulses = [(200 * n + k, 0, "pulse", True, "open") for n in range(300) for k in range(20)]
    pulses[-2] = (*pulses[-2][:4], "closed")
    folder = write_session(tmp_path / "s", [Run(at("02T00:00+00:00"), HOUR * 17)], stimuli=pulses)
    findings = findings_of(folder)
    rows = [list(row.values.values()) for row in findings.stimulus_list.rows]
    assert [row[0] for row in rows] == [20] * 299 + [19, 1]
    assert "against a closed gate" in rows[-1]
    texts = Page("".join(render(findings))).texts
    assert texts.count("pulse") == 200
    assert any("the latest 200 rows. The CSV (--csv) has 301" in text for text in texts)


def test_a_withdrawn_note_is_shown_as_withdrawn_and_a_corrected_one_as_it_first_was(tmp_path):
    marks = [Event(60, "note", "wrong bed"), Event(90, "eyes open", "")]
    folder = write_session(tmp_path / "s", [Run(at("02T10:00+00:00"), HOUR)], marks)
    correct_mark(folder, marks[0], Event(60, "withdrawn", ""))
    correct_mark(folder, marks[1], Event(100, "care", ""))
    page = page_of(folder)
    assert page.row("Mon 02 Mar 2026, 10:01:00") == ["note", "wrong bed", "withdrawn"]
    assert page.row("Mon 02 Mar 2026, 10:01:40") == [
        "care",
        "",
        "corrected; first eyes open at 10:01:30",
    ]
    assert [mark.kind for mark in findings_of(folder).content.marks] == ["care"]
