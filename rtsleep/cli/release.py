from rtsleep.cli import orders
from rtsleep.files.marks import RELEASE


def command(bed: orders.Bed = None) -> None:
    """End the hold of a scorer on this computer."""
    scorer = orders.find_scorer(bed)
    answer = orders.give(scorer, RELEASE)
    print(f"{orders.name_of(scorer)} is released. Its gate says: {answer.reason}.")
