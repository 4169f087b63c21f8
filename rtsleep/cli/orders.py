"""The commands that give an order to a running scorer."""

from typing import TYPE_CHECKING, Annotated

from rtsleep.cli import options
from rtsleep.errors import RtsleepError
from rtsleep.records.marks import ACCEPT, CONFIRM, HOLD, RELEASE, Mark, checked_reason, initials

if TYPE_CHECKING:
    from rtsleep.live.running.control import Address, Answer

Bed = Annotated[str | None, options.text("Which bed, if this computer scores several.", "ID")]


def hold(bed: Bed = None, by: options.By = None, reason: options.Reason = None) -> None:
    """Stop new stimuli: close a gate on this computer until it is released."""
    scorer = _find_scorer(bed)
    try:
        order = _order(HOLD, reason, by)
    except RtsleepError as error:
        _give(scorer, Mark(HOLD))
        raise RtsleepError(
            f"{_name_of(scorer)} is held, but who and why are not logged. {error}"
        ) from None
    _give(scorer, order)
    print(f"{_name_of(scorer)} is held: its gate stays closed until rtsleep release.")


def release(bed: Bed = None, by: options.By = None, reason: options.Reason = None) -> None:
    """End a hold, so that the gate may open again."""
    order, scorer = _order(RELEASE, reason, by), _find_scorer(bed)
    if not (answer := _give(scorer, None)).is_held:
        print(f"{_name_of(scorer)} was not held. Its gate says: {answer.reason}.")
        return
    _require_initials(order, answer)
    print(f"{_name_of(scorer)} is released. Its gate says: {_give(scorer, order).reason}.")


def confirm(bed: Bed = None, by: options.By = None) -> None:
    """Answer an alarm, once you have checked that the EEG is this patient's and is not late."""
    order, scorer = _order(CONFIRM, None, by), _find_scorer(bed)
    answer = _give(scorer, None)
    if answer.question is None:
        raise RtsleepError(f"There is nothing to confirm; the gate says: {answer.reason}.")
    _require_initials(order, answer)
    _give(scorer, order._replace(text=answer.question.key))
    print(f"{_name_of(scorer)}: you confirmed that {answer.question.text}.")


def accept(
    reason: Annotated[str, options.text("Why it may gate all the same. It is logged.", "TEXT")],
    bed: Bed = None,
    by: options.By = None,
) -> None:
    """Let the gate open again with a model that has disagreed with the eye marks."""
    order, scorer = _order(ACCEPT, reason, by), _find_scorer(bed)
    if not (answer := _give(scorer, None)).is_distrusted:
        raise RtsleepError(f"There is nothing to accept; the gate says: {answer.reason}.")
    _require_initials(order, answer)
    _give(scorer, order)
    print(f"{_name_of(scorer)}: the model is accepted, as soon as that is saved.")


def _order(kind: str, reason: str | None, by: str | None) -> Mark:
    try:
        why = "" if reason is None else checked_reason(reason)
        return Mark(kind, why, "" if by is None else initials(by))
    except RtsleepError as error:
        raise RtsleepError(f"Check --by and --reason. {error}") from None


def _require_initials(order: Mark, answer: "Answer") -> None:
    if answer.asks_who and not order.by:
        raise RtsleepError("This patient is in a study, so say who you are: give --by INITIALS.")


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


def _give(scorer: "Address", mark: Mark | None) -> "Answer":
    """Give an order, or with None only ask. An answer means that it was carried out."""
    answer = scorer.order(mark)
    if not answer.obeyed:
        raise RtsleepError(
            "The scorer is still starting, or busy, and its gate is closed meanwhile; give the "
            "command again to be sure of it."
        )
    return answer


def _name_of(scorer: "Address") -> str:
    return f"Bed {scorer.bed}" if scorer.bed else "The bed"
