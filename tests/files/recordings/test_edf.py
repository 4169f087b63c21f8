import contextlib
import csv
import tracemalloc
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep import RtsleepError, score_file
from rtsleep.files.recordings.edf import Recording
from rtsleep.signal.units import microvolts_per
from tests.faults import eeg
from tests.recordings import patch, read_signal, with_gap, write_edf

SAMPLES = eeg("W", 150, 100)


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "nuit d'été.edf", SAMPLES)


def values(recording, index=0):
    return np.concatenate([block for _, block in recording.blocks([index])])[:, 0]


def test_every_real_file_gives_the_manifests_microvolts_or_a_cause(shared):
    with (shared / "formats/MANIFEST.tsv").open(encoding="utf-8") as file:
        rows = [
            row for row in csv.DictReader(file, delimiter="\t") if row["kind"].startswith("signal")
        ]
    assert len(rows) == 33
    for row in rows:
        path = shared / "formats" / row["file"]
        if not row["first_eeg"] or row["first_eeg"].startswith("none"):
            with pytest.raises(
                RtsleepError, match="no EEG" if row["first_eeg"] else "header .* is broken"
            ):
                score_file(path)
            continue
        recording = Recording(path)
        index = [channel.label for channel in recording.channels].index(row["first_eeg"])
        first = values(recording, index)[:3] * (microvolts_per(recording.channels[index].unit) or 1)
        expected = [float(text) for text in row["first3_uV"].split(" (")[0].split(",")]
        assert first.tolist() == pytest.approx(expected, abs=1e-3), path.name
        if recording.duration < 30:
            with pytest.raises(RtsleepError, match=r"too short|ambiguous"):
                score_file(path)
        else:
            assert len(score_file(path)) == recording.duration // 30


def test_real_gaps_and_a_start_within_a_second(shared):
    gapped = Recording(shared / "formats/signal/plusD_gaps.edf")
    assert [(at / 200, len(block) / 200) for at, block in gapped.blocks([0])] == [
        (0, 1),
        (2, 1),
        (4, 6),
        (12, 1),
        (15, 1),
        (19, 1),
    ]
    assert Recording(shared / "formats/signal/subsecond_inverted.edf").start.microsecond == 394_531


@settings(max_examples=40)
@given(st.booleans(), st.sampled_from([100, 128, 487.5]), st.floats(-2e5, 2e5), st.integers(1, 4))
def test_it_reads_what_edfio_reads(tmp_path, wide, rate, offset, count):
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if wide else (edfio.Edf, edfio.EdfSignal)
    data = np.random.default_rng(count).normal(offset, 50, (count, int(4 * rate)))
    kind([signal(row, rate) for row in data]).write(path := tmp_path / "any.rec")
    theirs = (edfio.read_bdf if wide else edfio.read_edf)(path).signals[-1]
    np.testing.assert_allclose(values(Recording(path), count - 1), theirs.data, atol=1e-6)
    assert Recording(path).channels[-1].sampling_frequency == rate


def test_a_gap_keeps_true_onsets_and_is_unscored(tmp_path):
    scores = score_file(with_gap(tmp_path / "gap.edf", SAMPLES, at=70, seconds=60))
    assert [(s.onset, s.quality) for s in scores] == [
        (30 * n, "gap" if n in (2, 3, 4) else "ok") for n in range(7)
    ]


@pytest.mark.parametrize("count", ["-1", "0", "99999999"])
def test_a_wrong_record_count_is_read_with_a_warning(edf, count, caplog):
    assert len(read_signal(patch(edf, 236, count))) == len(SAMPLES)
    assert "not closed properly" in caplog.text


def test_decimal_commas_and_an_impossible_date(tmp_path, caplog):
    path = write_edf(
        tmp_path / "a.edf",
        SAMPLES,
        starttime=time(23, 5),
        recording=edfio.Recording(startdate=date(2024, 2, 1)),
    )
    assert Recording(path).start == datetime(2024, 2, 1, 23, 5)
    content = path.read_bytes()
    patch(patch(path, 360, content[360:376].replace(b".", b","), 16), 168, "42.00.00")
    np.testing.assert_allclose(read_signal(path), SAMPLES, atol=0.01)
    assert Recording(path).start is None
    assert "impossible start" in caplog.text


def test_annotations_that_are_not_utf8_are_read_with_a_warning(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf", SAMPLES, annotations=[edfio.EdfAnnotation(2, 3, "Xveil")])
    path.write_bytes(path.read_bytes().replace(b"Xveil", "Éveil".encode("latin-1")))
    assert [(a.onset, a.duration, a.text) for a in Recording(path).annotations()] == [
        (2, 3, "Éveil")
    ]
    assert "not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("offset", "text", "words"),
    [
        (252, "9999", "limit is 4096"),
        (184, "99999999", "claims 99999999 bytes"),
        (472, "99999999", "limit is 64 MB"),
        (244, "99999999", "days"),
        (244, "0", "records last 0 s"),
        (244, "0.00001", "65,536 Hz"),
        (244, "2", "50 Hz"),
        (368, "x", "broken range"),
    ],
)
def test_a_header_that_lies_is_refused_and_allocates_nothing(edf, offset, text, words):
    score_file(edf)
    patch(edf, offset, text, 4 if offset == 252 else 8)
    tracemalloc.start()
    with pytest.raises(RtsleepError, match=words):
        score_file(edf)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(
                [0, 168, 176, 184, 192, 236, 244, 252, 256, 448, 464, 480, 496, 512, 688, 696]
            )
            | st.integers(0, 2000),
            st.binary(max_size=8)
            | st.sampled_from(
                [b"0       ", b"-1      ", b"nan     ", b"1e99    ", b"1e-9    ", b"1e19    "]
            ),
        ),
        min_size=1,
        max_size=3,
    ),
    st.none() | st.integers(0, 9000),
)
def test_damage_gives_scores_or_our_own_error(tmp_path, edits, cut):
    path = with_gap(tmp_path / "a.edf", SAMPLES[:3500], 32, 5)
    for offset, raw in edits:
        patch(path, offset, raw, len(raw))
    path.write_bytes(path.read_bytes()[:cut])
    with contextlib.suppress(RtsleepError):
        Recording(path).annotations()
        assert all(score.p_wake is None or 0 <= score.p_wake <= 1 for score in score_file(path))
