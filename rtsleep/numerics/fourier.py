"""Power spectra of many short signals at once, one in each lane.

NumPy's FFT cannot be called from a kernel, and on 2 s of EEG the call costs more than the
transform. The tests hold this one equal to it. No lane bears on another.

It is Stockham's FFT. The signal starts as many interleaved series of one value, each its own
spectrum. Each step joins a few spectra into a longer one, until one is left. With `count` series,
row `bin * count + n` holds that bin of the nth, as lanes of real parts and of imaginary parts.
"""

from typing import Any

import numpy as np

from rtsleep.numerics.lanes import LANES, load, store
from rtsleep.system.compiled import inlined_kernel, summing_kernel

_COS_72, _SIN_72 = np.cos(2 * np.pi / 5), np.sin(2 * np.pi / 5)
_COS_144, _SIN_144 = np.cos(4 * np.pi / 5), np.sin(4 * np.pi / 5)


def roots_of_unity(length: int, dtype: type = float) -> np.ndarray:
    """Rows of (real, imaginary), which `power_spectra` needs for signals of this even length."""
    angles = -2 * np.pi * np.arange(length) / length
    return np.column_stack((np.cos(angles), np.sin(angles))).astype(dtype)


@summing_kernel
def power_spectra(
    signal: np.ndarray, starts: np.ndarray, taper: np.ndarray, roots: np.ndarray
) -> np.ndarray:
    """Column n is `abs(rfft(taper * signal[starts[n]:][:len(taper)])) ** 2`.

    There are `LANES` columns, with zeros in those beyond `starts`, as precise as `roots`.
    """
    if len(starts) > LANES or starts.min() < 0 or starts.max() + len(taper) > len(signal):
        raise IndexError
    # Each two samples are taken for one complex number, which halves the work.
    pairs = len(taper) // 2
    rows, spare = np.zeros((pairs, 2, LANES), roots.dtype), np.empty((pairs, 2, LANES), roots.dtype)
    for pair in range(pairs):
        even, odd = taper[2 * pair], taper[2 * pair + 1]
        for lane in range(len(starts)):
            at = starts[lane] + 2 * pair  # an unsigned index is never tested for being negative
            rows[pair, 0, lane] = even * signal[np.uint64(at)]
            rows[pair, 1, lane] = odd * signal[np.uint64(at + 1)]
    size = 1
    while size < pairs:
        count = pairs // size
        if size == 1 and count % 4 == 0:
            size *= _join_first_fours(rows, spare)
        elif count % 5 == 0:
            size *= _join_fives(rows, spare, size, roots)
        else:
            size *= _join_any(rows, spare, size, roots)
        rows, spare = spare, rows
    powers = spare.reshape(-1, LANES)[: pairs + 1]
    _part_pairs(rows, powers, roots)
    return powers


@inlined_kernel
def _get(rows: np.ndarray, row: int) -> tuple[Any, Any]:
    return load(rows, (row, 0, 0)), load(rows, (row, 1, 0))


@inlined_kernel
def _get_turned(rows: np.ndarray, row: int, roots: np.ndarray, root: int) -> tuple[Any, Any]:
    real, imaginary = _get(rows, row)
    cosine, sine = roots[np.uint64(root), 0], roots[np.uint64(root), 1]
    return cosine * real - sine * imaginary, cosine * imaginary + sine * real


@inlined_kernel
def _put(rows: np.ndarray, row: int, real: Any, imaginary: Any) -> None:
    store(rows, (row, 0, 0), real)
    store(rows, (row, 1, 0), imaginary)


@summing_kernel
def _join_any(old: np.ndarray, new: np.ndarray, size: int, roots: np.ndarray) -> int:
    """Join as few spectra of `size` bins as their count allows, and give how many that is."""
    factor = 2
    while len(old) // size % factor:
        factor += 1
    count = len(old) // (size * factor)
    for turn in range(factor):
        for old_bin in range(size):
            new_bin = turn * size + old_bin
            for series in range(count):
                first, root = old_bin * factor * count + series, 0
                real, imaginary = _get(old, first)
                for part in range(1, factor):
                    root += 2 * new_bin * count
                    root -= len(roots) if root >= len(roots) else 0
                    a, b = _get_turned(old, first + part * count, roots, root)
                    real, imaginary = real + a, imaginary + b
                _put(new, new_bin * count + series, real, imaginary)
    return factor


@summing_kernel
def _join_first_fours(old: np.ndarray, new: np.ndarray) -> int:
    """`_join_any` written out for four spectra of one bin, where every root is 1, -i, -1 or i."""
    count = len(old) // 4
    for n in range(count):
        (a, ai), (b, bi) = _get(old, n), _get(old, n + count)
        (c, ci), (d, di) = _get(old, n + 2 * count), _get(old, n + 3 * count)
        _put(new, n, (a + c) + (b + d), (ai + ci) + (bi + di))
        _put(new, n + count, (a - c) + (bi - di), (ai - ci) - (b - d))
        _put(new, n + 2 * count, (a + c) - (b + d), (ai + ci) - (bi + di))
        _put(new, n + 3 * count, (a - c) - (bi - di), (ai - ci) + (b - d))
    return 4


@summing_kernel
def _join_fives(old: np.ndarray, new: np.ndarray, size: int, roots: np.ndarray) -> int:
    """`_join_any` written out for five spectra, whose bins come in mirrored pairs."""
    count, fifth = len(old) // (5 * size), len(old) // 5
    for old_bin in range(size):
        root = 2 * old_bin * count
        for series in range(count):
            source, target = 5 * old_bin * count + series, old_bin * count + series
            a, ai = _get(old, source)
            b, bi = _get_turned(old, source + count, roots, root)
            c, ci = _get_turned(old, source + 2 * count, roots, 2 * root)
            d, di = _get_turned(old, source + 3 * count, roots, 3 * root)
            e, ei = _get_turned(old, source + 4 * count, roots, 4 * root)
            _put(new, target, a + (b + e) + (c + d), ai + (bi + ei) + (ci + di))
            for turn, cosine, sine, cosine_twice, sine_twice in (
                (1, _COS_72, _SIN_72, _COS_144, _SIN_144),
                (2, _COS_144, _SIN_144, _COS_72, -_SIN_72),
            ):
                even = a + cosine * (b + e) + cosine_twice * (c + d)
                even_i = ai + cosine * (bi + ei) + cosine_twice * (ci + di)
                odd = sine * (bi - ei) + sine_twice * (ci - di)
                odd_i = sine * (e - b) + sine_twice * (d - c)
                _put(new, target + turn * fifth, even + odd, even_i + odd_i)
                _put(new, target + (5 - turn) * fifth, even - odd, even_i - odd_i)
    return 5


@summing_kernel
def _part_pairs(paired: np.ndarray, powers: np.ndarray, roots: np.ndarray) -> None:
    """The real signal's powers, from the spectrum of its even samples plus i times its odd ones."""
    for index in range(len(powers)):
        own = index if index < len(paired) else 0
        (a, b), (c, d) = _get(paired, own), _get(paired, len(paired) - own if own else 0)
        cosine, sine = roots[index, 0], roots[index, 1]
        real = a + c + cosine * (b + d) + sine * (a - c)
        imaginary = b - d + sine * (b + d) - cosine * (a - c)
        store(powers, (index, 0), 0.25 * (real * real + imaginary * imaginary))
