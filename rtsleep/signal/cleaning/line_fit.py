"""Fits one narrow line to 30 s of signal, as it drifts and swells, and subtracts it.

The signal is shifted down by the line's frequency and thinned to five complex values a second.
There a line is a smooth phase and a slowly changing size. Both are written as sums of Legendre
polynomials, with no more terms than stand out from the EEG, since each term also takes a
thirtieth of a hertz of EEG with it.
"""

from typing import NamedTuple

import numpy as np

from rtsleep.numerics.lanes import LANES, load, store, total, zeros_for
from rtsleep.numerics.sums import add_rows, correlate, dot, log, padded
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

_HOP = 20  # samples from one thinned value to the next
_POINTS = EPOCH_SAMPLES // _HOP
_REACH = 4 * _HOP  # samples under one thinned value
_MARGIN = (_REACH - _HOP) // 2
_TERMS = 64  # they span about 0.9 Hz either side of the line
_MOST_TERMS = 36
_NEIGHBOURS = 24  # terms, about 0.3 Hz either side, that `steadiness` compares with
_TERM_COST = 4.0  # times the EEG's power in a term, which a term must pass to be subtracted
_PHASE_SMOOTHING = np.hanning(11)  # 2 s
_MOST_PASSES = 6

#: Terms of the phase, from a fixed frequency to a wandering one, and how much steadier a line
#: must be for each. A freer phase can follow a brain rhythm too.
_PHASE_TERMS = (0, 3, 5, 9, 15)
_PHASE_HANDICAP = (1.0, 1.3, 2.0, 3.3, 6.0)
#: No brain rhythm is narrow above this, so there a line need not be steady.
FASTEST_RHYTHM_HZ = 16.0
_DOMINANT = 1000.0  # times the EEG's power in a term: all beside such a line is its own skirt


def _spline() -> np.ndarray:
    """A cubic B-spline. Copies of it one hop apart add up to one."""
    distance = np.abs(np.arange(_REACH) - (_REACH - 1) / 2) / _HOP
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


_SPLINE = _spline()
#: How much of the spline lies within the window, at each thinned value.
_COVERED = np.correlate(np.pad(np.ones(EPOCH_SAMPLES), _MARGIN), _SPLINE)[::_HOP].copy()
_CIRCLE_STEPS = 256
_CIRCLE = np.exp(2j * np.pi * np.arange(_CIRCLE_STEPS) / _CIRCLE_STEPS)
_BASIS = np.ascontiguousarray(
    np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, _POINTS), _TERMS - 1))[0].T
)


class Line(NamedTuple):
    """A fitted line.

    `frequency` is its newest, in Hz, and `power` its mean square in µV². `steadiness` is how far
    its unchanging part stands over all that is near it, and `prominence` how far the whole of it
    stands over the EEG around. Both are ratios of power. `path` is its phase over the window,
    against `carrier`, and `terms` how many polynomials its size needs.
    """

    frequency: float
    power: float
    steadiness: float
    prominence: float
    carrier: float
    path: np.ndarray
    terms: int


@summing_kernel
def fit_line(window: np.ndarray, carrier: float) -> Line:
    """The line that best explains `window` near `carrier` Hz. There may be none: judge it."""
    thinned = _thin(window, carrier)
    phase = _smooth_phase(thinned)
    sizes = np.empty(_PHASE_TERMS[-1])
    for term in range(len(sizes)):
        sizes[term] = dot(_BASIS[term], phase)
    steadiness, path = -1.0, phase
    for choice in range(len(_PHASE_TERMS)):
        trial = np.empty(_POINTS)
        add_rows(sizes[: _PHASE_TERMS[choice]], _BASIS, trial)
        near = _expand(thinned, _turns(trial), 1 + _NEIGHBOURS)
        ratio = _power(near[:1]) / (_power(near[1:]) / _NEIGHBOURS + 1e-12)
        if ratio / _PHASE_HANDICAP[choice] > steadiness:
            steadiness, path = ratio / _PHASE_HANDICAP[choice], trial
    terms = _expand(thinned, _turns(path), _TERMS)
    count, prominence = _terms_that_stand_out(terms, carrier)
    tail = _POINTS // 6
    drift = (path[-1] - path[-1 - tail]) / (2 * np.pi * tail * _HOP / SCORING_FREQUENCY)
    power = _power(terms[:count]) / _POINTS / 2
    return Line(carrier + drift, power, steadiness, prominence, carrier, path, count)


@summing_kernel
def subtract_line(window: np.ndarray, carrier: float, path: np.ndarray, count: int) -> None:
    """Take a fitted line out of `window`, in place. A large one takes a few passes."""
    turns, real, imaginary = _turns(path), np.empty(_POINTS), np.empty(_POINTS)
    for _ in range(_MOST_PASSES):
        thinned = _thin(window, carrier)
        terms = _expand(thinned, turns, count)
        add_rows(terms.real.copy(), _BASIS, real)
        add_rows(terms.imag.copy(), _BASIS, imaginary)
        _take_out(window, carrier, (real + 1j * imaginary) * turns)
        if _power(terms) < _power(thinned) - _power(terms):
            break  # what this pass can have missed is far below the EEG


@summing_kernel
def _take_out(window: np.ndarray, carrier: float, sizes: np.ndarray) -> None:
    """Subtract the wave that has these complex amplitudes. It undoes `_thin`."""
    under = _REACH // _HOP  # so many splines lie under each sample
    step = np.exp(2j * np.pi * carrier * _HOP / SCORING_FREQUENCY)
    # Two more at either end reach into the window, and keep the size of the nearest.
    turned, turn = np.empty(_POINTS + under, np.complex128), 1 / (step * step)
    for point in range(len(turned)):
        turned[point] = sizes[min(max(point - 2, 0), _POINTS - 1)] * turn
        turn *= step
    waves, line = _waves(carrier), np.empty((_POINTS + 1) * _HOP)
    for hop in range(_POINTS + 1):
        for start in (0, _HOP - LANES):
            value = zeros_for(line)
            for age in range(under):
                size, at = turned[np.uint64(hop + under - 1 - age)], age * _HOP + start
                value = value + size.real * load(waves, (0, at)) - size.imag * load(waves, (1, at))
            store(line, hop * _HOP + start, value)
    for index in range(EPOCH_SAMPLES):
        window[index] -= line[index + _HOP // 2]


@summing_kernel
def _terms_that_stand_out(terms: np.ndarray, carrier: float) -> tuple[int, float]:
    """How many of the first terms belong to the line, and their power over the EEG's in one."""
    powers = terms.real**2 + terms.imag**2 + 1e-12
    logs = 0.0
    for term in range(_NEIGHBOURS, _TERMS):
        logs += log(powers[term])
    eeg = np.exp(logs / (_TERMS - _NEIGHBOURS) + np.euler_gamma)  # a mean that outliers spare
    if carrier < FASTEST_RHYTHM_HZ and powers[0] < _DOMINANT * eeg:
        # A swell is in phase with the line. What is out of phase is a rhythm, and must stay.
        across = 0.0
        for term in range(1, 1 + _NEIGHBOURS):
            across += (terms[term] * np.conj(terms[0])).imag ** 2 / powers[0]
        eeg = max(eeg, 2 * across / _NEIGHBOURS)
    count, best, gain = 1, -np.inf, 0.0
    for term in range(_MOST_TERMS):
        gain += powers[term] / eeg - _TERM_COST
        if gain > best:
            count, best = term + 1, gain
    return count, best


@summing_kernel
def _waves(carrier: float) -> np.ndarray:
    """The spline times a cosine, and times a sine."""
    waves = np.empty((2, _REACH))
    turn, step = 1 + 0j, np.exp(2j * np.pi * carrier / SCORING_FREQUENCY)
    for index in range(_REACH):
        waves[0, index], waves[1, index] = _SPLINE[index] * turn.real, _SPLINE[index] * turn.imag
        turn *= step
    return waves


@summing_kernel
def _thin(window: np.ndarray, carrier: float) -> np.ndarray:
    """The complex amplitude at `carrier`, in µV, every hop."""
    waves, thinned = _waves(carrier), np.empty(_POINTS, np.complex128)
    samples = padded(window, _MARGIN, _MARGIN)
    turn, step = 1 + 0j, np.exp(-2j * np.pi * carrier * _HOP / SCORING_FREQUENCY)
    for point in range(_POINTS):
        real = imaginary = zeros_for(samples)
        for start in range(0, _REACH, LANES):
            part = load(samples, point * _HOP + start)
            real += part * load(waves, (0, start))
            imaginary -= part * load(waves, (1, start))
        thinned[point] = complex(total(real), total(imaginary)) * turn * (2 / _COVERED[point])
        turn *= step
    return thinned


@summing_kernel
def _smooth_phase(thinned: np.ndarray) -> np.ndarray:
    """The phase in radians, without jumps."""
    phase, half = np.empty(_POINTS), len(_PHASE_SMOOTHING) // 2
    real, imaginary = np.empty(_POINTS), np.empty(_POINTS)
    correlate(padded(thinned.real, half, half), _PHASE_SMOOTHING, real)
    correlate(padded(thinned.imag, half, half), _PHASE_SMOOTHING, imaginary)
    before, angle = 1 + 0j, 0.0
    for point in range(_POINTS):
        value = complex(real[point], imaginary[point])
        angle += np.angle(value * np.conj(before))
        phase[point], before = angle, value
    return phase


@summing_kernel
def _turns(path: np.ndarray) -> np.ndarray:
    """exp(i × path): the nearest step of a table, and a short series for the rest."""
    turns, step = np.empty(_POINTS, np.complex128), 2 * np.pi / _CIRCLE_STEPS
    for point in range(_POINTS):
        steps = int(np.floor(path[point] / step + 0.5))
        rest = path[point] - steps * step
        turns[point] = _CIRCLE[steps % _CIRCLE_STEPS] * complex(1 - rest * rest / 2, rest)
    return turns


@summing_kernel
def _expand(thinned: np.ndarray, turns: np.ndarray, count: int) -> np.ndarray:
    """The first `count` Legendre terms of what is left once the phase is unwound."""
    parts, terms = np.empty((2, _POINTS)), np.empty(count, np.complex128)
    for point in range(_POINTS):
        value = thinned[point] * np.conj(turns[point])
        parts[0, point], parts[1, point] = value.real, value.imag
    real, imaginary = parts[0], parts[1]
    for term in range(count):
        terms[term] = complex(dot(_BASIS[term], real), dot(_BASIS[term], imaginary))
    return terms


@summing_kernel
def _power(values: np.ndarray) -> float:
    power = 0.0
    for value in values:
        power += value.real**2 + value.imag**2
    return power
