"""Several electrodes side by side, each cut and checked alone.

An electrode here is whatever gives a model one input: a channel, a derivation, or for a model of
several signals all of them together.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, repeat

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.blanking.blanks import Blanks
from rtsleep.signal.epochs import EpochCutter
from rtsleep.signal.faults import OK
from rtsleep.signal.moment import Moment


class Cutters:
    """An `EpochCutter` for each electrode. They yield every electrode's moment at the same time."""

    def __init__(
        self,
        count: int,
        frequency: float,
        band: Band,
        kinds: Sequence[str],
        blanks: Blanks | None = None,
    ) -> None:
        self._cutters = [EpochCutter(frequency, band, kinds, blanks=blanks) for _ in range(count)]
        self._width = len(kinds)

    @property
    def position(self) -> int:
        return self._cutters[0].position

    @property
    def samples_due(self) -> int:
        return self._cutters[0].samples_due

    def push(self, samples: np.ndarray) -> Iterator[list[Moment]]:
        """Take samples of shape (samples, electrodes × signals of each)."""
        return _side_by_side(
            [
                cutter.push(samples[:, number * self._width : (number + 1) * self._width])
                for number, cutter in enumerate(self._cutters)
            ]
        )

    def reconsider(self) -> None:
        for cutter in self._cutters:
            cutter.reconsider()

    def skip(self, count: int) -> Iterator[list[Moment]]:
        return _side_by_side([cutter.skip(count) for cutter in self._cutters])


def _side_by_side(streams: Sequence[Iterable[Moment]]) -> Iterator[list[Moment]]:
    """Join moments by their time. A cutter says nothing of a check that is plainly good."""
    if len(streams) == 1:
        return ([moment] for moment in streams[0])
    return _merged(streams)


def _merged(streams: Sequence[Iterable[Moment]]) -> Iterator[list[Moment]]:
    def time(numbered: tuple[int, Moment]) -> float:
        return numbered[1].seconds

    numbered = [zip(repeat(number), stream) for number, stream in enumerate(streams)]
    for seconds, group in groupby(heapq.merge(*numbered, key=time), key=time):
        moments = [Moment(seconds, OK)] * len(streams)
        for number, moment in group:
            moments[number] = moment
        yield moments
