"""What the shipped `jain2021` learns from: every EEG channel of the raw recordings with stages."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsleep.batch.extraction import extract
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import Night
from rtsleep.files.layout import find_inputs
from rtsleep.models.model import Model
from rtsleep.stages import EPOCH_SAMPLES, OTHER, SCORING_FREQUENCY, UNSCORED, WAKE, collapse
from rtsleep.training.datasets import Reading, load_night
from rtsleep.training.fitting import Recipe
from tools.public_data import AWAKE, SLEEP
from tools.training.corpus import Sources, awake_before_induction, eeg_labels, read_samples

FOLDERS = (*SLEEP, *AWAKE, "anaesthesia", "daytime", "headband")
#: The source that holds altered copies of UCD's epochs. It is never judged.
IMITATED = "imitated"

_JAIN = feature_set("jain2021")
_CLEAN_SAMPLES = replace(_JAIN, columns=tuple(map(str, range(EPOCH_SAMPLES))), compute=np.ravel)
_BECOMES = {WAKE: WAKE, "N3": "N2"}
_FREQUENCIES = np.fft.rfftfreq(EPOCH_SAMPLES, 1 / SCORING_FREQUENCY)
#: Slow waves are lowered by a gain from this range: wholly under 2 Hz, and not at all over 8 Hz.
_LOWERED_DB = (6, 14)
_SLOW_SHARE = np.interp(_FREQUENCIES, (2, 8), (1, 0))
#: A colour is a random walk over these frequencies, which is level at the third.
_KNOTS_HZ, _LEVEL_KNOT, _STEP_DB = (0, 2, 6, 12, 20, 30, 40, 50), 2, 1.5
_DATA = (
    "St Vincent's/UCD Sleep Apnea Database; pyDYNAM-O example; Sleep-EDF Expanded (raw excerpts); "
    "EEG During Mental Arithmetic Tasks; Auditory evoked potential EEG-Biometric; NeuroTechX "
    "eeg-notebooks; EEG and BIS raw data; LODE set of the DREAM database"
)


def load_raw_sources(data: Path) -> Sources:
    """A night for each EEG channel of each recording, cleaned and checked as at the bedside."""
    sources: Sources = {IMITATED: []}
    for path in find_inputs([data / folder for folder in FOLDERS]):
        for label in eeg_labels(path):
            night = load_night(path, Reading(_JAIN.name, (label,)))
            if OTHER in night.stages:
                night = awake_before_induction(night, path.with_suffix(".bis.tsv"))
            sources.setdefault(path.parent.name, []).append(night)
            if path.parent.name == "ucd":
                sources[IMITATED].append(_imitated(night, *read_samples(path, label)))
    return sources


def _imitated(night: Night, samples: np.ndarray, rate: float) -> Night:
    """The night's N3 with smaller slow waves, labelled N2, and its wake; both in new colours.

    All but one of UCD's nights hold only wake and N3. Without this, the trees learn that whatever
    has this amplifier's colour and no large slow waves is wake. Wake is coloured too, so that a
    strange colour is no sign of sleep.
    """
    random = np.random.default_rng(list(night.name.encode()))
    epochs = extract(iter([(0, samples[:, None])]), rate, _CLEAN_SAMPLES).features
    stages = np.array([_BECOMES.get(collapse(stage, 5), UNSCORED) for stage in night.stages])
    features = np.full_like(night.features, np.nan)
    for n in np.flatnonzero((stages != UNSCORED) & np.isfinite(epochs).all(axis=1)):
        lowered = 0 if stages[n] == WAKE else random.uniform(*_LOWERED_DB)
        gain = 10 ** ((_random_colour(random) - lowered * _SLOW_SHARE) / 20)
        features[n] = _JAIN.compute(np.fft.irfft(np.fft.rfft(epochs[n]) * gain)[None])
    return replace(night, features=features, stages=stages)


def _random_colour(random: np.random.Generator) -> np.ndarray:
    """A gain in dB at each of `_FREQUENCIES`."""
    walk = np.cumsum(random.normal(0, _STEP_DB, len(_KNOTS_HZ)))
    return np.interp(_FREQUENCIES, _KNOTS_HZ, walk - walk[_LEVEL_KNOT])


def _in_its_last_stage(night: Night) -> Night:
    """Only the last epoch of a headband's 2 min has a stage. Those before are taken to share it."""
    return replace(night, stages=np.full(len(night.stages), night.stages[-1]))


def fit_jain(sources: Sources) -> Model:
    """The recipe that ships. tools/validation/jain.py runs the same on each fold."""
    nights = [
        _in_its_last_stage(night) if source == "headband" else night
        for source, own in sources.items()
        for night in own
    ]
    model = Recipe.parse("jain2021", None, ["trees=stages+wake"]).fit(nights)
    return replace(model, channels=sources["ucd"][0].channels, data=_DATA)
