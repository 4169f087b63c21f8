"""Takes narrow lines and the heartbeat out of a window of 30 s.

A window is cleaned as a whole once its last sample has come, so there is no time to settle.
`clean` and `without_known` change nothing outside their result. Only `learn` makes one window
bear on the next.
"""

from typing import NamedTuple

import numpy as np

from rtsleep.signal.cleaning.heartbeat import Heartbeat, remove_known, remove_new
from rtsleep.signal.cleaning.lines import is_near, remove_expected, remove_lines
from rtsleep.signal.cleaning.peaks import FASTEST_DISCHARGES_HZ, Peak

#: Epochs for which a line or a heartbeat that is no longer seen is still looked for.
_PATIENCE = 10
#: Trains of beats in one signal. The second may be a pacemaker's or a pump's.
_MOST_HEARTBEATS = 2
#: With less than this left, in µV RMS, the signal was a test wave or a heartbeat alone.
_LEAST_EEG = 4.0
#: Beats go before lines unless that leaves this many times the fast power: a line spoiled them.
_NO_WORSE = 1.25


class Knowledge(NamedTuple):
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

    def expecting(self, frequencies: list[float]) -> "Knowledge":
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
    known: Knowledge,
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


def without_known(window: np.ndarray, known: Knowledge, bridged: bool = False) -> np.ndarray:
    """A quicker `clean` that seeks nothing new: it removes what the last epoch had."""
    rest = window.copy()
    remove_expected(rest, known.present_lines)
    for heartbeat in known.present_heartbeats:
        remove_known(rest, heartbeat, bridged)
    return rest


def learn(known: Knowledge, cleaned: Cleaned) -> Knowledge:
    """What is known after an epoch that was `cleaned`."""
    lines = [(hz, age + 1) for hz, age in known.lines if age < _PATIENCE]
    for frequency in reversed(cleaned.lines):
        lines = [(frequency, 0), *(old for old in lines if not is_near(old[0], [frequency]))]
    begun = [(hz, 1) for hz, age in known.begun if age == 0 and not is_near(hz, cleaned.lines)]
    return Knowledge(tuple(lines), tuple(cleaned.heartbeats), tuple(begun))


def _remove_heartbeats(
    window: np.ndarray, known: Knowledge, bridged: bool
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
