"""Follows one signal through time: when to look for interference, and what to remember of it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rtsleep.signal.cleaning.eraser import AFTER, BEFORE, BeatEraser
from rtsleep.signal.cleaning.lines import candidates_before
from rtsleep.signal.cleaning.patchwork import patch, with_piece
from rtsleep.signal.cleaning.peaks import Peak
from rtsleep.signal.cleaning.watch import SHORTEST_STRETCH, LineWatch, peaks_before
from rtsleep.signal.cleaning.window import Knowledge, clean, learn, without_known
from rtsleep.signal.quality.measures import LOOK_BACK
from rtsleep.stages import EPOCH_SAMPLES


class Mark(NamedTuple):
    """A 5 s mark, `back` samples before the end of the signal so far."""

    back: int
    ends_epoch: bool
    bridged: bool = False  # whether any of the 30 s before it is


class Finding(NamedTuple):
    """What the cleaner has to say at a mark.

    `window` gives the 30 s before it, cleaned, or is None if there are not so many. It is a
    function because most marks' windows are never read. Where a stimulus hid some of the 30 s, it
    is made from the rest.
    """

    window: Callable[[], np.ndarray] | None
    line_began: bool = False
    usable: bool = True


class Cleaner:
    """Takes one conditioned signal. `notched` is the newest of it, for the checks."""

    def __init__(self) -> None:
        self._known = Knowledge()
        self.restart()

    def restart(self) -> None:
        """Samples are missing. What is known of the interference still holds."""
        self._watch = LineWatch()
        self._eraser = BeatEraser()
        self._broad = self._banded = self.notched = np.empty(0)
        self._earlier = np.empty(0)  # up to the end of the last stimulus, with NaN where hidden

    def hide(self, count: int) -> None:
        """Pass over so many samples, which a stimulus hides."""
        so_far = with_piece(self._earlier, self._banded, self._known)
        hidden = np.full(min(count, EPOCH_SAMPLES), np.nan)
        self._earlier = np.concatenate([so_far, hidden])[-EPOCH_SAMPLES:]
        self._broad = self._banded = self.notched = np.empty(0)

    def hidden_finding(self) -> Finding:
        """For a mark that `hide` has just reached."""
        return self._finding(self._banded, Mark(0, ends_epoch=False), line_began=False)

    def push(self, broad: np.ndarray, banded: np.ndarray, marks: Sequence[Mark]) -> list[Finding]:
        """Take the next samples from `Conditioner`, and give a finding for each mark in them."""
        if len(self._earlier) and not len(self._broad):
            self._watch.resume(broad[0])
            self._eraser.resume(broad[0])
        # One more is kept than is needed, for the sample that a fractional rate yields early.
        self._banded = np.concatenate([self._banded[-EPOCH_SAMPLES - 1 :], banded])
        self._broad = np.concatenate([self._broad[-LOOK_BACK - 1 :], broad])
        self.notched = np.concatenate([self.notched[-LOOK_BACK - 1 :], broad])
        done, to_notched = len(self.notched) - len(broad), len(self.notched) - len(self._banded)
        if not marks:
            self._notch(done, len(self.notched))
            return []
        ends = [len(self._banded) - mark.back for mark in marks]
        # Spectra are much quicker in bulk, and these do not depend on what is known.
        peaks = peaks_before(self._banded, ends)
        epoch_ends = [
            end
            for mark, end in zip(marks, ends, strict=True)
            if mark.ends_epoch and end >= EPOCH_SAMPLES
        ]
        candidates = dict(zip(epoch_ends, candidates_before(self._banded, epoch_ends), strict=True))
        findings = []
        for mark, end, own_peaks in zip(marks, ends, peaks, strict=True):
            until, line_began = end + to_notched, False
            if end >= SHORTEST_STRETCH and self._watch.note(own_peaks):
                done = self._notch(done, until)
                line_began = self._look(self._banded[:end], self._broad[:until])
            window = self._banded[max(end - EPOCH_SAMPLES, 0) : end]
            findings.append(self._finding(window, mark, line_began, candidates.get(end)))
            if end in candidates:
                done = self._notch(done, until)
                complexes = [beat.around_peak(BEFORE, AFTER) for beat, _ in self._known.heartbeats]
                self._eraser.expect(complexes, self.notched[:until])
        self._notch(done, len(self.notched))
        return findings

    def _notch(self, start: int, stop: int) -> int:
        """Do this before the notches or the beat change. It gives `stop`."""
        samples = self.notched[start:stop]
        self._watch.notch(samples)
        self._eraser.erase(samples)
        return stop

    def _look(self, banded: np.ndarray, broad: np.ndarray) -> bool:
        """Tell whether a line has just begun."""
        if begun := self._watch.look(self._known.frequencies, banded, broad):
            self._known = self._known.expecting(begun)
        return bool(begun)

    def _finding(
        self, window: np.ndarray, mark: Mark, line_began: bool, candidates: list[Peak] | None = None
    ) -> Finding:
        if len(window) < EPOCH_SAMPLES and len(self._earlier):
            return Finding(partial(patch, self._earlier, window, self._known), line_began)
        if len(window) < EPOCH_SAMPLES:
            return Finding(None)  # a line found now will be gone from the first window
        if not mark.ends_epoch:
            return Finding(partial(without_known, window, self._known, mark.bridged), line_began)
        cleaned = clean(window, self._known, mark.bridged, candidates)
        self._known = learn(self._known, cleaned)
        return Finding(lambda: cleaned.window, line_began, cleaned.usable)
