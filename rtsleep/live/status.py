"""The status marker: what a ward needs to know of a bed, at any moment. It is not for scripts."""

import json
from contextlib import suppress
from typing import NamedTuple

from rtsleep.live.alarms import Alarm, Topic
from rtsleep.stages import COVERS

_LONGEST_DETAIL = 300


class BedStatus(NamedTuple):
    """`stage` is None unless the last score is current."""

    stage: str | None
    replay: bool
    alarms: tuple[Alarm, ...] = ()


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
        return BedStatus(stage, bool(fields.get("replay")), alarms)
    return None
