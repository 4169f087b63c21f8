"""Measure the report on made-up records. They show that the arithmetic works, and no more.

python tools/measure_report.py rhythm       how often a rhythm is found, where there is one or not
python tools/measure_report.py cost FOLDER  time and memory for 1 and 10 days; leaves the pages
"""

import argparse
import os
import subprocess
import sys
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rtsleep.files.patients import open_patient
from rtsleep.report.rhythm import Finding, find_rhythm

from made_up import DAY_EPOCHS, HOUR_EPOCHS, Run, eeg_of, stages_of, wake_in_bouts, write_session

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


def make_patient(study_id: str, days: int) -> None:
    """One session, continued each morning, with two electrodes, lost leads, marks and stimuli."""
    patient = open_patient(study_id, create=True)
    if patient.sessions():
        return
    stages = stages_of(wake_in_bouts(days + 1, 0.42, seed=1)[9 * HOUR_EPOCHS :])
    protocol = {"hours": ["09:00-18:00"], "max_stimuli_per_day": 40, "min_interval_seconds": 60}
    eyes = {True: "eyes open", False: "eyes closed"}
    runs, marks, stimuli = [], [], []
    for day in range(days):
        first = day * DAY_EPOCHS
        own = stages[first : first + DAY_EPOCHS - 60]
        lost = day * 700 % 2500
        own[lost : lost + 150] = ["?"] * 150
        marks += [(30 * (first + n), eyes[own[n] == "W"], "") for n in range(40, len(own), 400)]
        awake = [n for n in range(100, 1100, 25) if own[n - 1] == "W"]
        stimuli += [(30 * (first + n), 30, "vagus, 25 Hz", True, "open") for n in awake]
        start = datetime.fromisoformat("2026-03-02T09:00+01:00") + timedelta(days=day)
        eeg = {"C3": eeg_of(own, 0), "C4": eeg_of(own, 1)}
        runs.append(Run(start, own, eeg, stimulation=protocol))
    write_session(patient.folder / "sessions" / "made-up", runs, marks, stimuli)


def measure_cost(folder: Path) -> None:
    os.environ["RTSLEEP_HOME"] = str(folder.resolve())
    # A child's peak memory starts from its parent's, so the records are made in another process.
    subprocess.run([sys.executable, __file__, "records"], check=True)
    for days in (1, 10):
        outputs = ["--out", folder / f"P{days}.html", "--csv", folder / f"P{days}.csv"]
        command = [sys.executable, "-m", "rtsleep", "report", "--patient", f"P{days}", *outputs]
        _, status, used = os.wait4(subprocess.Popen(command).pid, 0)
        assert status == 0
        seconds = used.ru_utime + used.ru_stime
        print(f"{days:2} days: {seconds:.1f} s of processor, {used.ru_maxrss / 1024:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("rhythm", "cost", "records"))
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.what == "rhythm":
        measure_rhythm()
    elif arguments.what == "cost" and arguments.folder:
        measure_cost(arguments.folder)
    elif arguments.what == "records" and "RTSLEEP_HOME" in os.environ:
        for days in (1, 10):
            make_patient(f"P{days}", days)
    else:
        parser.error("cost needs a folder for the records that it makes")


if __name__ == "__main__":
    main()
