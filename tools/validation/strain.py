"""`default` on data that was made harder. tools/validation/default_model.py runs it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from rtsleep import Scorer
from rtsleep.config import GateSettings
from rtsleep.files.feature_tables import Night
from rtsleep.files.layout import find_inputs
from rtsleep.files.recordings.edf import Recording
from rtsleep.stages import WAKE, collapse
from rtsleep.training import amplifiers
from rtsleep.training.protocols import judge
from tools.training.corpus import Sources, read_samples
from tools.training.folds import Folds, judged_from, report

RATE = 256
GATE = GateSettings()
#: The raw nights with light sleep and REM, which is where a gate could open.
_WHOLE_NIGHTS = {"ucd": "ucddb018.edf", "dynamo": "segment.edf"}
_ARTEFACTS = {"muscle": "ma.edf", "electrode motion": "em.edf", "drift": "bw.edf"}


def read(path: Path) -> np.ndarray:
    """A recording's first channel at `RATE`."""
    samples, rate = read_samples(path, Recording(path).channels[0].label)
    return signal.resample_poly(samples, RATE, round(rate), padtype="line")


def epoch_spectra(samples: np.ndarray) -> np.ndarray:
    epochs = samples[: len(samples) // (30 * RATE) * 30 * RATE].reshape(-1, 30 * RATE)
    return signal.welch(epochs, RATE, nperseg=2 * RATE)[1]


def borrow_amplifier(
    samples: np.ndarray, own_wake: np.ndarray, their_wake: np.ndarray
) -> np.ndarray:
    """Colour a signal so that its wake has their spectrum, and add their noise floor and mains."""
    hertz = np.arange(len(own_wake)) / 2
    ratio = np.log(np.median(their_wake, axis=0) / own_wake)
    knots = np.array([0.5, 1, 2, 4, 8, 16, 32, 45])
    smooth = [
        ratio[(hertz >= knot / 1.42) & (hertz <= min(knot * 1.42, 47))].mean() for knot in knots
    ]
    gain = np.exp(np.interp(np.fft.rfftfreq(len(samples), 1 / RATE), knots, smooth) / 2)
    floor = np.percentile(their_wake[:, (hertz >= 35) & (hertz <= 45)].mean(axis=1), 25)
    noise = np.random.default_rng(0).normal(0, np.sqrt(floor * RATE / 2), len(samples))
    hum = [
        np.percentile(their_wake[:, abs(hertz - f) <= 1].sum(axis=1), 95) ** 0.5 for f in (50, 60)
    ]
    time = np.arange(len(samples)) / RATE
    mains = sum(size * np.sin(2 * np.pi * f * time) for f, size in zip((50, 60), hum, strict=True))
    return np.fft.irfft(np.fft.rfft(samples) * gain, len(samples)) + noise + mains


def add_artefact(samples: np.ndarray, artefact: np.ndarray) -> np.ndarray:
    """At half of the night's RMS, both measured above 0.3 Hz."""
    high_pass = signal.butter(2, 0.3, "highpass", fs=RATE, output="sos")
    artefact = signal.sosfiltfilt(high_pass, artefact)
    size = 0.5 * signal.sosfiltfilt(high_pass, samples).std() / artefact.std()
    return samples + size * np.resize(artefact, len(samples))


def spoiled_sleep(data: Path, sources: Sources, folds: Folds) -> None:
    """Real sleep as other amplifiers would record it, and with real artefacts, end to end."""
    pairs = [
        (night, read(data / "sleep" / source / name))
        for source, name in _WHOLE_NIGHTS.items()
        for night in sources[source]
        if night.name == name
    ]
    wake = np.median(np.concatenate([epoch_spectra(x)[n.stages == WAKE] for n, x in pairs]), axis=0)
    changes: dict[str, Callable[[np.ndarray], np.ndarray]] = {"as recorded": np.copy}
    for folder in sorted((data / "awake").iterdir()):
        theirs = np.concatenate([epoch_spectra(read(path)) for path in find_inputs([folder])])
        changes[f"on {folder.name}'s amplifier"] = partial(
            borrow_amplifier, own_wake=wake, their_wake=theirs
        )
    for title, name in _ARTEFACTS.items():
        artefact = read(data / "artefact" / "nstdb" / name)
        changes[f"with {title}"] = partial(add_artefact, artefact=artefact)
    for title, change in changes.items():
        judged = [
            judged_from(night, Scorer(RATE, folds.model_of(night)).push(change(samples)))
            for night, samples in pairs
        ]
        report(f"two nights {title}", judged)


def table_variants(nights: Sequence[Night], folds: Folds) -> None:
    own = amplifiers.own_conditioning()
    spectra = [amplifiers.recover_spectra(night.features) for night in nights]
    for title, gain in (
        ("as our conditioning leaves it", own.gain),
        ("at gain 3", 9.0),
        ("at gain 1/3", 1 / 9),
    ):
        judged = []
        for night, its_spectra in zip(nights, spectra, strict=True):
            changed = amplifiers.rerecord(night.features, its_spectra, gain, own.noise)
            judged.append(judge(folds.model_of(night), replace(night, features=changed), GATE))
        report(f"Sleep-EDF {title}", judged)


def one_state(nights: Sequence[Night], folds: Folds) -> None:
    """Repeat one stage of each night for 24 h, from an empty memory."""
    for stage in (WAKE, "N2", "N3", "REM"):
        right = []
        for night in nights:
            rows, model = [collapse(s, 5) == stage for s in night.stages], folds.model_of(night)
            if sum(rows) >= 20:
                called = model.predict(np.resize(night.features[rows], (2880, 20)))[0].argmax(
                    axis=1
                )
                right.append(called == model.classes.index(stage))
        first, last = np.array(right)[:, :20].mean(), np.array(right)[:, -720:].mean()
        print(
            f"a day of {stage}: {first:.0%} right in its first 10 min, {last:.0%} in its last 6 h"
        )
