"""Scripts that stimulate all they can, as well and as badly as users write them."""

import json
import random
from collections.abc import Callable
from typing import NamedTuple

from rtsleep.gate.grants import Request
from rtsleep.gate.reasons import Cause
from rtsleep.live.receivers.follower import BedFollower
from rtsleep.live.receivers.link import ScorerLink
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.markers import STIMULUS_STREAM

from .clock import Script
from .network import Computer
from .oracle import Oracle
from .people import Stimulus

POLL_SECONDS = 0.1
PULSE, TONE, STORY = Request("pulse", 0.001, True), Request("tone", 1.0), Request("story", 20.0)
TRAIN, BLOCK = Request("train", 10.0, True), Request("block", 200.0, True)
#: How a script ends a stimulus. Each but the dead one stops when it is told to.
SAYS_SO, STOPS_EARLY, SAYS_NOTHING, DIES = "says so", "stops early", "says nothing", "dies"


class Plan(NamedTuple):
    request: Request
    ending: str = SAYS_SO


class Stimulator:
    """A script for one `patient`. A fault may pause it, or give it its next `plan`."""

    def __init__(
        self, computer: Computer, oracle: Oracle, chance: random.Random, patient: str
    ) -> None:
        self._computer, self._oracle, self._chance = computer, oracle, chance
        self.patient, self.is_paused, self.is_retired = patient, False, False
        self.plan: Plan | None = None

    def _draw(self) -> Plan:
        request = self._chance.choices([PULSE, TONE, STORY, TRAIN, BLOCK], [5, 4, 2, 3, 0.5])[0]
        endings = [SAYS_SO, STOPS_EARLY, SAYS_NOTHING, DIES]
        return Plan(request, self._chance.choices(endings, [4, 3, 2, 1])[0])

    def _next_plan(self) -> Plan | None:
        return self.plan or (None if self.is_paused else self._draw())

    def _give(self, plan: Plan, may_continue: Callable[[], bool], announced: bool) -> Script:
        clock, (_, seconds, electrical, *_) = self._computer.clock, plan.request
        electrical |= self._oracle.config.stimulation.blinded  # a sham must be met in the same way
        given = Stimulus(clock.now, clock.now + seconds, seconds, electrical, self.patient)
        given.announced, given.clips = announced, not self.plan and self._chance.random() < 0.3
        self.plan = None
        self._oracle.stimulus_began(given)
        stop_at = clock.now + min(seconds / 2, 16) if plan.ending == STOPS_EARLY else given.end
        while clock.now < min(stop_at, given.end) and (plan.ending == DIES or may_continue()):
            if plan.ending != DIES:
                self._oracle.stimulus_continues()
            yield min(POLL_SECONDS, given.end - clock.now + 1e-6)
        given.end = min(given.end, clock.now)


class AskingScript(Stimulator):
    """It uses the very link that `GateClient` does, and is bound to whom it first hears."""

    def run(self) -> Script:
        link = ScorerLink(self._computer, None, None)
        while link.reason().cause in (Cause.SILENT, Cause.TWO_SCORERS):
            yield 0.5
        self.patient = self._oracle.person.id
        while not self.is_retired:
            yield POLL_SECONDS if self.plan else self._chance.uniform(0.2, 1.5)
            if not link.may_start() or (plan := self._next_plan()) is None:
                continue
            steps = link.ask(plan.request)
            try:
                while True:
                    next(steps)
                    yield POLL_SECONDS
            except StopIteration as answered:
                if answered.value:
                    continue
            yield from self._give(plan, link.is_open, announced=False)
            if plan.ending in (SAYS_SO, STOPS_EARLY):
                link.end()
            for _ in range(self._chance.choice([0, 0, 5, 30])):
                link.reason()
                yield 0.5
        link.close()


class PlainScript(Stimulator):
    """It has LSL alone, and does as the manual says: it announces on OPEN, and does not ask.

    A marker that the scorer cannot hear is beyond any promise, so it sends none then.
    """

    def run(self, is_heard: Callable[[], bool]) -> Script:
        computer = self._computer
        directory, bed = Directory(computer), BedFollower(computer, None)
        outlet = computer.marker_outlet(STIMULUS_STREAM)

        def may_continue() -> bool:
            return bed.gate.newest() in ("OPEN", "CLOSED:stimulating")

        while not self.is_retired:
            yield self._chance.uniform(0.2, 1.5)
            if directory.refresh(eager=True):
                bed.gate.saw(directory.streams)
            is_open = bed.gate.newest() == "OPEN" and bed.patient == self.patient
            if not (is_open and is_heard() and outlet.is_heard) or self._chance.random() < 0.8:
                continue
            plan = self._next_plan()
            if plan is None or not self._oracle.would_fit(plan.request.seconds):
                continue
            label, seconds, electrical, *_ = plan.request
            outlet.send(json.dumps({"label": label, "seconds": seconds, "electrical": electrical}))
            yield from self._give(plan, may_continue, announced=True)
            if plan.ending in (SAYS_SO, STOPS_EARLY):
                outlet.send('{"ended": true}')
        outlet.close()
        bed.close()
