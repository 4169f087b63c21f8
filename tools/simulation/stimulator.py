"""A script that asks for all the stimuli that it can get, and the protocol's judge."""

from typing import TYPE_CHECKING

from rtsleep.files.stimulus_markers import Notice
from rtsleep.live.receivers.asker import Asker, Heard
from rtsleep.live.transport.directory import Directory

from .clock import Script

if TYPE_CHECKING:
    from .bed import Bed

#: So tight that a short story meets each limit.
LIMITS = {"min_interval_seconds": 100, "max_stimuli_per_day": 8, "max_minutes_per_day": 0.5}
_POLL_SECONDS, _POLLS = 0.05, 20


def stimulate(bed: "Bed") -> Script:
    """It does not even look at the gate, so only the scorer's answers hold it back."""
    asker, directory = Asker(bed.station, None), Directory(bed.station)
    while True:
        yield 0.5
        if directory.refresh(eager=True):
            asker.status.saw(directory.streams)
        if asker.heard_by() is not Heard.A_SCORER:
            continue
        notice = Notice("test", bed.chance.choice([0.0, 1.0, 3.0, 12.0]))
        key = asker.ask(notice)
        for _ in range(_POLLS):
            yield _POLL_SECONDS
            if (why_not := asker.answer(key)) is not None:
                break
        if why_not is None:
            asker.withdraw()
        elif not why_not:
            _judge(bed, notice.seconds)


def _judge(bed: "Bed", seconds: float) -> None:
    now, given, require = bed.clock.now, bed.outcome.stimuli, bed.oracle.require
    require(now - bed.oracle.last_open_at < 1.5, "a stimulus was granted through a closed gate")
    if given:
        waited = now - sum(given[-1])
        require(waited > LIMITS["min_interval_seconds"] - _POLLS * _POLL_SECONDS, "too soon")
    given.append((now, seconds))
    today = [seconds for at, seconds in given if at > now - 86_400]
    require(len(today) <= LIMITS["max_stimuli_per_day"], "too many stimuli in a day")
    require(sum(today) <= 60 * LIMITS["max_minutes_per_day"], "too many minutes in a day")
