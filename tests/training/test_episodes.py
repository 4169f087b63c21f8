from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.features.spectral import spectral_features
from rtsleep.files.feature_tables import Night
from rtsleep.models.recurrent import describe
from rtsleep.stages import OTHER, STATES
from rtsleep.training.amplifiers import (
    FREQUENCIES,
    Intruder,
    middle_density,
    recover_spectra,
    rerecord,
)
from rtsleep.training.episodes import Episodes
from rtsleep.training.imitation import Artefacts, Imitator, draw_blinks, move_off_the_forehead
from rtsleep.training.methods import default
from rtsleep.training.sources import NOT_WAKE, Sort, source_of
from tests.faults import eeg

CLASSES = (*STATES[5], OTHER)


def rows(samples):
    return np.array([spectral_features(epoch[None]) for epoch in samples.reshape(-1, 3000)])


def night_of(stages):
    count = len(stages)
    return Night(
        name="",
        subject="",
        feature_set="spectral",
        channels=(),
        onsets=30.0 * np.arange(count),
        positions=np.arange(count),
        features=np.resize(rows(eeg("N2", 120, 100)), (count, 20)),
        quality=np.full(count, "ok"),
        stages=np.array(stages),
        disturbed=np.zeros(count, int),
    )


def muscle_bursts(epochs):
    bursting = np.arange(3000 * epochs) % 3000 < 200
    return 60 * np.random.default_rng(0).normal(size=len(bursting)) * bursting


@pytest.mark.parametrize(
    ("stages", "sort"),
    [
        (["W", "S2", "S4"], Sort.STAGED),
        (["W", "S4"], Sort.PARTIAL),
        (["W", "SLEEP"], Sort.PARTIAL),
        (["W", "?"], Sort.AWAKE),
        (["SLEEP", "N2"], Sort.ASLEEP),
        (["W", OTHER], Sort.ANAESTHESIA),
        ([NOT_WAKE], Sort.ABNORMAL),
    ],
)
def test_a_nights_labels_say_what_it_can_teach(stages, sort):
    assert source_of(night_of(stages), CLASSES, 5).sort is sort


def test_a_coarse_label_allows_every_class_that_it_covers():
    allowed = source_of(night_of(["S4", "SLEEP", NOT_WAKE, "?"]), CLASSES, 5).allowed
    assert allowed.astype(int).tolist() == [
        [0, 0, 0, 1, 0, 0],
        [0, 1, 1, 1, 1, 0],
        [0, 1, 1, 1, 1, 1],
        [1, 1, 1, 1, 1, 1],
    ]


def test_an_artefact_mixed_into_rows_is_near_to_one_mixed_into_the_signal():
    sleep, artefact = eeg("N2", 600, 100), muscle_bursts(20)
    clean, alone = rows(sleep), rows(artefact)
    intruder = Intruder(recover_spectra(alone), alone[:, 6:12])
    mixed = rerecord(clean, recover_spectra(clean), 1.0, 0.0, intruder)
    truth = describe(rows(sleep + artefact))
    error, effect = (np.abs(describe(each) - truth).mean() for each in (mixed, clean))
    assert error < 0.2 * effect


def test_deep_sleep_is_shown_straight_after_wake_though_no_night_has_that():
    night = night_of(np.repeat(["W", "N2", "N3", "N2"], 100))
    (lane,) = Episodes([night], CLASSES, 5).lanes(1, 16, np.random.default_rng(0))
    stages = np.array([window.allowed.argmax(axis=1) for window in islice(lane, 5000)])
    assert ((stages[:, :-1] == CLASSES.index("W")) & (stages[:, 1:] == CLASSES.index("N3"))).any()


def test_artefacts_change_the_inputs_and_unusable_epochs_are_left_out():
    night = night_of(["W", "N2"] * 20)
    night = replace(night, features=np.where(np.arange(40)[:, None] % 5, night.features, np.nan))
    bursts = rows(muscle_bursts(4))

    def peak_burstiness(artefacts):
        (lane,) = Episodes([night], CLASSES, 5, artefacts).lanes(1, 16, np.random.default_rng(0))
        inputs = np.concatenate([window.inputs for window in islice(lane, 400)])
        assert np.isfinite(inputs).all()
        return np.percentile(inputs[:, 17], 99)  # of the fastest wavelet band

    assert peak_burstiness(Artefacts(bursts, bursts)) > peak_burstiness(None) + 0.5


def test_blinks_are_slow_and_bursty_and_go_only_into_wake():
    awake = np.arange(40) < 20
    clean = rows(eeg("W", 1200, 100))
    spectra = recover_spectra(clean)
    random = np.random.default_rng(0)
    people = [draw_blinks(awake, middle_density(spectra), random) for _ in range(20)]
    mixed = np.array([rerecord(clean, spectra, 1.0, 0.0, blinks) for blinks in people])
    assert np.allclose(mixed[:, ~awake], clean[~awake])
    slow, fast = np.median(mixed[:, awake] / clean[awake], axis=(0, 1))[[1, 5]]  # d5 and d1
    assert slow > 2
    assert fast < 1.2
    assert np.median(mixed[:, awake, 7] - clean[awake, 7]) < -0.2  # the entropy of d5


def test_settled_wake_counts_for_more_than_wake_at_the_edge_of_sleep():
    def heaviest_wake(stages):
        (lane,) = Episodes([night_of(stages)], CLASSES, 5).lanes(1, 16, np.random.default_rng(0))
        windows = list(islice(lane, 200))
        return max(w.weights[w.allowed[:, 0]].max(initial=0) for w in windows)

    settled, broken = np.repeat(["N2", "W", "N2"], 20), ["N2", "W", "W", "N2"] * 15
    assert heaviest_wake(settled) > 2 * heaviest_wake(broken)


def test_some_sites_put_alpha_on_deep_sleep_and_not_on_n2():
    night, random = night_of(["N2", "N3"]), np.random.default_rng(0)
    gains = [move_off_the_forehead(night.features, night.stages, random)[1] for _ in range(200)]
    in_n2, in_n3 = np.array(gains)[:, :, np.abs(FREQUENCIES - 9).argmin()].T
    assert 0.1 < np.mean(in_n3 > 1.5 * in_n2) < 0.3
    assert (in_n3 >= in_n2).all()


def test_sleep_is_also_shown_with_the_spectrum_of_a_set_that_has_only_wake():
    night = source_of(night_of(np.repeat(["W", "N2"], 8)), CLASSES, 5)
    awake = night_of(["W"] * 8)
    fast = rerecord(awake.features, recover_spectra(awake.features), FREQUENCIES**2 / 36, 0.0)
    lender = source_of(replace(awake, features=fast), CLASSES, 5)

    def share_as_fast(sources):
        imitator, random = Imitator(sources, None), np.random.default_rng(0)
        sleep = [imitator.rerecord(night, np.arange(8, 16), random) for _ in range(200)]
        return np.mean(np.median(sleep, axis=1)[:, 15] > np.median(fast[:, 15]) / 2)  # 13–30 Hz

    assert share_as_fast([night, lender]) > share_as_fast([night]) + 0.1


def test_training_with_an_old_pytorch_says_how_to_upgrade(monkeypatch):
    torch = pytest.importorskip("torch", reason="needs the torch extra")
    monkeypatch.delattr(torch.optim, "Muon")
    with pytest.raises(RtsleepError, match=r"PyTorch 2\.9 or later.*pip install"):
        default.fit([night_of(["W", "N2"] * 20)], 5, {"members": "1", "steps": "1"}, 0)
