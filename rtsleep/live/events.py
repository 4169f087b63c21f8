"""What passes between the run loop and whoever shows it."""

import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from rtsleep.files.stimuli import Stimulus
from rtsleep.gate import GateState
from rtsleep.gate.eyes import EyeEvidence
from rtsleep.gate.protocol import DayProgress
from rtsleep.live.alarms import Alarm, Question
from rtsleep.records.marks import Hold, Mark
from rtsleep.scorer import EpochScore
from rtsleep.signal.electrodes import ElectrodeState
from rtsleep.stages import WAKE


@dataclass(frozen=True)
class Began:
    """The first samples have come. `start` is the session's onset 0, and `onset` this run's."""

    stream: str
    signals: tuple[str, ...]
    sampling_frequency: float
    replay: bool
    model: str
    states: int
    start: datetime
    onset: float
    first_epoch: int
    folder: Path | None


@dataclass(frozen=True)
class Status:
    """Sent on every change of the gate and with every heartbeat.

    `trouble` says why the last score is not current, if it is not. `onset` is the session's time
    now, and `due` the seconds of signal until the next score. `sent_at` lets a window that was
    frozen tell an old status from a new one.
    """

    gate: GateState
    trouble: str
    onset: float | None
    due: float
    alarms: tuple[Alarm, ...] = ()
    question: Question | None = None
    is_held: bool = False
    electrodes: tuple[ElectrodeState, ...] = ()
    is_replay: bool = False
    eyes: EyeEvidence = field(default_factory=EyeEvidence)
    eyes_at: float = 0.0  # the time now on the clock of `eyes`
    attended_seconds: float = 0.0  # for which a mark of open eyes still stands in for wake
    is_distrusted: bool = False
    stages: tuple[str, ...] = (WAKE,)  # in which the gate opens
    is_warming_up: bool = False  # the model has too few earlier epochs to be at its best
    day: DayProgress = field(default_factory=DayProgress)
    hold: Hold | None = None  # who held the gate, when and why
    sent_at: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class Samples:
    """The signals in µV, of shape (samples, signals), from sample `position` of this run on."""

    position: int
    values: np.ndarray


@dataclass(frozen=True)
class Marked:
    """A mark was taken, at this onset."""

    mark: Mark
    onset: float | None


@dataclass(frozen=True)
class Stimulated:
    """A stimulus began, and `met` the gate in this state. With None, it ended early."""

    stimulus: Stimulus
    met: GateState | None
    attended: bool = False


@dataclass(frozen=True)
class Ended:
    """The loop is over. `error` is empty if all went well."""

    error: str = ""


Event = Began | Status | Samples | EpochScore | Marked | Stimulated | Ended
