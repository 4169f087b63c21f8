"""Fits one narrow line to 30 s of signal, as it drifts and swells, and subtracts it.

Complex demodulation gives the line's envelope, at five values a second. There a line is a smooth
phase and a slowly changing amplitude. Both are written as sums of Legendre polynomials, with no
more terms than stand out from the EEG, since each term also takes a thirtieth of a hertz of EEG.
"""

from typing import NamedTuple

import numpy as np

from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

_HOP = 20  # samples from one value of the envelope to the next
_POINTS = EPOCH_SAMPLES // _HOP
_REACH = 4 * _HOP  # samples under one value
_MARGIN = (_REACH - _HOP) // 2
_TERMS = 64  # they span about 0.9 Hz either side of the line
_MOST_TERMS = 36
_NEIGHBOURS = 24  # terms, about 0.3 Hz either side, that `steadiness` compares with
_TERM_COST = 4.0  # times the EEG's power in a term, which a term must pass to be subtracted
_PHASE_SMOOTHING = np.hanning(11)  # 2 s
_MOST_PASSES = 6
#: Terms of the phase, from a fixed frequency to a wandering one, and how much steadier a line
#: must be with so many. A freer phase can follow a brain rhythm too.
_PHASE_MODELS = ((0, 1.0), (3, 1.3), (5, 2.0), (9, 3.3), (15, 6.0))
#: No brain rhythm is narrow above this, so there a line need not be steady.
FASTEST_RHYTHM_HZ = 16.0
_DOMINANT = 1000.0  # times the EEG's power in a term: all beside such a line is its own skirt


def _spline() -> np.ndarray:
    """A cubic B-spline. Copies of it one hop apart add up to one."""
    distance = np.abs(np.arange(_REACH) - (_REACH - 1) / 2) / _HOP
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


_SPLINE = _spline()
#: How much of the spline lies within the window, at each value of the envelope.
_COVERED = np.correlate(np.pad(np.ones(EPOCH_SAMPLES), _MARGIN), _SPLINE)[::_HOP].copy()
_BASIS = np.ascontiguousarray(
    np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, _POINTS), _TERMS - 1))[0].T
)


class Line(NamedTuple):
    """A fitted line.

    `frequency` is its newest, in Hz, and `power` its mean square in µV². `steadiness` is how far
    its unchanging part stands over all that is near it, and `prominence` how far the whole of it
    stands over the EEG around. Both are ratios of power. `phase` is its course over the window,
    against `carrier`, and `terms` how many polynomials its amplitude needs.
    """

    frequency: float
    power: float
    steadiness: float
    prominence: float
    carrier: float
    phase: np.ndarray
    terms: int


def fit_line(window: np.ndarray, carrier: float) -> Line:
    """The line that best explains `window` near `carrier` Hz. There may be none: judge it."""
    envelope = _demodulate(window, carrier)
    phase, steadiness = _steadiest_phase(envelope)
    terms, prominence, power = _significant_terms(_expand(envelope, phase, _TERMS), carrier)
    tail = _POINTS // 6
    drift = float(phase[-1] - phase[-1 - tail]) / (2 * np.pi * tail * _HOP / SCORING_FREQUENCY)
    return Line(carrier + drift, power, steadiness, prominence, carrier, phase, terms)


def subtract_line(window: np.ndarray, line: Line) -> None:
    """Take a fitted line out of `window`, in place. A large one takes a few passes."""
    for _ in range(_MOST_PASSES):
        envelope = _demodulate(window, line.carrier)
        terms = _expand(envelope, line.phase, line.terms)
        _subtract_wave(window, line.carrier, terms @ _BASIS[: line.terms], line.phase)
        if 2 * np.vdot(terms, terms).real < np.vdot(envelope, envelope).real:
            break  # what this pass can have missed is far below the EEG


@summing_kernel
def _waves(carrier: float) -> tuple[np.ndarray, np.ndarray]:
    """The spline times a cosine, and times a sine."""
    cosine, sine = np.empty(_REACH), np.empty(_REACH)
    turn, step = 1 + 0j, np.exp(2j * np.pi * carrier / SCORING_FREQUENCY)
    for index in range(_REACH):
        cosine[index], sine[index] = _SPLINE[index] * turn.real, _SPLINE[index] * turn.imag
        turn *= step
    return cosine, sine


@summing_kernel
def _demodulate(window: np.ndarray, carrier: float) -> np.ndarray:
    """The complex amplitude at `carrier`, in µV, every hop."""
    padded, envelope = np.zeros(EPOCH_SAMPLES + 2 * _MARGIN), np.empty(_POINTS, np.complex128)
    for index in range(EPOCH_SAMPLES):
        padded[_MARGIN + index] = window[index]
    cosine, sine = _waves(carrier)
    turn, step = 1 + 0j, np.exp(-2j * np.pi * carrier * _HOP / SCORING_FREQUENCY)
    for point in range(_POINTS):
        real = imaginary = 0.0
        for index in range(_REACH):
            real += padded[point * _HOP + index] * cosine[index]
            imaginary -= padded[point * _HOP + index] * sine[index]
        envelope[point] = complex(real, imaginary) * turn * (2 / _COVERED[point])
        turn *= step
    return envelope


@summing_kernel
def _subtract_wave(
    window: np.ndarray, carrier: float, amplitude: np.ndarray, phase: np.ndarray
) -> None:
    """Subtract the wave that has this envelope. It undoes `_demodulate`."""
    cosine, sine = _waves(carrier)
    turn_a_hop = 2 * np.pi * carrier * _HOP / SCORING_FREQUENCY
    # Two more splines at either end reach into the window, and keep the nearest amplitude.
    for point in range(-2, _POINTS + 2):
        nearest, start = min(max(point, 0), _POINTS - 1), point * _HOP - _MARGIN
        size = amplitude[nearest] * np.exp(1j * (phase[nearest] + point * turn_a_hop))
        skipped = max(-start, 0)
        under = window[start + skipped : start + _REACH]
        own_cosine, own_sine = cosine[skipped:], sine[skipped:]
        for index in range(len(under)):
            under[index] -= size.real * own_cosine[index] - size.imag * own_sine[index]


@summing_kernel
def _expand(envelope: np.ndarray, phase: np.ndarray, count: int) -> np.ndarray:
    """The first `count` Legendre terms of what is left once the phase is unwound."""
    real, imaginary = np.empty(_POINTS), np.empty(_POINTS)
    for point in range(_POINTS):
        value = envelope[point] * complex(np.cos(phase[point]), -np.sin(phase[point]))
        real[point], imaginary[point] = value.real, value.imag
    terms = np.empty(count, np.complex128)
    for term in range(count):
        along = across = 0.0
        for point in range(_POINTS):
            along += _BASIS[term, point] * real[point]
            across += _BASIS[term, point] * imaginary[point]
        terms[term] = complex(along, across)
    return terms


@summing_kernel
def _steadiest_phase(envelope: np.ndarray) -> tuple[np.ndarray, float]:
    """The phase, by the model that leaves the steadiest line, and that steadiness."""
    measured, half = np.empty(_POINTS), len(_PHASE_SMOOTHING) // 2
    before, angle = 1 + 0j, 0.0
    for point in range(_POINTS):
        smooth = 0j
        for near in range(max(point - half, 0), min(point + half + 1, _POINTS)):
            smooth += _PHASE_SMOOTHING[near - point + half] * envelope[near]
        step = smooth * before.conjugate()
        angle += np.arctan2(step.imag, step.real)  # summing the steps unwraps it
        measured[point], before = angle, smooth

    best, best_steadiness = measured, -1.0
    for count, handicap in _PHASE_MODELS:
        phase = np.zeros(_POINTS)
        for term in range(count):
            size = 0.0
            for point in range(_POINTS):
                size += _BASIS[term, point] * measured[point]
            for point in range(_POINTS):
                phase[point] += size * _BASIS[term, point]
        terms, around = _expand(envelope, phase, 1 + _NEIGHBOURS), 1e-12
        for term in range(1, len(terms)):
            around += (terms[term].real ** 2 + terms[term].imag ** 2) / _NEIGHBOURS
        steadiness = (terms[0].real ** 2 + terms[0].imag ** 2) / around / handicap
        if steadiness > best_steadiness:
            best, best_steadiness = phase, steadiness
    return best, best_steadiness


@summing_kernel
def _significant_terms(terms: np.ndarray, carrier: float) -> tuple[int, float, float]:
    """How many of the first terms belong to the line, its prominence, and its power."""
    powers, logs = np.empty(_TERMS), 0.0
    for term in range(_TERMS):
        powers[term] = terms[term].real ** 2 + terms[term].imag ** 2 + 1e-12
        logs += np.log(powers[term]) if term >= _NEIGHBOURS else 0.0
    eeg = np.exp(logs / (_TERMS - _NEIGHBOURS) + np.euler_gamma)  # a mean that outliers spare
    if carrier < FASTEST_RHYTHM_HZ and powers[0] < _DOMINANT * eeg:
        # A swell is in phase with the line. What is out of phase is a rhythm, and must stay.
        across = 0.0
        for term in range(1, 1 + _NEIGHBOURS):
            across += (terms[term] * terms[0].conjugate()).imag ** 2 / powers[0]
        eeg = max(eeg, 2 * across / _NEIGHBOURS)
    best, total = (1, -np.inf, 0.0), 0.0
    for count in range(1, _MOST_TERMS + 1):
        total += powers[count - 1]
        prominence = total / eeg - count * _TERM_COST
        if prominence > best[1]:
            best = count, prominence, total / _POINTS / 2
    return best
