"""The time and memory that `rtsleep export` takes, as a study grows.

    python -m tools.benchmarks.export [--sizes 1x1 1x14 12x14] [--rate 256]

A size is patients x days. Each record is one unbroken synthetic session of two scored electrodes
and an ECG, with a mark an hour and a block of 20 minutes a day, in a blinded study. The patients
share one record's files, but each export takes 265 MB of the temporary folder for a patient's day
at 256 Hz. Linux and macOS only.
"""

import argparse
import os
import shutil
import sys
import tempfile
import threading
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from tools.simulation.rig import isolate, launch

LABELS, DAY_EPOCHS = ("C3", "C4", "ECG"), 2880


def write_session(folder, days, rate):
    """Through the scorer's own recorder, with one scored night repeated."""
    import numpy as np

    from rtsleep import Scorer, load_model
    from rtsleep.config import Config
    from rtsleep.gate import GateState
    from rtsleep.gate.grants import Dose
    from rtsleep.live.amplifier.description import StreamDescription
    from rtsleep.live.recording.recorder import Recorder
    from rtsleep.live.world import World
    from rtsleep.signal.channels import Channel, choose_montage
    from rtsleep.signal.synthetic import NIGHT, synthetic_eeg

    start, queues = datetime.now().astimezone() - timedelta(days=days), []

    class Earlier(World):
        def local_time(self):
            return start

        def disk_queue(self, name, patience=1.0):
            queues.append(super().disk_queue(name))
            return queues[-1]

    model, config = load_model(), Config().with_values(blinded=True)
    night = np.column_stack([synthetic_eeg(NIGHT, rate, seed) for seed in range(3)])
    scores = Scorer(rate, model, channels=LABELS[:2]).push(night[:, :2])
    hours = np.resize(night, (3600 * rate, 3))
    channels = tuple(Channel(label, "uV", rate) for label in LABELS)
    with Recorder(Earlier(), folder, config, model) as recorder:
        montage = choose_montage(channels, "", LABELS[:2])
        recorder.begin(StreamDescription("benchmark", ("", ""), rate, channels, False), montage, 0)
        for epoch in range(days * DAY_EPOCHS):
            score = replace(scores[epoch % 120 % len(scores)], epoch=epoch, onset=30.0 * epoch)
            state = GateState(score.gate == "open", score.reason)
            recorder.score(score, lambda: None)
            if epoch % 10 == 0:
                recorder.gate(state, score.onset + 30)
            if epoch % DAY_EPOCHS == 1000:
                time = (start + timedelta(seconds=score.onset)).isoformat(timespec="milliseconds")
                recorder.stimulus(Dose(epoch, 0, 1200, 1200, True, time=time), score.onset, state)
            if epoch % 120 == 0:
                recorder.samples(0, hours[:, :2], 0)
                recorder.other_samples(30 * epoch * rate, hours[:, 2:].astype("<f4"), 0)
                recorder.mark("eyes open", "", score.onset)
                for queue in queues:
                    queue.submit((done := threading.Event()).set)
                    done.wait()


def measure(patients, days, session):
    """Processor seconds, peak MB and GB written, for a study that is made of this session."""
    from rtsleep.files.study_file import read_study
    from rtsleep.records.patients import open_patient
    from rtsleep.records.study import enrol

    with tempfile.TemporaryDirectory() as folder:
        os.environ["RTSLEEP_HOME"] = folder
        study, out = Path(folder) / "study.toml", Path(folder) / "bids"
        study.write_text('[study]\nname = "B"\n[stimulation]\nblinded = true\n')
        for number in range(patients):
            patient = open_patient(f"B{number}", create=True)
            enrol(patient, read_study(study), None, datetime.now().date() - timedelta(days=days))
            shutil.copytree(session, patient.sessions_folder / "a", copy_function=os.link)
        process = launch("export", "--study", study, "--bids", out)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit("The export failed; is the disk large enough?")
        written = sum(path.stat().st_size for path in out.rglob("*"))
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak / 1e6, written / 1e9


def main():
    from concurrent.futures import ProcessPoolExecutor

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sizes", nargs="+", default=["1x1", "1x14", "12x14"])
    parser.add_argument("--rate", type=int, default=256)
    asked = parser.parse_args()
    print("patients  days  CPU s  s a day  peak MB  GB written")
    with isolate() as home:
        for patients, days in (map(int, size.split("x")) for size in asked.sizes):
            if not (session := home / str(days)).exists():
                with ProcessPoolExecutor(1) as other:  # a child's peak starts from its parent's
                    other.submit(write_session, session, days, asked.rate).result()
            seconds, peak, written = measure(patients, days, session)
            each = seconds / patients / days
            print(
                f"{patients:8}{days:6}{seconds:7.0f}{each:9.1f}{peak:9.0f}{written:12.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
