"""A script's link to one bed's scorer. Nothing here blocks, so a simulation can drive it too."""

import math
import uuid
from collections.abc import Callable, Generator
from typing import TypeVar

from rtsleep.files.stimulus_markers import ENDING, Notice, write_notice
from rtsleep.gate.decision import other_patient
from rtsleep.gate.grants import Request
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.gate.wake import SCORE_OVERDUE
from rtsleep.live.outputs.status import read_status
from rtsleep.live.receivers.follower import BedFollower
from rtsleep.live.transport import markers
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.marker_streams import MarkerOutlet
from rtsleep.live.transport.network import Network
from rtsleep.stages import in_words

Result = TypeVar("Result")
#: Work that yields whenever it must wait a moment, and then returns its result.
Steps = Generator[None, None, Result]
_MEETING_SECONDS = 15.0  # for the scorer to find a script's stream, once
_ANSWERS_WAY_SECONDS = 0.25


class ScorerLink:
    """Bound to `patient`, or with None to the first whose gate it hears. Empty means no record.

    It is bound to the gate's `stages` in the same way.
    Its outlet appears with the first stimulus, so that a script that only listens needs none.
    """

    def __init__(
        self,
        network: Network,
        bed: str | int | None,
        patient: str | None,
        stages: tuple[str, ...] = (),
    ) -> None:
        self._network, self._patient, self.stages = network, patient, stages
        self._directory, self._bed = Directory(network), BedFollower(network, bed)
        self._outlet_name = markers.for_bed(markers.STIMULUS_STREAM, bed)
        self._outlet: MarkerOutlet | None = None
        self._granted_until = -math.inf
        self._ended_at: float | None = None  # on LSL's clock, until a scorer has been told

    def reason(self) -> Reason:
        """Call often. It reads what has come this very moment, so no delay can keep an OPEN."""
        if self._directory.refresh(eager=not self._bed.gate.is_connected):
            self._bed.saw(self._directory.streams)
        self._bed.read()
        reason = self._bed.reason()
        if reason.cause not in (Cause.SILENT, Cause.TWO_SCORERS):
            self._patient = self._bed.patient if self._patient is None else self._patient
            self.stages = self.stages or self._bed.stages
            if self.stages != self._bed.stages:
                ours, its = in_words(self.stages), in_words(self._bed.stages)
                words = f"this script is for {ours}, but the gate opens in {its}"
                reason = Reason(Cause.OTHER_STAGES, words)
            if self._bed.patient is not None:
                reason = other_patient(self._patient, self._bed.patient) or reason
            elif self._patient is not None:
                reason = Reason(Cause.OTHER_PATIENT, "this scorer is too old to name its patient")
        if reason.cause not in (Cause.AWAKE, Cause.GRANTED):
            self._granted_until = -math.inf
        if self._ended_at is not None and self._outlet is not None and self._is_heard():
            self._outlet.send(ENDING, self._ended_at)
            self._ended_at = None
        return reason

    def is_open(self) -> bool:
        """Whether a stimulus may start, or the one that this link was granted may continue."""
        return self.reason().cause is Cause.AWAKE or self._network.now() < self._granted_until

    def may_start(self) -> bool:
        return self.reason().cause is Cause.AWAKE and self._network.now() >= self._granted_until

    def ask(self, request: Request) -> Steps[str]:
        """Ask for a stimulus. Returns why not, or nothing: then it must begin at once."""
        outlet = self._outlet = self._outlet or self._network.marker_outlet(self._outlet_name)
        # Release 0.1 is known only by its next score.
        patience = _MEETING_SECONDS if self._bed.gate.about else SCORE_OVERDUE
        if not (yield from self._wait_for(self._can_ask, patience)):
            return "the scorer does not hear this script; check the firewall"
        if not self.may_start():
            return self.reason()
        notice = Notice(request._replace(patient=self._patient))
        if not self._bed.is_release_0_1:  # which cannot answer, and has no limits to keep
            key = uuid.uuid4().hex
            if why_not := (yield from self._await_grant(outlet, notice._replace(ask=key))):
                return why_not
            notice = notice._replace(granted=key)
        outlet.send(write_notice(notice))
        self._granted_until = self._network.now() + request.seconds
        return ""

    def end(self) -> None:
        """The stimulus has stopped. If no scorer listens now, the next one is told."""
        self._granted_until = -math.inf
        if self._outlet is not None and self._ended_at is None:
            self._ended_at = self._network.lsl_time()
            self.reason()

    @property
    def is_using_liblsl(self) -> bool:
        return self._directory.is_searching or self._bed.is_connecting

    def close(self) -> None:
        self._withdraw()
        self._bed.close()

    def _await_grant(self, outlet: MarkerOutlet, notice: Notice) -> Steps[str]:
        """A grant goes stale if this script is held up. One that is not used is handed back."""
        longest, asked_at = markers.ANSWER_SECONDS + _ANSWERS_WAY_SECONDS, self._network.now()
        outlet.send(write_notice(notice))
        yield from self._wait_for(lambda: self._answer(notice.ask) is not None, longest)
        if why_not := self._answer(notice.ask):
            return why_not
        if why_not is None or self._network.now() - asked_at > longest:
            outlet.send(ENDING)
            if why_not is None:  # the connection may be dead, and a new stream gets a new one
                self._withdraw()
            return "the scorer's answer did not come in time"
        reason = self.reason()  # the protocol may object to the next stimulus by now
        if reason.cause in (Cause.AWAKE, Cause.GRANTED, Cause.PROTOCOL):
            return ""
        outlet.send(ENDING)
        return reason

    def _answer(self, key: str) -> str | None:
        status = read_status(self._bed.status.newest())
        return dict(status.answers).get(key) if status else None

    def _can_ask(self) -> bool:
        self.reason()
        return self._bed.is_release_0_1 or self._is_heard()

    def _is_heard(self) -> bool:
        status = read_status(self._bed.status.newest())
        return bool(status and self._outlet and self._outlet.source in status.listening_to)

    def _wait_for(self, holds: Callable[[], bool], seconds: float) -> Steps[bool]:
        deadline = self._network.now() + seconds
        while not holds():
            if self._network.now() >= deadline:
                return False
            yield
        return True

    def _withdraw(self) -> None:
        if self._outlet is not None:
            self._outlet.close()
        self._outlet = self._ended_at = None
