"""What the limits under `[stimulation]` have against a stimulus. Each function is pure."""

import math
from collections.abc import Iterator
from datetime import datetime

from rtsleep.config import StimulationSettings
from rtsleep.gate.grants import DoseState
from rtsleep.gate.reasons import Cause, Reason, by_protocol
from rtsleep.gate.wake import EegEvidence
from rtsleep.stages import DAY_SECONDS

_ROUNDING = 1e-6  # seconds


def limit_objections(
    doses: DoseState, limits: StimulationSettings, clock: datetime, seconds: float
) -> Iterator[Reason]:
    """Against a stimulus of `seconds` that begins when the local `clock` says so."""
    if seconds > limits.max_block_seconds > 0:
        yield by_protocol(f"a stimulus may last at most {limits.max_block_seconds:g} s")
    if not _is_within_hours(limits, clock, 0.0):
        yield by_protocol("outside the hours for stimulation")
    elif not _is_within_hours(limits, clock, seconds):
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


def _is_within_hours(limits: StimulationSettings, clock: datetime, seconds: float) -> bool:
    if not limits.hours:
        return True
    wall = clock.replace(tzinfo=None)
    end = datetime.fromtimestamp(clock.timestamp() + seconds, clock.tzinfo).replace(tzinfo=None)
    on_the_wall = max(seconds, (end - wall).total_seconds())  # summer time may begin meanwhile
    time = (wall - wall.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    return any(
        length == DAY_SECONDS or (time - start) % DAY_SECONDS + on_the_wall < length
        for start, length in limits.spans_of_the_day()
    )
