"""The named feature sets. docs/papers.md states how each paper was read."""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations

import numpy as np

from rtsleep.errors import RtsleepError, suggest
from rtsleep.features import entropy, similarity, spectral, temporal, visibility
from rtsleep.features.base import Band, FeatureSet
from rtsleep.stages import EPOCH_SAMPLES

MOST_CHANNELS = 16
_AR = tuple(f"ar_{lag}" for lag in range(1, 9))
_WIDE = Band(0.1, None, 2)
_GRAPH = (
    *(f"degree_bin_{n}" for n in range(1, similarity.DEGREE_BINS + 1)),
    "clustering",
    *(f"jaccard_bin_{n}" for n in range(1, similarity.JACCARD_BINS + 1)),
)
_SAMPLES = tuple(f"sample_{n}" for n in range(EPOCH_SAMPLES))
#: The cleaned samples themselves, for models of the raw signal and for panels.
SIGNAL = FeatureSet("signal", _SAMPLES, ("eeg",), spectral.SPECTRAL.band, np.ravel)


def _jain(epoch: np.ndarray) -> np.ndarray:
    signal = epoch[0]
    return np.concatenate(
        [
            visibility.degree_summary(signal),
            temporal.autoregression(signal, 8),
            [temporal.higuchi_dimension(signal, 10)],
            temporal.hjorth_parameters(signal),
            [entropy.multiscale_entropy(signal, 0.15 * signal.std())],
        ]
    )


def _jain_set(name: str) -> FeatureSet:
    graph = ("mean_degree", *(f"degree_share_{degree}" for degree in range(1, 6)))
    hjorth = ("hjorth_activity", "hjorth_mobility", "hjorth_complexity")
    columns = (*graph, *_AR, "higuchi", *hjorth, "multiscale_entropy")
    return FeatureSet(name, columns, ("eeg",), Band(0.5, 49.5, 4), _jain)


def _ganesan(kinds: tuple[str, ...], epoch: np.ndarray) -> np.ndarray:
    values: list[float] = []
    for kind, signal in zip(kinds, epoch, strict=True):
        if kind == "eeg":
            values += [*temporal.autoregression(signal, 8), temporal.higuchi_dimension(signal, 10)]
            values.append(entropy.sample_entropy(signal, 0.15 * signal.std()))
        else:
            values += [spectral.slow_power(signal), temporal.line_length(signal)]
    return np.array(values)


def _ganesan_set(kinds: tuple[str, ...], name: str) -> FeatureSet:
    own = {"eeg": (*_AR, "higuchi", "sample_entropy"), "eog": ("eog_power", "eog_differences")}
    columns = tuple(column for kind in kinds for column in own[kind])
    return FeatureSet(name, columns, kinds, Band(0.1, 45, 4), partial(_ganesan, kinds))


def _cai(epoch: np.ndarray) -> np.ndarray:
    return np.concatenate([epoch[0], visibility.penetrable_degrees(epoch[0])])


def _cai_set(name: str) -> FeatureSet:
    columns = tuple(f"{part}_{n}" for part in ("sample", "degree") for n in range(EPOCH_SAMPLES))
    return FeatureSet(name, columns, ("eeg",), Band(0.3, None, 2), _cai)


def _diykh_unit_free(count: int, epoch: np.ndarray) -> np.ndarray:
    return similarity.unit_free_features(epoch[0], count)


def _diykh_unit_free_set(count: int, name: str) -> FeatureSet:
    columns = (*_GRAPH, *similarity.STATISTICS[:count])
    return FeatureSet(name, columns, ("eeg",), Band(0.3, None, 2), partial(_diykh_unit_free, count))


def _diykh_microvolts(count: int, epoch: np.ndarray) -> np.ndarray:
    return similarity.microvolt_features(epoch[0], count)


def _diykh_microvolt_set(count: int, name: str) -> FeatureSet:
    return FeatureSet(name, _GRAPH, ("eeg",), Band(0.3, None, 2), partial(_diykh_microvolts, count))


def _xia(epoch: np.ndarray) -> np.ndarray:
    return np.array(
        [
            *map(entropy.shannon_entropy, epoch),
            *(entropy.approximate_entropy(signal, 0.2 * signal.std()) for signal in epoch),
            *map(entropy.dispersion_entropy, epoch),
            *map(temporal.hurst_exponent, epoch),
            *(temporal.warping_distance(*pair) for pair in combinations(epoch, 2)),
        ]
    )


def _xia_set(channels: int, name: str) -> FeatureSet:
    numbers = range(1, channels + 1)
    each = ("shannon_entropy", "approximate_entropy", "dispersion_entropy", "hurst")
    columns = (
        *(f"{feature}_{number}" for feature in each for number in numbers),
        *(f"dtw_{first}_{second}" for first, second in combinations(numbers, 2)),
    )
    return FeatureSet(name, columns, ("eeg",) * channels, _WIDE, _xia)


_SETS: dict[str, Callable[[str], FeatureSet]] = {
    "spectral": lambda name: spectral.SPECTRAL,
    "signal": lambda name: SIGNAL,
    "jain2021": _jain_set,
    "ganesan2020-eeg": partial(_ganesan_set, ("eeg",)),
    "ganesan2020-eog": partial(_ganesan_set, ("eog",)),
    "ganesan2020-both": partial(_ganesan_set, ("eeg", "eog")),
    "cai2021": _cai_set,
    **{f"diykh2016-unit-free-{n}": partial(_diykh_unit_free_set, n) for n in (6, 10, 12)},
    **{f"diykh2016-{n}": partial(_diykh_microvolt_set, n) for n in (6, 10, 12)},
    **{f"xia2023-{count}": partial(_xia_set, count) for count in range(2, MOST_CHANNELS + 1)},
}


@cache
def feature_set(name: str) -> FeatureSet:
    """The feature set of this name."""
    if name not in _SETS:
        raise RtsleepError(f"There is no feature set '{name[:60]}'; {suggest(name, list(_SETS))}")
    return _SETS[name](name)
