from rtsleep.cli import orders
from rtsleep.records.marks import RELEASE


def command(bed: orders.Bed = None) -> None:
    """End a hold, so that the gate may open again."""
    scorer = orders.find_scorer(bed)
    answer = orders.give(scorer, RELEASE)
    print(f"{orders.name_of(scorer)} is released. Its gate says: {answer.reason}.")
