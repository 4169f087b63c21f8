"""The commands that give an order to a running scorer."""

from typing import TYPE_CHECKING, Annotated

from rtsleep.cli import options
from rtsleep.errors import RtsleepError
from rtsleep.records.marks import ACCEPT, CONFIRM, HOLD, RELEASE, Mark

if TYPE_CHECKING:
    from rtsleep.live.running.control import Address, Answer

Bed = Annotated[str | None, options.text("Which bed, if this computer scores several.", "ID")]
_LONGEST_REASON = 300


def hold(bed: Bed = None) -> None:
    """Stop new stimuli: close a gate on this computer until it is released."""
    scorer = _find_scorer(bed)
    _give(scorer, HOLD)
    print(f"{_name_of(scorer)} is held: its gate stays closed until rtsleep release.")


def release(bed: Bed = None) -> None:
    """End a hold, so that the gate may open again."""
    scorer = _find_scorer(bed)
    answer = _give(scorer, RELEASE)
    print(f"{_name_of(scorer)} is released. Its gate says: {answer.reason}.")


def confirm(bed: Bed = None) -> None:
    """Answer an alarm, once you have checked that the EEG is this patient's and is not late."""
    scorer = _find_scorer(bed)
    answer = _give(scorer, None)
    if answer.question is None:
        raise RtsleepError(f"There is nothing to confirm; the gate says: {answer.reason}.")
    _give(scorer, CONFIRM, answer.question.key)
    print(f"{_name_of(scorer)}: you confirmed that {answer.question.text}.")


def accept(
    reason: Annotated[str, options.text("Why it may gate all the same. It is logged.", "TEXT")],
    bed: Bed = None,
) -> None:
    """Let the gate open again with a model that has disagreed with the eye marks."""
    if not 0 < len(reason.strip()) <= _LONGEST_REASON:
        raise RtsleepError(f"--reason must say why, in 1 to {_LONGEST_REASON} letters.")
    scorer = _find_scorer(bed)
    if not (answer := _give(scorer, None)).is_distrusted:
        raise RtsleepError(f"There is nothing to accept; the gate says: {answer.reason}.")
    _give(scorer, ACCEPT, reason.strip())
    print(f"{_name_of(scorer)}: the model is accepted, as soon as that is saved.")


def _find_scorer(bed: str | None) -> "Address":
    """The scorer of `bed` on this computer, or else the only one."""
    from rtsleep.live.running.control import running_here, short_name

    running = running_here()
    found = [scorer for scorer in running if bed is None or short_name(bed) == scorer.bed]
    if len(found) == 1:
        return found[0]
    if not running:
        raise RtsleepError(
            "No scorer of yours runs on this computer; give this command on the scorer's own "
            "computer, as the user who started it."
        )
    beds = ", ".join(sorted(f'"{scorer.bed}"' for scorer in running))
    problem = "Several scorers run here" if found else f"No scorer here has bed '{bed}'"
    raise RtsleepError(f"{problem}; give --bed with one of {beds}.")


def _give(scorer: "Address", mark: str | None, text: str = "") -> "Answer":
    """Give an order, or with None only ask. An answer means that it was carried out."""
    answer = scorer.order(None if mark is None else Mark(mark, text))
    if not answer.obeyed:
        raise RtsleepError(
            "The scorer is still starting, or busy, and its gate is closed meanwhile; give the "
            "command again to be sure of it."
        )
    return answer


def _name_of(scorer: "Address") -> str:
    return f"Bed {scorer.bed}" if scorer.bed else "The bed"
