"""From the eyes' signals to the gate's witness and each score, in step with the EEG's frames."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtsleep.gate.eyes import RECENT_SECONDS, EyeWitness
from rtsleep.signal.blanking import Blanks
from rtsleep.signal.eyelids import Eyelids
from rtsleep.signal.eyes import BlinkDetector, EyeFrame
from rtsleep.signal.faults import OK
from rtsleep.signal.frames import FRAMES_PER_EPOCH, FRAMES_PER_SECOND
from rtsleep.stager import EpochScore

_FRAME_SECONDS = 1 / FRAMES_PER_SECOND
#: The signal may run this far ahead of the clock before a blink is dated back.
_JITTER_SECONDS = _FRAME_SECONDS / 2
#: An epoch's blinks are given only if the electrodes could watch so many of its frames.
_LEAST_WATCHED = FRAMES_PER_EPOCH // 2


class _Blink(NamedTuple):
    peak: float  # in seconds from the first sample
    found: float  # in seconds of signal that no train hid


class BlinkTrack:
    """Finds blinks as samples come, and keeps them from the witness until the EEG is as far."""

    def __init__(
        self, witness: EyeWitness, sampling_frequency: float, signals: int, blanks: Blanks
    ) -> None:
        witness.watch(electrodes=True)
        self._witness, self._blanks = witness, blanks
        self._detector = BlinkDetector(sampling_frequency, signals, blanks)
        self._untold: deque[tuple[EyeFrame, bool]] = deque()  # each, and whether a train hid it
        self._visible_seconds = 0.0  # of signal that no train hid
        self._recent: deque[_Blink] = deque()  # the witness has the newest of these
        self._blinks = self._watched = 0  # in this epoch

    def push(self, samples: np.ndarray) -> None:
        self._keep(self._detector.push(samples))

    def skip(self, count: int) -> None:
        self._keep(self._detector.skip(count))

    def catch_up(self, seconds: float, now: float | None) -> None:
        """Tell the witness of the frames that end by so many seconds of signal."""
        while self._untold and self._untold[0][0].seconds <= seconds:
            frame, is_hidden = self._untold.popleft()
            at, count = frame.seconds if now is None else now, len(frame.blinks)
            self._witness.blinks(at, count, frame.quality, is_hidden)
            self._age(at, 0.0 if is_hidden else _FRAME_SECONDS, frame.blinks)
            self._blinks += count
            self._watched += frame.quality == OK and not is_hidden

    def retract(self, onset: float) -> None:
        """A stimulus has turned out to begin then, so what looked like blinks since may be it."""
        while self._recent and self._recent[-1].peak >= onset:
            self._recent.pop()
            self._blinks = max(self._blinks - 1, 0)
            evidence = self._witness.evidence
            self._witness.evidence = evidence._replace(blinks=evidence.blinks[:-1])

    def end_epoch(self, score: EpochScore) -> EpochScore:
        blinks = self._blinks if self._watched >= _LEAST_WATCHED else None
        self._blinks = self._watched = 0
        return replace(score, blinks=blinks)

    def _keep(self, frames: list[EyeFrame]) -> None:
        hidden = [False] * len(frames)
        if frames and self._blanks:
            first = round(frames[0].seconds * FRAMES_PER_SECOND)
            hidden = self._blanks.hidden(range(first, first + len(frames))).tolist()
        self._untold.extend(zip(frames, hidden, strict=True))

    def _age(self, now: float, seconds: float, peaks: tuple[float, ...]) -> None:
        """A backlog or a fast replay outruns the clock, so blinks age by the signal too."""
        self._visible_seconds += seconds
        self._recent.extend(_Blink(peak, self._visible_seconds) for peak in peaks)
        while self._recent and self._visible_seconds - self._recent[0].found > RECENT_SECONDS:
            self._recent.popleft()
        evidence = self._witness.evidence
        first_moment = now - self._visible_seconds + _JITTER_SECONDS
        newest_first = zip(reversed(evidence.blinks), reversed(self._recent), strict=False)
        times = tuple(min(at, first_moment + blink.found) for at, blink in newest_first)[::-1]
        if times != evidence.blinks:
            self._witness.evidence = evidence._replace(blinks=times)


class EyelidTrack:
    """Passes on what a tracker sees, and keeps each epoch's share of it with the lids open."""

    def __init__(self, witness: EyeWitness) -> None:
        self._witness = witness
        self._untold: deque[tuple[float, Eyelids]] = deque()
        self._told_at = -math.inf
        self._seconds = dict.fromkeys(Eyelids, 0.0)  # in this epoch

    def tell(self, eyelids: Eyelids, now: float) -> None:
        """Each look stands for the time since the one before, up to a frame."""
        self._witness.watch(tracker=True)
        self._witness.eyelids(now, eyelids)
        self._seconds[eyelids] += min(max(now - self._told_at, 0.0), _FRAME_SECONDS)
        self._told_at = now

    def expect(self, eyelids: Eyelids, onset: float) -> None:
        """Keep a look until the EEG has come so many seconds. They must come in order."""
        self._witness.watch(tracker=True)
        self._untold.append((onset, eyelids))

    def catch_up(self, seconds: float, now: float | None) -> None:
        while self._untold and self._untold[0][0] <= seconds:
            onset, eyelids = self._untold.popleft()
            self.tell(eyelids, onset if now is None else now)

    def end_epoch(self, score: EpochScore) -> EpochScore:
        opened, closed = self._seconds[Eyelids.OPEN], self._seconds[Eyelids.CLOSED]
        self._seconds = dict.fromkeys(Eyelids, 0.0)
        if not opened + closed:
            return score
        return replace(score, eyelids=round(opened / (opened + closed), 3))
