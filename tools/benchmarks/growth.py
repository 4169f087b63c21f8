"""Show how the cost of a patient's record grows from one day to ten.

    python -m tools.benchmarks.growth [score] [report] [open] [--keep FOLDER]

score   `rtsleep score` on the session, with one electrode
report  `rtsleep report --patient`
open    the bedside window, until the whole record's stages, gate and marks are on show

The records are made up, and take 400 MB. Each part runs in a process of its own, and first does
its work once untimed, so that no time to start flatters the ratio. It needs Linux or macOS.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from datetime import datetime, timedelta

from rtsleep.cli import app
from rtsleep.config import Config
from rtsleep.records.patients import open_patient
from tools.public_data import chosen, run
from tools.simulation.made_up import (
    DAY_EPOCHS,
    HOUR_EPOCHS,
    Run,
    eeg_of,
    stages_of,
    wake_in_bouts,
    write_session,
)
from tools.simulation.rig import isolate

DAYS = (1, 10)
SESSION = "sessions/made-up"


def make_patient(study_id: str, days: int) -> None:
    """One session, continued each morning, with two electrodes, lost leads, marks and stimuli.

    Every day is the same, since wake takes more work than sleep.
    """
    patient = open_patient(study_id, create=True)
    if patient.sessions():
        return
    own = stages_of(wake_in_bouts(2, 0.42, seed=1)[9 * HOUR_EPOCHS :])[: DAY_EPOCHS - 60]
    own[700:850] = ["?"] * 150
    eeg = {"C3": eeg_of(own, 0), "C4": eeg_of(own, 1)}
    protocol = {"hours": ["09:00-18:00"], "max_stimuli_per_day": 40, "min_interval_seconds": 60}
    eyes = {True: "eyes open", False: "eyes closed"}
    runs, marks, stimuli = [], [], []
    for day in range(days):
        first = day * DAY_EPOCHS
        marks += [(30 * (first + n), eyes[own[n] == "W"], "") for n in range(40, len(own), 400)]
        awake = [n for n in range(100, 1100, 25) if own[n - 1] == "W"]
        stimuli += [(30 * (first + n), 30, "vagus, 25 Hz", True, "open") for n in awake]
        start = datetime.fromisoformat("2026-03-02T09:00+01:00") + timedelta(days=day)
        runs.append(Run(start, own, eeg, stimulation=protocol))
    write_session(patient.folder / SESSION, runs, marks, stimuli)


def command(*words: object) -> None:
    app([str(word) for word in words], standalone_mode=False)


def score(study_id: str) -> None:
    folder = open_patient(study_id).folder
    command("score", folder / SESSION, "--channel", "C3", "--out", folder.parent / "scores.csv")


def report(study_id: str) -> None:
    folder = open_patient(study_id).folder.parent
    command("report", "--patient", study_id, "--out", folder / f"{study_id}.html")


def open_window(study_id: str) -> None:
    from rtsleep.live.running.job import patient_job
    from rtsleep.ui.bedside.station import Station
    from rtsleep.ui.parts import theme

    theme.application()
    station = Station(patient_job(open_patient(study_id), Config().with_values(stream="absent")))
    try:
        station.window.resize(*theme.SCREEN)
        station.window.show()
        station.window.grab()
        if not any(part.scores for part in station.window.history.record.parts):
            sys.exit("The window opened without the record.")
    finally:
        station.close()


PARTS = {"score": score, "report": report, "open": open_window}


def measure(name: str) -> None:
    PARTS[name](f"P{DAYS[0]}")
    seconds, cells = [], []
    for days in DAYS:
        start = time.process_time()
        PARTS[name](f"P{days}")
        seconds.append(time.process_time() - start)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        cells.append(f"{days} d: {seconds[-1]:5.2f} s of processor, {megabytes:.0f} MB")
    print(f"{name:7}", *cells, f"{seconds[1] / seconds[0]:.1f} times", sep="  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--keep", metavar="FOLDER", help="write the records here, or use these")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child == "records":
        for days in DAYS:
            make_patient(f"P{days}", days)
    elif arguments.child:
        measure(arguments.child)
    else:
        asked = chosen(arguments.parts, PARTS)
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        with isolate():
            if arguments.keep:
                os.environ["RTSLEEP_HOME"] = arguments.keep
            # A child's peak memory starts from its parent's, so another one makes the records.
            this_tool = [sys.executable, "-m", __spec__.name]
            for child in ("records", *asked):
                subprocess.run([*this_tool, "--child", child], check=True)


if __name__ == "__main__":
    run(main)
