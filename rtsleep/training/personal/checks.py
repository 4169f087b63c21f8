"""The marked epochs as checks of up to two minutes, and the blocks of time that are held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE
from rtsleep.training.personal.marked import Marked
from rtsleep.trust.spot_checks import MARK_SECONDS

BLOCKS = 5
#: Epochs either side of a held-out block that are not learnt from.
_GUARD = 2
_CHECK_EPOCHS = round(MARK_SECONDS / EPOCH_SECONDS)
#: Either this many separate looks with `FEWEST_IN_LOOKS` epochs, or `FEWEST_EPOCHS` in all.
FEWEST_LOOKS, FEWEST_IN_LOOKS, FEWEST_EPOCHS = 3, 8, 20


@dataclass(frozen=True)
class Checks:
    """One value for each epoch of all the recordings, laid end to end.

    `awake` and `asleep` say what is marked. `number` counts the checks, and `look` the looks at
    the eyes as the window does. A repeated mark or a hypnogram makes a look longer than a check.
    """

    awake: np.ndarray
    asleep: np.ndarray
    number: np.ndarray
    look: np.ndarray

    @classmethod
    def of(cls, recordings: Sequence[Marked]) -> Self:
        states = np.concatenate([np.empty(0, str), *(each.states for each in recordings)])
        begins = np.concatenate([np.empty(0, bool), *map(_begins_a_look, recordings)])
        begins[1:] |= states[1:] != states[:-1]
        look = np.cumsum(begins) - 1
        within = np.arange(len(states)) - np.flatnonzero(begins)[look]
        awake = states == WAKE
        return cls(
            awake, ~awake & (states != UNSCORED), np.cumsum(within % _CHECK_EPOCHS == 0), look
        )

    @property
    def states(self) -> tuple[np.ndarray, np.ndarray]:
        return self.awake, self.asleep

    @property
    def marked(self) -> np.ndarray:
        return self.awake | self.asleep

    @property
    def count(self) -> int:
        return len(np.unique(self.number[self.marked]))

    @property
    def looks(self) -> list[int]:
        """How many there are of each state."""
        return [len(set(self.look[state])) for state in self.states]

    @property
    def are_enough(self) -> bool:
        return all(
            state.sum() >= (FEWEST_IN_LOOKS if looks >= FEWEST_LOOKS else FEWEST_EPOCHS)
            for state, looks in zip(self.states, self.looks, strict=True)
        )

    def only(self, kept: np.ndarray) -> Self:
        return replace(self, awake=self.awake & kept, asleep=self.asleep & kept)

    def blocks(self) -> list[np.ndarray]:
        """Each state's checks, cut into up to `BLOCKS` runs of time. A check is never split."""
        block = np.full(len(self.number), -1)
        for state in self.states:
            numbers, place = np.unique(self.number[state], return_inverse=True)
            block[state] = place * BLOCKS // max(len(numbers), 1)
        return [block == each for each in np.unique(block[block >= 0])]

    def apart_from(self, block: np.ndarray) -> Self:
        """What may be learnt from while `block` is held out."""
        near = np.convolve(block, np.ones(2 * _GUARD + 1))[_GUARD:-_GUARD] > 0
        guarded = self.only(~near)
        return guarded if guarded.awake.any() and guarded.asleep.any() else self.only(~block)


def _begins_a_look(recording: Marked) -> np.ndarray:
    return follows_a_gap(recording) | np.isin(recording.onsets, recording.check_starts)


def follows_a_gap(recording: Marked) -> np.ndarray:
    """The first epoch, and each that does not follow on the one before."""
    return np.diff(recording.onsets, prepend=-np.inf) > 1.5 * EPOCH_SECONDS
