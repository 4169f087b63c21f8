"""From the time stamps of a recorded stream to its gaps, and to the place of each marker.

A sample's lateness is its stamp less its place at the declared rate. Bursts and stalls raise
it for a moment, and drift moves it slowly. Only lost samples raise it for good. pyxdf's own
smoothing is not used: it spreads any gap of under 500 samples over the whole recording.
"""

from dataclasses import dataclass

import numpy as np

from rtsleep.files.recordings.base import Stretch

#: The smallest jump between two stamps that is looked at, and the smallest gap.
LEAST_GAP_SECONDS = 0.1
#: Where stamps scatter, a gap must stand out from the scatter, or else be this long.
_SURE_GAP_SECONDS = 0.75
#: Lateness is judged by its lowest value over this long.
_LOOK_SECONDS = 5.0
#: A stamp that goes back by more than this is a stray one, or the clock was set.
_STEP_BACK_SECONDS = 1.0
#: One stamp is kept for each of these, besides those at a jump.
_KEPT_EVERY_SECONDS = 0.5
_LARGEST_STAMP = 1e15


class StampSieve:
    """Keeps the few stamps that say anything, so that a long night's need not be held."""

    def __init__(self, sampling_frequency: float) -> None:
        self.count = 0
        self._interval = 1 / sampling_frequency
        self._every = max(1, round(_KEPT_EVERY_SECONDS * sampling_frequency))
        self._previous = np.nan

    def push(self, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the next samples' stamps; give the indices and the stamps that are kept."""
        stamps = np.concatenate([[self._previous], stamps])
        indices = np.arange(self.count - 1, self.count - 1 + len(stamps))
        if not (sound := np.abs(stamps) < _LARGEST_STAMP).all():  # count on from the last good one
            places = np.arange(len(stamps))
            latest = np.maximum.accumulate(places * sound)
            stamps = np.where(sound, stamps, np.nan)[latest] + (places - latest) * self._interval
        jumps = np.abs(np.diff(stamps) - self._interval) >= LEAST_GAP_SECONDS
        kept = np.append(False, jumps | (indices[1:] % self._every == 0))
        kept[:-1] |= jumps
        kept &= np.isfinite(stamps)
        self.count += len(stamps) - 1
        self._previous = stamps[-1]
        return indices[kept], stamps[kept]


@dataclass(frozen=True, eq=False)
class Timing:
    """A stream's stretches, and its lateness with the gaps taken out at some `stamps`.

    `drift` is how many seconds the stamps gain on the declared rate in each second.
    """

    stretches: list[Stretch]
    stamps: np.ndarray
    lateness: np.ndarray
    drift: float

    def seconds_at(self, stamps: np.ndarray) -> np.ndarray:
        """The recording's seconds at the moments that have these stamps."""
        return stamps - np.interp(stamps, self.stamps, self.lateness)


def lay_out(indices: np.ndarray, stamps: np.ndarray, count: int, rate: float) -> Timing:
    """Place `count` samples in time, by the stamps that a `StampSieve` kept."""
    indices, first_mention = np.unique(indices, return_index=True)
    stamps = stamps[first_mention]
    stretches, index, position = [], 0, 0
    missing = np.zeros(len(indices))
    for place, seconds in _gaps(indices, stamps, rate):
        after = int(indices[place])
        if count - after == 1:  # liblsl can add a stray sample as a stream closes
            count, indices, stamps, missing = after, indices[:-1], stamps[:-1], missing[:-1]
            break
        if count - after < _LOOK_SECONDS * rate and seconds < _SURE_GAP_SECONDS:
            continue  # too few samples follow to tell it from a last burst
        stretches.append(Stretch(index, position, after - index))
        missing[place] = round(seconds * rate)
        position += after - index + int(missing[place])
        index = after
    stretches.append(Stretch(index, position, count - index))

    seconds = (indices + missing.cumsum()) / rate
    lateness = stamps - seconds
    looks = np.flatnonzero(np.diff(seconds // _LOOK_SECONDS)) + 1
    promptest = [own[lateness[own].argmin()] for own in np.split(np.arange(len(seconds)), looks)]
    seconds, stamps, lateness = seconds[promptest], stamps[promptest], lateness[promptest]
    drift = float(np.median(np.diff(lateness) / np.diff(seconds))) if len(seconds) > 2 else 0.0
    rising = stamps == np.maximum.accumulate(stamps)
    return Timing(stretches, stamps[rising], lateness[rising], drift)


def _gaps(indices: np.ndarray, stamps: np.ndarray, rate: float) -> list[tuple[int, float]]:
    """For each gap, the place among `indices` of the sample after it, and its seconds."""
    lateness = stamps - indices / rate
    steps = np.where(np.diff(indices) == 1, np.diff(lateness), 0)
    gaps, since = [], 0
    level_before_step_back, stepped_back_at = -np.inf, -np.inf

    jumps = np.flatnonzero((steps >= LEAST_GAP_SECONDS) | (steps < -_STEP_BACK_SECONDS)) + 1
    for place in jumps.tolist():
        look_start = int(np.searchsorted(indices, indices[place - 1] - _LOOK_SECONDS * rate))
        recent = lateness[max(look_start, since) : place]
        before = recent.min()
        if steps[place - 1] < 0:
            level_before_step_back, stepped_back_at, since = before, indices[place], place
            continue
        if indices[place] - stepped_back_at < _LOOK_SECONDS * rate:  # stray stamps, now over
            before, stepped_back_at, since = max(before, level_before_step_back), -np.inf, place
        gap = lateness[place : _end_of_look(stamps, place)].min() - before
        if gap >= LEAST_GAP_SECONDS and gap >= min(np.ptp(recent), _SURE_GAP_SECONDS):
            gaps.append((place, float(gap)))
            since = place
    return gaps


def _end_of_look(stamps: np.ndarray, first: int) -> int:
    """Where a look that starts at `first` ends. By the stamps, it holds any stall's backlog."""
    reach = 64
    while True:
        later = stamps[first : first + reach]
        over = np.flatnonzero(
            (later > later[0] + _LOOK_SECONDS) | (later < later[0] - _STEP_BACK_SECONDS)
        )
        if len(over):
            # If the very next stamp is far back, this one was a stray, and the next tells.
            return first + (2 if over[0] == 1 and later[1] < later[0] else int(over[0]))
        if first + reach >= len(stamps):
            return len(stamps)
        reach *= 4
