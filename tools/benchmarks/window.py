"""How fast the window opens on a week's record, and what it costs while a patient is scored.

    python -m tools.benchmarks.window [--days 7] [--seconds 90] [--keep FOLDER]

The record is synthetic: two electrodes at 256 Hz, a session a day, a mark an hour. It takes 630 MB
of the temporary folder. With no display the window is drawn off screen.
"""

import argparse
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from datetime import datetime, timedelta

RATE, LABELS, STREAM, PATIENT = 256, ("C3", "C4"), "benchmark", "B001"
DAY_EPOCHS = 2880


def night():
    import numpy as np

    from rtsleep.signal.synthetic import NIGHT, synthetic_eeg

    return np.column_stack([synthetic_eeg(NIGHT, RATE, seed) for seed in (0, 1)])


def write_record(days):
    """Through the scorer's own recorder, with one scored night repeated."""
    from rtsleep import Scorer, load_model
    from rtsleep.config import Config
    from rtsleep.gate import GateState
    from rtsleep.live.amplifier.description import StreamDescription
    from rtsleep.live.recording.recorder import Recorder
    from rtsleep.live.world import World
    from rtsleep.records.patients import open_patient
    from rtsleep.signal.channels import Channel, choose_montage
    from rtsleep.system.disk import DiskQueue

    class EarlierDay(World):
        def __init__(self, start):
            super().__init__()
            self.start, self.queues = start, []

        def local_time(self):
            return self.start

        def disk_queue(self, name, patience=1.0):
            self.queues.append(DiskQueue(name))
            return self.queues[-1]

        def wait_for_the_disk(self):
            for queue in self.queues:
                queue.submit((done := threading.Event()).set)
                done.wait()

    patient, config = open_patient(PATIENT, create=True), Config().with_values(stream=STREAM)
    patient.remember(config)
    model, samples = load_model(), night()
    scores, epochs = (
        Scorer(RATE, model, channels=LABELS).push(samples),
        samples.reshape(-1, 30 * RATE, 2),
    )
    channels = tuple(Channel(label, "uV", RATE) for label in LABELS)
    stream = StreamDescription(STREAM, ("", ""), RATE, channels, False)
    for day in range(days):
        world = EarlierDay(datetime.now().astimezone() - timedelta(days=days - day))
        with Recorder(world, patient.folder / "sessions" / f"day{day}", config, model) as recorder:
            recorder.begin(stream, choose_montage(channels, "", LABELS), 0)
            for epoch in range(DAY_EPOCHS):
                score = replace(scores[epoch % len(scores)], epoch=epoch, onset=30.0 * epoch)
                recorder.samples(0, epochs[epoch % len(scores)], 0)
                recorder.score(score, lambda: None)
                recorder.gate(GateState(score.gate == "open", score.reason), score.onset + 30)
                if epoch % 120 == 0:
                    mark = "eyes open" if score.stage == "W" else "eyes closed"
                    recorder.mark(mark, "", score.onset)
                    world.wait_for_the_disk()
            world.wait_for_the_disk()


def watch(launched_at, seconds):
    """As `rtsleep run --patient` does, in a process that has imported nothing yet."""
    import math

    import psutil
    from PyQt6.QtCore import QEventLoop, QTimer

    from rtsleep.config import Config
    from rtsleep.live.running.job import patient_job
    from rtsleep.records.patients import open_patient
    from rtsleep.ui.bedside.station import Station
    from rtsleep.ui.parts import theme
    from rtsleep.ui.parts.theme import SCREEN

    def run_for(seconds):
        loop = QEventLoop()
        QTimer.singleShot(round(1000 * seconds), loop.quit)
        loop.exec()

    def report(what):
        wall, cpu = time.time() - launched_at, time.process_time()
        print(f"{what}: {wall:.1f} s from the launch, {cpu:.1f} s of CPU", flush=True)

    theme.application()
    report("libraries loaded")
    patient = open_patient(PATIENT)
    station = Station(patient_job(patient, patient.configure(Config())))
    window, record = station.window, station.window.history.record
    try:
        window.resize(*SCREEN)
        window.show()
        window.grab()
        report(f"open, with {sum(len(part.scores) for part in record.parts):,} epochs")
        opened_at, before = time.time(), time.process_time()
        while record.is_reading:
            run_for(0.2)
        wall = time.time() - opened_at
        count, share = (
            sum(len(p.spectra) for p in record.parts),
            (time.process_time() - before) / wall,
        )
        print(
            f"{count:,} spectra fill in over {wall:.0f} s: the window takes {share:.1%} of a core"
        )
        while not window.history.scores:
            run_for(0.2)
        for name, span in (("8 h", 8 * 3600), ("the whole record", math.inf)):
            window.past.night.follow(span)
            before = time.process_time()
            run_for(seconds)
            share = (time.process_time() - before) / seconds
            print(f"scoring, with {name} on show: the window takes {share:.1%} of a core")
        print(f"the window's memory: {psutil.Process().memory_info().rss / 2**20:.0f} MB")
    finally:
        station.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seconds", type=float, default=90, help="of each measurement of CPU")
    parser.add_argument("--keep", help="write the record here, or use the one that is here")
    parser.add_argument("--launched-at", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.launched_at:
        watch(arguments.launched_at, arguments.seconds)
        sys.stdout.flush()
        os._exit(0)
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from rtsleep.records.patients import patient_ids
    from tools.simulation.rig import Amplifier, isolate

    with isolate():
        if arguments.keep:
            os.environ["RTSLEEP_HOME"] = arguments.keep
        if not patient_ids():
            write_record(arguments.days)
        amplifier = Amplifier(STREAM, RATE, LABELS)
        threading.Thread(target=amplifier.send, args=(night(), 1), daemon=True).start()
        this_tool = [sys.executable, "-m", __spec__.name, *sys.argv[1:]]
        subprocess.run([*this_tool, f"--launched-at={time.time()}"], check=True)


if __name__ == "__main__":
    main()
