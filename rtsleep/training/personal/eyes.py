"""What the eyes showed in each epoch, told again to a gate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rtsleep.gate.eyes import EyeWitness
from rtsleep.signal.eyelids import Eyelids
from rtsleep.signal.faults import GAP
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.training.personal.marked import Marked


@dataclass(frozen=True)
class Eyes:
    """One value for each epoch of all the recordings, as the columns of the scores have them.

    The last recording says how the patient's eyes are watched. `alike` marks the epochs that were
    watched in at least those ways, and so can show what the patient's gate will do.
    """

    has_electrodes: bool
    has_tracker: bool
    blinks: np.ndarray
    eyelids: np.ndarray
    alike: np.ndarray

    @classmethod
    def of(cls, recordings: Sequence[Marked]) -> Self:
        lengths = [len(each.onsets) for each in recordings]
        seen = [
            np.full((length, 2), np.nan) if each.eyes is None else each.eyes
            for each, length in zip(recordings, lengths, strict=True)
        ]
        ways = np.array([np.isfinite(columns).any(axis=0) for columns in seen])
        has_electrodes, has_tracker = ways[-1].tolist()
        blinks, eyelids = np.concatenate(seen).T
        alike = np.repeat((ways >= ways[-1]).all(axis=1), lengths)
        return cls(has_electrodes, has_tracker, blinks, eyelids, alike)

    @property
    def are_watched(self) -> bool:
        return self.has_electrodes or self.has_tracker

    def tell(self, witness: EyeWitness, row: int, now: float) -> None:
        """Tell of the epoch that ends `now`. Its blinks are taken as evenly spread, and its
        eyelids as they were for most of it."""
        witness.watch(electrodes=self.has_electrodes, tracker=self.has_tracker)
        if self.has_electrodes and np.isnan(self.blinks[row]):
            witness.blinks(now, 0, GAP)
        elif self.has_electrodes:
            count = int(self.blinks[row])
            for blink in range(count):
                witness.blinks(now - EPOCH_SECONDS * (count - blink - 0.5) / count, 1)
            witness.blinks(now, 0)
        if self.has_tracker and not np.isnan(self.eyelids[row]):
            eyelids = Eyelids.OPEN if self.eyelids[row] >= 0.5 else Eyelids.CLOSED
            for ago in reversed(range(EPOCH_SECONDS)):
                witness.eyelids(now - ago, eyelids)
