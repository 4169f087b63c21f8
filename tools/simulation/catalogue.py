"""The faults by name, and which of them may come together. `faults` fills it."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

from .clock import Script

if TYPE_CHECKING:
    from .bed import Bed

Fault = Callable[["Bed"], Script]
FAULTS: dict[str, Fault] = {}
#: What each fault touches. Two that touch the same thing never overlap.
TOUCHES: dict[str, frozenset[str]] = {}
#: Things that may not overlap either, since docs/gate.md says that they cannot be told apart or
#: are not promised. After a start, nothing is known of earlier lag or twins.
NOT_PROMISED = [
    {"lag", "stamps"},
    {"lag", "start"},
    {"lag", "power"},
    {"twin", "start"},
    {"disk", "process"},
]
#: Where a pair of these meet, the scorer may rightly be unsure and ask the operator about lag.
CONFUSING = {"stamps", "rate", "power", "link", "start", "lag", "loss", "frozen"}


def fault(*touches: str) -> Callable[[Fault], Fault]:
    def register(script: Fault) -> Fault:
        name = script.__name__.replace("_", " ")
        FAULTS[name], TOUCHES[name] = script, frozenset(touches)
        return script

    return register


def may_overlap(names: list[str]) -> bool:
    pairs = [(TOUCHES[a], TOUCHES[b]) for a, b in itertools.combinations(names, 2)]
    return not any(a & b or any(both <= a | b for both in NOT_PROMISED) for a, b in pairs)
