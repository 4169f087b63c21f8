"""A whole live job: the run loop, and for a demo the replay that feeds it."""

import os
import queue
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from rtsleep.config import Config
from rtsleep.files.marks import Mark
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.signals import Signals
from rtsleep.live import network
from rtsleep.live.amplifier.replay import Replay
from rtsleep.live.control import taking_orders
from rtsleep.live.events import Event
from rtsleep.live.loop import RunLoop
from rtsleep.models.file import load_model
from rtsleep.signal.channels import Montage, split_channels
from rtsleep.signal.synthetic import NIGHT, synthetic_eeg
from rtsleep.system.sleep import staying_awake

#: A demo has a bed of its own, so that no stimulator mistakes it for a patient.
DEMO_BED = "demo"
_SYNTHETIC_RATE = 128


@dataclass(frozen=True)
class Job:
    """With a `speed`, it plays `file` or else a synthetic night, and ends with it."""

    config: Config
    folder: Path | None
    speed: float | None = None
    file: Path | None = None

    def check(self) -> Montage | None:
        """Raise what can be known to be wrong before anything starts. Gives a file's channels."""
        model, requested = (
            load_model(self.config.input.model),
            split_channels(self.config.input.channel),
        )
        if self.file is None:
            return None
        return Signals(
            open_recording(self.file, self.config.input.stream),
            requested,
            model.features.kinds,
            model.channels,
            self.config.input.unit,
            pool=model.most_electrodes,
        ).montage


def run_job(
    job: Job,
    show: Callable[[Event], None],
    stop: threading.Event,
    marks: "queue.SimpleQueue[Mark] | None" = None,
) -> None:
    """Run until `stop` is set, or a demo's recording ends."""
    montage, model = job.check(), load_model(job.config.input.model)
    if job.speed is None:
        network.configure(job.config.network.known_peers)
        _run(RunLoop(job.config, model, job.folder, show, stop, marks), job.config)
        return
    network.keep_to_this_machine()
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        name = f"{'replay' if job.file else 'SYNTHETIC'}-{os.getpid()}"
        file = job.file or write_synthetic_night(Path(scratch) / "night.edf")
        rate = montage.sampling_frequency if montage else None
        replay = Replay(file, name, job.speed, rate, stream=job.config.input.stream)
        # A stream has only the channels of one rate, so they are numbered differently.
        channel = ",".join(montage.numbered(replay.indices)) if montage else None
        config = job.config.with_values(
            stream=name, channel=channel, bed=stack.enter_context(_demo_bed())
        )
        loop = RunLoop(config, model, job.folder, show, stop, marks, pretends=job.file is None)
        failures: list[Exception] = []
        player = threading.Thread(target=_play, args=(replay, loop, stop, failures), daemon=True)
        player.start()
        try:
            _run(loop, config)
        finally:
            stop.set()
            player.join(1)
        if failures:
            raise failures[0]


def _run(loop: RunLoop, config: Config) -> None:
    with staying_awake(), taking_orders(config.output.bed, loop.marks, lambda: loop.status):
        loop.run()


@contextmanager
def _demo_bed() -> Iterator[str]:
    """The demo's bed, or one of this process's own while another demo has that."""
    with ExitStack() as stack:
        bed = f"{DEMO_BED}-{os.getpid()}"
        with suppress(OSError):
            stack.enter_context(
                FileLock(Path(tempfile.gettempdir()) / "rtsleep-demo.lock", timeout=0)
            )
            bed = DEMO_BED
        yield bed


def _play(replay: Replay, loop: RunLoop, stop: threading.Event, failures: list[Exception]) -> None:
    try:
        replay.wait_for_listener(stop)
        replay.play(stop)
        reached = -1
        while reached < loop.position < replay.sent:  # until it has all, or takes no more
            reached = loop.position
            stop.wait(1.0)
    except Exception as error:
        failures.append(error)
    stop.set()


def write_synthetic_night(path: Path) -> Path:
    """Write the demo's night as an EDF file that says what it is."""
    import edfio

    samples = synthetic_eeg(NIGHT, _SYNTHETIC_RATE)
    signal = edfio.EdfSignal(
        samples, _SYNTHETIC_RATE, label="Synthetic EEG", physical_dimension="uV"
    )
    edfio.Edf([signal]).write(path)
    return path
