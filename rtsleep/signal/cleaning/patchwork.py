"""Makes a model's 30 s from the clean pieces that trains have left. All is at 100 Hz."""

import numpy as np

from rtsleep.signal.cleaning.heartbeat import remove_known
from rtsleep.signal.cleaning.window import Knowledge
from rtsleep.signal.grid import DELAY
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

_FADE = np.linspace(0, 1, 12)[1:-1]  # from one piece into the next, so that a seam is no step
_LINE_REACH = SCORING_FREQUENCY  # samples either side, over which a line's size is averaged
_SHORTEST_WITH_BEATS = 5 * SCORING_FREQUENCY


def with_piece(earlier: np.ndarray, piece: np.ndarray, known: Knowledge) -> np.ndarray:
    """The trailing 30 s, with NaN where it is hidden, once `piece` has followed `earlier`.

    The piece is cleaned by itself: a line or a heartbeat would not keep time across a seam.
    """
    piece = piece[-EPOCH_SAMPLES:].copy()
    if len(piece):
        for frequency in known.present_lines:
            _remove_line(piece, frequency)
    if len(piece) >= _SHORTEST_WITH_BEATS:
        for heartbeat in known.present_heartbeats:
            remove_known(piece, heartbeat)
    piece[:DELAY] = np.nan  # a resampler that has just started has nothing yet
    return np.concatenate([earlier, piece])[-EPOCH_SAMPLES:]


def patch(earlier: np.ndarray, piece: np.ndarray, known: Knowledge) -> np.ndarray:
    """Join the clean pieces, and mirror them backwards to full length. The newest stays last."""
    stretch = with_piece(earlier, piece, known)
    changes = np.flatnonzero(np.diff(np.isnan(stretch), prepend=True, append=True))
    pieces = [stretch[start:stop] for start, stop in changes.reshape(-1, 2)]
    joined = np.empty(0)
    for later in pieces:
        if min(len(joined), len(later)) < len(_FADE):  # a scrap at the window's start
            joined = later
            continue
        seam = joined[-len(_FADE) :] * (1 - _FADE) + later[: len(_FADE)] * _FADE
        joined = np.concatenate([joined[: -len(_FADE)], seam, later[len(_FADE) :]])
    if not len(joined):
        return np.zeros(EPOCH_SAMPLES)  # all is hidden, and no such window is scored
    return np.pad(joined, (EPOCH_SAMPLES - len(joined), 0), "reflect")


def _remove_line(piece: np.ndarray, frequency: float) -> None:
    """In place. The second pass takes what the first left of a line that has drifted."""
    wave = np.exp(2j * np.pi * frequency * np.arange(len(piece)) / SCORING_FREQUENCY)
    for _ in range(2):
        size = _running_mean(_running_mean(piece * wave.conj()))
        piece -= 2 * (size * wave).real


def _running_mean(values: np.ndarray) -> np.ndarray:
    totals = np.concatenate([[0], np.cumsum(values)])
    starts = np.maximum(np.arange(len(values)) - _LINE_REACH, 0)
    stops = np.minimum(np.arange(len(values)) + _LINE_REACH + 1, len(values))
    return (totals[stops] - totals[starts]) / (stops - starts)
