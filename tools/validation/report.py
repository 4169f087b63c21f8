"""Measure the report on made-up records. They show that the arithmetic works, and no more.

python -m tools.validation.report rhythm    how often a rhythm is found, where there is one or not
"""

import argparse
from collections import Counter

import numpy as np

from rtsleep.report.rhythm import Finding, find_rhythm
from tools.simulation.made_up import HOUR_EPOCHS, wake_in_bouts

RECORDS = 500
#: The swing of the chance of wake, the mean bout in hours, and the share of hours in gaps.
KINDS = {
    "none, bouts of 30 min": (0.0, 0.5, 0.0),
    "none, bouts of 6 h": (0.0, 6.0, 0.0),
    "none, bouts of 6 h, gaps": (0.0, 6.0, 0.25),
    "wake swings 30 to 70%": (0.2, 0.5, 0.0),
    "wake swings 5 to 95%": (0.45, 0.5, 0.0),
    "the same, gaps": (0.45, 0.5, 0.25),
}
GAP_HOURS = 6
SHOWN = (Finding.PRESENT, Finding.POSSIBLE, Finding.TOO_LITTLE_DATA)


def measure_rhythm() -> None:
    print(f"Of {RECORDS} records: {', '.join(finding.value for finding in SHOWN)}")
    for name, (swing, bout_hours, missing) in KINDS.items():
        cells = []
        for days in (3, 7):
            rhythms = []
            for seed in range(RECORDS):
                shares = wake_in_bouts(days, swing, seed, bout_hours).reshape(-1, HOUR_EPOCHS)
                kept = np.random.default_rng([seed, 1]).random(len(shares) // GAP_HOURS) >= missing
                hours = np.flatnonzero(np.repeat(kept, GAP_HOURS))
                rhythms.append(find_rhythm(hours, shares.mean(axis=1)[hours], 0.03))
            counts = Counter(each.finding for each in rhythms)
            shares_found = (f"{counts[finding] / RECORDS:6.1%}" for finding in SHOWN)
            cells.append(f"{days} days {' '.join(shares_found)}")
        print(f"{name:26}", *cells, sep="  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("rhythm",))
    parser.parse_args()
    measure_rhythm()


if __name__ == "__main__":
    main()
