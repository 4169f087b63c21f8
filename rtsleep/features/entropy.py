"""Sample, approximate, multiscale, Shannon and dispersion entropy. Patterns have 2 samples."""

import math

import numpy as np

from rtsleep.system.compiled import kernel

_ONE, _FIVES = np.uint64(1), np.uint64(0x5555555555555555)
_THREES, _NIBBLES = np.uint64(0x3333333333333333), np.uint64(0x0F0F0F0F0F0F0F0F)
_BYTES = np.uint64(0x0101010101010101)


@kernel
def _bits_set(word: np.uint64) -> np.int64:
    """The compiler knows this idiom, and emits the processor's own instruction for it."""
    word -= (word >> _ONE) & _FIVES
    word = (word & _THREES) + ((word >> np.uint64(2)) & _THREES)
    return np.int64((((word + (word >> np.uint64(4))) & _NIBBLES) * _BYTES) >> np.uint64(56))


@kernel
def _count_matches(
    signal: np.ndarray, order: np.ndarray, tolerance: float, inclusive: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each pattern of 2 and of 3 samples, how many lie within `tolerance`, itself included.

    Each sample gets a row of bits that marks the samples near it, kept up to date while a window
    slides over the sorted values. A pattern's matches are then an AND of shifted rows. Sample n
    is bit n // words of word n % words, so a shift by one sample is a step of one word. The time
    taken does not depend on the signal.
    """
    count = len(signal)
    words = max((count + 63) // 64, 2)
    near, window = np.empty((count, words + 2), np.uint64), np.zeros(words, np.uint64)
    place = np.empty(count, np.uint32)
    bit = np.empty(count, np.uint64)
    ranked = np.empty(count)
    for rank in range(count):
        sample = np.uint32(order[rank])
        place[rank], ranked[rank] = sample % np.uint32(words), signal[sample]
        bit[rank] = _ONE << np.uint64(sample // np.uint32(words))
    reach = np.nextafter(tolerance, np.inf) if inclusive else tolerance
    low = high = 0
    for rank in range(count):
        while high < count and ranked[high] - ranked[rank] < reach:
            window[place[high]] ^= bit[high]
            high += 1
        while low < high and ranked[rank] - ranked[low] >= reach:
            window[place[low]] ^= bit[low]
            low += 1
        row = np.uint64(order[rank])
        for word in range(words):
            near[row, word] = window[word]
        near[row, words], near[row, words + 1] = window[0] >> _ONE, window[1] >> _ONE
    twos, threes = np.empty(count - 1, np.int64), np.empty(count - 1, np.int64)
    for start in range(count - 1):
        last, two, three = min(start + 2, count - 1), 0, 0
        for word in range(words):
            both = near[start, word] & near[start + 1, word + 1]
            two += _bits_set(both)
            three += _bits_set(both & near[last, word + 2])
        twos[start], threes[start] = two, three
    return twos, threes[:-1]


def sample_entropy(signal: np.ndarray, tolerance: float) -> float:
    """Richman and Moorman's, with distances under `tolerance`.

    Where no pattern of 3 recurs it has no value; the largest that could be measured stands in.
    """
    if not tolerance > 0:
        return 0.0
    twos, threes = _count_matches(signal, np.argsort(signal), tolerance, False)
    patterns = len(threes)
    # The last pattern of 2 has no third sample, so it and its matches are left out.
    shorter, longer = twos[:-1].sum() - (twos[-1] - 1) - patterns, threes.sum() - patterns
    return math.log(shorter / longer if longer else max(patterns * (patterns - 1) / 2, 1))


def approximate_entropy(signal: np.ndarray, tolerance: float) -> float:
    """Pincus's, with distances up to and including `tolerance`."""
    twos, threes = _count_matches(signal, np.argsort(signal), tolerance, True)
    return float(np.log(twos / len(twos)).mean() - np.log(threes / len(threes)).mean())


def multiscale_entropy(signal: np.ndarray, tolerance: float, scales: int = 3) -> float:
    """The mean sample entropy of the signal averaged over 1 to `scales` samples."""
    entropies = []
    for scale in range(1, scales + 1):
        end = len(signal) // scale * scale
        coarse = np.sum([signal[offset:end:scale] for offset in range(scale)], axis=0) / scale
        entropies.append(sample_entropy(coarse, tolerance))
    return sum(entropies) / scales


def shannon_entropy(signal: np.ndarray, bins: int = 16) -> float:
    """In bits, over equal intervals from the lowest sample to the highest."""
    span = np.ptp(signal) or 1.0
    levels = np.minimum(((signal - signal.min()) / span * bins).astype(np.int64), bins - 1)
    return _entropy(np.bincount(levels)) / math.log(2)


def dispersion_entropy(signal: np.ndarray, classes: int = 6, dimension: int = 4) -> float:
    """In nats (Rostaghi and Azami 2016), with classes cut by the normal distribution."""
    scaled = (signal - signal.mean()) / (signal.std() * math.sqrt(2) + 1e-300)
    return _entropy(_dispersion_counts(scaled, classes, dimension))


@kernel
def _dispersion_counts(signal: np.ndarray, classes: int, dimension: int) -> np.ndarray:
    counts, pattern = np.zeros(classes**dimension, np.int64), 0
    for index in range(len(signal)):
        share = 0.5 + 0.5 * math.erf(signal[index])
        pattern = (pattern * classes + min(int(classes * share), classes - 1)) % len(counts)
        counts[pattern] += index >= dimension - 1
    return counts


def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log(shares))
