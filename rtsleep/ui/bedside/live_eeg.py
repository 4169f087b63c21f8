"""The EEG that is coming in, prepared for the eye. It holds no Qt."""

import math

import numpy as np

from rtsleep.live.events import Began, Samples
from rtsleep.records.session_view import SessionView
from rtsleep.signal.spectrogram import Spectrogram
from rtsleep.stages import EPOCH_SECONDS, SCORING_FREQUENCY

TRACE_SECONDS = 15
#: In a blinded study the newest signal is not drawn yet, since a marker may still be on its way.
_HELD_BACK_SECONDS = 1


class LiveEeg:
    """Keeps the trace, and gives `view` its spectra. What the view masks never reaches a filter."""

    def __init__(self, began: Began, view: SessionView) -> None:
        self._began, self._view, self._rate = began, view, began.sampling_frequency
        self._spectrogram = Spectrogram(self._rate)
        self._trace = np.full(TRACE_SECONDS * SCORING_FREQUENCY, np.nan)
        self._position = 0  # of the next sample
        self._held_back = _HELD_BACK_SECONDS if view.blinded else 0

    @property
    def trace(self) -> np.ndarray:
        """The last seconds in µV at 100 Hz, with NaN where samples are missing or masked."""
        trace = self._trace.copy()
        trace[len(trace) - self._held_back * SCORING_FREQUENCY :] = np.nan
        return trace

    @property
    def is_masked(self) -> bool:
        """Whether a stimulus hides any of the trace."""
        now = self._onset(self._position)
        return bool(self._view.masks(now - TRACE_SECONDS, now))

    def take(self, samples: Samples, signal: int) -> bool:
        """Follow one of the signals. Says whether the view has a new spectrum."""
        position, values = samples.position, samples.values[:, signal]
        masked = self._view.masked(np.zeros(len(values)), self._onset(position), self._rate)
        edges = np.flatnonzero(np.diff(np.isfinite(masked), prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            self._skip_to(position + start)
            self._append(self._spectrogram.push(position + start, values[start:stop]))
            self._position = position + stop
        self._skip_to(position + len(values))
        return self._hand_over_spectra()

    def wipe_from(self, onset: float) -> None:
        """A stimulus began then. If it is masked, all that was drawn since goes, echo and all."""
        for start, _ in self._view.masks(onset, onset)[:1]:
            if (seconds := self._onset(self._position) - start) > 0:
                self._trace[-math.ceil(seconds * SCORING_FREQUENCY) :] = np.nan
                self._spectrogram = Spectrogram(self._rate)

    def _onset(self, position: int) -> float:
        """By the last score, which knows how the amplifier's clock has drifted."""
        epoch, onset = self._began.first_epoch, self._began.onset
        for score in self._view.scores[-1:]:
            epoch, onset = score.epoch, score.onset
        return onset + position / self._rate - (epoch - self._began.first_epoch) * EPOCH_SECONDS

    def _skip_to(self, position: int) -> None:
        scale = SCORING_FREQUENCY / self._rate
        missing = math.ceil(position * scale) - math.ceil(self._position * scale)
        self._append(np.full(np.clip(missing, 0, len(self._trace)), np.nan))
        self._position = position

    def _append(self, trace: np.ndarray) -> None:
        self._trace = np.concatenate([self._trace, trace])[-len(self._trace) :]

    def _hand_over_spectra(self) -> bool:
        spectra, seconds = self._spectrogram.spectra, self._position / self._rate
        ready = [n for n in spectra if (n + 1) * EPOCH_SECONDS + self._held_back <= seconds]
        for epoch in ready:
            self._view.spectra[self._began.first_epoch + epoch] = spectra.pop(epoch)
        return bool(ready)
