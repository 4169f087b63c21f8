"""Whether the eyelids are open, from an eye tracker's samples. It loads nothing but NumPy."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from rtsleep.errors import RtsleepError


class Eyelids(Enum):
    OPEN = "open"
    CLOSED = "closed"
    UNSEEN = "unseen"


class EyelidReader:
    """Finds the eyelids' opening among a tracker's `labels`. `read` needs those at `indices`."""

    def __init__(self, labels: Sequence[str]) -> None:
        names = [label.lower() for label in labels]
        words = ("diameter.eye_openness", "eyelidaperture", "eye_aspect_ratio")
        openings = [n for n, name in enumerate(names) if name.startswith(words)]
        if not openings and len(names) in (1, 2):
            openings = list(range(len(names)))
        if not openings:
            raise RtsleepError(f"The stream has no eyelid opening; looked for {', '.join(words)}.")
        self.indices = openings
        self._least = 3.0 if names[openings[0]].startswith(words[:2]) else 0.2

    def read(self, samples: np.ndarray) -> Eyelids:
        """Judge up to about a second, of shape (samples, len(indices))."""
        seen = samples[np.isfinite(samples)]
        if not len(seen):
            return Eyelids.UNSEEN
        return Eyelids.OPEN if np.median(seen) >= self._least else Eyelids.CLOSED
