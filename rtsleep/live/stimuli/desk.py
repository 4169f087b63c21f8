"""Granting stimuli, and taking note of those that are given. It narrows the gate, never opens it.

A request goes: judged by the gate and the protocol, written to the disk, judged by the gate again,
and only then answered. So a crash can cost the patient a stimulus, but never add one.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import NamedTuple

from rtsleep.config import StimulationSettings
from rtsleep.files.stimulus_markers import Notice
from rtsleep.gate import GateState
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.limits import LONGEST_PULSE
from rtsleep.live.transport.markers import ANSWER_SECONDS, SILENCE_SECONDS
from rtsleep.stimulation.protocol import Dose, Protocol

#: A stimulus that comes so soon after the gate closed was begun in good faith.
_GRACE_SECONDS = 0.5
_ALARM_SECONDS = 300.0
_ANSWERS_KEPT = 16


class Now(NamedTuple):
    """One moment by each clock that matters, in seconds.

    `unix` never steps within a run. `onset` is the session's, which in a fast replay runs fast.
    """

    network: float
    unix: float
    onset: float
    local: datetime


class Answer(NamedTuple):
    """To the request with this `key`. `why_not` is empty for a grant."""

    key: str
    why_not: str


class _Request(NamedTuple):
    notice: Notice
    asked_at: float
    dose: Dose
    stored: threading.Event | None


class _Grant(NamedTuple):
    """A stimulus that may run until this onset."""

    until: float
    hides_the_eeg: bool


class Desk:
    """`gate` is always the gate's own state, before the protocol.

    `store` writes down a dose, or with True that it was refused. `given` hears of each stimulus,
    with its age in seconds and the state that it met. `answers` has the newest, for the scripts.
    """

    def __init__(
        self,
        settings: StimulationSettings,
        store: Callable[[Dose, bool], threading.Event],
        given: Callable[[Notice, float, GateState], None],
    ) -> None:
        self._settings, self.protocol = settings, Protocol(settings)
        self._store, self._given = store, given
        self._request: _Request | None = None
        self._grant: _Grant | None = None
        self._open_at = -math.inf
        self._offence = ("", -math.inf)
        self.answers: deque[Answer] = deque(maxlen=_ANSWERS_KEPT)

    def go_on_from(self, doses: Iterable[Dose]) -> None:
        """Count these doses towards the protocol's limits, and none that was heard of before."""
        self.protocol = Protocol(self._settings, doses)

    @property
    def is_deciding(self) -> bool:
        return self._request is not None

    def is_busy(self, now: Now) -> bool:
        """Whether a stimulus is being granted, or is running."""
        return self.is_deciding or (self._grant is not None and now.onset < self._grant.until)

    def offence(self, now: Now) -> str:
        """The last stimulus that met a closed gate, for some minutes after it."""
        words, at = self._offence
        return words if now.network - at < _ALARM_SECONDS else ""

    def narrow(self, gate: GateState, now: Now) -> GateState:
        """What receivers are told. A grant that anything has once stopped is over for good."""
        if gate.is_open:
            self._open_at = now.network
        grant = self._grant
        if grant is not None:
            is_blind = grant.hides_the_eeg and gate.reason.cause is Cause.STIMULATING
            if now.onset >= grant.until or not (gate.is_open or is_blind):
                grant = self._grant = None
        objection = self.protocol.objection(now.unix, now.local) if gate.is_open else None
        if grant is not None and (grant.hides_the_eeg or objection):
            return GateState(False, Reason(Cause.GRANTED))
        return GateState(False, objection) if objection else gate

    def take(self, notice: Notice, sent_at: float, gate: GateState, now: Now) -> Answer | None:
        """Hear a request, or the announcement of a stimulus that has begun.

        Gives a request's answer, unless that must wait for the disk and so for `decide`.
        """
        objection = self.protocol.objection(now.unix, now.local, notice.seconds)
        if not notice.ask:
            self._announced(notice, sent_at, gate, objection, now)
            return None
        if self.is_busy(now):
            return self._answer(notice, "another stimulus is under way")
        if why_not := self._why_not(sent_at, gate, now) or objection:
            return self._answer(notice, why_not)
        self.protocol.reserve(dose := Dose(now.unix, notice.seconds))
        stored = self._store(dose, False)
        awaited = stored if self.protocol.limits_doses else None
        self._request = _Request(notice, sent_at, dose, awaited)
        return self.decide(gate, now)

    def decide(self, gate: GateState, now: Now) -> Answer | None:
        """Call often. Gives the answer to the request that waits for the disk, when it is due."""
        if self._request is None:
            return None
        notice, asked_at, dose, stored = self._request
        why_not = self._why_not(asked_at, gate, now)
        if not why_not and stored is not None and not stored.is_set():
            return None
        self._request = None
        if why_not:
            self.protocol.take_back(dose)
            self._store(dose, True)
        else:
            self.protocol.wait_for(Dose(now.unix, notice.seconds))
            self._begin(notice, now)
            self._given(notice, 0.0, gate)
        return self._answer(notice, why_not)

    def _answer(self, request: Notice, why_not: str) -> Answer:
        self.answers.append(answer := Answer(request.ask, why_not))
        return answer

    def _why_not(self, asked_at: float, gate: GateState, now: Now) -> str:
        if not gate.is_open:
            return gate.reason
        return "the request took too long" if now.network - asked_at > ANSWER_SECONDS else ""

    def _announced(
        self, notice: Notice, sent_at: float, gate: GateState, objection: Reason | None, now: Now
    ) -> None:
        age = now.network - sent_at
        closed_for = now.network - self._open_at
        was_open = gate.is_open or closed_for <= _GRACE_SECONDS + min(age, SILENCE_SECONDS)
        if self._grant is not None and self._grant.hides_the_eeg and self.is_busy(now):
            objection = Reason(Cause.GRANTED, "another stimulus was under way")
        if closed_by := objection if was_open else gate.reason:
            words = f"'{notice.label[:40]}' was given against a closed gate ({closed_by})"
            self._offence = (words, now.network)
        elif gate.is_open:
            self._begin(notice, now._replace(onset=now.onset - age))
        self.protocol.count(dose := Dose(now.unix - age, notice.seconds))
        self._store(dose, False)
        self._given(notice, age, GateState(not closed_by, closed_by or Reason(Cause.AWAKE)))

    def _begin(self, notice: Notice, now: Now) -> None:
        hides_the_eeg = notice.electrical and notice.seconds > LONGEST_PULSE
        self._grant = _Grant(now.onset + notice.seconds, hides_the_eeg)
