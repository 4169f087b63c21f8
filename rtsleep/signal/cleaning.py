"""Takes narrow lines and the heartbeat out of a window of 30 s.

A window is cleaned as a whole once its last sample has come, so there is no time to settle.
`clean` changes nothing outside its result. Only `learn` makes one window bear on the next.
"""

from typing import NamedTuple

import numpy as np

from rtsleep.signal.heartbeat import Heartbeat, find_beats, learn_shape, subtract_beats
from rtsleep.signal.lines import Search, is_near, remove_lines
from rtsleep.signal.peaks import FASTEST_DISCHARGES_HZ

#: Epochs for which a line or a heartbeat that is no longer seen is still looked for.
_PATIENCE = 10
#: With less than this under the lines, in µV RMS, they are a test signal and not interference.
_LEAST_EEG = 4.0


class Knowledge(NamedTuple):
    """What earlier windows have shown, and how many epochs ago."""

    lines: tuple[tuple[float, int], ...] = ()  # Hz, and epochs
    heartbeat: Heartbeat | None = None
    heartbeat_age: int = 0

    @property
    def frequencies(self) -> list[float]:
        return [frequency for frequency, _ in self.lines]

    def expecting(self, frequencies: list[float]) -> "Knowledge":
        """The same, but also looking for these lines up to the end of the next epoch.

        A slow one may be the brain's, and has to prove itself over a whole window.
        """
        new = ((hz, _PATIENCE - 1) for hz in frequencies if hz > FASTEST_DISCHARGES_HZ)
        return self._replace(lines=(*self.lines, *new))


class Cleaned(NamedTuple):
    """A window without its interference. If it is not `usable`, it must not be scored."""

    window: np.ndarray
    usable: bool
    lines: list[float]
    heartbeat: Heartbeat | None


def clean(window: np.ndarray, known: Knowledge) -> Cleaned:
    """Clean one signal's 3,000 samples. With nothing to remove, they come back as they were."""
    search = remove_lines(window, known.frequencies)
    times, heartbeat = find_beats(search.window, known.heartbeat), None
    if len(times):
        heartbeat = learn_shape(search.window, times, known.heartbeat)
        rest = search.window.copy()
        subtract_beats(rest, times, heartbeat.shape)
        if search.spared:  # a very regular heart's harmonics looked like a slow rhythm's
            again = remove_lines(rest, known.frequencies)
            search = again._replace(lines=search.lines + again.lines)
        else:
            search = search._replace(window=rest)
    usable = not (search.stubborn or _has_no_eeg(search))
    return Cleaned(search.window, usable, search.certain, heartbeat)


def learn(known: Knowledge, cleaned: Cleaned) -> Knowledge:
    """What is known after an epoch that was `cleaned`."""
    lines = [(hz, age + 1) for hz, age in known.lines if age < _PATIENCE]
    for frequency in reversed(cleaned.lines):
        lines = [(frequency, 0), *(old for old in lines if not is_near(old[0], [frequency]))]
    if cleaned.heartbeat is not None:
        return Knowledge(tuple(lines), cleaned.heartbeat)
    heartbeat = known.heartbeat if known.heartbeat_age < _PATIENCE else None
    return Knowledge(tuple(lines), heartbeat, known.heartbeat_age + 1)


def _has_no_eeg(search: Search) -> bool:
    if not search.lines:
        return False
    thirds = search.window.reshape(3, -1)
    left = sorted(third @ third / len(third) for third in thirds)[1]  # a jolt is no EEG either
    return bool(left < min(_LEAST_EEG**2, sum(line.power for line in search.lines)))
