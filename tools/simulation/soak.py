"""Put real scorer and amplifier processes through random faults. It needs Linux's root.

    python -m tools.simulation.soak [FAULTS] [SEED]

Each bed has two hosts with different clocks: the scorer on one, and on the other the amplifier and
a `GateClient`. Before each fault the gate is brought to open, as that client sees it. A false OPEN
is one that is sent from 2 s after a fault began until a minute of good wake has followed. A lost
score is one that was published and is in no session. Several beds run at once.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import edfio
import psutil
import pyedflib

from rtsleep.records.session import MANIFEST, Session, eeg_files
from tools.simulation.hosts import two_hosts, why_not, write_lsl_config
from tools.simulation.puppet import Puppet
from tools.simulation.rig import isolate, wait_for

RATE, BEDS = 128, 4


class Bed:
    """Each method that is listed in `FAULTS` begins a fault and ends it."""

    def __init__(self, stack: ExitStack, home: Path, seed: int) -> None:
        self.home, self.chance = home, random.Random(seed)
        self.bedside, self.cart = hosts = stack.enter_context(two_hosts())
        home.mkdir()
        self.config = write_lsl_config(home / "lsl_api.cfg", hosts)
        self.published: list[dict] = []
        self.false_opens, self.closing = 0, []
        self.source = "serial-1"
        self.listener = Puppet(self.bedside.command(), self.config)
        self.stimulator = Puppet(self.cart.command(), self.config)
        self.stimulator.do("client = GateClient()")
        self.start_amplifier()
        self.start_scorer()
        stack.callback(self.kill_all)

    def kill_all(self) -> None:
        for process in (self.listener, self.stimulator, self.amplifier, self.scorer):
            process.kill()

    def rtsleep(self, *arguments: object) -> subprocess.Popen:
        return subprocess.Popen(
            self.bedside.command(sys.executable, "-m", "rtsleep", *arguments),
            env={**os.environ, "LSLAPICFG": str(self.config), "RTSLEEP_HOME": str(self.home)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def start_amplifier(self) -> None:
        self.amplifier = Puppet(self.cart.command(), self.config)
        self.amplifier.do(f"amplifier = Amplifier('eeg', source={self.source!r})")
        if self.chance.random() < 0.5:
            self.amplifier.do("amplifier.next_stamp = time.time()")

    def start_scorer(self) -> None:
        session = self.home / "session"
        self.scorer = self.rtsleep("run", "--stream", "eeg", "--session", session, "--headless")
        self.listener.do("gate, stages = Markers('rtsleep-gate'), Markers('rtsleep-stage')")

    def end_scorer(self, how: signal.Signals) -> None:
        self.scorer.send_signal(how)
        self.scorer.wait()
        self.listener.do("gate.close(), stages.close()")
        self.published += map(json.loads, self.listener.ask("stages.texts"))

    def send(self, samples: str, pace: float | str = "np.inf") -> None:
        self.amplifier.do(f"amplifier.await_listener(); amplifier.send({samples}, {pace})")

    def wake(self, seconds: float, pace: float | str = "np.inf") -> None:
        start = self.chance.randrange(1000 * RATE)
        self.send(f"AWAKE[{start}:{start + round(seconds * RATE)}]", pace)

    def confirm_when_asked(self) -> None:
        """The operator knows that the stream now is the patient's."""
        while not self.amplifier.ask("amplifier.outlet.have_consumers()") or any(
            words in self.listener.ask("gate.last") for words in ("came back", "another patient")
        ):
            self.rtsleep("confirm").wait()

    def open_gate(self) -> None:
        def opened() -> bool:
            self.wake(self.chance.uniform(10, 30))
            self.wake(0.6, 1)
            return self.stimulator.ask("client.is_open")

        wait_for(opened, 120)

    def inject(self, fault: str) -> None:
        self.open_gate()
        began = self.listener.ask("local_clock()")
        getattr(self, fault)(self.chance.uniform(2.2, 3.5))
        if fault in HARMLESS:
            return
        self.wake(50)
        self.wake(0.3, 1)
        heard = self.listener.ask(f"[(t - {began}, m) for t, m in gate.log if t > {began}]")
        grace = GRACE.get(fault, 2)
        if opens := [at for at, marker in heard if at > grace and marker == "OPEN"]:
            self.false_opens += len(opens)
            print(f"OPEN {opens[0]:.1f} s after {fault} began", flush=True)
        if fault not in GRACE and "scorer" not in fault:  # a scorer that is stopped says nothing
            self.closing.append(next(at for at, marker in heard if marker != "OPEN"))

    def stall(self, seconds: float) -> None:
        time.sleep(seconds)

    def lag(self, seconds: float) -> None:
        time.sleep(seconds + 1)
        self.wake(3, 1)
        assert "lags" in self.listener.ask("gate.last")

    def half_rate(self, seconds: float) -> None:
        for _ in range(50):
            self.wake(0.1, 0.5)
            self.amplifier.do("amplifier.next_stamp += 0.1")
        assert "not the 128 Hz" in self.listener.ask("gate.last")

    def gap(self, seconds: float) -> None:
        self.amplifier.do(f"amplifier.next_stamp += {self.chance.uniform(0.3, 60)}")
        self.wake(seconds, 1)

    def clock_set_back(self, seconds: float) -> None:
        self.amplifier.do("amplifier.next_stamp -= 86_400")
        self.wake(seconds, 1)

    def not_numbers(self, seconds: float) -> None:
        self.send(f"np.full({round(seconds * RATE)}, np.nan)", 1)

    def flat(self, seconds: float) -> None:
        self.send(f"np.zeros({round(seconds * RATE)})", 1)

    def noise(self, seconds: float) -> None:
        """Brief noise may be muscle, and only lasting noise undoes wake."""
        self.send(f"np.random.normal(0, 50, {round(seconds * RATE)})", 1)
        self.send(f"np.random.normal(0, 50, {10 * RATE})")

    def amplifier_killed(self, seconds: float) -> None:
        self.amplifier.kill()
        self.start_amplifier()
        time.sleep(seconds + 3)
        self.confirm_when_asked()

    def new_source_id(self, seconds: float) -> None:
        self.source += "x"
        self.amplifier_killed(seconds)

    def twin(self, seconds: float) -> None:
        """A second outlet of the same name and source ID outlasts ours, and sends wake."""
        self.amplifier.do(f"other = Amplifier('eeg', source={self.source!r})")
        self.wake(0.5, 1)
        self.amplifier.do("amplifier.close()")
        for _ in range(6):
            self.amplifier.do("other.send(AWAKE[:3840], 30)")
        wait_for(lambda: "another patient" in self.listener.ask("gate.last"))
        self.amplifier_killed(seconds)

    def network_outage(self, seconds: float) -> None:
        for host in (self.bedside, self.cart):
            host.drop()
        self.wake(12, 1)
        self.false_opens += self.stimulator.ask("client.is_open")
        for host in (self.bedside, self.cart):
            host.drop_nothing()

    def scorer_killed(self, seconds: float) -> None:
        self.wake(self.chance.uniform(0, 40))
        self.end_scorer(signal.SIGKILL)
        self.start_scorer()

    def scorer_frozen(self, seconds: float) -> None:
        self.scorer.send_signal(signal.SIGSTOP)
        self.wake(seconds, 1)
        self.scorer.send_signal(signal.SIGCONT)

    def hold(self, seconds: float) -> None:
        assert self.rtsleep("hold").wait() == 0
        count = self.listener.ask("len(gate.log)")
        self.wake(120)
        self.wake(seconds, 1)
        self.false_opens += self.listener.ask(f"gate.texts[{count}:].count('OPEN')")
        assert self.rtsleep("release").wait() == 0

    def full_disk(self, seconds: float) -> None:
        """Scoring must go on, and the gate owes the disk nothing."""
        heard, process = self.listener.ask("len(stages.log)"), psutil.Process(self.scorer.pid)
        process.rlimit(psutil.RLIMIT_FSIZE, (1, psutil.RLIM_INFINITY))
        self.wake(60)
        wait_for(lambda: self.listener.ask("len(stages.log)") >= heard + 2)
        process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
        self.wake(1, 1)

    def folder_renamed(self, seconds: float) -> None:
        if (session := self.home / "session").exists():
            session.rename(self.home / f"renamed-{time.time()}")

    def sessions(self) -> list[Path]:
        return [manifest.parent for manifest in self.home.rglob(MANIFEST)]

    def lost_scores(self) -> int:
        self.end_scorer(signal.SIGTERM)
        stored = {
            (s.epoch, s.stage) for folder in self.sessions() for s in Session(folder).scores()
        }
        return sum((score["epoch"], score["stage"]) not in stored for score in self.published)


#: After these the gate need not confirm wake afresh.
HARMLESS = ("clock_set_back", "hold", "full_disk", "folder_renamed")
#: Seconds, where the manual allows more than two or the fault takes some to begin.
GRACE = {"half_rate": 8, "twin": 3}
FAULTS = (
    "stall", "lag", "half_rate", "gap", "not_numbers", "flat", "noise", "amplifier_killed",
    "new_source_id", "twin", "network_outage", "scorer_killed", "scorer_frozen", *HARMLESS,
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", type=int, nargs="?", default=200)
    parser.add_argument("seed", type=int, nargs="?", default=0)
    given = parser.parse_args()
    if problem := why_not():
        sys.exit(f"The soak {problem}.")
    total, seed = given.faults, given.seed
    faults = (FAULTS * total)[:total]
    faults = random.Random(seed).sample(faults, total)
    with isolate() as folder:

        def run(number: int) -> tuple[Bed, int]:
            with ExitStack() as stack:
                bed = Bed(stack, folder / f"bed{number}", BEDS * seed + number)
                for fault in faults[number::BEDS]:
                    bed.inject(fault)
                bed.open_gate()
                return bed, bed.lost_scores()

        with ThreadPoolExecutor(BEDS) as pool:
            beds, lost = zip(*pool.map(run, range(BEDS)), strict=True)
        files = [path for bed in beds for one in bed.sessions() for path in eeg_files(one).values()]
        for path in files:
            edfio.read_edf(path)
            pyedflib.EdfReader(str(path)).close()
    false_opens = sum(bed.false_opens for bed in beds)
    slowest = max(seconds for bed in beds for seconds in bed.closing)
    print(f"{total} faults: {dict(Counter(faults))}")
    print(f"false OPEN markers: {false_opens}; slowest closing: {slowest:.2f} s")
    print(f"lost scores: {sum(lost)} of {sum(len(bed.published) for bed in beds)}")
    print(f"all {len(files)} EEG files open")
    sys.exit(bool(false_opens or sum(lost)))


if __name__ == "__main__":
    main()
