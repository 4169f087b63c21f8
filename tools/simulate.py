"""Drive the run loop through faults in simulated time, and judge it by the manual's promises.

    python tools/simulate.py [--faults 10000] [--days 30] [--seed 0] [--jobs 2]
    python tools/simulate.py --sabotage

Each bed has a connector with habits of its own, and meets 25 faults in quick succession. Once there
are enough faults, beds with a long night and few faults are added until the days are reached. With
--sabotage, each of some safeguards is broken in turn, and the oracle must complain.
"""

import argparse
import itertools
import sys
from collections import Counter
from statistics import median

from joblib import Parallel, delayed
from simulation.bed import NIGHT_FAULTS, Outcome, simulate
from simulation.sabotage import SABOTAGES

DAY = 86_400
BUSY_BED = {"faults": 25, "calm": 5}
LONG_NIGHT = {"faults": 10, "calm": 7200, "kinds": NIGHT_FAULTS, "night": True}


def sabotage() -> bool:
    noticed = []
    for safeguard, (patch, fault, _) in SABOTAGES.items():
        with patch:
            broken = next(filter(None, (simulate(n, 5, [fault]).broken for n in range(5))), [])
        print(f"without '{safeguard}': {broken[0] if broken else 'NOT NOTICED'}")
        noticed.append(bool(broken))
    return all(noticed)


def soak(faults: int, days: float, first_seed: int, jobs: int) -> bool:
    beds: list[Outcome] = []
    kinds: Counter = Counter()
    seeds = itertools.count(first_seed)
    with Parallel(jobs) as pool:
        while kinds.total() < faults or sum(bed.signal_seconds for bed in beds) < days * DAY:
            batch = list(itertools.islice(seeds, 4 * jobs))
            story = BUSY_BED if kinds.total() < faults else LONG_NIGHT
            runs = (delayed(simulate)(seed, **story) for seed in batch)
            for seed, bed in zip(batch, pool(runs), strict=True):
                beds.append(bed)
                kinds += bed.faults
                if bed.broken:
                    print(f"seed {seed}: {bed.broken[0]}", flush=True)
            so_far = sum(bed.signal_seconds for bed in beds) / DAY
            print(f"{kinds.total()} faults, {so_far:.1f} days", file=sys.stderr, flush=True)
    comebacks = [seconds for bed in beds for seconds in bed.comebacks]
    print(
        f"{kinds.total()} faults of {len(kinds)} kinds, at least {min(kinds.values())} of each, "
        f"{sum(bed.in_combination for bed in beds)} in combination, on {len(beds)} beds\n"
        f"{sum(bed.signal_seconds for bed in beds) / DAY:.1f} days of signal, "
        f"{sum(bed.opens for bed in beds)} OPEN markers, {sum(bed.scores for bed in beds)} scores\n"
        f"open again after a median of {median(comebacks):.0f} s and at most {max(comebacks):.0f} "
        f"s, with {sum(bed.confirmations for bed in beds)} confirmations\n"
        f"beds with a broken promise: {sum(bool(bed.broken) for bed in beds)}"
    )
    return not any(bed.broken for bed in beds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=10_000)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--sabotage", action="store_true")
    flags = parser.parse_args()
    passed = (
        sabotage() if flags.sabotage else soak(flags.faults, flags.days, flags.seed, flags.jobs)
    )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
