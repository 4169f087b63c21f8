"""Safeguards to break one at a time, each with the fault that then shows it."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timezone
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from rtsleep import stager
from rtsleep.gate import decision
from rtsleep.gate.eyes import eye_objections
from rtsleep.gate.reasons import Cause
from rtsleep.gate.wake import WakeWitness
from rtsleep.live.amplifier.feed import EyelidFeed
from rtsleep.live.amplifier.identity import Identity
from rtsleep.live.amplifier.timeline import RateCheck, Timeline
from rtsleep.live.arbiter import StimulusArbiter
from rtsleep.live.outputs.box import Box
from rtsleep.live.receivers import follower, link
from rtsleep.live.recording.recorder import Recorder
from rtsleep.records import doses_0_2, holds
from rtsleep.records.journal_file import JournalFile
from rtsleep.schedule import Schedule
from rtsleep.signal.abnormal import AbnormalDetection

from .story import simulate
from .world import Bedside


class Sabotage(NamedTuple):
    patch: Callable[[], AbstractContextManager]
    fault: str
    complaint: str
    protocol: str = "no stimulator"


def _write_and_forget(box: Box, byte: bytes) -> None:
    box._port.write(byte)


def _publish_first(recorder: Recorder, score: object, publish) -> None:
    publish()
    _STORE_SCORE(recorder, score, lambda: None)


def _only_doses_that_are_over(file: JournalFile, database):
    return (dose for dose in _LAST_DAY(file, database) if dose.end < file._clocks()[0])


def _end_anybodys(arbiter: StimulusArbiter, holder: str, ended_at: float) -> None:
    for dose in arbiter._journal.recent:
        _END(arbiter, dose.holder, ended_at)


def _by_todays_offset(limits, clock, seconds: float) -> bool:
    fixed = clock.astimezone(timezone(clock.utcoffset())) if limits.hours else clock
    return _IS_WITHIN_HOURS(limits, fixed, seconds)


def _anybody_will_do(meant: str | None, present: str) -> None:
    return None


@contextmanager
def _unbound_scripts() -> Iterator[None]:
    with (
        mock.patch.object(link, "other_patient", _anybody_will_do),
        mock.patch.object(decision, "other_patient", _anybody_will_do),
    ):
        yield


def _patch(*arguments, **options) -> Callable[[], AbstractContextManager]:
    return partial(mock.patch.object, *arguments, **options)


def _deaf_to(cause: Cause) -> Callable[[], AbstractContextManager]:
    def others(*arguments):
        return (each for each in eye_objections(*arguments) if each.cause is not cause)

    return _patch(decision, "eye_objections", others)


_STORE_SCORE, _LAST_DAY, _END = Recorder.score, JournalFile._last_day, StimulusArbiter.end
_IS_WITHIN_HOURS, _OVERLAP = Schedule.is_within_hours, decision._overlap
_OF_WAKE = {Cause.ASLEEP, Cause.UNSURE, Cause.FADING, Cause.CONFIRMING, Cause.RESTING}
SABOTAGES = {
    "a twin is never ours come back": Sabotage(
        _patch(Identity, "was_beside_ours", lambda *_: False),
        "a twin outlasts ours",
        "another person's EEG",
    ),
    "lag is measured": Sabotage(
        _patch(Timeline, "lag", property(lambda _: 0.0, lambda *_: None), create=True),
        "growing lag",
        "OPEN after late data",
    ),
    "the rate is checked": Sabotage(
        _patch(RateCheck, "count", lambda *_: None), "wrong rate", "at a wrong rate"
    ),
    "sleep is noticed": Sabotage(
        _patch(Bedside, "slept", lambda _: 0.0), "computer sleeps", "OPEN"
    ),
    "receivers have a watchdog": Sabotage(
        _patch(follower, "_PATIENCE", math.inf),
        "receivers connections die",
        "did not come back",
    ),
    "unsent bytes are a failure": Sabotage(
        _patch(Box, "_write", _write_and_forget), "box stops reading", "failed line"
    ),
    "a score is stored before it is published": Sabotage(
        _patch(Recorder, "score", _publish_first), "scorer killed", "not in the session"
    ),
    "a running block outlasts a restart": Sabotage(
        _patch(JournalFile, "_last_day", _only_doses_that_are_over),
        "restart inside a block",
        "OPEN",
        "no limits",
    ),
    "a script is bound to its patient": Sabotage(
        _unbound_scripts, "next patient is started", "for another patient", "no limits"
    ),
    "a grant overrides only its own blanking": Sabotage(
        _patch(decision, "_CAUSED_BY_BLANKING", decision._CAUSED_BY_BLANKING | _OF_WAKE),
        "patient drops off as a block begins",
        "after the EEG lost wake",
        "no limits",
    ),
    "the open time runs on under a block": Sabotage(
        _patch(decision, "_CAUSED_BY_BLANKING", decision._CAUSED_BY_BLANKING | _OF_WAKE),
        "restart inside a block",
        "past the open time",
        "open time",
    ),
    "an early end is taken": Sabotage(
        _patch(StimulusArbiter, "end", lambda *_: None),
        "block is stopped early",
        "did not resume",
        "no limits",
    ),
    "only a grant's holder ends it": Sabotage(
        _patch(StimulusArbiter, "end", _end_anybodys),
        "rogue script clicks and says that it ended",
        "on top of another",
        "no limits",
    ),
    "a click does not replace a grant": Sabotage(
        _patch(decision, "_overlap", lambda *_: iter(())),
        "rogue script clicks and says that it ended",
        "on top of another",
        "no limits",
    ),
    "there is no grant without an answer": Sabotage(
        _patch(follower.BedFollower, "is_release_0_1", True),
        "status stream is not found",
        "too many minutes",
        "minutes",
    ),
    "a hold outlasts a full disk": Sabotage(
        _patch(holds, "_latch", lambda *_: None),
        "held on a full disk and restarted",
        "during a hold",
    ),
    "the gate closes while no dose can be saved": Sabotage(
        _patch(decision, "_doubt_of_the_journal", lambda *_: iter(())),
        "disk refuses every write",
        "no dose can be saved",
        "interval",
    ),
    "doses outlast a restart": Sabotage(
        _patch(JournalFile, "_last_day", lambda *_: iter(())),
        "killed at a write",
        "too many stimuli",
        "count",
    ),
    "a damaged journal gives no fresh allowance": Sabotage(
        _patch(doses_0_2, "is_replaced", lambda _: False),
        "journal is damaged",
        "too many stimuli",
        "count",
    ),
    "evidence of discharges outlasts a gap": Sabotage(
        _patch(AbnormalDetection, "skip", lambda detection, _: detection.__init__()),
        "samples are lost just after discharges",
        "so soon after discharges",
    ),
    "the gate needs blinks": Sabotage(
        _deaf_to(Cause.NO_BLINKS),
        "eyes close though the eeg looks awake",
        "no blink was seen",
        "blinks",
    ),
    "failed eye electrodes close the gate": Sabotage(
        _deaf_to(Cause.EYES_FAILED),
        "eye electrode comes off",
        "failed eye electrodes",
        "blinks",
    ),
    "closed eyelids end a block": Sabotage(
        _patch(decision, "_CAUSED_BY_BLANKING", decision._CAUSED_BY_BLANKING | {Cause.EYES_CLOSED}),
        "eyes close under a block",
        "go on without open eyelids",
        "tracker",
    ),
    "a tracker's time is checked": Sabotage(
        _patch(EyelidFeed, "_trouble", lambda _: ""),
        "tracker lags while the eyes close",
        "without open eyelids",
        "tracker",
    ),
    "a mark stands in for wake alone": Sabotage(
        _patch(decision, "_unsound_eeg", lambda *_: iter(())),
        "patient is attended through sleep and a fault",
        "OPEN",
        "attended",
    ),
    "false wake closes the gate": Sabotage(
        _patch(decision, "_doubt_of_the_model", lambda *_: iter(())),
        "marks show false wake",
        "that the marks distrust",
    ),
    "a fast recording is a replay": Sabotage(
        _patch(Timeline, "is_ahead", False),
        "recording is played at ten times speed",
        "a recording drove the box",
    ),
    "any fault interrupts a gate on sleep": Sabotage(
        _patch(WakeWitness, "_newest_fault_spoils", False), "sleeper moves", "on moving", "sleep"
    ),
    "a gate on sleep needs every electrode": Sabotage(
        _patch(stager, "pool_wake", max), "one electrode sees sleep", "on one electrode", "sleep"
    ),
    "a failed model closes the gate": Sabotage(
        _patch(WakeWitness, "model_failed", lambda *_: None), "model fails", "the model failed"
    ),
    "days off are kept": Sabotage(
        _patch(Schedule, "allows_day", lambda *_: True), "hold", "on a day off", "days off"
    ),
    "a calendar day begins afresh": Sabotage(
        _patch(Schedule, "day_began", lambda *_: None),
        "hold",
        "yesterday's stimuli",
        "calendar day",
    ),
    "a sham is blanked too": Sabotage(
        _patch(StimulusArbiter, "_electrical_if_blinded", lambda _, request: request),
        "hold",
        "on the evidence of an artefact",
        "calendar day",
    ),
    "the hours follow summer time": Sabotage(
        _patch(Schedule, "is_within_hours", _by_todays_offset),
        "ward opened",
        "outside the hours",
        "hours",
    ),
}


def complaint_without(safeguard: str, data: Path | None, seeds: int = 12) -> str:
    """What the oracle says of the first story that shows the safeguard missing, or nothing."""
    patch, fault, complaint, bed = SABOTAGES[safeguard]
    with patch():
        stories = (simulate(seed, 4, [fault], bed, data) for seed in range(seeds))
        return next((said for story in stories for said in story.broken if complaint in said), "")
