"""Watches the newest 10 s for strong lines, between the cleanings of whole windows.

It tells when one begins, and notches them out of the signal that the checks see. Otherwise a
line would fail the checks for ever, or hide a loose lead from them.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rtsleep.signal.cleaning.lines import is_near
from rtsleep.signal.cleaning.peaks import (
    FASTEST_DISCHARGES_HZ,
    Peak,
    may_be_discharges,
    narrow_peaks,
)
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import kernel

#: Samples at 100 Hz that are watched.
STRETCH = 1000
SHORTEST_STRETCH = STRETCH // 2
#: Times the power of its flanks: a peak that may be a known line, and one that can only be a line.
_FAINT_RATIO, _CLEAR_RATIO = 10.0, 70.0
_CLEAR_SLOW_RATIO = 200.0  # at the rate of discharges, which can be very regular
#: µV². A smaller line sways neither a check nor, for half a minute, a score.
_SMALLEST_POWER = 3.0
#: A slow line so large (µV²) is rocking or shaking, and is left for the checks to see.
_ROCKING_POWER = 200.0**2
#: Looks, 5 s apart, after which a line that went away is new again.
_FORGET_AFTER = 6
_LOOKS_A_STRETCH = 2

#: A notch's width grows with the line's size over the EEG's, between these, in Hz.
_NARROWEST_HZ, _WIDEST_HZ = 0.4, 2.0
_LEAST_EEG, _MOST_EEG = 5.0**2, 20.0**2  # µV²; bounds for a rough estimate
_SETTLING = 500  # samples of the past that a new notch is run over


def _is_line(peak: Peak, familiar: list[float]) -> bool:
    slow = peak.frequency < FASTEST_DISCHARGES_HZ
    if slow and peak.power > _ROCKING_POWER:
        return False
    clear = peak.ratio > (_CLEAR_SLOW_RATIO if slow else _CLEAR_RATIO)
    return clear or is_near(peak.frequency, familiar)


def peaks_before(signal: np.ndarray, ends: Sequence[int]) -> list[list[Peak]]:
    """The peaks in the stretch before each of `ends`. A signal just begun has a shorter one."""
    short = [end for end in ends if end < STRETCH]
    peaks = [
        narrow_peaks(signal, [end], end - end % 2, _FAINT_RATIO, _SMALLEST_POWER)[0]
        if end >= SHORTEST_STRETCH
        else []
        for end in short
    ]
    return peaks + narrow_peaks(signal, ends[len(short) :], STRETCH, _FAINT_RATIO, _SMALLEST_POWER)


class LineWatch:
    """Follows one signal's strong lines."""

    def __init__(self) -> None:
        self._seen: dict[float, int] = {}  # Hz, and looks since
        self._earlier: deque[list[Peak]] = deque(maxlen=_FORGET_AFTER)  # the last looks' peaks
        self._notches = np.empty((0, 2))  # rows of (Hz, width in Hz)
        self._state = np.empty((0, 2), complex)

    def note(self, peaks: list[Peak]) -> bool:
        """Take the newest stretch's peaks, and tell whether there is anything to `look` at."""
        self._earlier.append(peaks)
        return bool(peaks or self._seen)

    def look(self, known: list[float], banded: np.ndarray, broad: np.ndarray) -> list[float]:
        """Set the notches from the newest peaks, and give the lines that have just begun.

        `banded` and `broad` are the signal up to now, and `known` the lines that are being removed.
        """
        peaks = self._earlier[-1]
        familiar = [*known, *self._seen]
        lines = [] if may_be_discharges(peaks) else [p for p in peaks if _is_line(p, familiar)]
        now = [line.frequency for line in lines]
        self._seen = {
            frequency: looks + 1
            for frequency, looks in self._seen.items()
            if looks < _FORGET_AFTER and not is_near(frequency, now)
        } | dict.fromkeys(now, 0)
        if lines or len(self._notches):
            self._set_notches(lines, banded[-STRETCH:], broad[-_SETTLING:])
        unfamiliar = [line for line in lines if not is_near(line.frequency, familiar)]
        return [line.frequency for line in unfamiliar if not self._was_there(line)]

    def _was_there(self, line: Peak) -> bool:
        """Whether it was nearly as large before this stretch began, only less clear."""
        before = [peak for look in list(self._earlier)[:-_LOOKS_A_STRETCH] for peak in look]
        alike = [peak.frequency for peak in before if peak.power > line.power / 2]
        return is_near(line.frequency, alike)

    def resume(self, level: float) -> None:
        """The signal goes on after a break, at this level, with its lines in another phase."""
        self._state[:] = 0, level

    def notch(self, samples: np.ndarray) -> None:
        """Take the lines out of the next samples, in place."""
        if len(self._notches):
            _run_notches(self._notches, self._state, samples)

    def _set_notches(self, lines: list[Peak], banded: np.ndarray, broad: np.ndarray) -> None:
        notches = []
        if lines:
            total = float(banded @ banded) / len(banded)
            eeg = min(max(total - sum(line.power for line in lines), _LEAST_EEG), _MOST_EEG)
            for line in lines:
                size = (line.power / eeg) ** 0.5
                width = min(max(_NARROWEST_HZ * size, _NARROWEST_HZ), _WIDEST_HZ)
                notches += [(line.frequency, min(width, line.frequency / 2))] * (1 + (size > 2))
        self._notches = np.array(notches).reshape(-1, 2)
        self._state = np.full((len(notches), 2), np.nan, complex)
        self.notch(broad.copy())


@kernel
def _run_notches(notches: np.ndarray, state: np.ndarray, samples: np.ndarray) -> None:
    """Each notch keeps a turning estimate of its line, and the signal's level."""
    for notch in range(len(notches) if len(samples) else 0):
        frequency, width = notches[notch]
        turn = np.exp(2j * np.pi * frequency / SCORING_FREQUENCY)
        pace = 2 * np.pi * width / SCORING_FREQUENCY
        line, level = state[notch, 0], state[notch, 1].real
        if np.isnan(level):
            line, level = 0j, samples.mean()
        for index in range(len(samples)):
            error = samples[index] - level - line.real
            samples[index] -= line.real + pace / 2 * error
            line = (line + pace * error) * turn
            level += pace / 8 * error
        state[notch, 0], state[notch, 1] = line, level
