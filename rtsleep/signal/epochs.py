"""Cuts a stream of samples into checks and epochs. Live scoring, files and training all use it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.abnormal.detector import Detector, Sightings
from rtsleep.signal.abnormal.network import PATTERNS
from rtsleep.signal.checks import Verdict
from rtsleep.signal.cleaner import Cleaner, Finding, Mark
from rtsleep.signal.conditioning import Conditioner, check_frequency
from rtsleep.signal.faults import ABNORMAL, GAP, OK
from rtsleep.signal.grid import (
    CHECK_LENGTH,
    CHECKS_PER_EPOCH,
    CHECKS_PER_GLANCE,
    CHECKS_PER_SECOND,
    Grid,
)
from rtsleep.signal.quality import WORDS, QualityJudge, epoch_quality

_LARGEST_BATCH = 2**17
#: What interference that was not removed is called.
_NOT_REMOVED = Verdict.PERIODIC
#: What a tone's remains look like once it is notched out. The tone is the better name for them.
_REMAINS = {WORDS[each] for each in (Verdict.OK, Verdict.NOISE, Verdict.HISS, Verdict.FLAT)}


@dataclass
class Moment:
    """A check worth hearing of: a fault, a recovery, a 5 s mark or an epoch's end.

    `seconds` counts signal from the first sample, and `fault` is this check's quality. A 5 s mark
    has `findings`, one a signal. At an epoch's end, `epoch` is its number and `quality` is the
    whole epoch's.
    """

    seconds: float
    fault: str
    findings: Sequence[Finding] = ()
    epoch: int | None = None
    quality: str = OK

    @cached_property
    def window(self) -> np.ndarray | None:
        """On a 5 s mark with 30 s behind it, that signal, cleaned, of shape (signals, 3000).

        Between epoch boundaries, it is cleaned when it is first read.
        """
        rows = [finding.window() for finding in self.findings if finding.window]
        return np.array(rows) if rows else None


class EpochCutter:
    """Takes microvolts at an amplifier's rate, in chunks of any size, and yields `Moment`s.

    Without `withhold_abnormal` only the signal checks judge, so that a model can learn from EEG
    that the detector would withhold.
    """

    def __init__(
        self,
        sampling_frequency: float,
        band: Band,
        kinds: Sequence[str],
        *,
        withhold_abnormal: bool = True,
    ) -> None:
        check_frequency(sampling_frequency, "The signal")
        self._frequency, self._band, self._kinds = sampling_frequency, band, kinds
        self._grid = Grid(sampling_frequency)
        self.position = 0
        self._checks_done = 0
        self._due = self._grid.samples_for(1)
        self._verdicts = np.zeros(CHECKS_PER_EPOCH, np.int64)  # the latest, oldest first
        self._waiting: list[np.ndarray] = []
        self._cleaners = [Cleaner() for _ in kinds]
        self._conditioner: Conditioner | None = None  # none until samples follow a gap
        self._judges: list[QualityJudge] = []
        self._watched = [n for n, kind in enumerate(kinds) if kind == "eeg" and withhold_abnormal]
        self._detectors: dict[int, Detector] = {}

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
        self._waiting.clear()
        self._conditioner = None
        while self.position >= self._due:
            number = min(self._grid.checks_in(self.position) - self._checks_done, CHECKS_PER_EPOCH)
            yield from self._moments(np.full(number, Verdict.GAP.value), {}, Sightings.none(number))

    def _start(self, position: int, opening: np.ndarray) -> Conditioner:
        self._judges = [QualityJudge(self._frequency, kind) for kind in self._kinds]
        self._detectors = {signal: Detector() for signal in self._watched}
        for cleaner in self._cleaners:
            cleaner.restart()
        return Conditioner.settled_on(opening, self._frequency, self._band, position)

    def _work(self) -> Iterator[Moment]:
        """Condition, clean and judge the whole checks that are waiting."""
        joined = np.concatenate(self._waiting, axis=1)
        begin = self.position - joined.shape[1]
        first, last = self._checks_done + 1, self._grid.checks_in(self.position)
        edges = self._grid.samples_for(np.arange(first - 1, last + 1)) - begin
        raw = np.ascontiguousarray(joined[:, : edges[-1]])
        self._waiting = [joined[:, edges[-1] :].copy()]
        self._conditioner = self._conditioner or self._start(begin, raw[:, : edges[1]])
        broad, banded = self._conditioner.push(raw)

        # How far before the newest sample at 100 Hz each check ends. A fractional rate can yield
        # the next check's first sample early.
        resampled = self._grid.resampled_from(begin + raw.shape[1])
        back = resampled - np.arange(first, last + 1) * CHECK_LENGTH
        marked = range(-first % CHECKS_PER_GLANCE, len(back), CHECKS_PER_GLANCE)
        marks = [Mark(int(back[at]), (first + at) % CHECKS_PER_EPOCH == 0) for at in marked]

        verdicts = np.zeros(len(back), np.int64)
        findings: dict[int, list[Finding]] = {at: [] for at in marked}
        sightings = Sightings.none(len(back))
        for signal, (cleaner, judge) in enumerate(zip(self._cleaners, self._judges, strict=True)):
            found = cleaner.push(broad[signal], banded[signal], marks)
            ends = len(cleaner.notched) - back
            own = judge.judge(raw[signal], np.maximum(edges, 0), cleaner.notched, ends)
            for at, finding in zip(marked, found, strict=True):
                findings[at].append(finding)
                if finding.line_began or not finding.usable:
                    own[at] = own[at] or _NOT_REMOVED.value
            verdicts = np.where(verdicts, verdicts, own)
            if detector := self._detectors.get(signal):
                notched = cleaner.notched[-broad.shape[1] :]
                detector.judge(np.array([broad[signal], notched]), first, back, own, sightings)
        if edges[0] < 0:  # the first check began inside a gap
            verdicts[0] = Verdict.GAP.value
        yield from self._moments(verdicts, findings, sightings)

    def _moments(
        self, verdicts: np.ndarray, findings: Mapping[int, Sequence[Finding]], sightings: Sightings
    ) -> Iterator[Moment]:
        history = np.concatenate([self._verdicts, verdicts])
        first = self._checks_done + 1
        notable = verdicts | history[CHECKS_PER_EPOCH - 1 : -1]  # a fault, or the check after one
        notable |= sightings.now  # these end only on a mark
        notable[-first % CHECKS_PER_GLANCE :: CHECKS_PER_GLANCE] = True
        self._verdicts = history[-CHECKS_PER_EPOCH:]
        self._checks_done += len(verdicts)
        self._due = self._grid.samples_for(self._checks_done + 1)
        faults = verdicts.tolist()
        for at in np.flatnonzero(notable).tolist():
            number = first + at
            moment = Moment(number / CHECKS_PER_SECOND, WORDS[faults[at]], findings.get(at, ()))
            if pattern := sightings.now[at]:
                moment.fault = PATTERNS[pattern]
            if number % CHECKS_PER_EPOCH == 0:
                moment.epoch = number // CHECKS_PER_EPOCH - 1
                moment.quality = epoch_quality(history[at + 1 : at + 1 + CHECKS_PER_EPOCH])
                if moment.quality in _REMAINS and not all(f.usable for f in moment.findings):
                    moment.quality = WORDS[_NOT_REMOVED]
                if sightings.in_epoch[at] and moment.quality not in (GAP, *ABNORMAL):
                    moment.quality = PATTERNS[sightings.in_epoch[at]]
            yield moment
