import contextlib
import csv
import gzip
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep import RtsleepError, score_file
from rtsleep.features.sets import feature_set
from rtsleep.features.spectral import SPECTRAL
from rtsleep.files.feature_tables import read_table, write_table
from rtsleep.training.datasets import Reading, load_night, subset
from tests.faults import eeg
from tests.recordings import saved_forms, write_edf


@pytest.fixture(scope="module")
def night(nights):
    return replace(
        subset(load_night(nights / "subject0.edf", Reading("spectral")), np.arange(8, 12)),
        subject="Zoé",
    )


@pytest.fixture(scope="module")
def text(night, tmp_path_factory):
    write_table(
        night, SPECTRAL.columns, path := tmp_path_factory.mktemp("table") / "a.features.csv"
    )
    return path.read_text("utf-8")


def read(tmp_path, content, features=SPECTRAL):
    path = tmp_path / "nuit à l'hôpital.features.csv.gz"
    path.write_bytes(gzip.compress(content if isinstance(content, bytes) else content.encode()))
    return read_table(path, features, "unnamed")


def test_every_saved_form_reads_the_same(tmp_path, night, text):
    european = text.replace(",", ";").replace(".", ",")
    for form, content in [
        *saved_forms(text),
        ("semicolons", european),
        ("upper case", text.upper()),
    ]:
        found = read(tmp_path, content)
        assert found.features.tolist() == night.features.tolist(), form
        assert (found.stages.tolist(), found.subject.lower()) == (["W", "W", "N1", "N1"], "zoé")
        assert found.onsets.tolist() == [240, 270, 300, 330]


def test_a_table_scores_as_its_recording_does(tmp_path):
    samples = np.concatenate([eeg("W", 90, 100), np.zeros(3000), eeg("N2", 90, 100)])
    night = load_night(write_edf(tmp_path / "a.edf", samples), Reading("spectral"))
    write_table(night, SPECTRAL.columns, tmp_path / "a.features.csv.gz")
    table, recording = (
        [(s.stage, s.p_wake, s.quality, s.gate) for s in score_file(tmp_path / name)]
        for name in ("a.features.csv.gz", "a.edf")
    )
    assert table == recording
    assert table[3] == ("?", None, "flat", "closed")


def test_a_label_that_looks_like_a_formula_stays_text(tmp_path, night):
    write_table(
        replace(night, subject="=1+1", channels=("@C3",)),
        SPECTRAL.columns,
        path := tmp_path / "a.csv",
    )
    row = next(csv.DictReader(path.read_text().splitlines()))
    assert (row["subject"], row["channels"], row["format_version"]) == ("'=1+1", "'@C3", "1")
    assert read_table(path, SPECTRAL, "").subject == "=1+1"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("spectral,1\n", "spectral,2\n", "newer rtsleep"),
        ("total_power", "power", "lacks 'total_power'"),
        ("270.0", "100", "Line 3 .* sort the rows"),
        (",W,", ",W,x", "Line 2 .* dwt_variance_a5"),
        (",W,", ",W,-", "Line 2 .* negative"),
        (",W,", ",4,", "--codes"),
        ("Zoé,270", "Max,270", "several subjects"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, old, new, words):
    with pytest.raises(RtsleepError, match=words):
        read(tmp_path, text.replace(old, new))


def test_other_features_and_endless_files_are_refused(tmp_path, text):
    with pytest.raises(RtsleepError, match="'jain2021' features"):
        read(tmp_path, text, feature_set("jain2021"))
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**20) * 2000)
    with pytest.raises(RtsleepError, match="limit of 256 MB"):
        read_table(tmp_path / "bomb.gz", SPECTRAL, "")


@settings(max_examples=300)
@given(st.integers(0, 2100), st.integers(0, 40), st.text('09-e.,;"\nnaif', max_size=5))
def test_damage_gives_rows_or_our_own_error(tmp_path, text, at, cut, inserted):
    with contextlib.suppress(RtsleepError):
        found = read(tmp_path, text[:at] + inserted + text[at + cut :])
        assert np.isfinite(found.features[found.quality == "ok"]).all()


@pytest.mark.parametrize(
    ("place", "row", "words"),
    [
        (1, ",s,,µV²", "Line 2 .* row of units"),
        (5, "Total,1140,,12", "Line 6 .* row of totals"),
        (5, "Zoé,1.200,W", "Line 6 .* thousands mark"),
    ],
)
def test_a_spreadsheets_extra_rows_and_thousands_marks_are_named(text, tmp_path, place, row, words):
    lines = text.replace(".0,", ",").splitlines()
    with pytest.raises(RtsleepError, match=words):
        read(tmp_path, "\n".join([*lines[:place], row, *lines[place:]]))


def test_a_model_of_the_signal_itself_refuses_a_table(tmp_path, text):
    with pytest.raises(RtsleepError, match="needs the signal itself"):
        read(tmp_path, text, feature_set("signal"))
