"""What the limits under `[stimulation]` have against a stimulus. Each function is pure."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from rtsleep.config import StimulationSettings
from rtsleep.gate.grants import DoseState
from rtsleep.gate.reasons import Cause, Reason, by_protocol
from rtsleep.gate.wake import EegEvidence
from rtsleep.schedule import STUDY_DAY
from rtsleep.stages import HOUR_SECONDS

_ROUNDING = 1e-6  # seconds
#: Of a day that is running out, so much notice is given, or a quarter of its hours if that is less.
_LONGEST_NOTICE = 2 * HOUR_SECONDS


def limit_objections(
    doses: DoseState, limits: StimulationSettings, clock: datetime, seconds: float
) -> Iterator[Reason]:
    """Against a stimulus of `seconds` that begins when the local `clock` says so."""
    if seconds > limits.max_block_seconds > 0:
        yield by_protocol(f"a stimulus may last at most {limits.max_block_seconds:g} s")
    schedule = limits.schedule
    if not schedule.is_within_days(clock, 0.0):
        needs_day_one = not limits.day_one and any(run.kind == STUDY_DAY for run in schedule.days)
        yield by_protocol("day_one is not set" if needs_day_one else "not a day for stimulation")
    elif not schedule.is_within_days(clock, seconds):
        yield by_protocol("the stimulus would run past the days for stimulation")
    if not schedule.is_within_hours(clock, 0.0):
        yield by_protocol("outside the hours for stimulation")
    elif not schedule.is_within_hours(clock, seconds):
        yield by_protocol("the stimulus would run past the hours for stimulation")
    if doses.count_in_day >= limits.max_stimuli_per_day > 0:
        yield by_protocol("the day's stimuli have been given", Cause.DOSE)
    seconds_left = 60 * (limits.max_minutes_per_day or math.inf) - doses.seconds_in_day
    if seconds_left < _ROUNDING:
        yield by_protocol("the day's minutes have been given", Cause.DOSE)
    elif seconds > seconds_left + _ROUNDING:
        yield by_protocol("the stimulus would pass the day's minutes", Cause.DOSE)
    if limits.min_interval_seconds and doses.seconds_since_last < limits.min_interval_seconds:
        yield by_protocol("waiting out the interval", Cause.DOSE)


def arousal_objections(eeg: EegEvidence, limits: StimulationSettings) -> Iterator[Reason]:
    if eeg.awake_seconds < limits.min_awake_seconds:
        yield by_protocol("not yet awake for long enough")
    if (limits.min_vigilance, limits.max_vigilance) == (0, 100):
        return
    if eeg.vigilance is None:
        yield by_protocol("vigilance is not yet known")
    elif not limits.min_vigilance <= eeg.vigilance <= limits.max_vigilance:
        yield by_protocol("vigilance is outside its range")


class DayProgress(NamedTuple):
    """Where the protocol's day stands, for people. A goal is the target, or else the limit, or 0.

    It `is_running_out` when little more time is left in it than the rest of its target needs.
    """

    stimuli: int = 0
    stimuli_goal: int = 0
    minutes: float = 0.0
    minutes_goal: float = 0.0
    block_seconds_left: float = 0.0
    interval_seconds_left: float = 0.0
    is_running_out: bool = False


def day_progress(doses: DoseState, limits: StimulationSettings, clock: datetime) -> DayProgress:
    block_left = max(-doses.seconds_since_last, 0.0)
    interval_left = max(limits.min_interval_seconds - doses.seconds_since_last, 0.0)
    return DayProgress(
        stimuli=doses.count_in_day,
        stimuli_goal=limits.target_stimuli_per_day or limits.max_stimuli_per_day,
        minutes=doses.seconds_in_day / 60,
        minutes_goal=limits.target_minutes_per_day or limits.max_minutes_per_day,
        block_seconds_left=block_left,
        interval_seconds_left=0.0 if block_left else interval_left,
        is_running_out=_is_running_out(doses, limits, clock),
    )


def _is_running_out(doses: DoseState, limits: StimulationSettings, clock: datetime) -> bool:
    count = max(limits.target_stimuli_per_day - doses.count_in_day, 0)
    seconds = 60 * limits.target_minutes_per_day - doses.seconds_in_day
    schedule = limits.schedule
    if not (count or seconds > _ROUNDING) or not schedule.allows_day(schedule.day_of(clock)):
        return False
    stimulating = max(seconds, count * limits.stimulus_seconds)
    needed = stimulating + max(count - 1, 0) * limits.min_interval_seconds
    notice = min(_LONGEST_NOTICE, schedule.seconds_left() / 4)
    return 0 < schedule.seconds_left(clock) <= needed + notice
