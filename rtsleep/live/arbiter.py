"""Carrying out the decision: answering requests, and entering every stimulus in the journal.

A request is judged, written down if a restart must know of it, judged again, and only then
answered. So a crash can cost the patient a stimulus, but never add one.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rtsleep.config import Config
from rtsleep.gate.decision import (
    Decision,
    Evidence,
    Now,
    decide,
    is_distrusted,
    needs_the_journal,
    spoils_wake,
)
from rtsleep.gate.grants import Dose, JournalState, Request
from rtsleep.gate.protocol import DayProgress, day_progress
from rtsleep.gate.reasons import Cause, GateState, Reason
from rtsleep.live.transport.markers import ANSWER_SECONDS, SILENCE_SECONDS
from rtsleep.records.journal import Journal
from rtsleep.records.journal_file import DISTRUST, REST

#: A stimulus that is announced so soon after the gate closed was begun in good faith.
_GRACE_SECONDS = 0.5
#: Good faith excuses none of these, since the gate's marker cannot warn of them.
_NEVER_EXCUSED = (Cause.PROTOCOL, Cause.DOSE, Cause.OTHER_PATIENT)
_ALARM_SECONDS = 300.0
_ANSWERS_KEPT = 16
_OPEN = GateState(True, Reason(Cause.AWAKE))


class Reply(NamedTuple):
    """To the request with this `key`. `why_not` is empty for a grant."""

    key: str
    why_not: str


class StimulusStart(NamedTuple):
    """A stimulus began `age` seconds ago, and `met` the gate in this state."""

    dose: Dose
    age: float
    met: GateState


class _Waiting(NamedTuple):
    """A request whose `reserved` dose is on its way to the disk."""

    key: str
    request: Request
    asked_at: float
    reserved: Dose
    ticket: float


class StimulusArbiter:
    """Answers requests for stimuli, and enters each dose in the journal.

    It has no rule of its own for whether a stimulus may run: it asks `decide`.
    `observe` gives the evidence and the time. Its caller empties `news`, which has each answer,
    each start, and each dose that ended early. `answers` keeps the newest, for the scripts.
    """

    def __init__(
        self, config: Config, journal: Journal, observe: Callable[[], tuple[Evidence, Now]]
    ) -> None:
        self._config, self._journal, self._observe = config, journal, observe
        self._waiting: _Waiting | None = None
        self._open_at = self._rest_noted = -math.inf
        self._offence = ("", -math.inf)
        self.news: deque[Reply | StimulusStart | Dose] = deque()
        self.answers: deque[Reply] = deque(maxlen=_ANSWERS_KEPT)

    @property
    def is_deciding(self) -> bool:
        return self._waiting is not None

    def offence(self, now: float) -> str:
        """The last stimulus that met a closed gate, for some minutes after it."""
        words, at = self._offence
        return words if now - at < _ALARM_SECONDS else ""

    def decision(self, request: Request | None = None) -> Decision:
        """As things stand. Asking changes nothing."""
        evidence, now = self._observe()
        return decide(evidence, self._journal_at(now), self._config, now, request)

    def day(self) -> DayProgress:
        now = self._observe()[1]
        return day_progress(self._journal_at(now).doses, self._config.stimulation, now.clock)

    def spoils_wake(self) -> str:
        """For the caller to tell the witness, before it scores anything."""
        evidence, now = self._observe()
        return spoils_wake(evidence, self._journal.state(), self._config, now)

    def enforce(self) -> Decision:
        """The decision to send out. A grant that it stops is over for good, and a rest is owed."""
        evidence, now = self._observe()
        journal = self._journal_at(now)
        decision = decide(evidence, journal, self._config, now)
        if decision.may_start:
            self._open_at = now.seconds
        for dose in journal.doses.running:
            if not (dose.stopped_by or decision.may_continue):
                self._journal.add(dose._replace(stopped_by=str(decision.objections[0])))
        if self._rest_noted < evidence.eeg.rest[0] <= now.seconds:
            self._rest_noted = evidence.eeg.rest[0]
            self._journal.note(REST)
        has_erred = is_distrusted(evidence.marks, journal, self._config.gate)
        if has_erred and not journal.is_model_distrusted:
            self._journal.note(DISTRUST)
        return decision

    def ask(self, key: str, request: Request, holder: str, asked_at: float) -> None:
        """`holder` asks whether it may begin. The answer may have to wait for `step`."""
        request = self._electrical_if_blinded(request)
        if self._waiting is not None:
            self._answer(key, Cause.UNDER_WAY.value)
        elif why_not := self._why_not(request, asked_at):
            self._answer(key, why_not)
        elif needs_the_journal(self._config.stimulation, request):
            # A crash must count it as if it had begun at the last moment that it could.
            latest = self._dose(request, holder, age=-ANSWER_SECONDS)
            self._waiting = _Waiting(key, request, asked_at, latest, self._journal.reserve(latest))
        else:
            self._grant(key, self._dose(request, holder))

    def step(self) -> None:
        """Call often. Answers the request that waits for the disk, when that is due."""
        if self._waiting is None:
            return
        key, request, asked_at, reserved, ticket = self._waiting
        if why_not := self._why_not(request, asked_at):
            self._refuse_waiting(why_not)
        elif self._journal.has_saved(ticket):
            self._waiting = None
            dose = self._dose(request, reserved.holder)
            self._grant(key, dose._replace(key=reserved.key))

    def announce(self, request: Request, holder: str, began_at: float) -> None:
        """`holder` has begun without asking. It counts, and is a grant if it would have got one."""
        request = self._electrical_if_blinded(request)
        now, objections = self._observe()[1].seconds, self.decision(request).objections
        age, stopped_by = now - began_at, str(objections[0]) if objections else ""
        if now - self._open_at <= _GRACE_SECONDS + min(age, SILENCE_SECONDS):
            objections = tuple(each for each in objections if each.cause in _NEVER_EXCUSED)
        if objections:
            what = "one" if self._config.stimulation.blinded else f"'{request.label[:40]}'"
            words = f"{what} was given against a closed gate ({objections[0]})"
            self._offence = (words, now)
        dose = self._dose(request, holder, age)._replace(stopped_by=stopped_by)
        met = GateState(False, objections[0]) if objections else _OPEN
        self._journal.add(dose)
        self.news.append(StimulusStart(dose, age, met))

    def end(self, holder: str, ended_at: float) -> None:
        """`holder` says that it has stopped. That ends its own stimuli, and nobody else's."""
        if self._waiting is not None and self._waiting.reserved.holder == holder:
            self._refuse_waiting("the script gave up waiting")
        end = self._journal.now() - (self._observe()[1].seconds - ended_at)
        for dose in self._journal.recent:
            if dose.holder == holder and dose.at - _GRACE_SECONDS <= end < dose.end:
                self.news.append(ended := dose._replace(delivered=max(end - dose.at, 0.0)))
                self._journal.add(ended)

    def _electrical_if_blinded(self, request: Request) -> Request:
        """A sham that left the EEG in sight would meet another gate, and so give the arm away."""
        return request._replace(electrical=True) if self._config.stimulation.blinded else request

    def _journal_at(self, now: Now) -> JournalState:
        limits = self._config.stimulation
        day_began = limits.schedule.day_began(now.clock) if limits.day_starts else None
        return self._journal.state(day_began)

    def _dose(self, request: Request, holder: str, age: float = 0.0) -> Dose:
        dose = self._journal.new_dose(request, holder, age)
        return dose._replace(attended=self.decision(request).is_attended)

    def _why_not(self, request: Request, asked_at: float) -> str:
        if objections := self.decision(request).objections:
            return objections[0]
        is_stale = self._observe()[1].seconds - asked_at > ANSWER_SECONDS
        return "the request took too long" if is_stale else ""

    def _refuse_waiting(self, why_not: str) -> None:
        assert self._waiting is not None
        self._journal.withdraw(self._waiting.reserved)
        self._answer(self._waiting.key, why_not)
        self._waiting = None

    def _grant(self, key: str, dose: Dose) -> None:
        self._journal.add(dose)
        self.news.append(StimulusStart(dose, 0.0, _OPEN))
        self._answer(key, "")

    def _answer(self, key: str, why_not: str) -> None:
        self.answers.append(Reply(key, str(why_not)))
        self.news.append(self.answers[-1])
