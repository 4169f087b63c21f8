"""What a feature set is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Band:
    """A causal Butterworth filter at 100 Hz: a band-pass, or a high-pass if `high` is None."""

    low: float
    high: float | None
    order: int


@dataclass(frozen=True)
class FeatureSet:
    """A named recipe from one conditioned epoch to one row of numbers.

    `kinds` has `"eeg"` or `"eog"` for each signal that the set needs. `compute` takes a
    C-contiguous float64 array of shape (signals, 3000), in µV at 100 Hz and filtered to `band`,
    leaves it as it is, and returns a finite value for each of `columns`. Models and tables store
    the name, so a released name never changes its meaning.
    """

    name: str
    columns: tuple[str, ...]
    kinds: tuple[str, ...]
    band: Band
    compute: Callable[[np.ndarray], np.ndarray]
