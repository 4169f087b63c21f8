"""Notices a band that an amplifier's filter has removed.

Without its slow waves, sleep passes for wake. Without its fast ones, wake passes for sleep.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from rtsleep.signal.faults import ANAESTHESIA, DISCHARGES, HIGH_PASS, HISS, LOW_PASS, OK
from rtsleep.signal.frames import FRAME_SAMPLES, FRAMES_PER_EPOCH, FRAMES_PER_STEP, Segment
from rtsleep.stages import SCORING_FREQUENCY


class Edge(NamedTuple):
    """One end of the spectrum: how many dB an `outer` band lies over an `inner` one, both in Hz.

    It counts as filtered once that is under `lost`, and until it is over `back`.
    """

    word: str
    outer: tuple[float, float]
    inner: tuple[float, float]
    lost: float
    back: float


#: A filter must show at every edge of its name. Sleep has about +10, -8 and -7 dB, and a minute of
#: unfiltered EEG can have -10, -15 and -14. The last lets pass EEG that is whole up to 25 Hz.
EDGES = (
    Edge(HIGH_PASS, outer=(0.4, 0.8), inner=(2, 5), lost=-10.5, back=-5),
    Edge(LOW_PASS, outer=(26, 32), inner=(15, 19), lost=-20, back=-16),
    Edge(LOW_PASS, outer=(22, 24), inner=(15, 17), lost=-5, back=-4),
)
#: The steps whose median is judged: 55 s.
_STEPS = 11
#: A median of few steps is unsure, so it must be lower by this many dB, over their number.
_MARGIN = 12
#: A step with any other fault says nothing of the filters. A seizure has the spectrum of one.
_MEASURED = frozenset({OK, HISS, ANAESTHESIA})
#: What filtered EEG may be taken for. Once a filter is known, it is the better name.
_MISTAKEN_FOR = _MEASURED | {DISCHARGES}

_SAMPLES = FRAMES_PER_STEP * FRAME_SAMPLES
_TAPER = np.hanning(_SAMPLES)


def _weights(band: tuple[float, float]) -> np.ndarray:
    """Those that average a step's spectrum over a band."""
    hertz = np.fft.rfftfreq(_SAMPLES, 1 / SCORING_FREQUENCY).round(3)
    inside = (band[0] <= hertz) & (hertz <= band[1])
    return inside / inside.sum()


_CONTRASTS = np.array([_weights(edge.outer) - _weights(edge.inner) for edge in EDGES])


def _edge_levels(step: np.ndarray) -> list[float]:
    """The dB of each of `EDGES` in 5 s at 100 Hz. A mean of dB is hardly moved by a rhythm."""
    amplitudes = np.abs(np.fft.rfft((step - step.sum() / _SAMPLES) * _TAPER))
    return (20 * (_CONTRASTS @ np.log10(amplitudes + 1e-9))).tolist()


class PassbandCheck:
    """The stage that notes `high-pass` or `low-pass` as `fault` and `quality`.

    Across a break it keeps its verdict, and the steps that it has measured.
    """

    def __init__(self) -> None:
        self._levels = [deque[float](maxlen=_STEPS) for _ in EDGES]
        self._lost: list[Edge] = []
        self._verdict = OK
        self._broad = np.empty(0)
        self._faults: list[str] = []

    def push(self, segment: Segment) -> None:
        broad = np.concatenate([self._broad, segment.broad])
        faults = self._faults + segment.faults()
        self._broad, self._faults = broad[-_SAMPLES:], faults[-FRAMES_PER_STEP:]
        since = segment.numbers.start
        for step in segment.ends(FRAMES_PER_STEP):
            self._note(segment, range(since, step))
            samples, since = broad[segment.up_to(step, _SAMPLES)], step
            own_faults = faults[segment.up_to(step, FRAMES_PER_STEP, per_frame=1)]
            if len(samples) == _SAMPLES and _MEASURED.issuperset(own_faults):
                self._judge(_edge_levels(samples))
        self._note(segment, range(since, segment.numbers.stop))

    def skip(self, segment: Segment) -> None:
        self._broad = np.empty(0)
        self._note(segment, segment.ends(FRAMES_PER_EPOCH))

    def _judge(self, newest: list[float]) -> None:
        lost = []
        for edge, levels, level in zip(EDGES, self._levels, newest, strict=True):
            levels.append(level)
            limit = edge.back if edge in self._lost else edge.lost - _MARGIN / len(levels)
            if median(levels) < limit:
                lost.append(edge)
        whole = {edge.word for edge in EDGES if edge not in lost}
        self._lost = lost
        self._verdict = next((edge.word for edge in lost if edge.word not in whole), OK)

    def _note(self, segment: Segment, numbers: range) -> None:
        for number in numbers if self._verdict != OK else ():
            frame = segment[number]
            if frame.fault in _MISTAKEN_FOR:
                frame.fault = self._verdict
            if frame.epoch is not None and frame.quality in _MISTAKEN_FOR:
                frame.quality = self._verdict
