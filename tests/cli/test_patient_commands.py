import shutil
import subprocess
from dataclasses import replace

import pytest

from rtsleep import GateClient, RtsleepError, load_model
from rtsleep.config import Config
from rtsleep.live.running.job import Job, patient_job
from rtsleep.models.file import save_model
from rtsleep.records.holds import is_held, order_without_scorer
from rtsleep.records.marks import Mark
from rtsleep.records.patient_models import caution_about
from rtsleep.records.patient_streams import claiming_stream
from rtsleep.records.patients import open_patient, patient_ids
from rtsleep.records.session import Session, is_session
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.recordings import session_on
from tools.simulation.rig import Markers, launch, wait_for


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


def patients(*study_ids):
    return [open_patient(study_id, create=True) for study_id in study_ids]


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
    assert not is_held(patient.owner)


def test_a_slip_in_the_id_or_a_name_starts_no_record():
    open_patient("P017", create=True)
    assert_refused(rtsleep("run", "--patient", "P071", "--headless"), "did you mean 'P017'")
    assert_refused(rtsleep("run", "--patient", "Ann Lee", "--stream", "x"), "never a name")
    assert_refused(rtsleep("--patient", "P017", "run"), "after the command")
    assert patient_ids() == ["P017"]


def test_a_start_without_a_record_takes_the_last_hold_of_its_bed_and_a_patient_only_their_own():
    config, (first, second) = Config().with_values(bed="4"), patients("P1", "P2")
    Job(config, None, patient=first).orders().put(Mark("hold"))
    assert Job(config, None).orders().get_nowait() == Mark("hold")
    assert not Job(config, None, patient=second).starts_held()
    assert not Job(config.with_values(bed="5"), None).starts_held()
    Job(config, None).orders().put(Mark("release"))
    assert (Job(config, None).starts_held(), is_held(first.owner)) == (False, True)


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


@pytest.mark.parametrize("records", [("P1", "P2"), ("P1", None), (None, None)])
def test_of_two_scorers_that_start_together_on_one_stream_one_is_refused(records, name, tidy):
    scorers = [
        tidy(
            launch(
                *("run", "--stream", name, "--bed", f"{name}{number}", "--headless"),
                *(("--patient", study_id) if study_id else ()),
                stderr=subprocess.PIPE,
            )
        )
        for number, study_id in enumerate(records)
    ]
    (refused,) = wait_for(lambda: [scorer for scorer in scorers if scorer.poll() is not None])
    assert (refused.returncode, "is being scored already" in refused.stderr.read()) == (2, True)
    other = 1 - scorers.index(refused)
    gate = tidy(Markers(f"rtsleep-gate-{name}{other}"))
    assert "waiting for the stream" in wait_for(lambda: gate.last)


def test_settings_with_a_stream_in_use_are_not_kept():
    (patient,) = patients("P2")
    with claiming_stream("amp"), pytest.raises(RtsleepError, match="'amp' is being scored"):
        patient_job(patient, Config().with_values(stream="amp"))
    assert patient.settings() == {}


def first_run(folder, source):
    source.await_listener()
    source.send(eeg("W", 5, 128))
    return wait_for(lambda: is_session(folder) and Session(folder).runs)[0]


@pytest.mark.parametrize("record", [(), ("--patient", "P1")])
def test_a_named_file_is_read_over_the_folders_config(record, amplifier, name, tidy, tmp_path):
    (tmp_path / "config.toml").write_text("max_stimuli_per_day = 3\nmin_interval_seconds = 5")
    (tmp_path / "other.toml").write_text("min_interval_seconds = 9")
    flags = ("--stream", name, "--bed", name, "--session", "s", "--config", "other.toml")
    tidy(launch("run", *record, *flags, "--headless", cwd=tmp_path))
    limits = first_run(tmp_path / "s", amplifier())["config"]["stimulation"]
    assert (limits["max_stimuli_per_day"], limits["min_interval_seconds"]) == (3, 9)


def test_a_patients_session_goes_on_under_their_record_without_the_flag(name, tidy, tmp_path):
    (patient,) = patients("P1")
    patient.remember(Config().with_values(stream=name, bed=name))
    folder = patient.add_session(session_on("2026-12-01", tmp_path / "earlier"))
    order_without_scorer([patient.owner], held=True)
    scorer = tidy(
        launch(
            "run",
            "--session",
            folder,
            "--stream",
            name,
            "--headless",
            stderr=subprocess.PIPE,
            cwd=tmp_path,
        )
    )
    assert "P1's" in scorer.stderr.readline()
    assert "hold is still on" in scorer.stderr.readline()
    client = tidy(GateClient(name, patient="P1"))
    wait_for(lambda: "waiting for the stream" in client.reason)


@pytest.mark.parametrize("whose", ["", "P1"])
@pytest.mark.parametrize("new_id", ["P0", "P2"])
def test_a_copied_record_is_refused_the_model_and_a_renamed_one_is_warned_of(whose, new_id):
    (first,) = patients("P1")
    model = replace(load_model("ganesan2020"), method="calibrate", settings={"patient": whose})
    save_model(model, path := first.new_model())
    first.remember(Config().with_values(stream="amp", model=str(path)))
    shutil.copytree(first.folder, first.folder.with_name(new_id))
    copy = open_patient(new_id)
    with pytest.raises(RtsleepError, match=f"calibrated to P1, not {new_id}"):
        patient_job(copy, copy.configure(Config()))
    assert patient_job(first, first.configure(Config())).config.input.model == str(path)
    shutil.rmtree(first.folder)
    assert patient_job(copy, copy.configure(Config())).patient.owner.patient == new_id
    assert "copied or renamed from P1" in caution_about(model, copy)
