import json
import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from rtsleep import RtsleepError, load_model
from rtsleep.config import Config
from rtsleep.files.study_file import read_study
from rtsleep.live.running.job import keep_settings, patient_job
from rtsleep.models.file import save_model
from rtsleep.records.audit import read_audit
from rtsleep.records.journal_file import JOURNAL
from rtsleep.records.marks import STUDY_KINDS, Signature
from rtsleep.records.patients import RECORD, Patient, open_patient
from rtsleep.records.study import (
    UnsignedChange,
    enrol,
    is_blinded,
    is_session_blinded,
    known_studies,
    patients_of,
    study_caution,
)
from tests.live.fixtures import Bed

EXAMPLE = Path(__file__).parents[2] / "examples" / "study.toml"
TRIAL = """
[study]
name = "TRIAL"
[input]
channel = "C3"
[stimulation]
blinded = true
max_stimuli_per_day = 4
hours = ["08:00-20:00"]
"""
SITE = Config().with_values(stream="amp", max_stimuli_per_day=99, attended_minutes=15.0, port="P")
SIGNED = Signature("AB", "the investigator agreed")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "study.toml").write_text(TRIAL)
    return path


def enrolled(study_id, file, signature=None):
    enrol(patient := open_patient(study_id, create=True), read_study(file), signature)
    return patient


@pytest.fixture
def patient(file):
    start(patient := enrolled("P1", file))
    return patient


def start(patient, signature=None, **flags):
    return keep_settings(patient, patient.configure(SITE).with_values(**flags), signature)


def told(patient):
    return [(e.kind, e.by, *map(str, e.changes)) for e in read_audit(patient.owner, STUDY_KINDS)]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_each_patient_has_the_studys_limits_and_the_computers_equipment(patient, file):
    for each in (patient, enrolled("P2", file)):
        config = start(each)
        limits = config.stimulation
        assert (limits.max_stimuli_per_day, limits.attended_minutes) == (4, 0)
        assert (config.input.channel, config.serial.port) == ("C3", "P")
        assert (told(each), is_blinded(each)) == ([("enrolment", "")], True)
        assert abs(date.fromisoformat(limits.day_one) - date.today()).days <= 1
    other = open_patient("P3", create=True)
    assert (start(other), other.enrolment(), is_blinded(other)) == (SITE, None, False)
    assert [study.name for study in known_studies()] == ["TRIAL"]
    assert [p.id for name in ("trial", str(file)) for p in patients_of(name)] == ["P1", "P2"] * 2
    with pytest.raises(RtsleepError, match="did you mean 'TRIAL'"):
        patients_of("TRAIL")


@pytest.mark.parametrize(
    "flags",
    [
        {"max_stimuli_per_day": 0},
        {"hours": ()},
        {"open_threshold": 0.9},
        {"channel": "C4"},
        {"model": "ganesan2020"},
        {"blinded": False},
        {"day_one": "2020-01-01"},
    ],
)
def test_a_departure_is_refused_until_it_is_signed_and_then_lasts(patient, file, flags):
    protocol, ((key, value),) = start(patient), flags.items()
    with pytest.raises(UnsignedChange, match=f"{key}: .*--by and --reason"):
        start(patient, **flags)
    with pytest.raises(RtsleepError, match="Say why"):
        start(patient, Signature("AB", ""), **flags)
    assert (start(patient), len(told(patient))) == (protocol, 1)
    assert start(patient, SIGNED, **flags) == start(patient) == protocol.with_values(**flags)
    (change,) = patient.enrolment().departure
    assert (change.key, change.after) == (key, value)
    assert told(patient)[1:] == [("departure", "AB", str(change))]
    assert start(enrolled("P2", file)) == protocol
    keep_settings(patient, protocol, SIGNED)
    assert not patient.enrolment().departure
    assert read_audit(patient.owner, STUDY_KINDS)[-1].summary.startswith("ended")


def test_a_calibrated_model_is_a_departure_that_moves_with_the_record(patient, tmp_path):
    own = replace(load_model("ganesan2020"), method="calibrate")
    save_model(own, path := tmp_path / "own.rtsleep")
    with pytest.raises(UnsignedChange, match="model: default to "):
        start(patient, model=str(path))
    start(patient, SIGNED, model=str(path))
    moved = Patient(Path(shutil.move(patient.folder, tmp_path / "archive")))
    assert moved.enrolment().settings["model"] == str(*moved.models())


def test_a_model_file_that_changes_under_its_name_is_an_amendment(file):
    save_model(load_model("ganesan2020"), model := file.with_name("ours.rtsleep"))
    edit(file, 'channel = "C3"', 'model = "ours.rtsleep"')
    patient = enrolled("P1", file)
    assert start(patient).input.model == str(model.resolve())
    save_model(load_model("jain2021"), model)
    with pytest.raises(UnsignedChange, match=r"amends .*the model's content"):
        start(patient)


def test_a_panels_files_are_found_beside_the_study_file(file):
    save_model(load_model("default-0.1"), model := file.with_name("ours.rtsleep"))
    edit(file, 'channel = "C3"', 'model = "default + ours.rtsleep"')
    assert start(enrolled("P1", file)).input.model == f"default+{model.resolve()}"


def test_an_amendment_is_signed_for_each_patient_old_or_new(patient, file):
    start(patient, SIGNED, max_stimuli_per_day=8, channel="C4")
    edit(file, "= 4", "= 2")
    assert "has changed" in study_caution(patient)
    for unsigned in (lambda: start(patient), lambda: enrolled("P2", file)):
        with pytest.raises(UnsignedChange, match=r"amends .*max_stimuli_per_day: 4 to 2"):
            unsigned()
    assert open_patient("P2").enrolment() is None
    config = start(patient, SIGNED)
    assert (config.stimulation.max_stimuli_per_day, config.input.channel) == (2, "C4")
    assert told(patient)[2:] == [("amendment", "AB", "max_stimuli_per_day: 4 to 2")]
    assert (start(patient), study_caution(patient)) == (config, "")
    assert start(enrolled("P2", file)).stimulation.max_stimuli_per_day == 2


def test_enrolment_tells_which_of_a_patients_own_limits_it_replaces(file, caplog):
    start(patient := open_patient("P1", create=True), max_minutes_per_day=20.0)
    enrol(patient, read_study(file))
    for said in (told(patient)[0], caplog.text):
        assert "max_minutes_per_day: 20 to 0" in said
        assert "open_threshold" not in str(said)


def test_comments_and_defaults_written_out_are_no_amendment(patient, file):
    file.write_text(f"# Version 2\n{TRIAL}\nmax_minutes_per_day = 0\n[serial]\nport = ''\n")
    assert (start(patient).serial.port, len(told(patient))) == ("P", 1)


def test_a_file_that_is_gone_leaves_the_copy_in_force_and_may_be_found_again(patient, file):
    config, moved = start(patient), file.rename(file.with_name("moved.toml"))
    assert (start(patient), "is gone" in study_caution(patient)) == (config, True)
    enrol(patient, read_study(moved), day_one=date(2020, 1, 1))
    assert (start(patient), study_caution(patient)) == (config, "")


@pytest.mark.parametrize(("new", "words"), [("OTHER", "is in the study TRIAL"), ('"', "TOML")])
def test_a_file_that_is_spoilt_or_anothers_stops_the_start(patient, file, new, words):
    edit(file, "TRIAL", new)
    with pytest.raises(RtsleepError, match=words):
        start(patient, SIGNED)
    assert "will be refused" in study_caution(patient)


def test_no_edit_of_the_record_and_no_loss_of_the_journal_changes_the_limits(patient):
    config, path = start(patient), patient.folder / RECORD
    whole = path.read_text()
    edit(path, '"max_stimuli_per_day": 4', '"max_stimuli_per_day": 0')
    assert start(patient) == config
    path.write_text(json.dumps({**json.loads(whole), "enrolment": None, "settings": {}}))
    assert (start(patient), is_blinded(patient)) == (config, True)
    (patient.folder / JOURNAL).unlink()
    assert start(patient) == config
    assert [entry.kind for entry in read_audit(patient.owner)] == ["doses lost", "enrolment"]


def test_a_run_is_refused_whose_settings_came_by_another_way(patient, name):
    with pytest.raises(UnsignedChange, match="max_stimuli_per_day: 4 to 0"):
        Bed(name, patient=patient)


def test_nobody_is_enrolled_under_a_running_scorer(file):
    patient = open_patient("P1", create=True)
    with patient.being_scored(), pytest.raises(RtsleepError, match="being scored"):
        enrol(patient, read_study(file))


def test_what_cannot_be_told_is_blinded(patient, tmp_path):
    (patient.folder / RECORD).write_text("{")
    (patient.folder / JOURNAL).unlink()
    assert (is_blinded(patient), is_session_blinded(tmp_path)) == (True, True)
    with pytest.raises(RtsleepError, match="damaged"):
        patients_of("TRIAL")


def test_without_a_study_a_change_of_model_is_logged_though_no_scorer_runs():
    patient = open_patient("P1", create=True)
    patient_job(patient, SITE)
    patient_job(patient, SITE.with_values(model="ganesan2020"), signature=SIGNED)
    (entry,) = read_audit(patient.owner)
    assert (entry.summary, entry.by, entry.text) == (
        "changed; model: default to ganesan2020",
        *SIGNED,
    )


def test_the_example_is_a_sound_study():
    limits = read_study(EXAMPLE).over(Config()).stimulation
    assert (limits.blinded, limits.max_stimuli_per_day) == (True, 2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "TRIAL"', "", "study.name is missing"),
        ('"TRIAL"', "['a']", "study.name is missing or unfit"),
        ("name =", "nmae =", "'nmae' .* did you mean 'name'"),
        ("[input]", "", r"'channel' stands under \[study\]; move it to \[input\]"),
        ("[study]", "[stuyd]", r"no table \[stuyd\]; did you mean 'study'"),
        ("max_stimuli", "max_stimulus", "did you mean 'max_stimuli_per_day'"),
        ("= 4", "= -4", "stimulation.max_stimuli_per_day is -4"),
        ("20:00", "25:00", "stimulation.hours"),
        ('channel = "C3"', 'model = "best"', "input.model .* no model 'best'"),
        ('channel = "C3"', 'unit = "ohm"', "input.unit .*'ohm'"),
        ('channel = "C3"', 'stream = "amp"', "input.stream is each patient's own"),
        ("blinded = true", 'day_one = "2026-01-05"', "stimulation.day_one is each patient's own"),
        ("[input]", "[serial]\nmode = 'trigger'\n[input]", "serial.mode .* stimulus_seconds"),
    ],
)
def test_a_bad_file_is_refused_with_the_key_and_the_cause(file, old, new, words):
    edit(file, old, new)
    with pytest.raises(RtsleepError, match=f"study.toml.*{words.replace(' .* ', '.*')}"):
        read_study(file)


@pytest.mark.parametrize(
    "content",
    [
        TRIAL.replace("\n", "\r\n").encode("utf-8-sig"),
        TRIAL.encode("utf-16"),
        f"Protocol of the trial{TRIAL}".replace("true", "TRUE")
        .replace("[study]", "[Study]")
        .encode(),
        TRIAL.replace("[study]\nname", "Name").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(file, content):
    plain = read_study(file)
    file.write_bytes(content)
    assert read_study(file) == plain
