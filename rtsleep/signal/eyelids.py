"""Whether the eyelids are open, from an eye tracker's samples. It loads nothing but NumPy.

The limits are fixed. One that followed the recent samples would in time take shut eyes for open.
"""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError


class Eyelids(Enum):
    OPEN = "open"
    CLOSED = "closed"
    UNSEEN = "unseen"


class _Unit(NamedTuple):
    least_open: float
    largest: float  # no eye opens wider


_RATIO = _Unit(0.2, 1.0)  # an eye's height over its width
_SHARE, _MILLIMETRES, _PERCENT = _Unit(0.5, 1.5), _Unit(4.0, 25.0), _Unit(50.0, 150.0)
#: What the labels of each kind of tracker match, in lower case.
_KNOWN = {
    r"diameter\.eye_openness\.(left|right)_eye": _MILLIMETRES,  # Tobii, through TittaLSL
    r"eyelid.?aperture.*": _MILLIMETRES,  # Pupil Labs' Neon
    r".*aspect.?ratio.*|((left|right).)?ear(.(left|right))?": _RATIO,
}
#: A stream of one or two channels is the opening, unless a label shows that it is not.
_NO_OPENING = r"pupil|gaze|clos|blink|valid|confidence|^[xy]$"


class EyelidReader:
    """Finds the eyelids' opening among a tracker's `labels`. `read` needs those at `indices`."""

    def __init__(self, labels: Sequence[str]) -> None:
        names = [label.strip().lower() for label in labels]
        self._openings, self._units = _find_openings(names)
        flags = [names[index].replace("diameter.", "valid.") for index in self._openings]
        has_flags = all(flag.startswith("valid.") and flag in names for flag in flags)
        self.indices = self._openings + [names.index(flag) for flag in flags if has_flags]

    def read(self, samples: np.ndarray) -> Eyelids:
        """Judge up to about a second, of shape (samples, len(indices)).

        An eye is seen if half its samples are valid. Every eye that is seen must be open.
        """
        openings, flags = np.hsplit(np.asarray(samples, float), [len(self._openings)])
        valid = (openings >= 0) & (openings <= self._units[-1].largest)
        if flags.size:
            valid &= flags > 0
        eyes = [
            float(np.median(opening[is_valid]))
            for opening, is_valid in zip(openings.T, valid.T, strict=True)
            if is_valid.sum() >= max(len(is_valid) / 2, 1)
        ]
        if not eyes:
            return Eyelids.UNSEEN
        self._units = [unit for unit in self._units if max(eyes) <= unit.largest]
        return Eyelids.OPEN if min(eyes) >= self._units[0].least_open else Eyelids.CLOSED


def _find_openings(names: list[str]) -> tuple[list[int], list[_Unit]]:
    """The channels, and the units that they may have. The first that fits them is taken."""
    for pattern, unit in _KNOWN.items():
        if found := [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]:
            return found, [unit]
    if len(names) not in (1, 2) or any(re.search(_NO_OPENING, name) for name in names):
        raise RtsleepError(
            "No channel gives the eyelids' opening; send diameter.eye_openness.left_eye (Tobii), "
            "EyelidApertureLeft (Neon) or eye_aspect_ratio, or the opening alone in one or two "
            "channels."
        )
    found = list(range(len(names)))
    if re.search(r"percent|%", names[0]):
        return found, [_PERCENT]
    if re.search(r"(?<![a-z])mm(?![a-z])", names[0]):
        return found, [_MILLIMETRES]
    return found, [_SHARE, _MILLIMETRES, _PERCENT]
