"""What the checks remember: running means of the measures, so that a faint fault can add up."""

from typing import Any

import numpy as np

from rtsleep.signal.quality.measures import BAND_COUNT
from rtsleep.system.compiled import kernel

#: One signal's record. A level is the natural log of an RMS in µV.
TRENDS = np.dtype(
    [
        ("mains", float),  # µV at the last frame, which `run_checks` sets; NaN before the first
        ("seen", float),  # frames so far
        ("spiked_at", float),  # `seen` at the last frame that looked like spike-wave
        # Recent means of the measures of these names.
        ("box_pierce", float),
        ("autocorrelation", float),
        ("rhythm", float),
        ("kurtosis", float),
        ("bands", float, BAND_COUNT),
        # The level now, its recent mean, and how far it strays from that.
        ("level", float),
        ("recent_level", float),
        ("unrest", float),
        # The level above 25 Hz now, and its change since the last frame.
        ("fast_level", float),
        ("fast_step", float),
        # Both levels while the signal passed every check.
        ("usual_level", float),
        ("usual_fast_level", float),
        # In µV RMS: theta and alpha now, and the largest recent burst of them.
        ("rhythmic", float),
        ("burst", float),
    ],
    align=True,
)

# The weight of the newest frame in a mean over about 2.5, 6 and 10 s.
_QUICK, _MEDIUM, _SLOW = 0.2, 0.08, 0.05
# One wild window counts for no more than these.
_MOST_BOX_PIERCE = 40.0
_MOST_UNREST = 0.3
_MOST_BURST = 60.0  # µV RMS
_BURST_FADING = 0.98  # a frame: it halves in 17 s
#: Theta and alpha count as a rhythm when they are this many times the activity above 25 Hz.
_RHYTHM_OVER_MUSCLE = 1.2
_TINY = 1e-3  # µV; keeps a log finite


def blank_trends() -> np.ndarray:
    """One record, for a signal that has just begun."""
    trends = np.zeros(1, TRENDS)
    trends["mains"], trends["spiked_at"] = np.nan, -np.inf
    return trends


@kernel
def follow(trends: Any, now: Any) -> None:
    """Add one frame's measures."""
    trends.seen += 1
    quick = max(1 / trends.seen, _QUICK)
    medium = max(1 / trends.seen, _MEDIUM)
    trends.box_pierce += quick * (min(now.box_pierce, _MOST_BOX_PIERCE) - trends.box_pierce)
    trends.autocorrelation += quick * (now.autocorrelation - trends.autocorrelation)
    trends.rhythm += quick * (now.rhythm - trends.rhythm)
    trends.kurtosis += quick * (now.kurtosis - trends.kurtosis)
    for band in range(BAND_COUNT):
        trends.bands[band] += medium * (now.bands[band] - trends.bands[band])

    trends.level = np.log(now.rms + _TINY)
    step = trends.level - trends.recent_level
    unrest = min(abs(step), _MOST_UNREST) if trends.seen > 1 else 0.0
    trends.unrest += medium * (unrest - trends.unrest)
    trends.recent_level += quick * step

    fast_level = np.log(now.fast + _TINY)
    trends.fast_step = fast_level - trends.fast_level
    trends.fast_level = fast_level

    # A burst fills two frames running with theta or alpha, which a blink or muscle does not.
    rhythmic = now.middle if now.middle > _RHYTHM_OVER_MUSCLE * now.fast else 0.0
    trends.burst = max(_BURST_FADING * trends.burst, min(rhythmic, trends.rhythmic, _MOST_BURST))
    trends.rhythmic = rhythmic


@kernel
def take_as_usual(trends: Any) -> None:
    """The newest frame showed no pattern, so its levels are what this signal is like."""
    slow = max(1 / trends.seen, _SLOW)
    trends.usual_level += slow * (trends.level - trends.usual_level)
    trends.usual_fast_level += slow * (trends.fast_level - trends.usual_fast_level)
