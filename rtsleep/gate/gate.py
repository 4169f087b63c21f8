"""The library's gate: the decision for a program that has no journal and no protocol."""

import math
from datetime import datetime
from typing import Any

from rtsleep.config import Config, GateSettings
from rtsleep.gate.decision import Evidence, MarkEvidence, Now, decide, signal_objections
from rtsleep.gate.grants import DoseState, JournalState
from rtsleep.gate.reasons import Cause, GateState, Reason
from rtsleep.gate.wake import WakeWitness

_NO_PAST = JournalState(
    patient="",
    is_being_read=False,
    is_held=False,
    doses=DoseState(),
    problem="",
    seconds_known=math.inf,
    seconds_since_rest_began=math.inf,
    seconds_since_eyes_marked_open=math.inf,
    is_model_distrusted=False,
    is_model_accepted=False,
)
_NO_MARKS = MarkEvidence(is_checked=False, shows_false_wake=False)


class Gate(WakeWitness):
    """Open only while the signal is fresh and good, wake is confirmed, and nobody holds it.

    Keywords are the keys of the config's `[gate]` table. A `Scorer` feeds it. Every `now` is in
    seconds on one clock of the caller's choice.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(GateSettings(**settings))
        self._config, self._past = Config(gate=self.settings), _NO_PAST
        self._blocked_by: tuple[Reason, ...] = ()

    def state(self, now: float) -> GateState:
        """The state at `now`. Asking changes nothing."""
        evidence = Evidence(self.evidence, self.eyes.evidence, _NO_MARKS, self._blocked_by)
        return decide(evidence, self._past, self._config, Now(now, datetime.min)).state

    def signal_trouble(self, now: float) -> str:
        """Why the last score cannot be taken as current, or nothing."""
        hidden = Reason(Cause.STIMULATING) if self.evidence.is_hidden else ""
        troubles = [*self._blocked_by, *signal_objections(self.evidence, self.settings, now)]
        return troubles[0] if troubles else hidden

    def hold(self, held: bool = True) -> None:
        """Keep the gate closed until called with False."""
        self._past = self._past._replace(is_held=held)

    def block(self, reason: str | None) -> None:
        """Stay closed for a reason outside the signal until it is lifted, then confirm afresh."""
        self._blocked_by = ()
        if reason:
            cause = reason.cause if isinstance(reason, Reason) else Cause.BLOCKED
            self._blocked_by = (Reason(cause, reason),)
            self.interrupt("an interruption")

    glance, sight = WakeWitness.sliding_window, WakeWitness.blanking  # as release 0.2 named them

    def epoch(self, *score: Any, **more: Any) -> None:
        super().epoch(*score, **more)
        if self._blocked_by:  # it lasts into the next epoch
            self.interrupt("an interruption")
