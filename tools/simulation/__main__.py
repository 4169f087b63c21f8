"""Drive the real scorer through faults in simulated time, and judge what the patient received.

    python -m tools.simulation DATA [--faults 10000] [--nights 4] [--seed 0] [--jobs 2]
    python -m tools.simulation DATA --sabotage

Each bed has its own connector, electrodes, protocol and stimulators, and meets 25 faults in quick
succession. Then come beds with a long night and few faults. With --sabotage, each of some
safeguards is broken in turn, and the oracle must complain.
"""

import itertools
import sys
from collections import Counter
from pathlib import Path
from statistics import median

from joblib import Parallel, delayed

from tools.public_data import data_parser, require, run
from tools.simulation.bed import PROTOCOLS, Outcome
from tools.simulation.oracle import DAY
from tools.simulation.sabotage import SABOTAGES, complaint_without
from tools.simulation.story import NIGHT_FAULTS, simulate

FAULTS_A_BED = 25
BUSY = [protocol for protocol in PROTOCOLS if protocol != "night"]


def sabotage(data: Path, jobs: int) -> bool:
    said = Parallel(jobs)(delayed(complaint_without)(safeguard, data) for safeguard in SABOTAGES)
    for safeguard, complaint in zip(SABOTAGES, said, strict=True):
        print(f"without '{safeguard}': {complaint.split(' (')[0] or 'NOT NOTICED'}")
    return all(said)


def soak(data: Path, faults: int, nights: int, first_seed: int, jobs: int) -> bool:
    seeds = itertools.count(first_seed)
    busy = itertools.islice(seeds, -(-faults // FAULTS_A_BED))
    stories = [(seed, FAULTS_A_BED, None, BUSY[seed % len(BUSY)], data) for seed in busy]
    stories += [(next(seeds), 10, NIGHT_FAULTS, "night", data, 7200) for _ in range(nights)]
    beds: list[Outcome] = []
    outcomes = Parallel(jobs, return_as="generator")(delayed(simulate)(*one) for one in stories)
    for story, bed in zip(stories, outcomes, strict=True):
        beds.append(bed)
        if bed.broken:
            print(f"seed {story[0]}: {bed.broken[0]}", flush=True)
        print(f"{len(beds)} of {len(stories)} beds", end="\r", file=sys.stderr, flush=True)
    kinds = sum((bed.faults for bed in beds), Counter())
    comebacks = [seconds for bed in beds for seconds in bed.comebacks] or [0.0]
    print(
        f"{kinds.total()} faults of {len(kinds)} kinds, at least {min(kinds.values())} of each, "
        f"{sum(bed.in_combination for bed in beds)} in combination, on {len(beds)} beds\n"
        f"{sum(bed.signal_seconds for bed in beds) / DAY:.1f} days of signal, "
        f"{sum(bed.starts for bed in beds)} starts, {sum(bed.stimuli for bed in beds)} stimuli, "
        f"{sum(bed.opens for bed in beds)} OPEN markers, {sum(bed.scores for bed in beds)} scores\n"
        f"without a stimulator, open again after a median of {median(comebacks):.0f} s and at most "
        f"{max(comebacks):.0f} s; {sum(bed.confirmations for bed in beds)} confirmations in all\n"
        f"beds with a broken promise: {sum(bool(bed.broken) for bed in beds)}"
    )
    return not any(bed.broken for bed in beds)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--faults", type=int, default=10_000)
    parser.add_argument("--nights", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--sabotage", action="store_true")
    flags = parser.parse_args()
    require(flags.data, ["sleep/ucd"])
    if flags.sabotage:
        sys.exit(not sabotage(flags.data, flags.jobs))
    sys.exit(not soak(flags.data, flags.faults, flags.nights, flags.seed, flags.jobs))


if __name__ == "__main__":
    run(main)
