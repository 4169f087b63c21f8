"""Lengths of time and the day's doses, in the words of the window and the ward. It holds no Qt."""

import math

from rtsleep.gate.protocol import DayProgress

DISAGREEING = "The models disagree"
WARMING_UP = "warming up"
RUNNING_OUT = "The day is running out before its target"


def lasted(seconds: int) -> str:
    """A duration as people say it."""
    hours, minutes = divmod(seconds // 60, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min" if minutes else f"{seconds} s"


def countdown(seconds: float) -> str:
    """The last hour is counted in seconds too."""
    minutes, rest = divmod(whole := math.ceil(seconds), 60)
    return f"{minutes} min {rest} s" if 0 < minutes < 60 else lasted(whole)


def doses_given(day: DayProgress) -> str:
    """Such as "3 of 4 stimuli", or nothing if the protocol has no daily target or limit."""
    parts = [f"{day.stimuli} of {day.stimuli_goal} stimuli"] if day.stimuli_goal else []
    if day.minutes_goal:
        parts.append(f"{round(day.minutes, 1):g} of {day.minutes_goal:g} min")
    return ", ".join(parts)
