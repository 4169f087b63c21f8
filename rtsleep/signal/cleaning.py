"""Takes lines and the heartbeat out of one signal."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rtsleep.signal.ecg import AFTER, BEFORE, Heartbeat, QrsSubtractor, remove_known, remove_new
from rtsleep.signal.frames import DELAY
from rtsleep.signal.interference import (
    FASTEST_DISCHARGES_HZ,
    SHORTEST_STRETCH,
    LineTracker,
    Peak,
    candidates_before,
    is_near,
    peaks_before,
    remove_expected,
    remove_lines,
)
from rtsleep.signal.quality.measures import LOOK_BACK
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

# Takes narrow lines and the heartbeat out of a window of 30 s.
#
# A window is cleaned as a whole once its last sample has come, so there is no time to settle.
# `clean` and `without_known` change nothing outside their result. Only `learn` makes one window
# bear on the next.

#: Epochs for which a line or a heartbeat that is no longer seen is still looked for.
_PATIENCE = 10
#: Trains of beats in one signal. The second may be a pacemaker's or a pump's.
_MOST_HEARTBEATS = 2
#: With less than this left, in µV RMS, the signal was a test wave or a heartbeat alone.
_LEAST_EEG = 4.0
#: Beats go before lines unless that leaves this many times the fast power: a line spoiled them.
_NO_WORSE = 1.25


class InterferenceState(NamedTuple):
    """What earlier windows have shown, each with the number of epochs since."""

    lines: tuple[tuple[float, int], ...] = ()  # in Hz
    heartbeats: tuple[tuple[Heartbeat, int], ...] = ()
    #: Lines that began within this epoch or the one before, and are not yet confirmed.
    begun: tuple[tuple[float, int], ...] = ()

    @property
    def frequencies(self) -> list[float]:
        return [frequency for frequency, _ in self.lines + self.begun]

    @property
    def present_lines(self) -> list[float]:
        """Those that the last epoch had, or that have begun since."""
        return [hz for hz, age in self.lines if age <= 1] + [hz for hz, _ in self.begun]

    @property
    def present_heartbeats(self) -> list[Heartbeat]:
        return [heartbeat for heartbeat, age in self.heartbeats if age <= 1]

    def expecting(self, frequencies: list[float]) -> "InterferenceState":
        """The same with these lines begun. A slow one may be the brain's, and must prove itself."""
        new = tuple((hz, 0) for hz in frequencies if hz > FASTEST_DISCHARGES_HZ)
        return self._replace(begun=self.begun + new)


class Cleaned(NamedTuple):
    """A window without its interference. If it is not `usable`, it must not be scored."""

    window: np.ndarray
    usable: bool
    lines: list[float]
    heartbeats: list[tuple[Heartbeat, int]]


def clean(
    window: np.ndarray,
    known: InterferenceState,
    bridged: bool = False,
    candidates: list[Peak] | None = None,
) -> Cleaned:
    """Clean one signal's 3,000 samples. With nothing to remove, they come back as they were.

    `candidates` are the window's from `lines.candidates_before`, if they are at hand.
    """
    search = remove_lines(window, known.frequencies, candidates)
    heartbeats = _remove_heartbeats(search.window, known, bridged)
    if len(search.lines) > 1 or search.stubborn or search.spared:
        # An even pulse is a comb of lines. Without its tallest teeth it is neither gone nor found.
        rest = window.copy()
        beats_first = _remove_heartbeats(rest, known, bridged)
        if any(age == 0 for _, age in beats_first):
            lines_after = remove_lines(rest, known.frequencies)
            if np.diff(lines_after.window).var() < _NO_WORSE * np.diff(search.window).var():
                search, heartbeats = lines_after, beats_first
    usable = not (search.stubborn or _has_no_eeg(window, search.window))
    return Cleaned(search.window, usable, search.certain, heartbeats)


def without_known(
    window: np.ndarray, known: InterferenceState, bridged: bool = False
) -> np.ndarray:
    """A quicker `clean` that seeks nothing new: it removes what the last epoch had."""
    rest = window.copy()
    remove_expected(rest, known.present_lines)
    for heartbeat in known.present_heartbeats:
        remove_known(rest, heartbeat, bridged)
    return rest


def learn(known: InterferenceState, cleaned: Cleaned) -> InterferenceState:
    """What is known after an epoch that was `cleaned`."""
    lines = [(hz, age + 1) for hz, age in known.lines if age < _PATIENCE]
    for frequency in reversed(cleaned.lines):
        lines = [(frequency, 0), *(old for old in lines if not is_near(old[0], [frequency]))]
    begun = [(hz, 1) for hz, age in known.begun if age == 0 and not is_near(hz, cleaned.lines)]
    return InterferenceState(tuple(lines), tuple(cleaned.heartbeats), tuple(begun))


def _remove_heartbeats(
    window: np.ndarray, known: InterferenceState, bridged: bool
) -> list[tuple[Heartbeat, int]]:
    """Subtract them in place, and give all that are worth remembering, with their ages."""
    found, missed = [], []
    for heartbeat, age in known.heartbeats:
        if newest := remove_known(window, heartbeat, bridged):
            found.append((newest, 0))
        elif age < _PATIENCE:
            missed.append((heartbeat, age + 1))
    while len(found) < _MOST_HEARTBEATS and (new := remove_new(window)):
        found.append((new, 0))
    return (found + missed)[:_MOST_HEARTBEATS]


def _has_no_eeg(window: np.ndarray, cleaned: np.ndarray) -> bool:
    """Whether most of the signal was interference, and next to nothing is left."""
    left = _usual_power(cleaned)
    return left < _LEAST_EEG**2 and left < _usual_power(window) / 2


def _usual_power(window: np.ndarray) -> float:
    """The median over its thirds, so that one jolt does not count."""
    thirds = window.reshape(3, -1)
    return sorted(np.vecdot(thirds, thirds).tolist())[1] / thirds.shape[1]


# Makes a model's 30 s from the clean pieces that trains have left. All is at 100 Hz.

_FADE = np.linspace(0, 1, 12)[1:-1]  # from one piece into the next, so that a seam is no step
_LINE_REACH = SCORING_FREQUENCY  # samples either side, over which a line's size is averaged
_SHORTEST_WITH_BEATS = 5 * SCORING_FREQUENCY


def with_piece(earlier: np.ndarray, piece: np.ndarray, known: InterferenceState) -> np.ndarray:
    """The trailing 30 s, with NaN where it is hidden, once `piece` has followed `earlier`.

    The piece is cleaned by itself: a line or a heartbeat would not keep time across a seam.
    """
    piece = piece[-EPOCH_SAMPLES:].copy()
    if len(piece):
        for frequency in known.present_lines:
            _remove_line(piece, frequency)
    if len(piece) >= _SHORTEST_WITH_BEATS:
        for heartbeat in known.present_heartbeats:
            remove_known(piece, heartbeat)
    piece[:DELAY] = np.nan  # a resampler that has just started has nothing yet
    return np.concatenate([earlier, piece])[-EPOCH_SAMPLES:]


def patch(earlier: np.ndarray, piece: np.ndarray, known: InterferenceState) -> np.ndarray:
    """Join the clean pieces, and mirror them backwards to full length. The newest stays last."""
    stretch = with_piece(earlier, piece, known)
    changes = np.flatnonzero(np.diff(np.isnan(stretch), prepend=True, append=True))
    pieces = [stretch[start:stop] for start, stop in changes.reshape(-1, 2)]
    joined = np.empty(0)
    for later in pieces:
        if min(len(joined), len(later)) < len(_FADE):  # a scrap at the window's start
            joined = later
            continue
        seam = joined[-len(_FADE) :] * (1 - _FADE) + later[: len(_FADE)] * _FADE
        joined = np.concatenate([joined[: -len(_FADE)], seam, later[len(_FADE) :]])
    if not len(joined):
        return np.zeros(EPOCH_SAMPLES)  # all is hidden, and no such window is scored
    return np.pad(joined, (EPOCH_SAMPLES - len(joined), 0), "reflect")


def _remove_line(piece: np.ndarray, frequency: float) -> None:
    """In place. The second pass takes what the first left of a line that has drifted."""
    wave = np.exp(2j * np.pi * frequency * np.arange(len(piece)) / SCORING_FREQUENCY)
    for _ in range(2):
        size = _running_mean(_running_mean(piece * wave.conj()))
        piece -= 2 * (size * wave).real


def _running_mean(values: np.ndarray) -> np.ndarray:
    totals = np.concatenate([[0], np.cumsum(values)])
    starts = np.maximum(np.arange(len(values)) - _LINE_REACH, 0)
    stops = np.minimum(np.arange(len(values)) + _LINE_REACH + 1, len(values))
    return (totals[stops] - totals[starts]) / (stops - starts)


# Follows one signal through time: when to look for interference, and what to remember of it.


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
        self._known = InterferenceState()
        self.restart()

    def restart(self) -> None:
        """Samples are missing. What is known of the interference still holds."""
        self._watch = LineTracker()
        self._eraser = QrsSubtractor()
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
