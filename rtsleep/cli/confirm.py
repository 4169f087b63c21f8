from rtsleep.cli import orders
from rtsleep.errors import RtsleepError
from rtsleep.records.marks import CONFIRM


def command(bed: orders.Bed = None) -> None:
    """Answer an alarm, once you have checked that the EEG is this patient's and is not late."""
    scorer = orders.find_scorer(bed)
    answer = orders.give(scorer, None)
    if answer.question is None:
        raise RtsleepError(f"There is nothing to confirm; the gate says: {answer.reason}.")
    orders.give(scorer, CONFIRM, answer.question.key)
    print(f"{orders.name_of(scorer)}: you confirmed that {answer.question.text}.")
