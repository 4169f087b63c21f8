"""How well the flag has agreed with the eye marks. It counts looks at the eyes, not epochs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from enum import Enum
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.gate.decision import MarkEvidence
from rtsleep.gate.reasons import OPEN
from rtsleep.records.marks import EYES_CLOSED, EYES_OPEN
from rtsleep.records.session import CORRECTIONS, MARKS, SCORES, Event, Session
from rtsleep.signal.faults import OK
from rtsleep.stager import EpochScore
from rtsleep.stages import WAKE
from rtsleep.trust.spot_checks import spot_checks

#: How many checks of each kind it takes to say anything.
ENOUGH_CHECKS = 5
#: The share of each kind that must agree. It leaves room for a tenth of the marks being wrong.
GOOD_SHARE = 0.8
#: A gate that was open in this many checks with closed eyes is named without waiting for more.
_OPEN_GATES_TO_WARN = 2
#: The gate seldom opens if it did in under this share of the checks with open eyes.
_SELDOM = 0.25
#: The key of a model's settings that gives, by a session's start, the last onset it learnt from.
LEARNT_UNTIL = "learnt_until"
_Z_95 = 1.96
#: For this long after a mark, new scores may still change the agreement.
_SETTLING_SECONDS = 240


class Verdict(Enum):
    """Each value is the line that a nurse reads."""

    UNCHECKED = "Not yet checked for this patient"
    AGREES = "Has agreed with the eye marks"
    SELDOM_OPENS = "Agrees with the eye marks, but the gate seldom opens"
    MISSES_WAKE = "Often misses that the eyes are open"
    FALSE_WAKE = "Often says awake when the eyes are closed"


_ADVICE = {
    Verdict.SELDOM_OPENS: "Calibrating to this patient may help.",
    Verdict.MISSES_WAKE: "Calibrating to this patient may help.",
    Verdict.FALSE_WAKE: "Calibrate to this patient.",
}


@dataclass(frozen=True)
class Tally:
    """The checks of one kind. Those that were `withheld` had no good signal, and are not `checks`.

    `gate_open` counts the checks during which the gate was open at the end of any epoch.
    """

    checks: int = 0
    agreed: int = 0
    gate_open: int = 0
    withheld: int = 0

    def __add__(self, other: Self) -> "Tally":
        return Tally(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def share(self) -> float | None:
        """The share that agreed, once there are enough."""
        return self.agreed / self.checks if self.checks >= ENOUGH_CHECKS else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Wilson's 95% interval for `share`."""
        if self.share is None:
            return None
        total = self.checks + _Z_95**2
        middle = (self.agreed + _Z_95**2 / 2) / total
        reach = _Z_95 * math.sqrt(self.agreed * (1 - self.share) + _Z_95**2 / 4) / total
        return max(middle - reach, 0.0), min(middle + reach, 1.0)


@dataclass(frozen=True)
class Agreement:
    """One model's record with one patient. Records of the same model add up with `+`."""

    eyes_open: Tally = Tally()
    eyes_closed: Tally = Tally()
    model: str = field(default="", compare=False)

    def __add__(self, other: Self) -> "Agreement":
        return Agreement(
            self.eyes_open + other.eyes_open,
            self.eyes_closed + other.eyes_closed,
            self.model or other.model,
        )

    @property
    def verdict(self) -> Verdict:
        """Trust takes enough checks of both kinds. Distrust takes enough of one."""
        opened, closed = self.eyes_open, self.eyes_closed
        if closed.share is not None and closed.share < GOOD_SHARE:
            return Verdict.FALSE_WAKE
        if opened.share is not None and opened.share < GOOD_SHARE:
            return Verdict.MISSES_WAKE
        if opened.share is None or closed.share is None:
            return Verdict.UNCHECKED
        seldom = opened.gate_open < _SELDOM * opened.checks
        return Verdict.SELDOM_OPENS if seldom else Verdict.AGREES

    @property
    def evidence(self) -> MarkEvidence:
        """What the gate takes from it."""
        is_checked = None not in (self.eyes_open.share, self.eyes_closed.share)
        misses_wake = self.eyes_open.share is not None and self.eyes_open.share < GOOD_SHARE
        return MarkEvidence(is_checked, self.verdict is Verdict.FALSE_WAKE, misses_wake)

    def of_gate(self, is_for_wake: bool) -> "Agreement":
        """A gate for sleep is right to be open with the eyes closed, and closed with them open."""
        if is_for_wake:
            return self
        opened = replace(self.eyes_open, gate_open=self.eyes_open.checks)
        return Agreement(opened, replace(self.eyes_closed, gate_open=0), self.model)

    @property
    def headline(self) -> str:
        return self.verdict.value

    @property
    def details(self) -> str:
        """The counts, and what to do about them, in a few sentences."""
        sentences = []
        for kind, tally in ((EYES_OPEN, self.eyes_open), (EYES_CLOSED, self.eyes_closed)):
            if tally.share is None:
                counts = f"{tally.checks} of the {ENOUGH_CHECKS} checks needed"
            else:
                counts = f"agreed in {tally.agreed} of {tally.checks} checks"
            sentences.append(f"{kind.capitalize()}: {counts}.")
        if withheld := self.eyes_open.withheld + self.eyes_closed.withheld:
            sentences.append(f"In {withheld} more, the EEG could not be scored.")
        if (count := self.eyes_closed.gate_open) >= _OPEN_GATES_TO_WARN:
            sentences.append(f"The gate was open in {count} checks with the eyes closed.")
        return " ".join([*sentences, _ADVICE.get(self.verdict, "")]).strip()


def agreement_of(
    scores: Iterable[EpochScore], marks: Iterable[Event], *, after: float = -math.inf
) -> Agreement:
    """From one model's scores in one session, in order. Only marks later than `after` count.

    The flag says awake in a check if most of its good epochs are wake. A tie is a disagreement.
    """
    scores = list(scores)
    tallies = {True: Tally(), False: Tally()}
    for check in spot_checks(marks, np.array([score.onset for score in scores], float)):
        if check.onset > after:
            tallies[check.eyes_open] += _tally([scores[row] for row in check.rows], check.eyes_open)
    return Agreement(eyes_open=tallies[True], eyes_closed=tallies[False])


def _tally(scores: Sequence[EpochScore], eyes_open: bool) -> Tally:
    agrees = [(score.stage == WAKE) == eyes_open for score in scores if score.quality == OK]
    if not agrees:
        return Tally(withheld=1)
    gate_open = any(score.gate == OPEN for score in scores)
    return Tally(checks=1, agreed=int(sum(agrees) > len(agrees) / 2), gate_open=int(gate_open))


def model_key(run: Mapping[str, Any]) -> str:
    """What tells a run's model from any other, whatever its name: its `fingerprint`."""
    return str(run["model"].get("sha256") or run["model"]["name"])


def session_agreement(
    stored: Session, scores: Sequence[EpochScore] | None = None, *, before: float = math.inf
) -> dict[str, Agreement]:
    """Each model's agreement in a session, by `model_key`, in the order of first use.

    Pass `scores` if they have been read already. Runs from the onset `before` on are left out.
    """
    marks = stored.marks()
    if scores is None:
        has_eye_marks = any(mark.kind in (EYES_OPEN, EYES_CLOSED) for mark in marks)
        scores = stored.scores() if has_eye_marks else []
    ends = [*(run["first_epoch"] for run in stored.runs[1:]), math.inf]
    runs_scores: dict[str, list[EpochScore]] = {}
    models = {}
    for run, end in zip(stored.runs, ends, strict=False):
        if run["onset"] < before:
            own = [score for score in scores if run["first_epoch"] <= score.epoch < end]
            runs_scores.setdefault(model_key(run), []).extend(own)
            models[model_key(run)] = run["model"]
    return {
        key: Agreement(model=str(model["name"]))
        + agreement_of(runs_scores[key], marks, after=_learnt_until(model, stored))
        for key, model in models.items()
    }


def _learnt_until(model: Mapping[str, Any], stored: Session) -> float:
    try:
        return float(model["settings"][LEARNT_UNTIL][stored.runs[0]["start"]])
    except (KeyError, TypeError, ValueError):
        return -math.inf


def add_up(sessions: Iterable[Mapping[str, Agreement]]) -> dict[str, Agreement]:
    """Each model's agreement over several results of `session_agreement`."""
    total: dict[str, Agreement] = {}
    for by_model in sessions:
        for key, agreement in by_model.items():
            total[key] = total.get(key, Agreement()) + agreement
    return total


def agreement_in(folders: Iterable[Path], model: str) -> Agreement:
    """The record of the model with this key, over these sessions. Ask as often as you like."""
    found = []
    for folder in folders:
        with suppress(RtsleepError, OSError):
            found.append(_of_session(folder, _version_of(folder)))
    return add_up(found).get(model, Agreement())


def _version_of(folder: Path) -> tuple[float, ...]:
    """It changes whenever the agreement may have: with a mark, and with the scores soon after."""
    marks = [path.stat() for name in (MARKS, CORRECTIONS) if (path := folder / name).exists()]
    scores = (folder / SCORES).stat()
    is_settled = all(scores.st_mtime - each.st_mtime > _SETTLING_SECONDS for each in marks)
    return (*(each.st_size for each in marks), 0 if is_settled else scores.st_size)


@lru_cache(maxsize=1024)
def _of_session(folder: Path, _version: tuple[float, ...]) -> dict[str, Agreement]:
    return session_agreement(Session(folder))
