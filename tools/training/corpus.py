"""The public recordings that `default` may learn from, and how they are split for judging it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy import signal

from rtsleep.batch.extraction import extract
from rtsleep.batch.workers import Workers
from rtsleep.features.spectral import SPECTRAL
from rtsleep.files.feature_tables import Night
from rtsleep.files.layout import find_inputs, subject_of
from rtsleep.files.recordings.edf import Recording
from rtsleep.files.text import parse_number
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, OTHER, SCORING_FREQUENCY, WAKE
from rtsleep.training.datasets import Reading, load_night, load_nights
from rtsleep.training.imitation import Artefacts
from rtsleep.training.sources import NOT_WAKE

#: Each source's nights, with a night for each EEG channel of each recording.
Sources = dict[str, list[Night]]

TABLES = "sleep-edf-features"
#: The folders whose licences let shipped weights learn from them. So do `ve-cam-s` and `nstdb`.
_RECORDINGS = ("sleep", "awake", "anaesthesia", "daytime", "headband")
_NEITHER_WAKE_NOR_SLEEP = ("PD", "NCSE", "Burst suppression", "Unreactive", "delta brush")
_BURSTS_A_LEAD = 100

FOLDS = 5
#: Each of these sets lies whole in one fold. Folds 1 and 2 each lose a whole central night.
_WHOLE_SETS = {"eegmat": 0, "dynamo": 2, "ganglion": 3, "muse": 4}


def assign_folds(sources: Sources) -> dict[str, int]:
    """A person has one fold in every source: `daytime` holds Sleep-EDF's first five."""
    folds: dict[str, int] = {}
    for source in sorted(sources, key=lambda source: source != TABLES):
        for number, subject in enumerate(_subjects(sources[source])):
            folds.setdefault(subject, _WHOLE_SETS.get(source, number % FOLDS))
    return folds


def development_subjects(sources: Sources) -> set[str]:
    """Those on whom the recipe and the gate's rules were chosen. All others are only reported."""
    return {
        *_subjects(sources[TABLES])[::FOLDS],
        "SC401",  # the only raw sleep at Pz-Oz
        *_subjects(sources["ucd"])[1::2],
        *_subjects(sources["headband"])[1::2],
        *_subjects(sources["anaesthesia"])[::FOLDS],
        *_subjects(sources["ve-cam-s"]),
        *_subjects(sources["eegmat"]),
        *_subjects(sources["muse"]),
        *_subjects(sources["dynamo"]),
    }


def _subjects(nights: list[Night]) -> list[str]:
    return sorted({night.subject for night in nights})


def load_sources(data: Path) -> Sources:
    """The recordings with stages, as their own scorers gave them."""
    sources = {TABLES: load_nights([data / TABLES], Reading("spectral"), Workers(1))}
    for path in find_inputs([data / folder for folder in _RECORDINGS]):
        for label in eeg_labels(path):
            if "Fpz-Cz" not in label:  # that one is in the tables
                night = load_night(path, Reading("spectral", (label,), withhold_abnormal=False))
                if OTHER in night.stages:
                    night = awake_before_induction(night, path.with_suffix(".bis.tsv"))
                sources.setdefault(path.parent.name, []).append(night)
    sources["ve-cam-s"] = list(_abnormal_clips(data))
    sources["awake derivations"] = list(_awake_derivations(data))
    return sources


def eeg_labels(path: Path) -> list[str]:
    return [channel.label for channel in Recording(path).channels if channel.kind == "eeg"]


def read_samples(path: Path, label: str) -> tuple[np.ndarray, float]:
    """One channel, which these files give in µV, and its rate."""
    recording = Recording(path)
    index = [channel.label for channel in recording.channels].index(label)
    samples = np.concatenate([block for _, block in recording.blocks([index])])[:, 0]
    return samples, recording.channels[index].sampling_frequency


def awake_before_induction(night: Night, index: Path) -> Night:
    """Wake on the anaesthesia amplifier too, so that the amplifier does not give the class away.

    The monitor lags, so an epoch counts only if the index stays at 90 or more for another minute.
    """
    rows = index.read_text().splitlines()[1:]
    depth = np.array([parse_number(row.split("\t")[2]) or 0 for row in rows])
    stages = night.stages.copy()
    for epoch in range(np.argmax(stages == OTHER)):
        if (depth[epoch : epoch + 3] >= 90).all():
            stages[epoch] = WAKE
    return replace(night, stages=stages)


def _in_one_state(samples: np.ndarray, rate: float, stage: str, subject: str) -> Night:
    night = extract(iter([(0, samples[:, None])]), rate, SPECTRAL, withhold_abnormal=False)
    return replace(night, subject=subject, stages=np.full(len(night.stages), stage))


def _awake_derivations(data: Path) -> Iterator[Night]:
    """The difference of each two electrodes of an awake set, which is one more site."""
    for path in find_inputs([data / "awake"]):
        channels = [read_samples(path, label) for label in eeg_labels(path)]
        for (one, rate), (other, _) in combinations(channels, 2):
            yield _in_one_state(one - other, rate, WAKE, subject_of(path))


def _abnormal_clips(data: Path) -> Iterator[Night]:
    """Discharges, suppression and status epilepticus. Each 15 s clip is mirrored to a minute."""
    for path in find_inputs([data / "patient" / "ve-cam-s"]):
        findings = path.with_suffix(".labels.tsv").read_text()
        if any(finding in findings for finding in _NEITHER_WAKE_NOR_SLEEP):
            for label in eeg_labels(path):
                clip, rate = read_samples(path, label)
                minute = np.pad(clip, (0, round(2 * EPOCH_SECONDS * rate) - len(clip)), "reflect")
                yield _in_one_state(minute, rate, NOT_WAKE, path.stem)


def load_artefacts(data: Path) -> Artefacts:
    """Real muscle, electrode motion and drift: every 30 s, and bursts of 0.5 to 4 s cut from it."""
    random = np.random.default_rng(0)
    lasting, brief = [], []
    for path in find_inputs([data / "artefact" / "nstdb"]):
        for channel in Recording(path).channels:
            samples, rate = read_samples(path, channel.label)
            samples = signal.resample_poly(samples, SCORING_FREQUENCY, round(rate), padtype="line")
            starts = range(0, len(samples) - EPOCH_SAMPLES, EPOCH_SAMPLES)
            lasting += [_features(samples[start : start + EPOCH_SAMPLES]) for start in starts]
            brief += [_features(_burst(samples, random)) for _ in range(_BURSTS_A_LEAD)]
    return Artefacts(np.array(lasting), np.array(brief))


def _burst(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    length = random.integers(SCORING_FREQUENCY // 2, 4 * SCORING_FREQUENCY)
    start, before = random.integers(len(samples) - length), random.integers(EPOCH_SAMPLES - length)
    burst = signal.detrend(samples[start : start + length]) * signal.windows.tukey(length)
    return np.pad(burst, (before, EPOCH_SAMPLES - length - before))


def _features(epoch: np.ndarray) -> np.ndarray:
    """Without the signal checks, which would refuse much of it."""
    band = SPECTRAL.band
    high_pass = signal.butter(band.order, band.low, "highpass", fs=SCORING_FREQUENCY, output="sos")
    return SPECTRAL.compute(signal.sosfilt(high_pass, epoch - epoch[0])[None])
