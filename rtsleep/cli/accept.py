from typing import Annotated

from rtsleep.cli import options, orders
from rtsleep.errors import RtsleepError
from rtsleep.records.marks import ACCEPT

_LONGEST_REASON = 300


def command(
    reason: Annotated[str, options.text("Why it may gate all the same. It is logged.", "TEXT")],
    bed: orders.Bed = None,
) -> None:
    """Let the gate open again with a model that has disagreed with the eye marks."""
    if not 0 < len(reason.strip()) <= _LONGEST_REASON:
        raise RtsleepError(f"--reason must say why, in 1 to {_LONGEST_REASON} letters.")
    scorer = orders.find_scorer(bed)
    if not (answer := orders.give(scorer, None)).is_distrusted:
        raise RtsleepError(f"There is nothing to accept; the gate says: {answer.reason}.")
    orders.give(scorer, ACCEPT, reason.strip())
    print(f"{orders.name_of(scorer)}: the model is accepted, as soon as that is saved.")
