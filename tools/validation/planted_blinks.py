"""A forehead electrode for a recording that has none: its own EEG, with real blinks added."""

from pathlib import Path

import numpy as np
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

from rtsleep.files.signals import Signals
from rtsleep.stages import EPOCH_SECONDS

#: Each folder of labelled blinks, and the electrode from which they are cut.
DONORS = {"eyes/ucsd": "Fp1", "eyes/driver": "EOG vertical"}
#: The share of a blink that reaches a central electrode.
REACHES_THE_EEG = 0.1
_BEFORE, _SECONDS = 0.25, 1
_EPOCHS_OF_ONE_PERSON = 20


def real_blinks(data: Path, rate: int) -> list[np.ndarray]:
    """For each person, every blink that stands alone, at its own size: (blinks, samples)."""
    people = []
    for folder, electrode in DONORS.items():
        for path in sorted((data / folder).glob("*.edf")):
            signals = Signals(path, [electrode])
            samples = np.concatenate([block[:, 0] for _, block in signals.blocks()])
            samples = resample_poly(
                samples, rate, round(signals.sampling_frequency), padtype="mean"
            )
            table = np.genfromtxt(path.with_suffix(".blinks.tsv"), None, names=True, encoding=None)
            onsets = table["onset"][table["kind"] != "muscle"]
            is_apart = np.diff(onsets, prepend=0, append=len(samples) / rate) > _SECONDS
            starts = np.round((onsets[is_apart[:-1] & is_apart[1:]] - _BEFORE) * rate).astype(int)
            cuts = samples[starts[:, None] + np.arange(_SECONDS * rate)]
            cuts -= np.linspace(cuts[:, 0], cuts[:, -1], cuts.shape[1], axis=1)
            people.append(cuts * tukey(cuts.shape[1], 0.3))
    return people


def with_blinks(
    eeg: np.ndarray, awake: np.ndarray, people: list[np.ndarray], a_minute: float, seed: int
) -> np.ndarray:
    """The EEG and the forehead as two columns. Blinks come at random in the epochs `awake`."""
    random, length = np.random.default_rng(seed), people[0].shape[1]
    slots = EPOCH_SECONDS // _SECONDS
    has_blink = random.random((len(awake), slots)) < a_minute * _SECONDS / 60
    blinks = np.zeros(len(eeg))
    for epoch, slot in np.argwhere(has_blink & awake[:, None]):
        person = people[(seed + epoch // _EPOCHS_OF_ONE_PERSON) % len(people)]
        start = (epoch * slots + slot) * length
        blinks[start : start + length] = random.choice(person)
    return np.column_stack([eeg + REACHES_THE_EEG * blinks, eeg + blinks])
