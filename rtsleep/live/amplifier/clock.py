"""From a stream's timestamps to gaps and true onsets. It has no clock of its own.

A sample's offset is its timestamp less its place on the nominal grid. Late delivery and bursts
raise the offset for a moment, and drift moves it slowly. Only lost samples raise it for good.
"""

from collections import deque
from statistics import median

import numpy as np

from rtsleep.stages import EPOCH_SECONDS

_LEAST_GAP, _MOST_TOLERANCE = 0.1, 0.75
_PROOF_SECONDS = 1.0  # a raised offset must last this long to be a gap
_HISTORY, _SETTLED = 15, 5  # seconds of offsets
_LARGEST_DRIFT_STEP = 0.25
_RATE_SECONDS = 20
_IMPOSSIBLE_GAP = 86_400

#: (samples missing before these, samples).
Piece = tuple[int, np.ndarray]


class StreamClock:
    """Finds gaps, and keeps track of how far the amplifier's clock has drifted."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate = sampling_frequency
        self._second = round(sampling_frequency)
        self.position = 0
        self._lows: deque[float] = deque(maxlen=_HISTORY)  # each second's lowest offset
        self._low, self._counted = np.inf, 0
        self._base: float | None = None
        self._tolerance = _LEAST_GAP
        self._drift = 0.0
        self._drifts = {0: 0.0}  # at the start of each recent epoch
        self._held: tuple[np.ndarray, np.ndarray] | None = None
        self._away: float | None = None
        self._count, self._count_from = 0, 0.0
        self._rates: deque[float] = deque(maxlen=2)

    @property
    def seconds(self) -> float:
        """True seconds from the first sample to the newest."""
        return self.position / self._rate + self._drift

    def onset(self, epoch: int) -> float:
        """True seconds from the first sample to an epoch's start. Ask in rising order."""
        latest = max(number for number in self._drifts if number <= epoch)
        self._drifts = {number: drift for number, drift in self._drifts.items() if number >= latest}
        return epoch * EPOCH_SECONDS + self._drifts[latest]

    @property
    def wrong_rate(self) -> float | None:
        """The rate by the timestamps, if for 40 s it has been over 5% off the declared one.

        Over five times too fast is a sped-up playback that stamps samples as it sends them.
        """
        ratios = [rate / self._rate for rate in self._rates]
        if len(ratios) == 2 and (max(ratios) < 0.95 or 1.05 < min(ratios) <= max(ratios) < 5):
            return self._rates[-1]
        return None

    def reconnect(self, away: float) -> None:
        """The next samples follow a break of about `away` seconds, on a clock that may be new."""
        self._held, self._away = None, away

    def push(self, samples: np.ndarray, stamps: np.ndarray) -> list[Piece]:
        """Give samples back in order. Those that may follow a gap are held for up to a second."""
        self._measure_rate(stamps)
        if self._held is not None:
            samples, stamps = map(np.concatenate, zip(self._held, (samples, stamps), strict=True))
        pieces, missing, self._held = [], 0, None
        while len(stamps):
            offsets = stamps - (self.position + np.arange(len(stamps))) / self._rate
            if self._base is None:
                self._base = float(offsets.min())
            if self._away is not None:
                jump = offsets.min() - self._base
                missing = self._leap(
                    jump if 0 < jump < self._away + _IMPOSSIBLE_GAP else self._away
                )
                self._rebase(offsets.min() - missing / self._rate)
                self._away = None
                continue
            (level,) = np.nonzero(offsets <= self._base + self._tolerance)
            if good := (level[-1] + 1 if len(level) else 0):
                pieces.append((missing, samples[:good]))
                self._accept(offsets[:good])
                samples, stamps, missing = samples[good:], stamps[good:], 0
            elif stamps[-1] - stamps[0] >= _PROOF_SECONDS or len(stamps) > 10 * self._second:
                lowest = offsets[: 10 * self._second].min()
                jump = lowest - self._base
                missing += (leap := self._leap(jump if jump < _IMPOSSIBLE_GAP else 0))
                self._rebase(lowest - leap / self._rate)
            else:
                self._held = samples, stamps
                break
        return pieces

    def _measure_rate(self, stamps: np.ndarray) -> None:
        self._count_from = self._count_from if self._count else float(stamps[0])
        self._count += len(stamps)
        if self._count >= _RATE_SECONDS * self._rate:
            self._rates.append((self._count - 1) / max(stamps[-1] - self._count_from, 1e-9))
            self._count = 0

    def _leap(self, seconds: float) -> int:
        missing = max(1, round(seconds * self._rate))
        self.position += missing
        self._note_drift()
        return missing

    def _rebase(self, base: float) -> None:
        self._base, self._low, self._counted = float(base), np.inf, 0
        self._lows.clear()

    def _accept(self, offsets: np.ndarray) -> None:
        while len(offsets):
            room = self._second - self._counted
            part, offsets = offsets[:room], offsets[room:]
            self._low = min(self._low, float(part.min()))
            self._counted += len(part)
            self.position += len(part)
            if self._counted == self._second:
                self._end_second()

    def _end_second(self) -> None:
        self._lows.append(self._low)
        self._low, self._counted = np.inf, 0
        base = median(self._lows)
        # A large step back is a clock that was set, or a sender that runs faster than real time.
        if (
            self._base is not None
            and len(self._lows) > _SETTLED
            and base - self._base > -_LARGEST_DRIFT_STEP
        ):
            self._drift += base - self._base
        self._base = base
        scatter = median(abs(low - base) for low in self._lows)
        self._tolerance = min(_LEAST_GAP + 8 * scatter, _MOST_TOLERANCE)
        self._note_drift()

    def _note_drift(self) -> None:
        self._drifts.setdefault(int(self.position / self._rate // EPOCH_SECONDS), self._drift)
