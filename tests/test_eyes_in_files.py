import csv

import edfio
import numpy as np
import pytest
from scipy.signal import resample_poly

from rtsleep import RtsleepError, Scorer, score_file
from rtsleep.files.recordings import base
from rtsleep.files.signals import EyeSignals, Signals
from rtsleep.gate.reasons import Cause
from rtsleep.signal.channels import Channel, eye_channels
from rtsleep.signal.synthetic import synthetic_eeg, synthetic_eyes
from tests.commands import rtsleep
from tests.files.writers import stream, write_xdf
from tests.recordings import read_signal

EEG = synthetic_eeg([("W", 6)], 100)
BLINKING = [("W", 3), ("REM", 3)]


def write(path, **signals):
    """Each signal is (samples, rate), or with its unit too."""
    made = [
        edfio.EdfSignal(x, rate, label=label, physical_dimension=[*unit, "uV"][0])
        for label, (x, rate, *unit) in signals.items()
    ]
    edfio.Edf(made).write(path)
    return path


@pytest.mark.parametrize("rate", [50, 64, 100, 512])
def test_the_eyes_may_have_a_rate_and_a_unit_of_their_own(tmp_path, rate):
    eog = resample_poly(synthetic_eyes(BLINKING, 100), rate, 100) / 1000
    path = write(tmp_path / "a.edf", C3=(EEG, 100), EOG=(eog, rate, "mV"))
    scores = score_file(path, eyes="EOG")
    assert [score.blinks >= 4 for score in scores] == [True] * 3 + [False] * 3
    assert (scores[2].gate, scores[5].reason.cause) == ("open", Cause.NO_BLINKS)
    assert [score.p_wake for score in scores] == [score.p_wake for score in score_file(path)]


@pytest.mark.parametrize("rate", [50, 250])
def test_another_rate_keeps_its_time_across_blocks(tmp_path, rate):
    def wave(rate):
        return 100 * np.sin(np.arange(4000 * rate) / rate)

    path = write(tmp_path / "a.edf", C3=(wave(100), 100), EOG=(wave(rate), rate))
    blocks = [block for _, block in EyeSignals(Signals(path, unit="uV"), ["EOG"], "uV").blocks()]
    assert sum(map(bool, map(len, blocks))) > 1
    np.testing.assert_allclose(*np.concatenate(blocks).T, atol=2.1)  # a sample late


def test_a_scored_electrode_may_see_the_eyes_too(tmp_path):
    path = write(tmp_path / "a.edf", Cz=(EEG, 100), Fp1=(synthetic_eyes(BLINKING, 100) + EEG, 100))
    samples = np.column_stack([read_signal(path, "Cz"), read_signal(path, "Fp1-Cz")])
    expected = Scorer(100, eyes=["Fp1-Cz"]).push(samples)
    assert score_file(path, channel="Cz", eyes=["Fp1-Cz"]) == expected
    result = rtsleep("score", path, "--channel", "Cz", "--eyes", "Fp1-Cz")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert list(rows[0])[-5:] == ["time", "blinks", "eyelids", "disagreement", "warming_up"]
    assert [(row["blinks"], row["eyelids"]) for row in rows] == [
        (str(score.blinks), "") for score in expected
    ]


@pytest.mark.parametrize("eyes", ["Fp1", "EOG,EOG", "EOG,C3", "slow", "SpO2", "EOG-C3"])
def test_wrong_eyes_are_refused_by_their_flag(tmp_path, eyes):
    signals = {"EOG": (EEG[::2], 50), "slow": (EEG[::10], 10), "SpO2": (EEG, 100, "%")}
    with pytest.raises(RtsleepError, match="--eyes"):
        score_file(write(tmp_path / "a.edf", C3=(EEG, 100), **signals), eyes=eyes)


def test_what_cannot_show_the_eyes_is_refused(tmp_path, request):
    table = request.config.rootpath / "tests/stored/table-0.2.features.csv.gz"
    with pytest.raises(RtsleepError, match="nothing of the eyes; leave out --eyes,"):
        score_file(table, eyes="Fp1")
    with pytest.raises(RtsleepError, match=r"only an XDF.*--eyes-stream"):
        score_file(write(tmp_path / "a.edf", C3=(EEG, 100)), eyes_stream="camera")


def test_the_channels_that_suit_the_eyes_are_listed_best_first():
    labels = ["HEOG", "C3", "AF7", "Fp1-Fp2", "EOG V", "EEG Fp2-Ref", "ECG", "Fp1", "Fp1"]
    channels = [Channel(label, "uV", 100) for label in labels]
    assert eye_channels(channels) == ["#8", "#9", "EEG Fp2-Ref", "EOG V", "AF7", "HEOG"]


def camera(values, stamps, name="camera", rate=50, **more):
    return stream(name, values, stamps, rate, kind="Gaze", labels=["eye_aspect_ratio"], **more)


def amplifier(samples=EEG, rate=100):
    return stream("amp", samples, 500 + np.arange(len(samples)) / rate, rate)


def test_a_real_camera_is_placed_on_the_time_of_the_eeg(shared, tmp_path):
    folder = shared / "data/eyes/driver"
    seconds, ratios = np.genfromtxt(folder / "subject2.camera.tsv", skip_header=1).T
    ratios[(seconds >= 195) & (seconds < 210)] = 0.08  # the driver never shut his eyes for so long
    kept = (seconds < 120) | ((seconds >= 150) & (seconds < 240))
    offsets = [(9000 + at, -8500) for at in range(0, 240, 5)]  # the camera has a clock of its own
    tracker = camera(ratios[kept], 9000 + seconds[kept], offsets=offsets)
    path = write_xdf(tmp_path / "a.xdf", tracker, amplifier(synthetic_eeg([("W", 8)], 100)))
    scores = score_file(path, eyes_stream="camera")
    assert [score.eyelids for score in scores] == pytest.approx(
        [1, 1, 1, 1, None, 1, 0.5, 1], abs=0.1
    )
    causes = [Cause.AWAKE, Cause.EYES_FAILED, Cause.AWAKE, Cause.EYES_CLOSED, Cause.AWAKE]
    assert [score.reason.cause for score in scores[3:]] == causes


@pytest.mark.parametrize("rate", [0, 600])
def test_a_tracker_keeps_its_place_across_a_gap_in_the_eeg(tmp_path, monkeypatch, rate):
    monkeypatch.setattr(base, "BLOCK_VALUES", 1000)
    seconds, eeg = np.arange(0, 240, 1 / (rate or 30)), amplifier()
    eeg["stamps"][3000:] += 60
    tracker = camera(
        np.where((seconds >= 150) & (seconds < 180), 0.08, 0.3), 500 + seconds, rate=rate
    )
    scores = score_file(write_xdf(tmp_path / "a.xdf", eeg, tracker, per_chunk=7), eyes_stream="#2")
    assert [score.eyelids for score in scores] == [1, 1, 1, 1, 1, 0, 1, 1]


def test_a_tracker_that_sent_nothing_keeps_the_gate_closed(tmp_path, caplog):
    path = write_xdf(tmp_path / "a.xdf", amplifier(), camera([], []))
    last = score_file(path, eyes_stream="camera")[-1]
    assert (last.eyelids, last.reason.cause) == (None, Cause.EYES_FAILED)
    assert "No sample of 'camera'" in caplog.text


@pytest.mark.parametrize(("name", "words"), [("camera", "several"), ("x", "no"), ("amp", "EEG")])
def test_a_tracker_in_doubt_is_refused(tmp_path, name, words):
    path = write_xdf(tmp_path / "a.xdf", amplifier(), *[camera([0.3], [500.0])] * 2)
    with pytest.raises(RtsleepError, match=f"{words}.*--eyes-stream"):
        score_file(path, eyes_stream=name)
