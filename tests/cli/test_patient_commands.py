import subprocess
from dataclasses import replace

import pytest

from rtsleep import RtsleepError, load_model
from rtsleep.config import Config
from rtsleep.files.holds import KeptHold
from rtsleep.live.running.job import Job, patient_job
from rtsleep.models.file import save_model
from rtsleep.records.marks import Mark
from rtsleep.records.patients import open_patient, patient_ids
from rtsleep.records.session import Session
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.recordings import session_on
from tools.rig import Markers, launch, wait_for


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


@pytest.fixture
def calibrated(tmp_path):
    """As the first release wrote them: it does not say whose it is."""
    path = tmp_path / "patient.rtsleep"
    save_model(replace(load_model("ganesan2020"), method="calibrate"), path)
    return path


def test_a_headless_hold_outlasts_a_kill_and_a_new_session(amplifier, name, tidy, tmp_path):
    source, config = amplifier(), tmp_path / "protocol.toml"
    config.write_text("[stimulation]\nmax_stimuli_per_day = 7\n")
    flags = ("--stream", name, "--bed", name, "--config", config)
    scorer = tidy(launch("run", "--patient", "p1", *flags, "--headless"))
    source.await_listener()
    source.send(eeg("W", 30, 128))
    patient = open_patient("P1")
    wait_for(patient.sessions)
    assert "is held" in rtsleep("hold", "--bed", name).stdout
    assert_refused(rtsleep("run", "--patient", "P1", "--headless"), "being scored already")
    scorer.kill()
    scorer.wait()
    wait_for(lambda: not source.outlet.have_consumers())

    tidy(launch("run", "--patient", "P1", "--session", tmp_path / "new", "--headless"))
    gate = tidy(Markers(f"rtsleep-gate-{name}"))
    source.await_listener()
    source.send(eeg("W", 150, 128))
    wait_for(lambda: "CLOSED:operator hold" in gate.texts and len(patient.sessions()) == 2)
    wait_for(lambda: len(Session(tmp_path / "new").scores()) >= 4)
    assert "OPEN" not in gate.texts
    run = Session(patient.sessions()[1]).runs[0]
    assert run["config"]["stimulation"]["max_stimuli_per_day"] == 7
    assert "is released" in rtsleep("release", "--bed", name).stdout
    assert not patient.hold.is_on


def test_a_slip_in_the_id_or_a_name_starts_no_record():
    open_patient("P017", create=True)
    assert_refused(rtsleep("run", "--patient", "P071", "--headless"), "did you mean 'P017'")
    assert_refused(rtsleep("run", "--patient", "Ann Lee", "--stream", "x"), "never a name")
    assert_refused(rtsleep("--patient", "P017", "run"), "after the command")
    assert patient_ids() == ["P017"]


def test_a_beds_hold_is_taken_only_where_it_is_asked_for():
    config = Config().with_values(bed="4")
    Job(config, None).orders().put(Mark("hold"))
    assert Job(config, None, takes_hold_of_bed=True).orders().get_nowait() == Mark("hold")
    assert not Job(config, None).starts_held()
    assert not Job(config.with_values(bed="5"), None, takes_hold_of_bed=True).starts_held()
    Job(config, None).orders().put(Mark("release"))
    assert not Job(config, None, takes_hold_of_bed=True).starts_held()


def test_a_hold_makes_no_new_file_so_a_full_disk_keeps_it(tmp_path):
    hold = KeptHold(tmp_path / "bed")
    hold.prepare()
    (before,) = [path.stat().st_ino for path in (tmp_path / "bed").iterdir()]
    hold.set(True)
    assert [path.stat().st_ino for path in (tmp_path / "bed").iterdir()] == [before]
    assert KeptHold(tmp_path / "bed").is_on


def test_a_calibrated_model_becomes_one_patients_and_no_others(calibrated):
    first, second = (open_patient(study_id, create=True) for study_id in ("P1", "P2"))
    site = Config().with_values(stream="amp", model=str(calibrated), session="anyones")
    assert first.configure(site) == Config().with_values(stream="amp")
    for _ in range(2):
        job = patient_job(first, site)
    assert [job.config.input.model] == list(map(str, first.models()))
    with pytest.raises(RtsleepError, match="calibrated to P1, not P2"):
        patient_job(second, site)
    assert second.settings() == {}


@pytest.mark.parametrize(
    ("model", "words"), [("jain2021", "Use default to gate"), (None, "one patient")]
)
def test_a_model_that_needs_care_is_warned_of(model, words, calibrated, name, tidy):
    flags = ("--stream", name, "--bed", name, "--model", model or calibrated, "--headless")
    scorer = tidy(launch("run", *flags, stderr=subprocess.PIPE, cwd=calibrated.parent))
    assert words in scorer.stderr.readline()


def test_a_stream_that_another_patient_has_used_since_must_be_named(tmp_path, name, tidy):
    for study_id, day in (("P1", "2026-12-01"), ("P2", "2026-12-02")):
        manifest = session_on(day, tmp_path / study_id) / "manifest.json"
        manifest.write_text(manifest.read_text().replace("replay-9673", name))
        patient = open_patient(study_id, create=True)
        patient.add_session(manifest.parent)
        patient.remember(Config().with_values(stream=name, bed=name))
    run = ("run", "--patient", "P1", "--headless")
    assert_refused(rtsleep(*run), "last used for P2", "--stream")
    scorer = tidy(launch(*run, "--stream", name, stderr=subprocess.PIPE, cwd=tmp_path))
    assert "last used for P2; check that it is now on P1" in scorer.stderr.readline()


def test_one_stream_is_not_scored_for_two_patients_at_once():
    first, second = (open_patient(study_id, create=True) for study_id in ("P1", "P2"))
    config = Config().with_values(stream="amp")
    patient_job(first, config)
    with first.being_scored():
        with pytest.raises(RtsleepError, match="P1 is being scored on the stream 'amp'"):
            patient_job(second, config.with_values(bed="2"))
        assert second.settings() == {}
        assert patient_job(second, config.with_values(stream="other")).patient is second
    assert patient_job(second, config).patient is second
