"""Decides which narrow peaks in 30 s of signal are interference, and not the brain's rhythms."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rtsleep.signal.cleaning.line_fit import FASTEST_RHYTHM_HZ, Line, fit_line, subtract_line
from rtsleep.signal.cleaning.peaks import (
    FASTEST_DISCHARGES_HZ,
    Peak,
    is_blunt,
    may_be_discharges,
    narrow_peaks,
)
from rtsleep.stages import EPOCH_SAMPLES

#: Frequencies this near are one line.
SAME_LINE_HZ = 0.3
_CANDIDATE_RATIO = 10.0
_SMALLEST_POWER = 0.03  # µV²; less changes no feature
_ROUNDS = 3  # a large line can hide a small one, or need a second fit
_HIDING_POWER = 5.0  # µV²; a smaller one does neither


class _Evidence(NamedTuple):
    """What a `Line` must show. Either is enough."""

    steadiness: float
    prominence: float


#: For a new line under each frequency. A sick brain's slow rhythms can be very steady. Healthy
#: alpha and spindles reach theirs in under one window in a hundred. No faster rhythm is narrow.
_NEW_LINE = {
    FASTEST_DISCHARGES_HZ: _Evidence(steadiness=100, prominence=800),
    FASTEST_RHYTHM_HZ: _Evidence(steadiness=50, prominence=400),
    np.inf: _Evidence(steadiness=50, prominence=60),
}
_EXPECTED_LINE = {
    FASTEST_RHYTHM_HZ: _Evidence(steadiness=8, prominence=30),
    np.inf: _Evidence(steadiness=8, prominence=10),
}
#: A slow line with a harmonic has a shape, as discharges do, and must be steadier still.
_SHAPED_STEADINESS = 600.0
_HARMONIC_TOLERANCE_HZ = 0.12
_HARMONIC_STEADINESS = 25.0
#: What is still this tall, and this large in µV², after all rounds could not be removed.
_LEFT_RATIO, _LEFT_POWER = 120.0, 2.0
#: Alpha at half speed is half as wide, and can be that tall. But it is less steady than a line.
_SLOWEST_ALPHA_HZ = 4.0
_TALLEST_ALPHA, _STEADIEST_ALPHA = 400.0, 13.0


class Search(NamedTuple):
    """`window` without its `lines`. `stubborn` says that a clear line is still in it."""

    window: np.ndarray
    lines: list[Line]
    stubborn: bool
    #: Whether lines were left in because they may be the brain's.
    spared: bool = False

    @property
    def certain(self) -> list[float]:
        """The frequencies of the lines that would have been found without being expected."""
        return [line.frequency for line in self.lines if _shows(line, _NEW_LINE)]


def is_near(frequency: float, others: Iterable[float]) -> bool:
    """Whether `frequency` is the same line as one of `others`."""
    return any(abs(frequency - other) < SAME_LINE_HZ for other in others)


def candidates_before(signal: np.ndarray, ends: Sequence[int]) -> list[list[Peak]]:
    """The peaks that may be lines, in the 30 s before each of `ends`."""
    return narrow_peaks(signal, ends, EPOCH_SAMPLES, _CANDIDATE_RATIO, _SMALLEST_POWER)


def remove_lines(
    window: np.ndarray, expected: Sequence[float], candidates: list[Peak] | None = None
) -> Search:
    """Find and subtract every line. At an `expected` frequency, less evidence will do.

    The window's `candidates` are looked for unless they are given.
    """
    if candidates is None:
        candidates = _candidates(window)
    if not (candidates or expected):
        return Search(window.copy(), [], stubborn=False)
    search = _remove_all(window, expected, candidates)
    if may_be_discharges(_as_peaks(search.lines)):
        return Search(window.copy(), [], stubborn=True, spared=True)
    if not (rhythm := _slow_rhythm(search)):
        return search
    rest = window.copy()
    lines = [line for line in search.lines if not is_near(line.carrier, rhythm)]
    for line in lines:
        subtract_line(rest, line)
    return Search(rest, lines, search.stubborn, spared=True)


def remove_expected(window: np.ndarray, expected: Sequence[float]) -> None:
    """Subtract the `expected` lines in place, and look for no others."""
    for carrier in expected:
        line = fit_line(window, carrier)
        if _shows(line, _EXPECTED_LINE):
            subtract_line(window, line)


def _slow_rhythm(search: Search) -> list[float]:
    """The frequencies of a slow wave and its harmonics, if they may be the brain's."""
    lines = search.lines
    for first in lines:
        hz = first.carrier
        if hz < FASTEST_DISCHARGES_HZ and first.steadiness < _SHAPED_STEADINESS:
            family = [
                line
                for line in lines
                if abs(line.carrier - hz * round(line.carrier / hz)) < _HARMONIC_TOLERANCE_HZ
            ]
            faint = (fit_line(search.window, multiple * hz) for multiple in (2, 3))
            shaped = any(round(line.carrier / hz) in (2, 3) for line in family)
            shaped = shaped or any(line.steadiness > _HARMONIC_STEADINESS for line in faint)
            if shaped and is_blunt(_as_peaks(family)):
                return [line.carrier for line in family]
    return []


def _as_peaks(lines: list[Line]) -> list[Peak]:
    return [Peak(line.carrier, line.power, line.prominence) for line in lines]


def _shows(line: Line, table: dict[float, _Evidence]) -> bool:
    for under, needed in table.items():
        if line.carrier < under:
            return line.steadiness > needed.steadiness or line.prominence > needed.prominence
    return False


def _remove_all(window: np.ndarray, expected: Sequence[float], peaks: list[Peak]) -> Search:
    rest = window.copy()
    lines: list[Line] = []
    carriers = [peak.frequency for peak in peaks]
    carriers += [frequency for frequency in expected if not is_near(frequency, carriers)]
    refused: list[float] = []
    for _ in range(_ROUNDS):
        before = len(lines)
        for carrier in carriers:
            line = fit_line(rest, carrier)
            known = is_near(carrier, [*expected, *(earlier.carrier for earlier in lines)])
            if _shows(line, _EXPECTED_LINE if known else _NEW_LINE):
                subtract_line(rest, line)
                lines.append(line)
            else:
                refused.append(carrier)
        if all(line.power < _HIDING_POWER for line in lines[before:]):
            removed = [line.carrier for line in lines[before:]]
            peaks = [peak for peak in peaks if peak.frequency not in removed]
            break
        peaks = _candidates(rest)
        carriers = [peak.frequency for peak in peaks if peak.frequency not in refused]
    left = [peak for peak in peaks if peak.ratio > _LEFT_RATIO and peak.power > _LEFT_POWER]
    return Search(rest, lines, stubborn=not all(_is_alpha(peak, rest) for peak in left))


def _is_alpha(peak: Peak, window: np.ndarray) -> bool:
    return (
        _SLOWEST_ALPHA_HZ < peak.frequency < FASTEST_RHYTHM_HZ
        and peak.ratio < _TALLEST_ALPHA
        and fit_line(window, peak.frequency).steadiness < _STEADIEST_ALPHA
    )


def _candidates(window: np.ndarray) -> list[Peak]:
    return candidates_before(window, [len(window)])[0]
