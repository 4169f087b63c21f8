"""Safeguards to break one at a time, each with the fault that then shows it."""

import math
from contextlib import AbstractContextManager
from typing import NamedTuple
from unittest import mock

from rtsleep.live.amplifier.identity import Identity
from rtsleep.live.amplifier.time.rate import RateCheck
from rtsleep.live.amplifier.time.timeline import Timeline
from rtsleep.live.outputs.box import Box
from rtsleep.live.receivers import follower
from rtsleep.live.recording.recorder import Recorder

from .world import Bedside


class Sabotage(NamedTuple):
    patch: AbstractContextManager
    fault: str
    complaint: str


def _write_and_forget(box: Box, byte: bytes) -> None:
    box._port.write(byte)


def _publish_first(recorder: Recorder, score: object, publish) -> None:
    publish()
    _STORE_SCORE(recorder, score, lambda: None)


_STORE_SCORE = Recorder.score
SABOTAGES = {
    "a twin is never ours come back": Sabotage(
        mock.patch.object(Identity, "was_beside_ours", lambda *_: False),
        "a twin outlasts ours",
        "another person's EEG",
    ),
    "lag is measured": Sabotage(
        mock.patch.object(Timeline, "lag", property(lambda _: 0.0, lambda *_: None), create=True),
        "growing lag",
        "OPEN after late data",
    ),
    "the rate is checked": Sabotage(
        mock.patch.object(RateCheck, "count", lambda *_: None), "wrong rate", "at a wrong rate"
    ),
    "sleep is noticed": Sabotage(
        mock.patch.object(Bedside, "slept", lambda _: 0.0), "computer sleeps", "OPEN"
    ),
    "receivers have a watchdog": Sabotage(
        mock.patch.object(follower, "_PATIENCE", math.inf),
        "receivers connections die",
        "did not come back",
    ),
    "unsent bytes are a failure": Sabotage(
        mock.patch.object(Box, "_write", _write_and_forget), "box stops reading", "failed line"
    ),
    "a score is stored before it is published": Sabotage(
        mock.patch.object(Recorder, "score", _publish_first), "scorer killed", "not in the session"
    ),
}
