"""What `hold`, `release` and `confirm` share."""

from typing import TYPE_CHECKING, Annotated

from rtsleep.cli import options
from rtsleep.errors import RtsleepError
from rtsleep.records.marks import Mark

if TYPE_CHECKING:
    from rtsleep.live.running.control import Address, Answer

Bed = Annotated[str | None, options.text("Which bed, if this computer scores several.", "ID")]


def find_scorer(bed: str | None) -> "Address":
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


def give(scorer: "Address", mark: str | None, text: str = "") -> "Answer":
    """Give an order, or with None only ask. An answer means that it was carried out."""
    answer = scorer.order(None if mark is None else Mark(mark, text))
    if not answer.obeyed:
        raise RtsleepError(
            "The scorer is still starting, or busy, and its gate is closed meanwhile; give the "
            "command again to be sure of it."
        )
    return answer


def name_of(scorer: "Address") -> str:
    return f"Bed {scorer.bed}" if scorer.bed else "The bed"
