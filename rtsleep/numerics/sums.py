"""The sums of products that kernels share. Arrays are contiguous, and all of one precision."""

from typing import Any

import numpy as np

from rtsleep.numerics.lanes import (
    LANES,
    first_over,
    first_reaching,
    highest,
    keep_from,
    larger,
    load,
    store,
    total,
    zeros_for,
)
from rtsleep.system.compiled import inlined_kernel, summing_kernel


@inlined_kernel
def dot(first: np.ndarray, second: np.ndarray, shift: int = 0) -> float:
    """`first @ second[shift:][:len(first)]`, where `first` has `LANES` values or more."""
    sums, start, last = zeros_for(first), 0, len(first) - LANES
    while start < last:
        sums += load(first, start) * load(second, shift + start)
        start += LANES
    ending = load(first, last) * load(second, shift + last)
    return np.float64(total(sums + keep_from(ending, start - last)))


@inlined_kernel
def sum_of(values: np.ndarray) -> float:
    """Of `LANES` values or more."""
    sums, start, last = zeros_for(values), 0, len(values) - LANES
    while start < last:
        sums += load(values, start)
        start += LANES
    return np.float64(total(sums + keep_from(load(values, last), start - last)))


@inlined_kernel
def next_over(values: np.ndarray, start: int, level: float) -> int:
    """The first place from `start` on whose value is over `level`, or else `len(values)`."""
    while start <= len(values) - LANES:
        lane = first_over(load(values, start), level)
        if lane < LANES:
            return start + lane
        start += LANES
    while start < len(values) and not values[start] > level:
        start += 1
    return start


@summing_kernel
def padded(values: np.ndarray, before: int, after: int, dtype: type = np.float64) -> np.ndarray:
    """A copy with so many zeros at either end."""
    copy: np.ndarray = np.empty(before + len(values) + after, dtype)
    middle = copy[before:]
    for index in range(len(values)):
        middle[index] = values[index]
    copy[:before] = 0
    middle[len(values) :] = 0
    return copy


@inlined_kernel
def largest(values: np.ndarray, start: int, stop: int) -> float:
    """Of `values[start:stop]`, which are `LANES` at least."""
    tops = load(values, stop - LANES)
    for index in range(start, stop - LANES, LANES):
        tops = larger(tops, load(values, index))
    return highest(tops)


@inlined_kernel
def place_of_largest(values: np.ndarray, start: int, stop: int) -> int:
    """The first place of `largest`. It lies between `start` and `stop`, even with NaN."""
    top, place = largest(values, start, stop), stop - 1
    for first in range(stop - LANES, start - LANES, -LANES):
        at = max(first, start)
        lane = first_reaching(load(values, at), top)
        place = at + lane if lane < LANES else place
    return place


@inlined_kernel
def extremes(values: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest of `LANES` values or more."""
    tops = load(values, len(values) - LANES)
    depths = 0 - tops
    for index in range(0, len(values) - LANES, LANES):
        tops, depths = larger(tops, load(values, index)), larger(depths, 0 - load(values, index))
    return -highest(depths), highest(tops)


@inlined_kernel
def correlate(values: np.ndarray, taps: np.ndarray, output: np.ndarray) -> None:
    """Set `output[n]` to the sum of `taps[k] * values[n + k]`."""
    _combine(taps, values, 1, output)


@inlined_kernel
def add_rows(weights: np.ndarray, rows: np.ndarray, output: np.ndarray) -> None:
    """Set `output` to `weights @ rows[: len(weights), : len(output)]`."""
    _combine(weights, rows.reshape(-1), rows.shape[1], output)


@summing_kernel
def _combine(weights: np.ndarray, values: np.ndarray, step: int, output: np.ndarray) -> None:
    """Set `output[n]` to the sum of `weights[k] * values[n + k * step]`.

    Four sums run side by side, so that none waits for its own last addition.
    """
    if len(output) < LANES or (len(weights) - 1) * step + len(output) > len(values):
        raise IndexError
    in_fours = len(output) - len(output) % (4 * LANES)
    for start in range(0, in_fours, 4 * LANES):
        a = b = c = d = zeros_for(output)
        for number in range(len(weights)):
            weight, at = weights[number], start + number * step
            a += weight * load(values, at)
            b += weight * load(values, at + LANES)
            c += weight * load(values, at + 2 * LANES)
            d += weight * load(values, at + 3 * LANES)
        store(output, start, a)
        store(output, start + LANES, b)
        store(output, start + 2 * LANES, c)
        store(output, start + 3 * LANES, d)
    for start in range(in_fours, len(output), LANES):
        at = min(start, len(output) - LANES)  # the last lanes overlap those before
        store(output, at, _combine_once(weights, values, step, at))


@inlined_kernel
def _combine_once(weights: np.ndarray, values: np.ndarray, step: int, start: int) -> Any:
    """The lanes of `_combine` from `start` on. Here the four sums share out the weights."""
    a = b = c = d = zeros_for(values)
    in_fours = len(weights) - len(weights) % 4
    for number in range(0, in_fours, 4):
        first, at = np.uint64(number), start + number * step
        a += weights[first] * load(values, at)
        b += weights[first + np.uint64(1)] * load(values, at + step)
        c += weights[first + np.uint64(2)] * load(values, at + 2 * step)
        d += weights[first + np.uint64(3)] * load(values, at + 3 * step)
    for number in range(in_fours, len(weights)):
        a += weights[number] * load(values, start + number * step)
    return (a + b) + (c + d)


_FRACTION_BITS = 52  # of a float64
_ROOT_OF_HALF = np.float64(0.5**0.5).view(np.int64)


@inlined_kernel
def log(value: float) -> float:
    """The natural log of a positive number, within 1e-12. Unlike `np.log`, it can run in lanes.

    The number is a power of two times a rest near 1, and the log of that has a short series.
    """
    bits = np.float64(value).view(np.int64)
    power = (bits - _ROOT_OF_HALF) >> _FRACTION_BITS
    rest = np.int64(bits - (power << _FRACTION_BITS)).view(np.float64)
    x = (rest - 1) / (rest + 1)
    s = x * x
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s / 13)))))
    return np.int32(power) * np.log(2) + 2 * x * series


_SINGLE_FRACTION_BITS = 23
_SINGLE_ROOT_OF_HALF = np.float32(0.5**0.5).view(np.int32)
_SINGLE_SERIES = tuple(np.float32(2 / n) for n in (1, 3, 5, 7))


@inlined_kernel
def single_log(value: float) -> Any:
    """`log` in single precision, which is three times as fast."""
    bits, one, (a, b, c, d) = np.float32(value).view(np.int32), np.float32(1), _SINGLE_SERIES
    power = np.int32(np.int32(bits - _SINGLE_ROOT_OF_HALF) >> _SINGLE_FRACTION_BITS)
    rest = np.int32(bits - (power << _SINGLE_FRACTION_BITS)).view(np.float32)
    x = (rest - one) / (rest + one)
    s = x * x
    return np.float32(power) * np.float32(np.log(2)) + x * (a + s * (b + s * (c + s * d)))
