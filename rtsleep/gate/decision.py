"""The decision: the one function that says what a stimulator may do. In doubt, nothing.

A stimulus may start if nothing objects. One that was granted may continue if the only objections
are those that it causes itself. Where the protocol allows it, a person who has just seen the eyes
open stands in for the witnesses of wake, and for nothing else.

A new witness is one more field of `Evidence`, and one more line in `decide`.
"""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from rtsleep.config import MAX_STIMULUS_SECONDS, Config, GateSettings, StimulationSettings
from rtsleep.gate.eyes import RECENT_SECONDS, EyeEvidence, eye_objections
from rtsleep.gate.grants import Dose, JournalState, Request
from rtsleep.gate.protocol import arousal_objections, limit_objections
from rtsleep.gate.reasons import Cause, GateState, Reason, bad_signal, for_stages, open_in
from rtsleep.gate.wake import SCORE_OVERDUE, EegEvidence
from rtsleep.signal.faults import OK
from rtsleep.signal.frames import BlankingState
from rtsleep.stages import EPOCH_SECONDS, WAKE

#: What every grant causes: it is under way, and it counts towards the limits.
_CAUSED_BY_A_GRANT = frozenset({Cause.GRANTED, Cause.DOSE})
#: What an electrical one causes as well, since the EEG under it is blanked.
_CAUSED_BY_BLANKING = frozenset({Cause.STIMULATING, Cause.UNSEEN, Cause.NO_BLINKS})
#: These say only that no witness shows wake. A person at the bed can stand in for that.
_WANT_OF_WAKE = frozenset(
    {Cause.ASLEEP, Cause.UNSURE, Cause.FADING, Cause.CONFIRMING, Cause.UNSEEN, Cause.NO_BLINKS}
)


class MarkEvidence(NamedTuple):
    """How the model has agreed with the marks that people made of this patient's eyes."""

    is_checked: bool
    shows_false_wake: bool
    shows_false_sleep: bool = False


class Evidence(NamedTuple):
    """What the witnesses report. `equipment` is what is wrong with the streams or the outputs."""

    eeg: EegEvidence
    eyes: EyeEvidence
    marks: MarkEvidence | None  # None until they have been read
    equipment: tuple[Reason, ...]


class Now(NamedTuple):
    """One moment: in `seconds` on the witnesses' clock, and by the local `clock` on the wall."""

    seconds: float
    clock: datetime


class Decision(NamedTuple):
    """`objections` come most telling first. `may_continue` is False where there is no grant."""

    may_start: bool
    may_continue: bool
    objections: tuple[Reason, ...]
    is_attended: bool  # a mark of open eyes stands in for wake that no witness shows
    stages: tuple[str, ...]  # that the gate is for

    @property
    def state(self) -> GateState:
        """The same, as the gate's marker says it."""
        if self.may_start:
            attended = Reason(Cause.AWAKE, "attended: the eyes were marked open")
            return GateState(True, attended if self.is_attended else open_in(self.stages))
        return GateState(False, Reason(Cause.GRANTED) if self.may_continue else self.objections[0])


def decide(
    evidence: Evidence,
    journal: JournalState,
    settings: Config,
    now: Now,
    request: Request | None = None,
) -> Decision:
    """Judge `request`, or without one the shortest stimulus that anybody might begin."""
    seconds = request.seconds if request else 0.0
    objections = [
        *_wrong_patient(journal, request),
        *evidence.equipment,
        *signal_objections(evidence.eeg, settings.gate, now.seconds),
        *_hold(journal),
        *_overlap(journal.doses.running, request),
        *_doubt_of_wake(evidence.eeg, journal, settings.gate, now.seconds),
        *eye_objections(evidence.eyes, now.seconds, settings.gate.stages),
        *_open_eyes_marked(journal, settings.gate),
        *_doubt_of_the_model(evidence.marks, journal, settings),
        *_doubt_of_the_journal(journal, settings.stimulation, request),
        *limit_objections(journal.doses, settings.stimulation, now.clock, seconds),
        *arousal_objections(evidence.eeg, settings.stimulation),
    ]
    is_attended = attended_seconds(journal, settings.stimulation) > 0 and any(
        each.cause in _WANT_OF_WAKE for each in objections
    )
    if is_attended:
        objections = [each for each in objections if each.cause not in _WANT_OF_WAKE]
        objections += _unsound_eeg(evidence.eeg, settings.gate)
    grants = [dose for dose in journal.doses.running if not dose.stopped_by]
    excused = _causes_of(grants)
    standing = [each for each in objections if each.cause not in excused]
    return Decision(
        may_start=not objections,
        may_continue=bool(grants) and not standing,
        objections=(*standing, *(each for each in objections if each.cause in excused)),
        is_attended=is_attended,
        stages=settings.gate.stages,
    )


def spoils_wake(evidence: Evidence, journal: JournalState, settings: Config, now: Now) -> str:
    """What keeps the EEG of this moment from counting towards wake, or nothing.

    A train that was told to stop may not be where it is blanked. And a rest from before a restart
    must not use up the next open time.
    """
    if any(each.cause is not Cause.EYES_FAILED for each in evidence.equipment):
        return "an interruption"
    if any(dose.stopped_by and dose.hides_the_eeg for dose in journal.doses.running):
        return "a stimulus"
    is_resting = journal.seconds_since_rest_began < settings.gate.rest_seconds
    open_time_is_running = now.seconds < evidence.eeg.rest[0] < math.inf
    return "a rest" if is_resting and open_time_is_running else ""


def _causes_of(grants: list[Dose]) -> frozenset[Cause]:
    if not grants:
        return frozenset()
    is_blanked = all(grant.electrical for grant in grants)
    return _CAUSED_BY_A_GRANT | _CAUSED_BY_BLANKING if is_blanked else _CAUSED_BY_A_GRANT


def _wrong_patient(journal: JournalState, request: Request | None) -> Iterator[Reason]:
    if request and (reason := other_patient(request.patient, journal.patient)):
        yield reason


def other_patient(meant: str | None, present: str) -> Reason | None:
    """The objection to a script that is `meant` for somebody else. None means anybody."""
    if meant is None or meant.casefold() == present.casefold():
        return None
    meant, present = (name or "a patient without a record" for name in (meant, present))
    return Reason(Cause.OTHER_PATIENT, f"this script is for {meant}, but the bed has {present}")


def signal_objections(eeg: EegEvidence, settings: GateSettings, now: float) -> Iterator[Reason]:
    """Why the newest signal cannot be relied on."""
    if not eeg.is_fresh(now, settings):
        yield Reason(Cause.NO_SIGNAL if eeg.heard_at == -math.inf else Cause.STALLED)
    if eeg.is_late:
        yield Reason(Cause.LATE)
    if eeg.quality != OK and not eeg.is_hidden:
        yield bad_signal(eeg.quality)
    if eeg.model_failure:
        yield Reason(Cause.MODEL_FAILED, f"{Cause.MODEL_FAILED.value}: {eeg.model_failure}")


def _hold(journal: JournalState) -> Iterator[Reason]:
    if journal.is_held:
        yield Reason(Cause.HOLD)


def _doubt_of_wake(
    eeg: EegEvidence, journal: JournalState, settings: GateSettings, now: float
) -> Iterator[Reason]:
    if eeg.is_hidden:
        yield Reason(Cause.STIMULATING)
    if eeg.rest[0] <= now < eeg.rest[1] or journal.seconds_since_rest_began < settings.rest_seconds:
        yield Reason(Cause.RESTING)
    if eeg.doubt is not None:
        yield for_stages(eeg.doubt, settings.stages)
    if not now - eeg.scored_at <= SCORE_OVERDUE:
        yield Reason(Cause.OVERDUE)


def _open_eyes_marked(journal: JournalState, settings: GateSettings) -> Iterator[Reason]:
    if WAKE not in settings.stages and journal.seconds_since_eyes_marked_open < RECENT_SECONDS:
        yield Reason(Cause.EYES_OPEN)


def attended_seconds(journal: JournalState, limits: StimulationSettings) -> float:
    """For how much longer a mark of open eyes stands in for wake."""
    since = journal.seconds_since_eyes_marked_open
    return max(60 * limits.attended_minutes - since, 0.0) if since >= 0 else 0.0


def _unsound_eeg(eeg: EegEvidence, settings: GateSettings) -> Iterator[Reason]:
    """What confirming wake would have ruled out too: a fault, or abnormal EEG, only just past."""
    if eeg.blanking is not BlankingState.CLEAR:
        yield Reason(Cause.UNSEEN)
    if eeg.sound_seconds < max(settings.confirm_seconds, EPOCH_SECONDS):
        yield Reason(Cause.CONFIRMING, "confirming that the EEG is good and not abnormal")


def is_distrusted(marks: MarkEvidence | None, journal: JournalState, gate: GateSettings) -> bool:
    """Whether the marks have shown the error that would open this gate wrongly.

    Only another model or a person's reason ends that.
    """
    errs = marks is not None and (
        marks.shows_false_wake if WAKE in gate.stages else marks.shows_false_sleep
    )
    return (errs or journal.is_model_distrusted) and not journal.is_model_accepted


def _doubt_of_the_model(
    marks: MarkEvidence | None, journal: JournalState, settings: Config
) -> Iterator[Reason]:
    if is_distrusted(marks, journal, settings.gate):
        of_sleep = "the model has often disagreed with the eye marks"
        yield Reason(Cause.DISTRUSTED, "" if WAKE in settings.gate.stages else of_sleep)
    if marks is None:
        yield Reason(Cause.STARTING)
    elif settings.stimulation.require_check and not marks.is_checked:
        yield Reason(Cause.UNCHECKED)


def needs_the_journal(limits: StimulationSettings, request: Request | None) -> bool:
    """Whether a restart must know of this stimulus: to count it, or to blank it."""
    return limits.seconds_remembered > 0 or (request is not None and request.hides_the_eeg)


def _doubt_of_the_journal(
    journal: JournalState, limits: StimulationSettings, request: Request | None
) -> Iterator[Reason]:
    """One that is unread or was lost may have a hold or a running block, whatever the limits."""
    if journal.problem and (journal.is_being_read or needs_the_journal(limits, request)):
        yield Reason(Cause.JOURNAL, f"{Cause.JOURNAL.value}: {journal.problem}")
    elif journal.is_being_read:
        yield Reason(Cause.STARTING)
    longest = limits.max_block_seconds or MAX_STIMULUS_SECONDS
    if journal.seconds_known < longest + limits.seconds_remembered:
        yield Reason(Cause.DOSES_LOST)


def _overlap(running: tuple[Dose, ...], request: Request | None) -> Iterator[Reason]:
    """A pulse is over before a marker could tell of it, so it stands only against a request."""
    for dose in running:
        if request:
            yield Reason(Cause.UNDER_WAY)
        elif dose.is_pulse:
            continue
        elif dose.stopped_by:
            words = f"{Cause.UNDER_WAY.value}, though told to stop: {dose.stopped_by}"
            yield Reason(Cause.UNDER_WAY, words)
        else:
            yield Reason(Cause.GRANTED)
