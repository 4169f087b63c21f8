from rtsleep.cli import orders
from rtsleep.records.marks import HOLD


def command(bed: orders.Bed = None) -> None:
    """Stop new stimuli: close a gate on this computer until it is released."""
    scorer = orders.find_scorer(bed)
    orders.give(scorer, HOLD)
    print(f"{orders.name_of(scorer)} is held: its gate stays closed until rtsleep release.")
