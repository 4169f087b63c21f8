"""The status marker: what our own receivers need to know of a bed, at any moment."""

import json
from contextlib import suppress
from typing import NamedTuple

from rtsleep.gate.protocol import DayProgress
from rtsleep.live.alarms import Alarm, Topic
from rtsleep.stages import COVERS, WAKE

_LONGEST_DETAIL = 300


class BedStatus(NamedTuple):
    """`stage` is None unless the last score is current.

    `listening_to` has the source IDs of the stimulus streams that are heard, and `answers` the
    newest requests' keys, each with why it was refused or nothing.
    """

    stage: str | None
    replay: bool
    alarms: tuple[Alarm, ...] = ()
    listening_to: tuple[str, ...] = ()
    answers: tuple[tuple[str, str], ...] = ()
    is_warming_up: bool = False
    day: DayProgress = DayProgress()
    stages: tuple[str, ...] = (WAKE,)  # in which the gate opens, for whoever reads only this


def write_status(status: BedStatus) -> str:
    alarms = [(topic.name, detail, seconds) for topic, detail, seconds in status.alarms]
    return json.dumps(status._replace(alarms=alarms)._asdict())  # type: ignore[arg-type]


def read_status(marker: str | None) -> BedStatus | None:
    """None for anything but a status. An alarm that this version does not know is left out."""
    with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
        fields = json.loads(marker or "")
        stage = fields["stage"] if fields["stage"] in COVERS else None
        alarms = tuple(
            Alarm(Topic[name], str(detail)[:_LONGEST_DETAIL], int(seconds))
            for name, detail, seconds in fields.get("alarms", ())
            if name in Topic.__members__
        )
        listening_to = tuple(map(str, fields.get("listening_to", ())))
        answers = tuple((str(key), str(why_not)) for key, why_not in fields.get("answers", ()))
        replay, is_warming_up = bool(fields.get("replay")), bool(fields.get("is_warming_up"))
        values = zip(DayProgress(), fields.get("day", ()), strict=False)
        day = DayProgress(*(type(default)(value) for default, value in values))  # type: ignore[arg-type]
        return BedStatus(stage, replay, alarms, listening_to, answers, is_warming_up, day)
    return None
