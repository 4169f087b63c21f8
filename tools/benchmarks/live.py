"""Measure real scorer processes over loopback.

    python -m tools.benchmarks.live [latency] [electrodes] [panel] [grants] [journal] [load] ...

latency  from an epoch's last sample to its marker, the first epoch included
electrodes  the same, and CPU in real time, for one electrode and for four
panel    the same for default+gssc on four electrodes, with the model's own process
grants   from a script's asking to its answer, under a limit, so that each is saved first
journal  opening one with a pulse each second, of a day and of 30 days
load     CPU at 32 channels and 1 kHz in real time
days     memory over 72 h of accelerated signal
ward     16 beds at 256 Hz in real time
"""

import argparse
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime

import numpy as np
import psutil
import pylsl

from rtsleep import GateClient, Scorer
from rtsleep.gate.grants import Dose
from rtsleep.records.journal_file import JournalFile, bed_owner, iso
from rtsleep.signal.synthetic import NIGHT, synthetic_eeg
from rtsleep.stages import DAY_SECONDS
from rtsleep.system.folders import records_folder
from tools.public_data import chosen, run
from tools.simulation.rig import Amplifier, Markers, isolate, launch, wait_for


class Bed:
    """An amplifier, a scorer process, and its stage markers."""

    def __init__(
        self, stack: ExitStack, name: str, rate: int, *flags: str, channels: int = 1
    ) -> None:
        self.amplifier = Amplifier(name, rate, [f"EEG {n}" for n in range(channels)])
        process = launch("run", "--stream", name, "--bed", name, *flags)
        stack.callback(process.wait)
        stack.callback(process.terminate)
        self.process, self.stages = psutil.Process(process.pid), Markers(f"rtsleep-stage-{name}")
        self.amplifier.await_listener()
        time.sleep(0.2)

    def cpu_seconds(self) -> float:
        return sum(sum(p.cpu_times()[:2]) for p in (self.process, *self.process.children()))

    def megabytes(self) -> float:
        return sum(p.memory_info().rss for p in (self.process, *self.process.children())) / 2**20

    def play(self, epochs: np.ndarray, pace: float, chunk: int | None = None) -> list[float]:
        """Send epochs, and give the milliseconds from each one's last sample to its marker."""
        heard, sent = len(self.stages.log), []
        for epoch in epochs:
            self.amplifier.send(epoch, pace, chunk)
            sent.append(self.amplifier.pushed_at)
        wait_for(lambda: len(self.stages.log) == heard + len(sent))
        return [
            1000 * (at - since)
            for (at, _), since in zip(self.stages.log[heard:], sent, strict=True)
        ]

    def play_fast(self, hours: float, night: np.ndarray) -> None:
        for _ in range(round(hours * 120 / len(night))):
            self.play(night, np.inf)


def epochs_of(states: object, rate: int, channels: int = 1) -> np.ndarray:
    return synthetic_eeg(states, rate).reshape(-1, 30 * rate, 1).repeat(channels, axis=2)


def cpu_share(bed: Bed, epochs: np.ndarray, chunk: int | None = None) -> tuple[float, list[float]]:
    used, start = bed.cpu_seconds(), pylsl.local_clock()
    delays = bed.play(epochs, 1, chunk)
    return (bed.cpu_seconds() - used) / (pylsl.local_clock() - start), delays


def latency(stack: ExitStack) -> None:
    for model in ("default", "jain2021"):
        bed = Bed(stack, model, 256, "--headless", "--model", model)
        delays = bed.play(np.tile(epochs_of(NIGHT, 256), (3, 1, 1)), 150, 256)
        print(
            f"{model}, {len(delays)} epochs: first {delays[0]:.1f} ms, median "
            f"{np.median(delays):.1f} ms, "
            f"p99 {np.percentile(delays, 99):.1f} ms; {bed.megabytes():.0f} MB"
        )


def electrodes(stack: ExitStack) -> None:
    shares = []
    for count in (1, 4):
        named = ",".join(f"#{n + 1}" for n in range(count))
        bed = Bed(stack, f"of{count}", 256, "--headless", "--channel", named, channels=count)
        delays = bed.play(epochs_of(NIGHT, 256, count), 100, 256)
        awake = bed.play(epochs_of([("W", 12)], 256, count), 100, 256)
        # An open gate costs the most, since the signal is then rescored every 5 s.
        shares.append(cpu_share(bed, epochs_of([("W", 2)], 256, count))[0])
        print(
            f"{count} electrode(s): median {np.median(delays):.1f} ms, in wake "
            f"{np.median(awake):.1f} ms; {shares[-1]:.2%} of a core"
        )
    print(f"Four cost {shares[1] / shares[0]:.2f} times one.")


def panel(stack: ExitStack) -> None:
    """In real time, with the gate open, which costs the most."""
    for model in ("default", "default+gssc"):
        flags = "--headless", "--channel", "#1,#2,#3,#4", "--model", model
        bed = Bed(stack, model.replace("+", "-"), 256, *flags, channels=4)
        awake = epochs_of([("W", 6)], 256, 4)
        bed.play(awake[:2], 20, 256)
        share, delays = cpu_share(bed, awake[2:])
        print(
            f"{model}: median {np.median(delays):.0f} ms, worst {max(delays):.0f} ms; "
            f"{_work_at_the_end(model, awake):.0f} ms of processor; {share:.1%} of a core; "
            f"{bed.megabytes():.0f} MB; the gate is {json.loads(bed.stages.last)['gate']}"
        )
        bed.process.terminate()


def _work_at_the_end(model: str, epochs: np.ndarray) -> float:
    """Processor milliseconds for an epoch's last samples, which a busy machine hardly moves."""
    scorer, took = Scorer(256, model), []
    for epoch in epochs:
        scorer.push(epoch[:-3])
        began = time.process_time()
        (_,) = scorer.push(epoch[-3:])
        took.append(1000 * (time.process_time() - began))
    return float(np.median(took[2:]))


def grants(stack: ExitStack) -> None:
    (config := records_folder() / "limit.toml").write_text("max_stimuli_per_day = 1000")
    bed = Bed(stack, "grants", 256, "--headless", "--config", str(config))
    client, waits = stack.enter_context(GateClient("grants")), []
    bed.play(epochs_of([("W", 3)], 256), 100, 256)
    with ThreadPoolExecutor() as pool:
        playing = pool.submit(bed.play, epochs_of([("W", 2)], 256), 1)
        while not playing.done():
            asked = time.perf_counter()
            if client.stimulus("pulse", 0):
                waits.append(1000 * (time.perf_counter() - asked))
            time.sleep(0.2 * np.random.default_rng().random())
    median, p99 = np.percentile(waits[1:], [50, 99])  # the first includes being found
    print(f"{len(waits)} grants: median {median:.0f} ms, p99 {p99:.0f} ms")


def journal(stack: ExitStack) -> None:
    def clocks() -> tuple[float, datetime]:
        return 0.0, local

    local, took = datetime.now().astimezone(), []
    for count in (1, 30):
        writing = JournalFile(owner := bed_owner(f"days{count}"), clocks)
        writing.read()
        for first in range(-count * DAY_SECONDS, 0, DAY_SECONDS):
            pulse = (0.001, 0.001, True, "median nerve", "x" * 36, "", iso(local))
            writing.write([Dose(at, at, *pulse) for at in range(first, first + DAY_SECONDS)])
        began = time.perf_counter()
        doses = JournalFile(owner, clocks).read().doses.state(0.0)
        took.append(time.perf_counter() - began)
        size = sum(path.stat().st_size for path in owner.folder.iterdir()) / 2**20
        print(f"{count} day(s), {size:.0f} MB: {doses.count_in_day} doses in {took[-1]:.2f} s")
    bed = Bed(stack, "days30", 256, "--headless")
    bed.play(epochs_of(NIGHT, 256), 100, 256)
    print(f"30 days take {took[1] / took[0]:.1f} times one; their scorer, {bed.megabytes():.0f} MB")


def load(stack: ExitStack) -> None:
    bed = Bed(stack, "load", 1000, "--headless", channels=32)
    for chunk in (20, 1):
        share, _ = cpu_share(bed, epochs_of([("W", 3)], 1000, 32), chunk)
        print(
            f"32 channels at 1 kHz in chunks of {chunk}: {share:.1%} of a core, "
            f"{bed.megabytes():.0f} MB"
        )


def days(stack: ExitStack) -> None:
    bed, night, sizes = Bed(stack, "days", 128, "--headless"), epochs_of(NIGHT, 128)[:60], []
    for _ in range(72):
        bed.play_fast(1, night)
        sizes.append(bed.megabytes())
    print(
        f"{len(bed.stages.log)} epochs: {sizes[0]:.1f} MB after 1 h, {sizes[-1]:.1f} MB after "
        f"72 h, most {max(sizes):.1f} MB"
    )


def ward(stack: ExitStack) -> None:
    beds, epochs = (
        [Bed(stack, f"bed{n}", 256, "--headless") for n in range(16)],
        epochs_of([("W", 4)], 256),
    )
    with ThreadPoolExecutor(len(beds)) as pool:  # every bed's epochs end at once, the worst case
        results = list(pool.map(lambda bed: cpu_share(bed, epochs), beds))
    for bed, (share, delays) in zip(beds, results, strict=True):
        print(
            f"{bed.amplifier.name:6} median {np.median(delays):5.1f} ms, worst "
            f"{max(delays):5.1f} ms, {share:.1%} of a core, {bed.megabytes():.0f} MB"
        )


def main() -> None:
    benchmarks = {
        each.__name__: each
        for each in (latency, electrodes, panel, grants, journal, load, days, ward)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    asked = chosen(parser.parse_args().parts, benchmarks)
    with isolate():
        for name in asked:
            with ExitStack() as stack:
                benchmarks[name](stack)


if __name__ == "__main__":
    run(main)
