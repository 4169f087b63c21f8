"""Cuts a stream of samples into checks and epochs. Live scoring, files and training all use it."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, groupby, pairwise, repeat

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.abnormal.detector import Detector, Sightings
from rtsleep.signal.abnormal.network import PATTERNS
from rtsleep.signal.blanking import LEAST_CLEAN, BlankingHistory, Blanks, Bridge
from rtsleep.signal.cleaning import Cleaner, Finding, Mark
from rtsleep.signal.conditioning import Conditioner, check_frequency
from rtsleep.signal.faults import ABNORMAL, GAP, OK, STIMULUS
from rtsleep.signal.frames import (
    FRAME_SAMPLES,
    FRAMES_PER_EPOCH,
    FRAMES_PER_SECOND,
    FRAMES_PER_STEP,
    Grid,
)
from rtsleep.signal.moment import Frame
from rtsleep.signal.quality.checks import Quality
from rtsleep.signal.quality.judge import WORDS, QualityChecks, epoch_quality

_LARGEST_BATCH = 2**17
#: How many checks are done again when a stimulus is announced late: a window, and a mark before.
REPLAYED_CHECKS = FRAMES_PER_EPOCH + 2 * FRAMES_PER_STEP
#: What interference that was not removed is called.
_NOT_REMOVED = Quality.PERIODIC
#: What a tone's remains look like once it is notched out. The tone is the better name for them.
_REMAINS = {WORDS[each] for each in (Quality.OK, Quality.NOISE, Quality.HISS, Quality.FLAT)}


class EpochCutter:
    """Takes microvolts at an amplifier's rate, in chunks of any size, and yields `Frame`s.

    Without `withhold_abnormal` only the signal checks judge, so that a model can learn from EEG
    that the detector would withhold. Samples under `blanks` are bridged or left out.
    """

    def __init__(
        self,
        sampling_frequency: float,
        band: Band,
        kinds: Sequence[str],
        *,
        withhold_abnormal: bool = True,
        blanks: Blanks | None = None,
    ) -> None:
        check_frequency(sampling_frequency, "The signal")
        self._frequency, self._band, self._kinds = sampling_frequency, band, kinds
        self._grid = Grid(sampling_frequency)
        self.position = 0
        self._checks_done = 0
        self._due = self._grid.samples_for(1)
        self._verdicts = [Quality.OK.value] * FRAMES_PER_EPOCH  # the latest, oldest first
        self._waiting: list[np.ndarray] = []
        self._cleaners = [Cleaner() for _ in kinds]
        self._conditioner: Conditioner | None = None  # none until samples follow a gap
        self._judges: list[QualityChecks] = []
        self._watched = [n for n, kind in enumerate(kinds) if kind == "eeg" and withhold_abnormal]
        self._detectors: dict[int, Detector] = {}
        self._blanks, self._outlook = blanks, BlankingHistory()
        self._bridge = Bridge(sampling_frequency, len(kinds))
        self._done: deque[np.ndarray] = deque()  # the newest whole checks, as they came
        self._samples_kept = 0  # in `_done`
        self._samples_replayed = self._grid.samples_for(REPLAYED_CHECKS)
        self._must_replay = False
        self._start_afresh()

    @property
    def samples_due(self) -> int:
        """How many more samples the next check needs."""
        return self._due - self.position

    def push(self, samples: np.ndarray) -> Iterator[Frame]:
        """Take the next samples, of shape (samples, signals)."""
        for start in range(0, len(samples), _LARGEST_BATCH):
            self._waiting.append(np.array(samples[start : start + _LARGEST_BATCH].T, float))
            self.position += self._waiting[-1].shape[1]
            if self.position >= self._due:
                yield from self._replay() if self._must_replay else self._work()

    def reconsider(self) -> None:
        """`blanks` has changed for checks that are done. The next check does them again."""
        self._must_replay = True

    def skip(self, count: int) -> Iterator[Frame]:
        """Pass over missing samples. Every epoch that they touch is unscorable."""
        if count <= 0:
            return
        self.position += count
        self._waiting.clear()
        self._start_afresh()
        while self.position >= self._due:
            number = min(self._grid.frames_in(self.position) - self._checks_done, FRAMES_PER_EPOCH)
            yield from self._moments([Quality.GAP.value] * number, {}, Sightings.none(number))

    def _start_afresh(self) -> None:
        self._judges = [QualityChecks(self._frequency, kind) for kind in self._kinds]
        self._detectors = {signal: Detector() for signal in self._watched}
        for cleaner in self._cleaners:
            cleaner.restart()
        self._conditioner = None
        self._bridge.interrupt()
        self._done.clear()
        self._samples_kept = 0

    def _replay(self) -> Iterator[Frame]:
        """Go back, and `_work` from there. Of the past, only the last mark is told again."""
        self._must_replay = False
        done, joined = self._checks_done, np.concatenate([*self._done, *self._waiting], axis=1)
        begin = self.position - joined.shape[1]
        self._checks_done = max(done - REPLAYED_CHECKS, self._grid.frames_in(begin))
        self._waiting = [joined[:, max(self._grid.samples_for(self._checks_done) - begin, 0) :]]
        unknown = [Quality.OK.value] * (done - self._checks_done)
        self._verdicts = (unknown + self._verdicts)[:FRAMES_PER_EPOCH]
        self._outlook = BlankingHistory()
        self._start_afresh()
        last_mark = (done - done % FRAMES_PER_STEP) / FRAMES_PER_SECOND
        for moment in self._work():
            moment.again = moment.seconds == last_mark
            if moment.again or moment.seconds > done / FRAMES_PER_SECOND:
                yield moment

    def _work(self) -> Iterator[Frame]:
        """Take the whole checks that are waiting, in runs that are all hidden or all seen."""
        joined = np.concatenate(self._waiting, axis=1) if self._waiting[1:] else self._waiting[0]
        begin = self.position - joined.shape[1]
        first, last = self._checks_done + 1, self._grid.frames_in(self.position)
        edges = self._grid.edges(first - 1, last, begin)
        whole = int(edges[-1])
        raw = np.ascontiguousarray(joined[:, :whole])
        self._waiting = [joined[:, whole:].copy()] if whole < joined.shape[1] else []
        self._keep(raw)
        if not self._blanks:
            yield from self._see(raw, begin, edges)
            return
        hidden = self._blanks.hidden(first, last)
        changes = (np.flatnonzero(np.diff(hidden)) + 1).tolist()
        for start, stop in pairwise([0, *changes, len(hidden)]):
            if hidden[start]:
                yield from self._hide(stop - start, after_gap=edges[start] < 0)
            else:
                at = max(int(edges[start]), 0)
                run = np.ascontiguousarray(raw[:, at : edges[stop]])
                yield from self._see(run, begin + at, edges[start : stop + 1] - at)

    def _keep(self, raw: np.ndarray) -> None:
        self._done.append(raw)
        self._samples_kept += raw.shape[1]
        while self._samples_kept - self._done[0].shape[1] > self._samples_replayed:
            self._samples_kept -= self._done.popleft().shape[1]

    def _hide(self, checks: int, *, after_gap: bool) -> Iterator[Frame]:
        """Nothing sees these checks. After them, the filters start from the signal's new level."""
        self._conditioner = None
        self._bridge.interrupt()
        while checks:
            count = min(checks, FRAMES_PER_EPOCH - self._checks_done % FRAMES_PER_EPOCH)
            verdicts, sightings = [Quality.OK.value] * count, Sightings.none(count)
            verdicts[0] = Quality.GAP.value if after_gap else Quality.OK.value
            for cleaner in self._cleaners:
                cleaner.hide(count * FRAME_SAMPLES)
            for detector in self._detectors.values():
                detector.hide(self._checks_done + 1, sightings)
            findings = {count - 1: [cleaner.hidden_finding() for cleaner in self._cleaners]}
            yield from self._moments(verdicts, findings, sightings, are_hidden=True)
            checks -= count
            after_gap = False

    def _see(self, raw: np.ndarray, begin: int, edges: np.ndarray) -> Iterator[Frame]:
        """Bridge, condition, clean and judge the checks between `edges` of `raw`."""
        first, last = self._checks_done + 1, self._checks_done + len(edges) - 1
        pulses = self._blanks.pulses(begin, begin + raw.shape[1]) if self._blanks else []
        raw = self._bridge.push(raw, edges, [(a - begin, b - begin) for a, b in pulses])
        onsets = [start - begin for start, _ in pulses if start >= begin]
        self._conditioner = self._conditioner or Conditioner.settled_on(
            raw[:, : edges[1]], self._frequency, self._band, begin
        )
        broad, banded = self._conditioner.push(raw)

        # How far before the newest sample at 100 Hz each check ends. A fractional rate can yield
        # the next check's first sample early.
        resampled = self._grid.resampled_from(begin + raw.shape[1])
        most_back = resampled - first * FRAME_SAMPLES
        back = np.arange(most_back, resampled - (last + 1) * FRAME_SAMPLES, -FRAME_SAMPLES)
        marked = range(-first % FRAMES_PER_STEP, len(back), FRAMES_PER_STEP)
        marks = [self._mark(first + at, most_back - at * FRAME_SAMPLES) for at in marked]

        verdicts: list[int] = []
        findings: dict[int, list[Finding]] = {at: [] for at in marked}
        sightings = Sightings.none(len(back))
        for signal, (cleaner, judge) in enumerate(zip(self._cleaners, self._judges, strict=True)):
            found = cleaner.push(broad[signal], banded[signal], marks)
            ends = len(cleaner.notched) - back
            own = judge.judge(raw[signal], edges, cleaner.notched, ends, onsets)
            for at, finding in zip(marked, found, strict=True):
                findings[at].append(finding)
                if finding.line_began or not finding.usable:
                    own[at] = own[at] or _NOT_REMOVED.value
            verdicts = np.where(verdicts, verdicts, own).tolist() if verdicts else own.tolist()
            if detector := self._detectors.get(signal):
                notched = cleaner.notched[-broad.shape[1] :]
                detector.judge(broad[signal], notched, first, back, own, sightings)
        if edges[0] < 0:  # the first check began inside a gap
            verdicts[0] = Quality.GAP.value
        yield from self._moments(verdicts, findings, sightings)

    def _mark(self, check: int, back: int) -> Mark:
        ends_epoch = check % FRAMES_PER_EPOCH == 0
        if not self._blanks:
            return Mark(back, ends_epoch)
        window = self._grid.samples_for(check - FRAMES_PER_EPOCH), self._grid.samples_for(check)
        return Mark(back, ends_epoch, bool(self._blanks.pulses(*window)))

    def _moments(
        self,
        verdicts: list[int],
        findings: Mapping[int, Sequence[Finding]],
        sightings: Sightings,
        *,
        are_hidden: bool = False,
    ) -> Iterator[Frame]:
        history, first = self._verdicts + verdicts, self._checks_done + 1
        self._verdicts = history[-FRAMES_PER_EPOCH:]
        self._checks_done += len(verdicts)
        self._due = self._grid.samples_for(self._checks_done + 1)
        patterns, suspect = sightings.now.tolist(), sightings.suspect.tolist()
        near_a_train = are_hidden or not self._outlook.is_whole
        notable: Iterable[int] = range(len(verdicts))
        if not near_a_train:
            faults = compress(notable, verdicts)
            recoveries = compress(notable, history[FRAMES_PER_EPOCH - 1 :])
            marks = range(-first % FRAMES_PER_STEP, len(verdicts), FRAMES_PER_STEP)
            notable = sorted({*faults, *recoveries, *marks, *compress(notable, patterns)})
        for at in notable:
            number = first + at
            fault = PATTERNS[patterns[at]] if patterns[at] else WORDS[verdicts[at]]
            moment = Frame(number / FRAMES_PER_SECOND, fault, findings.get(at, ()))
            if near_a_train:
                moment.sight = self._outlook.note(are_hidden)
            moment.suspect = suspect[at]
            if number % FRAMES_PER_EPOCH == 0:
                moment.epoch = number // FRAMES_PER_EPOCH - 1
                self._judge_epoch(moment, history[at + 1 : at + 1 + FRAMES_PER_EPOCH])
                if sightings.in_epoch[at] and moment.quality not in (GAP, *ABNORMAL):
                    moment.quality = PATTERNS[sightings.in_epoch[at]]
            yield moment

    def _judge_epoch(self, moment: Frame, verdicts: list[int]) -> None:
        if not self._outlook.is_whole and Quality.GAP not in verdicts:
            clean = list(compress(verdicts, self._outlook.clean))
            moment.clean = len(clean) / FRAMES_PER_EPOCH
            if len(clean) < LEAST_CLEAN:
                moment.quality = STIMULUS
                return
            verdicts = np.resize(clean, FRAMES_PER_EPOCH).tolist()  # a fault weighs by its share
        moment.quality = epoch_quality(verdicts)
        if moment.quality in _REMAINS and not all(each.usable for each in moment.findings):
            moment.quality = WORDS[_NOT_REMOVED]


class Cutters:
    """An `EpochCutter` for each electrode. They yield every electrode's moment at the same time."""

    def __init__(
        self,
        count: int,
        frequency: float,
        band: Band,
        kinds: Sequence[str],
        blanks: Blanks | None = None,
    ) -> None:
        self._cutters = [EpochCutter(frequency, band, kinds, blanks=blanks) for _ in range(count)]
        self._width = len(kinds)

    @property
    def position(self) -> int:
        return self._cutters[0].position

    @property
    def samples_due(self) -> int:
        return self._cutters[0].samples_due

    def push(self, samples: np.ndarray) -> Iterator[list[Frame]]:
        """Take samples of shape (samples, electrodes × signals of each)."""
        return _side_by_side(
            [
                cutter.push(samples[:, number * self._width : (number + 1) * self._width])
                for number, cutter in enumerate(self._cutters)
            ]
        )

    def reconsider(self) -> None:
        for cutter in self._cutters:
            cutter.reconsider()

    def skip(self, count: int) -> Iterator[list[Frame]]:
        return _side_by_side([cutter.skip(count) for cutter in self._cutters])


def _side_by_side(streams: Sequence[Iterable[Frame]]) -> Iterator[list[Frame]]:
    """Join moments by their time. A cutter says nothing of a check that is plainly good."""
    if len(streams) == 1:
        return ([moment] for moment in streams[0])
    return _merged(streams)


def _merged(streams: Sequence[Iterable[Frame]]) -> Iterator[list[Frame]]:
    def time(numbered: tuple[int, Frame]) -> float:
        return numbered[1].seconds

    numbered = [zip(repeat(number), stream) for number, stream in enumerate(streams)]
    for seconds, group in groupby(heapq.merge(*numbered, key=time), key=time):
        moments = [Frame(seconds, OK)] * len(streams)
        for number, moment in group:
            moments[number] = moment
        yield moments
