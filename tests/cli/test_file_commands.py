import csv
import json
import shutil
from pathlib import Path

import pytest

from rtsleep import RtsleepError, load_model, score_file
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.recordings import write_edf


def test_score_prints_the_documented_columns(nights):
    result = rtsleep("score", nights / "subject0.edf", "--channel", "1")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert list(rows[0])[:7] == ["epoch", "onset", "stage", "p_wake", "quality", "gate", "reason"]
    assert [(row["onset"], row["stage"]) for row in rows] == [
        (f"{s.onset:g}", s.stage) for s in score_file(nights / "subject0.edf", channel=1)
    ]
    assert "Scoring C3" in result.stderr


def test_bad_input_gets_one_sentence_and_status_2(nights, tmp_path):
    good = nights / "subject0.edf"
    (tmp_path / "letter.edf").write_text("Dear colleague")
    for arguments, words in (
        ([tmp_path / "absent.edf"], "no file"),
        ([good, "--channel", "Oz"], "1 'C3', 2 'C4', 3 'EOG left'"),
        ([tmp_path / "letter.edf"], "not an EDF"),
        ([write_edf(tmp_path / "short.edf", eeg("W", 29, 100))], "too short"),
        ([good, "--model", tmp_path / "letter.edf"], "damaged"),
        ([good, "--out", good], "would be overwritten"),
        ([good, "--out", tmp_path / "letter.edf/scores.csv"], "letter.edf"),
        ([nights], "--out"),
    ):
        result = rtsleep("score", *arguments)
        assert_refused(result, words)
        assert result.stdout == ""


def test_a_folder_is_mirrored_once_and_a_bad_file_stops_nothing(nights, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    shutil.copytree(nights, source / "ward é")
    (source / "broken.bdf").write_text("nothing")
    first = rtsleep("score", source, "--out", out)
    assert_refused(first, "1 of 5 files failed")
    assert "broken.bdf" in first.stderr
    written = {path: path.stat().st_mtime_ns for path in out.rglob("*.*")}
    assert sorted(path.relative_to(out).as_posix() for path in written) == [
        f"ward é/subject{n}.csv" for n in range(4)
    ]
    (source / "broken.bdf").unlink()
    assert "4 were already done" in rtsleep("score", source, "--out", out).stderr
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert (
        "Wrote 4 files"
        in rtsleep("score", source, "--out", out, "--channel", "C3", "--jobs", 1).stderr
    )


def test_a_folder_of_patients_gives_each_session_as_it_is_scored_alone(tmp_path):
    stored = Path(__file__).parents[1] / "stored/session-1"
    session = shutil.copytree(stored, tmp_path / "patients/P1/sessions/night 1.2")
    result = rtsleep("score", tmp_path / "patients", "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    (written,) = (tmp_path / "out").rglob("*.csv")
    assert written == tmp_path / "out/P1/sessions/night 1.2.csv"
    assert written.read_text("utf-8") == rtsleep("score", session).stdout


def test_score_file_takes_its_config_as_a_dict(nights):
    night = nights / "subject0.edf"
    assert any(score.gate == "open" for score in score_file(night))
    slow = score_file(night, config={"gate": {"confirm_seconds": 3000}})
    assert all(score.gate == "closed" for score in slow)
    for wrong, words in (({"confirm_secs": 1}, "confirm_seconds"), (5, "TOML file, or a dict")):
        with pytest.raises(RtsleepError, match=words):
            score_file(night, config=wrong)


def test_a_dask_cluster_gives_the_same_results(nights, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    evaluate = ("evaluate", nights, "--method", "ganesan2020", "--folds", 2)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **local,
    ) as cluster:
        there = ("--scheduler", cluster.scheduler_address)
        assert rtsleep("score", nights, "--out", tmp_path / "there", *there).returncode == 0
        figures = rtsleep(*evaluate, *there).stdout
    assert rtsleep("score", nights, "--out", tmp_path / "here", "--jobs", 1).returncode == 0
    for name in (f"subject{n}.csv" for n in range(4)):
        assert (tmp_path / "there" / name).read_text() == (tmp_path / "here" / name).read_text()
    assert "kappa" in figures
    assert figures == rtsleep(*evaluate, "--jobs", 1).stdout


def test_features_train_and_evaluate_work_together(nights, tmp_path):
    tables, model = tmp_path / "tables", tmp_path / "mine.rtsleep"
    assert (
        rtsleep("features", nights, "--method", "jain2021", "--out", tables, "--jobs", 1).returncode
        == 0
    )
    assert (
        rtsleep("train", tables, "--method", "jain2021", "--out", model, "--jobs", 1).returncode
        == 0
    )
    assert (load_model(model).channels, len(load_model(model).subjects)) == (("C4",), 4)
    outputs = ("--json", tmp_path / "figures.json", "--plots", tmp_path / "plots", "--kruskal")
    result = rtsleep("evaluate", nights, "--model", model, "--jobs", 1, *outputs)
    assert "trained on 4 of these subjects" in result.stderr
    assert "Gate open in sleep" in result.stdout
    figures = json.loads((tmp_path / "figures.json").read_text())
    assert list(figures["states"]) == ["5", "4", "3", "2"]
    assert figures["states"]["5"]["epochs"] == 4 * 46
    assert figures["kruskal_wallis"]["higuchi"]["p"] < 1e-3
    assert {path.name for path in (tmp_path / "plots").iterdir()} == {
        "confusion.png",
        "hypnograms.png",
        "gate.png",
    }


def test_our_scores_convert_for_other_software(nights, tmp_path):
    rtsleep("score", nights / "subject0.edf", "--out", tmp_path / "scores.csv")
    assert (
        rtsleep(
            "convert", tmp_path / "scores.csv", "--out", tmp_path / "sub-1_events.tsv"
        ).returncode
        == 0
    )
    assert (
        (tmp_path / "sub-1_events.tsv")
        .read_text()
        .startswith("onset\tduration\ttrial_type\tsource\n0\t30\tW\tscored-by-rtsleep\n30\t30\tW\t")
    )


def test_calibrate_says_which_model_to_use(tmp_path):
    from rtsleep.signal.synthetic import synthetic_eeg

    # A patient whose waking EEG looks like light sleep.
    path = write_edf(tmp_path / "patient.edf", synthetic_eeg([("N3", 30), ("N2", 30)], 100))
    (tmp_path / "marks.csv").write_text("onset,duration,stage\n0,900,sleep\n900,900,W\n")
    result = rtsleep(
        "calibrate", path, "--hypnogram", tmp_path / "marks.csv", "--out", tmp_path / "own.rtsleep"
    )
    assert "Use the patient's model" in result.stdout, result.stdout + result.stderr
    scores = score_file(path, model=tmp_path / "own.rtsleep")
    assert [scores[n].stage for n in (50, 25)] == ["W", "SLEEP"]
    gates = [score.gate for score in scores]
    assert "open" not in gates[:30]
    assert gates[30:].count("open") >= 10


def test_no_command_overwrites_a_recording_or_its_hypnogram(nights, tmp_path):
    recording, hypnogram = shutil.copy(nights / "subject0.edf", tmp_path), tmp_path / "subject0.csv"
    hypnogram.write_text(text := "onset,duration,stage\n0,30,W\n")
    assert "an input's hypnogram" in rtsleep("score", tmp_path, "--out", tmp_path).stderr
    assert_refused(rtsleep("convert", hypnogram, "--out", recording), "is a recording")
    assert (hypnogram.read_text(), len(score_file(recording))) == (text, 46)


def test_our_own_stages_beside_a_recording_never_pass_for_an_experts(nights, tmp_path):
    recording, scores = shutil.copy(nights / "subject0.edf", tmp_path), tmp_path / "subject0.csv"
    rtsleep("score", recording, "--out", scores)
    for ending in ("-Hypnogram.edf", ".hypnogram.csv", "_events.tsv", ".txt", ".txt"):
        assert rtsleep("convert", scores, "--out", tmp_path / f"subject0{ending}").returncode == 0
    assert_refused(rtsleep("evaluate", recording), "no scored epochs")
    assert rtsleep("features", recording, cwd=tmp_path).returncode == 0

    expert = tmp_path / "subject0.hypnogram.tsv"
    expert.write_text(text := "onset\tduration\tstage\n0\t30\tW\n")
    assert_refused(rtsleep("convert", scores, "--out", expert), "expert's work")
    assert expert.read_text() == text
    shutil.copy(expert, tmp_path / "subject0_hypnogram.txt")
    assert_refused(rtsleep("evaluate", recording), "Both", "--hypnogram")


def test_evaluate_judges_the_model_and_channel_of_the_config(nights, tmp_path):
    config, figures = tmp_path / "bed.toml", tmp_path / "figures.json"
    config.write_text('[input]\nmodel = "jain2021"\nchannel = "Oz"\n')
    arguments = ("evaluate", nights / "subject0.edf", "--config", config, "--json", figures)
    assert_refused(rtsleep(*arguments), "Oz")
    rtsleep(*arguments, "--channel", "C4")
    assert json.loads(figures.read_text())["model"] == "jain2021"


def test_a_damaged_session_and_a_flag_that_it_would_ignore_are_named(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/session-1", tmp_path / "session")
    assert_refused(rtsleep("report", folder, "--model", "jain2021"), "as it was scored")
    assert_refused(rtsleep("score", folder, "--unit", "mV"), "--unit")
    with (folder / "scores.csv").open("a") as file:
        file.write("9,270,dozing,1,ok,closed,x\n")
    assert_refused(rtsleep("report", folder, "--out", tmp_path / "page.html"), "'DOZING'")
    (folder / "eeg.edf").unlink()
    assert_refused(rtsleep("score", folder), "no eeg.edf")


def test_in_a_blinded_study_a_sham_is_blanked_too(nights, tmp_path):
    (sham := tmp_path / "sham.csv").write_text("onset,duration,electrical\n60,30,false\n")
    for blinded, quality in ((False, "ok"), (True, "stimulus")):
        scores = score_file(nights / "subject0.edf", stimuli=sham, config={"blinded": blinded})
        assert scores[2].quality == quality
