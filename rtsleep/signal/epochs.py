"""Cuts a stream of samples into checks and epochs. Live scoring, files and training all use it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.checks import Verdict
from rtsleep.signal.conditioning import Conditioner, check_frequency
from rtsleep.signal.faults import OK
from rtsleep.signal.grid import (
    CHECK_LENGTH,
    CHECKS_PER_EPOCH,
    CHECKS_PER_GLANCE,
    CHECKS_PER_SECOND,
    Grid,
)
from rtsleep.signal.measures import LOOK_BACK
from rtsleep.signal.quality import WORDS, QualityJudge, epoch_quality
from rtsleep.stages import EPOCH_SAMPLES

_LARGEST_BATCH = 2**17


class Moment(NamedTuple):
    """A check worth hearing of: a fault, a recovery, a 5 s mark or an epoch's end.

    `seconds` counts signal from the first sample, and `fault` is this check's quality. On a 5 s
    mark with 30 s of signal behind it, `window` is that signal, conditioned, of shape
    (signals, 3000). At an epoch's end, `epoch` is its number and `quality` is the whole epoch's.
    """

    seconds: float
    fault: str
    window: np.ndarray | None = None
    epoch: int | None = None
    quality: str = OK


class EpochCutter:
    """Takes microvolts at an amplifier's rate, in chunks of any size, and yields `Moment`s."""

    def __init__(self, sampling_frequency: float, band: Band, kinds: Sequence[str]) -> None:
        check_frequency(sampling_frequency, "The signal")
        self._frequency, self._band, self._kinds = sampling_frequency, band, kinds
        self._grid = Grid(sampling_frequency)
        self.position = 0
        self._checks_done = 0
        self._due = self._grid.samples_for(1)
        self._verdicts = np.zeros(CHECKS_PER_EPOCH, np.int64)  # the latest, oldest first
        self._restart()

    @property
    def samples_due(self) -> int:
        """How many more samples the next check needs."""
        return self._due - self.position

    def push(self, samples: np.ndarray) -> Iterator[Moment]:
        """Take the next samples, of shape (samples, signals)."""
        for start in range(0, len(samples), _LARGEST_BATCH):
            self._waiting.append(np.array(samples[start : start + _LARGEST_BATCH].T, float))
            self.position += self._waiting[-1].shape[1]
            if self.position >= self._due:
                yield from self._work()

    def skip(self, count: int) -> Iterator[Moment]:
        """Pass over missing samples. Every epoch that they touch is unscorable."""
        if count <= 0:
            return
        self.position += count
        self._restart()
        last = self._grid.checks_in(self.position)
        while self._checks_done < last:
            number = min(last - self._checks_done, CHECKS_PER_EPOCH)
            yield from self._moments(np.full(number, Verdict.GAP))

    def _restart(self) -> None:
        self._conditioner = Conditioner(self._frequency, self._band, self.position)
        self._judges = [QualityJudge(self._frequency, kind) for kind in self._kinds]
        self._waiting: list[np.ndarray] = []
        self._broad = self._banded = np.empty((len(self._kinds), 0))

    def _work(self) -> Iterator[Moment]:
        joined = np.concatenate(self._waiting, axis=1)
        begin = self.position - joined.shape[1]
        checks = np.arange(self._checks_done, self._grid.checks_in(self.position) + 1)
        edges = self._grid.samples_for(checks) - begin
        raw = np.ascontiguousarray(joined[:, : edges[-1]])
        self._waiting = [joined[:, edges[-1] :].copy()]
        broad, banded = self._conditioner.push(raw)
        # A fractional rate can yield the next check's first sample early. It stays for later.
        early = self._grid.resampled_from(begin + int(edges[-1])) - checks[-1] * CHECK_LENGTH
        self._broad = np.concatenate([self._broad[:, -LOOK_BACK - 1 :], broad], axis=1)
        self._banded = np.concatenate([self._banded[:, -EPOCH_SAMPLES - 1 :], banded], axis=1)
        back = (checks[-1] - checks[1:]) * CHECK_LENGTH + early
        verdicts = np.zeros(len(back), np.int64)
        for signal, judge in enumerate(self._judges):
            own = judge.judge(
                raw[signal], np.maximum(edges, 0), self._broad[signal], self._broad.shape[1] - back
            )
            verdicts = np.where(verdicts, verdicts, own)
        if edges[0] < 0:  # the first check began inside a gap
            verdicts[0] = Verdict.GAP
        yield from self._moments(verdicts, (self._banded.shape[1] - back).tolist())

    def _moments(self, verdicts: np.ndarray, ends: Sequence[int] = ()) -> Iterator[Moment]:
        history = np.concatenate([self._verdicts, verdicts])
        numbers = self._checks_done + 1 + np.arange(len(verdicts))
        notable = verdicts | history[CHECKS_PER_EPOCH - 1 : -1] | (numbers % CHECKS_PER_GLANCE == 0)
        first = self._checks_done + 1
        self._verdicts = history[-CHECKS_PER_EPOCH:]
        self._checks_done += len(verdicts)
        self._due = self._grid.samples_for(self._checks_done + 1)
        faults = verdicts.tolist()
        for index in np.flatnonzero(notable).tolist():
            number, window = first + index, None
            if number % CHECKS_PER_GLANCE == 0 and ends and ends[index] >= EPOCH_SAMPLES:
                window = self._banded[:, ends[index] - EPOCH_SAMPLES : ends[index]]
            seconds, fault = number / CHECKS_PER_SECOND, WORDS[faults[index]]
            if number % CHECKS_PER_EPOCH:
                yield Moment(seconds, fault, window)
            else:
                quality = epoch_quality(history[index + 1 : index + 1 + CHECKS_PER_EPOCH])
                yield Moment(seconds, fault, window, number // CHECKS_PER_EPOCH - 1, quality)
