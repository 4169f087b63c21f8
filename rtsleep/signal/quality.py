"""Judges a signal twice a second, and an epoch from its sixty judgements.

docs/gate.md gives the thresholds in words, and how much real EEG they reject.
"""

import numpy as np

from rtsleep.signal import measures as m
from rtsleep.signal.faults import OK, QUALITIES
from rtsleep.system.compiled import kernel

CHECKS_PER_SECOND = 2
_LONGEST_LOOP = 4  # seconds of a buffer that a driver may send over and over

(
    _GAP, _NOT_FINITE, _FLAT, _CLIPPED, _MAINS, _AMPLITUDE, _MOVEMENT, _SPIKE_WAVE, _PERIODIC,
    _NOISE, _SUPPRESSION, _HISS,
) = range(1, len(QUALITIES))  # fmt: skip

# How many checks with each fault make an epoch unscorable. One is enough to close the gate.
_SPOILING = np.array([0, 1, 1, 16, 24, 20, 12, 24, 10, 20, 40, 16, 40])
_SPOILING_IN_ALL = 45

# What is carried from check to check.
(
    _SEEN, _COLOUR, _LIKENESS, _RHYTHM, _SPIKINESS, _USUAL_FAST, _USUAL_RMS, _FAST, _MIDDLE, _BURST,
    _LEVEL, _UNREST, _BANDS,
) = range(13)  # fmt: skip


class QualityJudge:
    """Judges one signal. An EOG is slow and large by nature, so it gets only the plain checks."""

    def __init__(self, sampling_frequency: float, kind: str = "eeg") -> None:
        self._waves = m.mains_waves(sampling_frequency)
        self._is_eeg = kind == "eeg"
        self._carried = np.zeros(_BANDS + m.BAND_COUNT)
        self._lags = (round(0.1 * sampling_frequency), round(_LONGEST_LOOP * sampling_frequency))
        self._before = np.empty(0)

    def judge(
        self, raw: np.ndarray, edges: np.ndarray, broad: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Give an index into `QUALITIES` for each check.

        A check covers `raw` between two `edges`, and the 100 Hz `broad` signal up to its end.
        """
        sizes = m.measure_raw(raw, edges, self._waves)
        verdicts = _judge(sizes, m.measure_shape(broad, ends), self._carried, self._is_eeg)
        joined = np.concatenate([self._before, raw])
        repeats = m.find_repeats(joined, edges + len(self._before), *self._lags)
        self._before = joined[-self._lags[1] :]
        return np.where(repeats & ((verdicts == 0) | (verdicts == _HISS)), _PERIODIC, verdicts)


def epoch_quality(checks: np.ndarray) -> str:
    """`ok`, or the fault that makes an epoch with these checks unscorable."""
    if not checks.any():
        return OK
    counts = np.bincount(checks, minlength=len(QUALITIES))
    counts[0] = 0
    if counts[_GAP] or counts[_NOT_FINITE]:
        return QUALITIES[_GAP if counts[_GAP] else _NOT_FINITE]
    if (counts[1:] >= _SPOILING[1:]).any() or counts.sum() >= _SPOILING_IN_ALL:
        return QUALITIES[counts.argmax()]
    return OK


@kernel
def _judge(sizes: np.ndarray, shapes: np.ndarray, carried: np.ndarray, is_eeg: bool) -> np.ndarray:
    verdicts = np.zeros(len(sizes), np.int64)
    for check in range(len(sizes)):
        size, shape = sizes[check], shapes[check]
        pattern = _pattern(shape, carried) if is_eeg and np.isfinite(shape[m.COLOUR]) else 0
        if size[m.NOT_FINITE]:
            verdicts[check] = _NOT_FINITE
        elif size[m.SPAN] == 0 or (shape[m.RMS] < 0.4 and size[m.MAINS] < 250):
            verdicts[check] = _FLAT
        elif size[m.AT_EXTREME] > 0.15:
            verdicts[check] = _CLIPPED
        elif size[m.MAINS] > max(250, shape[m.RMS]):
            verdicts[check] = _MAINS
        elif shape[m.RMS] > 1500 or size[m.SPAN] > 1e5:
            verdicts[check] = _AMPLITUDE
        else:
            verdicts[check] = pattern
    return verdicts


@kernel
def _is_featureless(shape: np.ndarray, level: float, carried: np.ndarray) -> bool:
    """Noise behind an amplifier's low-pass is not white, but it is flat up to 17 Hz, and steady."""
    seen = carried[_SEEN]
    pace, step = max(1 / seen, 0.08), level - carried[_LEVEL]
    carried[_UNREST] += pace * (min(abs(step), 0.3) * (seen > 1) - carried[_UNREST])
    carried[_LEVEL] += max(1 / seen, 0.2) * step
    spread = 0.0
    for band in range(m.BAND_COUNT):
        carried[_BANDS + band] += pace * (shape[m.BANDS + band] - carried[_BANDS + band])
        spread += carried[_BANDS + band] ** 2 / m.BAND_COUNT
    return seen >= 16 and spread < 0.25**2 and carried[_UNREST] < 0.09


@kernel
def _pattern(shape: np.ndarray, carried: np.ndarray) -> int:
    """A plain case is caught in one window; a faint one when it has lasted a few seconds."""
    rms, swing = shape[m.RMS], shape[m.SWING]
    carried[_SEEN] += 1
    settled, quick = carried[_SEEN] >= 6, max(1 / carried[_SEEN], 0.2)
    carried[_COLOUR] += quick * (min(shape[m.COLOUR], 40) - carried[_COLOUR])
    carried[_LIKENESS] += quick * (shape[m.LIKENESS] - carried[_LIKENESS])
    carried[_RHYTHM] += quick * (shape[m.RHYTHM] - carried[_RHYTHM])
    carried[_SPIKINESS] += quick * (shape[m.SPIKINESS] - carried[_SPIKINESS])
    # A burst fills two checks running with theta or alpha, which a blink or muscle does not.
    rhythmic = shape[m.MIDDLE] if shape[m.MIDDLE] > 1.2 * shape[m.FAST] else 0.0
    carried[_BURST] = max(0.98 * carried[_BURST], min(rhythmic, carried[_MIDDLE], 60.0))
    fast, level = np.log(shape[m.FAST] + 1e-3), np.log(rms + 1e-3)
    steady = abs(fast - carried[_FAST]) < 0.5
    carried[_MIDDLE], carried[_FAST] = rhythmic, fast
    featureless = _is_featureless(shape, level, carried)

    if swing > 900 or rms > 220:
        return _MOVEMENT
    peaked = swing > max(100, 3.3 * rms)
    if peaked and shape[m.RHYTHM] > 0.75 and shape[m.SPIKINESS] > 4.3:
        return _SPIKE_WAVE
    if peaked and settled and carried[_RHYTHM] > 0.62 and carried[_SPIKINESS] > 3.2:
        return _SPIKE_WAVE
    if shape[m.LIKENESS] > 0.965 or shape[m.SLOW_LIKENESS] > 0.95:
        return _PERIODIC
    if settled and carried[_LIKENESS] > 0.88:
        return _PERIODIC
    if featureless or (settled and shape[m.COLOUR] < 30 and carried[_COLOUR] < 15):
        return _NOISE
    # Muscle can whiten one window of EEG, so one window counts only at a new and steady level.
    changed = fast > carried[_USUAL_FAST] + 0.6 or level < carried[_USUAL_RMS] - 0.7
    if settled and shape[m.COLOUR] < 22 and changed and steady:
        return _HISS
    if rms < 4 and carried[_BURST] > max(5 * rms, 6):
        return _SUPPRESSION
    slow = max(1 / carried[_SEEN], 0.05)
    carried[_USUAL_FAST] += slow * (fast - carried[_USUAL_FAST])
    carried[_USUAL_RMS] += slow * (level - carried[_USUAL_RMS])
    return 0
