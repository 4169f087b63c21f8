"""Finds and removes lines: steady tones that are not the brain's.

In a window, narrow peaks are found, fitted as lines, and subtracted if they pass for interference.
For the signal checks, strong lines are followed from step to step, and notched out.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtsleep.signal.frames import FRAME_SAMPLES
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY
from rtsleep.system.compiled import kernel, summing_kernel

# Narrow peaks in the spectra of stretches of signal at 100 Hz.

LOWEST_HZ = 0.9
HIGHEST_HZ = 49.6
#: A peak is compared with the spectrum between these distances from it, on the side where
#: that is higher, so that the edge of a filter is no peak.
_FLANK_FROM_HZ, _FLANK_TO_HZ = 0.3, 1.0
_PEAK_RATIO = 10.0  # times the power of that flank

#: Periodic discharges and rhythmic delta repeat at up to this rate.
FASTEST_DISCHARGES_HZ = 4.5
# Harmonics that may be the brain's: so many in a row, and with so little fast power.
_COMB_TEETH = 4
_COMB_TOLERANCE_HZ = 0.1
_FAST_HZ, _FAST_SHARE = 20.0, 0.1


class Peak(NamedTuple):
    """`power` is the mean square, in µV², of a sine that would make it, at `frequency` Hz.

    `ratio` is its power over that of its flank.
    """

    frequency: float
    power: float
    ratio: float


def _narrow_peaks(stretches: Sequence[np.ndarray], power: float) -> list[list[Peak]]:
    """For each of these equally long stretches, its peaks of over `power` µV², largest first."""
    peaks: list[list[Peak]] = [[] for _ in stretches]
    if stretches:
        length = len(stretches[0])
        tapered = np.multiply(stretches, _taper(length), dtype=np.float32)
        spectra = np.fft.rfft(tapered, norm="forward")  # any other norm works in double precision
        log_powers = 2 * np.log(np.abs(spectra).astype(np.float32) + 1e-9)
        found = _find_peaks(log_powers, SCORING_FREQUENCY / length, power)
        for stretch, *peak in sorted(found.tolist(), key=lambda row: -row[2]):
            peaks[int(stretch)].append(Peak(*peak))
    return peaks


def may_be_discharges(peaks: Sequence[Peak]) -> bool:
    """Whether these could be the harmonics of very regular epileptiform discharges."""
    if len(peaks) < _COMB_TEETH:
        return False
    frequencies = np.sort([peak.frequency for peak in peaks])
    for first in frequencies[frequencies <= 2 * FASTEST_DISCHARGES_HZ]:
        for second in frequencies[frequencies > first + _FLANK_FROM_HZ]:
            if second - first > FASTEST_DISCHARGES_HZ:
                break
            teeth = first + (second - first) * np.arange(_COMB_TEETH)
            distances = np.abs(teeth[:, None] - frequencies).min(axis=1)
            if (distances < _COMB_TOLERANCE_HZ).all():
                return is_blunt(peaks)
    return False


def is_blunt(harmonics: Sequence[Peak]) -> bool:
    """A device's pulses are briefer than any wave of the brain, so their harmonics reach higher."""
    fast = sum(peak.power for peak in harmonics if peak.frequency > _FAST_HZ)
    return fast < _FAST_SHARE * sum(peak.power for peak in harmonics)


@lru_cache(maxsize=8)
def _taper(length: int) -> np.ndarray:
    """A Hann window, scaled so that a sine's peak is its RMS."""
    taper = np.hanning(length)
    return taper * np.sqrt(2) / taper.mean()


@kernel
def _find_peaks(log_powers: np.ndarray, bin_hz: float, power: float) -> np.ndarray:
    """Rows of (spectrum, Hz, power, ratio), from a row of log power for each spectrum."""
    spectra, bins = log_powers.shape
    near, far = round(_FLANK_FROM_HZ / bin_hz), round(_FLANK_TO_HZ / bin_hz)
    # The mean log of noise power lies below the log of its mean by Euler's constant.
    needed, smallest = np.log(_PEAK_RATIO) + np.euler_gamma, np.log(power)
    sums, found, count = np.zeros(bins + 1), np.empty((spectra * (bins // near + 1), 4)), 0
    for spectrum in range(spectra):
        logs, total = log_powers[spectrum], 0.0
        for index in range(bins):
            total += logs[index]
            sums[index + 1] = total
        for index in range(round(LOWEST_HZ / bin_hz), round(HIGHEST_HZ / bin_hz)):
            top = logs[index]
            if not top > smallest:
                continue
            reach = min(far, bins - 1 - index, index - near)
            lower = sums[index - near + 1] - sums[index - reach]
            upper = sums[index + reach + 1] - sums[index + near]
            flank = max(lower, upper) / (reach - near + 1)
            if not top > flank + needed:
                continue
            for other in range(1, near + 1):
                if logs[index - other] >= top or logs[index + other] > top:
                    break
            else:
                below, above = logs[index - 1], logs[index + 1]
                offset = (above - below) / (2 * (2 * top - below - above))
                found[count, 0] = spectrum
                found[count, 1] = round(1000 * (index + offset) * bin_hz) / 1000
                found[count, 2] = np.exp(top)
                found[count, 3] = np.exp(top - flank - np.euler_gamma)
                count += 1
    return found[:count]


# Fits one narrow line to 30 s of signal, as it drifts and swells, and subtracts it.
#
# Complex demodulation gives the line's envelope, at five values a second. There a line is a smooth
# phase and a slowly changing amplitude. Both are written as sums of Legendre polynomials, with no
# more terms than stand out from the EEG, since each term also takes a thirtieth of a hertz of EEG.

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
    against `carrier`, and `terms` are those of its amplitude.
    """

    frequency: float
    power: float
    steadiness: float
    prominence: float
    carrier: float
    phase: np.ndarray
    terms: np.ndarray


def fit_line(window: np.ndarray, carrier: float) -> Line:
    """The line that best explains `window` near `carrier` Hz. There may be none: judge it."""
    envelope = _demodulate(window, carrier)
    phase, steadiness = _steadiest_phase(envelope)
    terms = _expand(envelope, phase, _TERMS)
    count, prominence, power = _significant_terms(terms, carrier)
    tail = _POINTS // 6
    drift = float(phase[-1] - phase[-1 - tail]) / (2 * np.pi * tail * _HOP / SCORING_FREQUENCY)
    return Line(carrier + drift, power, steadiness, prominence, carrier, phase, terms[:count])


def subtract_line(window: np.ndarray, line: Line) -> None:
    """Take a fitted line out of `window`, in place. A large one takes a few passes."""
    terms = line.terms
    for _ in range(_MOST_PASSES):
        _subtract_wave(window, line.carrier, terms, line.phase)
        if np.vdot(terms, terms).real < 2 * _POINTS * _HIDING_POWER:
            break  # what this pass can have missed is far below the EEG
        terms = _expand(_demodulate(window, line.carrier), line.phase, len(terms))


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
    window: np.ndarray, carrier: float, terms: np.ndarray, phase: np.ndarray
) -> None:
    """Subtract the wave that has this envelope. It undoes `_demodulate`."""
    cosine, sine = _waves(carrier)
    real, imaginary = np.zeros(_POINTS), np.zeros(_POINTS)
    for term in range(len(terms)):
        for point in range(_POINTS):
            real[point] += terms[term].real * _BASIS[term, point]
            imaginary[point] += terms[term].imag * _BASIS[term, point]
    turn_a_hop = 2 * np.pi * carrier * _HOP / SCORING_FREQUENCY
    # Two more splines at either end reach into the window, and keep the nearest amplitude.
    for point in range(-2, _POINTS + 2):
        nearest, start = min(max(point, 0), _POINTS - 1), point * _HOP - _MARGIN
        angle = phase[nearest] + point * turn_a_hop
        size = complex(real[nearest], imaginary[nearest]) * complex(np.cos(angle), np.sin(angle))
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
        angle = np.float32(phase[point])  # which is exact enough, and twice as fast
        value = envelope[point] * complex(np.cos(angle), -np.sin(angle))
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
        real = imaginary = 0.0
        for near in range(len(_PHASE_SMOOTHING)):
            if 0 <= point + near - half < _POINTS:
                real += _PHASE_SMOOTHING[near] * envelope[point + near - half].real
                imaginary += _PHASE_SMOOTHING[near] * envelope[point + near - half].imag
        step = complex(real, imaginary) * before.conjugate()
        angle += np.arctan2(np.float32(step.imag), np.float32(step.real))  # unwrapped, as a sum
        measured[point], before = angle, complex(real, imaginary)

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


# Decides which narrow peaks in 30 s of signal are interference, and not the brain's rhythms.

#: Frequencies this near are one line.
SAME_LINE_HZ = 0.3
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


def remove_lines(window: np.ndarray, expected: Sequence[float]) -> Search:
    """Find and subtract every line. At an `expected` frequency, less evidence will do."""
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
    return _narrow_peaks([window], _SMALLEST_POWER)[0]


# Following strong lines as the signal comes. A fit needs 30 s, and the checks cannot wait for it:
# a line would fail them for ever, or hide a loose lead from them.

#: Samples at 100 Hz in which strong lines are looked for, at each step.
TRACKED_SAMPLES = 1000
_LEAST_TRACKED = TRACKED_SAMPLES // 2
#: Times the power of its flanks: a peak that can only be a line.
_CLEAR_RATIO = 70.0
_CLEAR_SLOW_RATIO = 200.0  # at the rate of discharges, which can be very regular
#: µV². A smaller line sways neither a check nor, for half a minute, a score.
_STRONG_POWER = 3.0
#: A slow line so large (µV²) is rocking or shaking, and is left for the checks to see.
_ROCKING_POWER = 200.0**2
#: Steps after which a line that went away is new again.
_FORGET_AFTER = 6
#: A notch's width grows with the line's size over the EEG's, between these, in Hz.
_NARROWEST_HZ, _WIDEST_HZ = 0.4, 2.0
_LEAST_EEG, _MOST_EEG = 5.0**2, 20.0**2  # µV²; bounds for a rough estimate


def strong_peaks(stretches: Sequence[np.ndarray]) -> list[list[Peak]]:
    """The peaks in each stretch. A signal just begun has short ones, which come first."""
    short = [stretch for stretch in stretches if len(stretch) < TRACKED_SAMPLES]
    peaks = [
        _narrow_peaks([stretch], _STRONG_POWER)[0] if len(stretch) >= _LEAST_TRACKED else []
        for stretch in short
    ]
    return peaks + _narrow_peaks(stretches[len(short) :], _STRONG_POWER)


class LineTracker:
    """Follows one signal's strong lines from step to step, and keeps `notches` on them."""

    def __init__(self) -> None:
        self.notches = Notches([])
        self._seen: dict[float, int] = {}  # Hz, and steps since
        self._earlier: deque[list[Peak]] = deque(maxlen=_FORGET_AFTER)  # the last steps' peaks

    def update(
        self, peaks: list[Peak], known: list[float], banded: np.ndarray, broad: np.ndarray
    ) -> list[float]:
        """Take the `strong_peaks` of the newest stretch, and give the lines that have just begun.

        `banded` and `broad` are that stretch, and `known` the lines that windows have shown.
        """
        if len(banded) < _LEAST_TRACKED:  # the notches stay as they were before the break
            return []
        self._earlier.append(peaks)
        if not (peaks or self._seen):
            return []
        familiar = [*known, *self._seen]
        lines = [] if may_be_discharges(peaks) else [p for p in peaks if _is_line(p, familiar)]
        now = [line.frequency for line in lines]
        self._seen = {
            frequency: steps + 1
            for frequency, steps in self._seen.items()
            if steps < _FORGET_AFTER and not is_near(frequency, now)
        } | dict.fromkeys(now, 0)
        self.notches = Notches(_notches_for(lines, banded))
        self.notches.apply(broad[-_LEAST_TRACKED:].copy())  # so that they have settled
        unfamiliar = [line for line in lines if not is_near(line.frequency, familiar)]
        return [line.frequency for line in unfamiliar if not self._was_there(line)]

    def notches_with(self, known: list[float]) -> "Notches":
        """Fresh ones for the same lines and the `known`. A slow one may be the brain's."""
        own = [
            (hz, width)
            for hz, width in self.notches.settings
            if hz > FASTEST_DISCHARGES_HZ or is_near(hz, known)
        ]
        others = [hz for hz in known if not is_near(hz, (hz for hz, _ in own))]
        return Notches(own + [(hz, _NARROWEST_HZ) for hz in others])

    def _was_there(self, line: Peak) -> bool:
        """Whether it was nearly as large before this stretch began, two steps ago."""
        before = [peak for peaks in list(self._earlier)[:-2] for peak in peaks]
        alike = [peak.frequency for peak in before if peak.power > line.power / 2]
        return is_near(line.frequency, alike)


def _is_line(peak: Peak, familiar: list[float]) -> bool:
    slow = peak.frequency < FASTEST_DISCHARGES_HZ
    if slow and peak.power > _ROCKING_POWER:
        return False
    clear = peak.ratio > (_CLEAR_SLOW_RATIO if slow else _CLEAR_RATIO)
    return clear or is_near(peak.frequency, familiar)


def _notches_for(lines: list[Peak], banded: np.ndarray) -> list[tuple[float, float]]:
    """A line of over twice the EEG's size gets two."""
    notches = []
    rest = float(banded @ banded) / len(banded) - sum(line.power for line in lines)
    for line in lines:
        size = (line.power / min(max(rest, _LEAST_EEG), _MOST_EEG)) ** 0.5
        width = min(max(_NARROWEST_HZ * size, _NARROWEST_HZ), _WIDEST_HZ, line.frequency / 2)
        notches += [(line.frequency, width)] * (1 + (size > 2))
    return notches


class Notches:
    """Adaptive notch filters in series, each given as (Hz, width in Hz)."""

    def __init__(self, settings: list[tuple[float, float]]) -> None:
        self.settings = settings
        self.restart()

    def restart(self) -> None:
        """The signal goes on at another level, with its lines in another phase."""
        self._state = np.full((len(self.settings), 2), np.nan, complex)

    def apply(self, samples: np.ndarray) -> None:
        """Filter the next samples, in place."""
        if self.settings and len(samples):
            _run_notches(np.array(self.settings), self._state, samples)


@kernel
def _run_notches(notches: np.ndarray, state: np.ndarray, samples: np.ndarray) -> None:
    """Each keeps a turning estimate of its line, and the level. Both start from the first frame."""
    for notch in range(len(notches)):
        turn = np.exp(2j * np.pi * notches[notch, 0] / SCORING_FREQUENCY)
        pace = 2 * np.pi * notches[notch, 1] / SCORING_FREQUENCY
        line, level = state[notch, 0], state[notch, 1].real
        if np.isnan(level):
            line, level, count = 0j, 0.0, min(FRAME_SAMPLES, len(samples))
            for index in range(count):
                level += samples[index] / count
            for index in range(count - 1, -1, -1):
                line = line * turn.conjugate() + 2 * (samples[index] - level) / count
        for index in range(len(samples)):
            error = samples[index] - level - line.real
            samples[index] -= line.real + pace / 2 * error
            line = (line + pace * error) * turn
            level += pace / 8 * error
        state[notch, 0], state[notch, 1] = line, level
