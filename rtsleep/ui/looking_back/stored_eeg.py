"""A session's stored EEG, prepared for the eye as the live EEG is."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.records.session import Session, eyes_of
from rtsleep.records.session_eeg import RunEeg
from rtsleep.records.session_view import SessionView
from rtsleep.scorer import EpochScore
from rtsleep.signal.faults import GAP, STIMULUS
from rtsleep.signal.spectrogram import Spectrogram
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, SCORING_FREQUENCY

EYES = "Eyes: "
_EPOCHS_AT_ONCE = 60


def stored_epoch(view: SessionView, score: EpochScore) -> dict[str, np.ndarray]:
    """Each signal of an epoch, filtered at 100 Hz, with NaN where samples are missing or masked.

    The labels of the eye signals start with `EYES`.
    """
    if (folder := view.folder) is None:
        return {}
    epoch = score.epoch
    runs = [run for run in Session(folder).runs if run["first_epoch"] <= epoch]
    traces = {}
    for run in runs[-1:]:
        eyes = eyes_of(run)
        labels = [*run["signals"], *(EYES + label for label in eyes.values())]
        eeg = RunEeg(folder, run | {"signals": labels, "derivations": [*run["derivations"], *eyes]})
        for column, label in enumerate(eeg.labels):
            # The epoch before it lets the filters settle.
            values = eeg.read(eeg.position_of(epoch - 1), eeg.position_of(epoch + 2), column)
            values = view.masked(values, score.onset - EPOCH_SECONDS, eeg.sampling_frequency)
            trace = Spectrogram(eeg.sampling_frequency).push(0, _bridged(values))
            sources = np.arange(len(trace)) * eeg.sampling_frequency / SCORING_FREQUENCY
            trace[~np.isfinite(values.take(sources.astype(int), mode="clip"))] = np.nan
            traces[label] = trace[EPOCH_SAMPLES : 2 * EPOCH_SAMPLES]
    is_masked = view.masks(score.onset, score.onset + EPOCH_SECONDS)
    if not is_masked and not any(np.isfinite(trace).any() for trace in traces.values()):
        raise RtsleepError("No EEG is stored for this epoch; choose another.")
    return traces


def stored_spectra(view: SessionView) -> Iterator[dict[int, np.ndarray]]:
    """The spectra of its epochs that no mask touches, a few at a time, from the newest back."""
    if (folder := view.folder) is None:
        return
    unseen = (GAP, STIMULUS) if view.blinded else (GAP,)
    scores = [score for score in view.scores if score.quality not in unseen]
    end = np.inf
    for run in reversed(Session(folder).runs):
        own = [s for s in scores if run["first_epoch"] <= s.epoch < end]
        end = run["first_epoch"]
        eeg = RunEeg(folder, run) if own else None
        while eeg is not None and own:
            earliest = own[-1].epoch - _EPOCHS_AT_ONCE
            batch = [score for score in own[-_EPOCHS_AT_ONCE:] if score.epoch > earliest]
            del own[-len(batch) :]
            yield _spectra(view, eeg, batch)


def _spectra(view: SessionView, eeg: RunEeg, scores: Sequence[EpochScore]) -> dict[int, np.ndarray]:
    """They are of the electrode that was most in use."""
    uses = Counter(name for score in scores for name in score.electrodes)
    column = eeg.labels.index(max(eeg.labels, key=lambda label: uses[label]))
    first = min(score.epoch for score in scores)
    values = eeg.read(eeg.position_of(first), eeg.position_of(scores[-1].epoch + 2), column)
    values = view.masked(values, scores[0].onset, eeg.sampling_frequency)
    if not np.isfinite(values).any():
        return {}
    spectrogram = Spectrogram(eeg.sampling_frequency)
    spectrogram.push(0, _bridged(values))
    found = spectrogram.spectra
    return {s.epoch: found[s.epoch - first] for s in scores if s.epoch - first in found}


def _bridged(values: np.ndarray) -> np.ndarray:
    """A line across each gap keeps the filters from ringing."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    filled = values.copy()
    filled[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), values[known])
    return filled
