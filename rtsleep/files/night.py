"""One recording as a table of features."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Night:
    """The epochs of one recording, in order of time.

    `features` has shape (epochs, columns); a row is NaN where `quality` is not `"ok"`.
    `stages` holds labels of `rtsleep.stages` as finely as they were scored, `OTHER` or `?`.
    `positions` numbers the epochs within the original night. It jumps where an excerpt was
    joined from separate stretches, although `onsets` (seconds in this file) do not. `disturbed`
    holds each epoch's `Disturbance`, which matters to the gate and not to the stage.
    """

    name: str
    subject: str
    feature_set: str
    channels: tuple[str, ...]
    onsets: np.ndarray
    positions: np.ndarray
    features: np.ndarray
    quality: np.ndarray
    stages: np.ndarray
    disturbed: np.ndarray
