import json
import re
import shutil
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.config import Config
from rtsleep.export import dataset
from rtsleep.export.dataset import export
from rtsleep.export.participant import DATE_SHIFT
from rtsleep.files.hypnograms.origin import is_machine_scored
from rtsleep.files.study_file import read_study
from rtsleep.records.audit import read_audit
from rtsleep.records.journal_file import JOURNAL
from rtsleep.records.marks import UNBLINDING, Signature
from rtsleep.records.observations import ADVERSE_EVENT, CRS_R, SCALES, observe, withdraw
from rtsleep.records.patients import open_patient
from rtsleep.records.study import enrol, keep_to_study
from tests.commands import assert_refused, rtsleep
from tests.export.readers import recordings, table, validate
from tests.export.recording import HOST, RATE, running, stream_of

STORED = Path(__file__).parents[1] / "stored"
START = datetime(2026, 3, 9, 23, 50, tzinfo=timezone(timedelta(hours=1)))
DETAILS = {"current_ma": 2.5, "frequency_hz": 25.0, "site": "left cymba"}
SHORT = stream_of([("W", 4)])


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "bids"


def short_record(study_id="P1", **options):
    patient = open_patient(study_id, create=True)
    with running(patient, START, SHORT, **options) as run:
        run.send(SHORT)
    return patient


def all_text(root):
    """Every name, and all but the samples."""
    paths = sorted(path for path in root.rglob("*") if path.is_file())
    texts = (path.read_text("utf-8") for path in paths if path.suffix != ".eeg")
    return "\n".join([*(path.relative_to(root).as_posix() for path in paths), *texts])


def events(raw, name):
    return [
        (one["onset"], one["duration"]) for one in raw.annotations if one["description"] == name
    ]


def microvolts(raw, label):
    return 1e6 * raw.get_data([label])[0]


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """Wake, a stimulus and deep sleep over a midnight; then a restart with gaps; then a replay."""
    folder, sent = tmp_path_factory.mktemp("story"), stream_of([("W", 14), ("N3", 14)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RTSLEEP_HOME", str(folder))
        patient = open_patient("P-01", create=True)
        with running(patient, START, sent) as run:
            run.send(sent)
            run.stimulus(400, 60, 20, "=active", **DETAILS)
            run.recorder.mark("note", "=Mrs Smith\tvisited", 100)
        with running(patient, START + timedelta(days=2), ["C3", "-x", "-x"], ["C3"]) as run:
            for missing in (0, 30, 900):
                run.send(dict(zip("abc", SHORT.values(), strict=False)), missing * RATE)
            run.recorder.mark("care", "", run.onset + 600)
        with running(patient, START + timedelta(days=4), SHORT, session="b", replay=True) as run:
            run.send(SHORT)
            run.stimulus(50, 1, 1, "pretend")
        scores = dict(zip(SCALES[CRS_R], (2, 3, 3, 1, 0, 2), strict=True))
        observe(patient, CRS_R, scores, "QZ", time=START + timedelta(seconds=200))
        event = {"severity": "mild", "serious": False}
        observe(patient, ADVERSE_EVENT, event, "QZ", "Smith's ear", START + timedelta(hours=5))
        wrong = observe(patient, ADVERSE_EVENT, event, "QZ", "wrong bed", START)
        withdraw(patient, wrong.number, Signature("QZ", "a mistake"))
        export([patient], folder / "plain")
        export([patient], folder / "open", true_dates=True, with_text=True)
    return folder, sent


def test_the_official_validator_passes_it(story):
    validate(story[0] / "plain")


def test_mne_bids_reads_every_channel_with_the_events_in_their_places(story):
    raw, sent = recordings(story[0] / "plain")[0], story[1]
    assert raw.ch_names == ["C3", "C4", "ECG", "Trigger", "Aux"]
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg", "stim", "misc"]
    for label in ("C3", "C4", "ECG"):
        np.testing.assert_allclose(microvolts(raw, label), sent[label], atol=0.04)
    assert events(raw, "stimulus") == [(400, 20)]
    assert (events(raw, "note"), events(raw, "CRS-R")) == ([(100, 0)], [(200, 0)])
    assert (300, 30) in events(raw, "Sleep stage W")
    assert (780, 30) in events(raw, "Sleep stage N3")
    assert events(raw, "gate open")
    assert all(map(is_machine_scored, (story[0] / "plain").rglob("*_events.tsv")))


def test_a_restart_or_a_long_gap_begins_a_recording_and_a_short_gap_is_marked(story):
    first, second, third = recordings(story[0] / "plain")
    assert second.ch_names == third.ch_names == ["C3", "x", "x#3"]
    assert (second.n_times, third.n_times) == (270 * RATE, 120 * RATE)
    assert events(second, "BAD_ACQ_SKIP") == [(120, 30)]
    expected = np.concatenate([SHORT["ECG"], np.zeros(30 * RATE), SHORT["ECG"]])
    np.testing.assert_allclose(microvolts(second, "x#3"), expected, atol=0.001)
    starts = [raw.info["meas_date"] - first.info["meas_date"] for raw in (second, third)]
    assert starts == [timedelta(days=2), timedelta(days=2, seconds=1170)]


def test_no_date_name_or_typed_word_gets_out_unless_asked(story):
    plain, asked = all_text(story[0] / "plain"), all_text(story[0] / "open")
    for secret in ("2026-03-09", "Smith", HOST, "QZ", "serial-1"):
        assert secret not in plain and secret in asked
    shift = (story[0] / "patients/P-01" / DATE_SHIFT).read_text().strip()
    assert not [word for word in ("2026-", "202603", "+01:00", f"\t{shift}\t") if word in plain]
    assert f"{date(2026, 3, 9) - timedelta(int(shift))}T23:50:00" in plain
    clocks = [microvolts(recordings(story[0] / name)[0], "Aux") for name in ("plain", "open")]
    assert np.isnan(clocks[0]).all() and (clocks[1] > 1e9).all()
    assert [row["text"] for row in table(story[0] / "open", "marks")] == ["'=Mrs Smith visited", ""]


def test_a_row_for_each_day(story):
    days = table(story[0] / "plain", "days")

    def column(name):
        return [row[name] for row in days]

    assert (column("participant_id"), column("day")) == (["sub-P01"] * 4, ["1", "2", "3", "4"])
    assert column("recorded_minutes") == ["10", "4", "10", "11.5"]
    assert column("stimuli") == ["1", "0", "0", "0"]
    assert float(days[0]["delivered_minutes"]) == pytest.approx(1 / 3, abs=1e-6)
    assert (column("best_crs_r"), column("adverse_events")) == (["11", "", "", ""], list("0100"))
    assert float(days[0]["wake_minutes"]) > 5 and float(days[1]["n3_minutes"]) > 3


def test_a_row_for_each_stimulus_with_the_eeg_before_and_after(story):
    (row,) = table(story[0] / "plain", "stimuli")
    names = ("granted_seconds", "delivered_seconds", "stimulus_label", *DETAILS)
    assert [row[name] for name in names] == ["60", "20", "'=active", "2.5", "25", "left cymba"]
    assert row["time"].endswith("T23:56:40.000")
    assert (row["before_recorded_minutes"], row["after_recorded_minutes"]) == ("4.5", "5")
    assert row["after_good_eeg_minutes"] == "4.5"  # the first epoch is too near
    assert float(row["after_delta"]) > float(row["before_delta"]) + 0.2


@pytest.mark.parametrize("name", ["days", "stimuli", "marks", "observations"])
def test_each_column_is_described(story, name):
    root = story[0] / "plain"
    described = json.loads((root / "derivatives/tables" / f"{name}.json").read_text())
    assert list(described) == list(table(root, name)[0])


def test_replays_are_left_out_or_else_named_as_such(story, out):
    assert "Replays of recordings are left out" in (story[0] / "plain/README").read_text()
    assert "pretend" not in all_text(story[0] / "plain")
    export([short_record(replay=True)], out)
    assert [path.name for path in out.rglob("*.vhdr")] == [
        "sub-P1_ses-01_task-replay_run-01_eeg.vhdr"
    ]
    assert {row["replay"] for row in table(out, "days")} == {"true"}


def test_a_patients_shift_is_the_same_at_every_export(tmp_path):
    patient = short_record()
    export([patient], tmp_path / "first")
    export([patient], tmp_path / "second")
    assert all_text(tmp_path / "first") == all_text(tmp_path / "second")
    (patient.folder / DATE_SHIFT).write_text("0")
    with pytest.raises(RtsleepError, match="is damaged; restore it"):
        export([patient], tmp_path / "third")


def test_events_follow_an_amplifier_whose_clock_has_drifted(out):
    patient = open_patient("P1", create=True)
    with running(patient, START, SHORT) as run:
        run.send(SHORT)
        run.send(SHORT, drift=8.0)
        run.stimulus(208, 1, 1, "pulse")
    export([patient], out)
    assert events(recordings(out)[0], "stimulus") == [(200, 1)]


def test_a_session_that_is_running_is_exported_as_far_as_it_has_come(out):
    patient = open_patient("P1", create=True)
    with running(patient, START, SHORT, blinded=True) as run:
        run.send(SHORT)
        run.stimulus(100, 1200, 1200, "active")
        run.await_disk()
        export([patient], out)
        run.send(SHORT)
    (raw,) = recordings(out)
    assert (raw.n_times, events(raw, "stimulus")) == (120 * RATE, [(100, 20)])
    assert not raw.get_data(tmin=99).any()


def two_arms(tmp_path):
    """The same EEG, with an artefact that rings on in every channel of the active arm."""
    (file := tmp_path / "study.toml").write_text('[study]\nname="T"\n[stimulation]\nblinded=true')
    for study_id, is_active in (("A1", True), ("S1", False)):
        enrol(patient := open_patient(study_id, create=True), read_study(file), None, START.date())
        sent = stream_of([("W", 8)])
        sent["Trigger"] += is_active
        for samples in sent.values():
            samples[9950:12_400] += is_active * 1900 * np.sign(np.sin(np.arange(2450)))
        with running(patient, START, sent, blinded=True) as run:
            run.scorer.blank(99, 25)  # as a blinded scorer does in both arms
            run.send(sent)
            details = DETAILS if is_active else {}
            run.stimulus(100, 20, 20, "verum" if is_active else "placebo", is_active, **details)
    return file


def test_a_blinded_study_gives_no_arm_away_and_unblinding_is_signed_and_logged(tmp_path, out):
    study = two_arms(tmp_path)
    result = rtsleep("export", "--study", study, "--bids", out)
    assert result.returncode == 0, result.stderr
    assert "S1, patient 2 of 2" in result.stderr
    active, sham = recordings(out)
    assert active.ch_names == sham.ch_names == ["C3", "C4", "ECG"]
    assert events(active, "BAD_ACQ_SKIP_masked") == [(99, 27)]
    assert not active.get_data(tmin=99, tmax=126).any()
    np.testing.assert_allclose(active.get_data(), sham.get_data(), atol=0.26e-6)
    for raw in (active, sham):
        assert np.diff(np.unique(microvolts(raw, "C3")[13_000:])).min() == pytest.approx(0.25)
    assert list(active.annotations.description) == list(sham.annotations.description)
    assert not [word for word in ("verum", "placebo", "cymba") if word in all_text(out)]
    for name in ("days", "stimuli"):
        known = [[column for column, cell in row.items() if cell] for row in table(out, name)]
        assert known[0] == known[1]
    patients = [open_patient("A1"), open_patient("S1")]
    assert not [entry for entry in read_audit(patients[0].owner) if entry.kind == UNBLINDING]

    unsigned = rtsleep("export", "--study", "T", "--bids", tmp_path / "true", "--unblind")
    assert_refused(unsigned, "--by", "--reason")
    export(patients, tmp_path / "true", unblinding=Signature("AB", "the data are locked"))
    assert [row["stimulus_label"] for row in table(tmp_path / "true", "stimuli")] == [
        "verum",
        "placebo",
    ]
    assert microvolts(recordings(tmp_path / "true")[0], "ECG")[11_000:11_100].max() > 1000
    for patient in patients:
        (entry,) = (entry for entry in read_audit(patient.owner) if entry.kind == UNBLINDING)
        assert (entry.by, entry.text) == ("AB", "the data are locked")


def test_nothing_is_unblinded_that_cannot_be_logged(out):
    patient = short_record(blinded=True)
    patient.owner.folder.joinpath("journal.sqlite").mkdir()
    with pytest.raises((RtsleepError, OSError)):
        export([patient], out, unblinding=Signature("AB", "curious"))
    assert not out.exists()


def test_records_of_earlier_releases_export_beside_one_with_no_session(home, out):
    shutil.copytree(STORED / "records-0.2", home)
    shutil.copytree(STORED / "patient-1", home / "patients/P001")
    export([open_patient("P001"), open_patient("P020"), open_patient("P3", create=True)], out)
    validate(out)
    raw = recordings(out)[1]
    assert (raw.ch_names, raw.n_times) == (["C3", "C4"], 15_000)
    assert (events(raw, "eyes closed"), events(raw, "care")) == ([(40, 0)], [])
    assert [row["delivered_seconds"] for row in table(out, "stimuli")] == ["0.01"]
    assert "2026" not in all_text(out) and "cough" not in all_text(out)


def test_a_damaged_session_is_left_out_and_named(out):
    short_record(session="a")
    patient = short_record(session="b")
    (patient.sessions_folder / "b/eeg.edf").write_bytes(b"0       broken")
    export([patient], out)
    assert len(recordings(out)) == 1
    assert "sub-P1: Session 2 is damaged, and is left out." in (out / "README").read_text()


def test_it_overwrites_nothing_and_leaves_nothing_half_written(out, monkeypatch):
    patient, seen = short_record(), []

    def interrupted(*_):
        seen.extend(path.name for path in out.iterdir())  # what a kill would leave
        with pytest.raises(RtsleepError, match="not finished"):
            export([patient], out)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(dataset.CohortTables, "add", interrupted)
        export([patient], out)
    assert seen == ["unfinished"] and not out.exists()
    out.mkdir()
    export([patient], out)
    before = all_text(out)
    with pytest.raises(RtsleepError, match="is taken; give --bids a new or empty folder"):
        export([patient], out, with_text=True)
    assert all_text(out) == before


def test_it_leaves_the_disk_room_to_go_on_scoring(out, monkeypatch):
    patient, usage = short_record(), shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=5e8))
    with pytest.raises(RtsleepError, match=r"needs about 1\.0 GB, and that disk has 0\.5 GB"):
        export([patient], out)
    assert not out.exists()


def test_what_cannot_be_exported_is_refused_with_the_cause(out):
    with pytest.raises(RtsleepError, match="no session of P9"):
        export([open_patient("P9", create=True)], out)
    with pytest.raises(RtsleepError, match="P-1 and P_1 would both be sub-P1"):
        export([short_record("P-1"), open_patient("P_1", create=True)], out)
    assert_refused(rtsleep("export", "--bids", out), "--patient ID or --study FILE")
    assert not out.exists()


def test_odd_labels_and_units_are_valid_and_read(out):
    labels = ["C3 (time locked)", "SpO2", "Aux 1", "Température", "Acc, x", 'say "a"', "Resp"]
    patient = open_patient("P1", create=True)
    with running(patient, START, labels, labels[:1]) as run:
        run.send(dict.fromkeys(labels, SHORT["C3"]))
    export([patient], out)
    validate(out)
    (raw,) = recordings(out)
    assert raw.ch_names == [label.replace('"', "'") for label in labels]
    assert "Aux 1\tMISC\tµV" in all_text(out)
    np.testing.assert_allclose(raw.get_data(["SpO2"])[0], SHORT["C3"], rtol=1e-6)


def test_departures_and_a_lost_journal_are_told_and_no_count_is_made_up(tmp_path):
    patient = short_record()
    (study := tmp_path / "study.toml").write_text('name = "TRIAL"')
    enrol(patient, read_study(study))
    config = patient.configure(Config()).with_values(days=("2027-01-04",))
    keep_to_study(patient, config, Signature("QZ", "Smith asked"))
    export([patient], whole := tmp_path / "whole")
    assert re.search("sub-P1: Signed departure at 19.*, changing days", all_text(whole))
    assert not re.search("2027|QZ|Smith|deleted", all_text(whole))
    assert [row["adverse_events"] for row in table(whole, "days")] == ["0"]

    (patient.folder / JOURNAL).write_text("not a journal")
    with pytest.raises(RtsleepError, match="is damaged; restore it from a backup, or rename it"):
        export([patient], tmp_path / "lost")
    (patient.folder / JOURNAL).rename(patient.folder / "damaged")
    export([patient], lost := tmp_path / "lost")
    assert "sub-P1: The journal was damaged or deleted" in (lost / "README").read_text()
    assert [row["adverse_events"] for row in table(lost, "days")] == [""]
