"""A whole live job: the run loop, and for a demo the replay that feeds it."""

import logging
import os
import queue
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.files.holds import KeptHold, hold_of_bed
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.signals import Signals
from rtsleep.live.amplifier.replay import Replay
from rtsleep.live.amplifier.source import check_input
from rtsleep.live.events import Event
from rtsleep.live.loop import RunLoop
from rtsleep.live.recording.holds import STILL_HELD, KeptOrders, keep_hold
from rtsleep.live.recording.past import past_of
from rtsleep.live.running.control import taking_orders
from rtsleep.live.transport import liblsl
from rtsleep.models.file import load_model
from rtsleep.records.marks import HOLD, Mark
from rtsleep.records.patient_models import adopt_model, caution_about, check_model_for
from rtsleep.records.patient_streams import refuse_stream_in_use
from rtsleep.records.patients import Patient
from rtsleep.records.session import Session, is_session
from rtsleep.signal.channels import Montage, split_channels
from rtsleep.signal.synthetic import NIGHT, synthetic_eeg
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.sleep import staying_awake

_log = logging.getLogger(__name__)
#: A demo has a bed of its own, so that no stimulator mistakes it for a patient.
DEMO_BED = "demo"
_SYNTHETIC_RATE = 128
#: At a replay's end, the scorer is given up on once it has taken nothing for 20 s.
_LOOK_SECONDS, _MOST_IDLE_LOOKS = 0.1, 200


class Playing(NamedTuple):
    """What a replay plays. `start` is in Unix time, and `duration` in seconds."""

    name: str
    start: float
    duration: float


@dataclass(frozen=True)
class Job:
    """With a `speed`, it plays `file` or else a synthetic night from `start_at` seconds on.

    It starts with the hold on if it is `held`, or its session or its `patient` was left so; with
    `takes_hold_of_bed`, also if its bed was.
    """

    config: Config
    folder: Path | None
    speed: float | None = None
    file: Path | None = None
    start_at: float = 0.0
    patient: Patient | None = None
    held: bool = False
    takes_hold_of_bed: bool = False

    def check(self) -> Montage | None:
        """Raise what can be known to be wrong before anything starts. Gives a file's channels."""
        model = load_model(self.config.input.model)
        requested = split_channels(self.config.input.channel)
        if self.patient is not None:
            check_model_for(self.patient, self.config.input.model)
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

    def playing(self) -> Playing | None:
        """A recording that does not say when it was made is taken to start now."""
        if self.speed is None:
            return None
        if self.file is None:
            seconds = EPOCH_SECONDS * sum(epochs for _, epochs in NIGHT)
            return Playing("SYNTHETIC night", time.time(), seconds)
        recording, start = open_recording(self.file, self.config.input.stream), time.time()
        with suppress(OSError, OverflowError):  # Windows has no time before 1970
            start = recording.start.timestamp() if recording.start else start
        return Playing(self.file.name, start, recording.duration)

    def holds(self) -> list[KeptHold]:
        """Where its holds and releases are written down."""
        if self.speed is not None:
            return []
        return [hold_of_bed(self.config.output.bed), *([self.patient.hold] if self.patient else [])]

    def starts_held(self) -> bool:
        of_patient = self.patient is not None and self.patient.hold.is_on
        of_bed = self.takes_hold_of_bed and hold_of_bed(self.config.output.bed).is_on
        return self.held or of_patient or of_bed or self._session_is_held()

    def orders(self) -> KeptOrders:
        """The queue for its marks, with a hold in it if it starts held."""
        orders = KeptOrders(self.holds())
        if self._session_is_held():  # the loop sees to that itself
            keep_hold(self.holds(), held=True)
        elif self.starts_held():
            _log.warning(STILL_HELD)
            orders.put(Mark(HOLD))
        return orders

    def _session_is_held(self) -> bool:
        folder = self.folder
        return folder is not None and is_session(folder) and Session(folder).is_held()


def keep_settings(patient: Patient, config: Config) -> Config:
    """Check settings, and put them in the record. Gives them as they stand there."""
    check_input(config.input)
    config = config.with_values(model=adopt_model(patient, config.input.model))
    patient.remember(config)
    return config


def patient_job(patient: Patient, config: Config, folder: Path | None = None) -> Job:
    """Score a patient with these settings, unless they or their stream are being scored."""
    refuse_stream_in_use(patient, config.input.stream)
    with patient.being_scored():
        if folder is not None:
            patient.keep_session_at(folder)
        config = keep_settings(patient, config)
    return Job(config, folder or patient.session_for(config.input.stream), patient=patient)


def run_job(
    job: Job,
    show: Callable[[Event], None],
    stop: threading.Event,
    marks: "queue.SimpleQueue[Mark] | None" = None,
) -> None:
    """Run until `stop` is set, or a demo's recording ends. Raises if a stall cut that short."""
    montage, model = job.check(), load_model(job.config.input.model)
    marks = marks or job.orders()
    if caution := caution_about(model, job.patient):
        _log.warning("WARNING: %s", caution)
    if job.speed is None:
        liblsl.configure(job.config.network.known_peers)
        with job.patient.being_scored() if job.patient else nullcontext():
            past = past_of(job.patient) if job.patient else None
            _run(RunLoop(job.config, model, job.folder, show, stop, marks, past=past), job.config)
        return
    liblsl.keep_to_this_machine()
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        name = f"{'replay' if job.file else 'SYNTHETIC'}-{os.getpid()}"
        file = job.file or write_synthetic_night(Path(scratch) / "night.edf")
        rate = montage.sampling_frequency if montage else None
        replay = Replay(file, name, job.speed, rate, stream=job.config.input.stream)
        stack.callback(replay.close, stop)
        # A stream has only the channels of one rate, so they are numbered differently.
        channel = ",".join(montage.numbered(replay.indices)) if montage else None
        config = job.config.with_values(
            stream=name, channel=channel, bed=stack.enter_context(_demo_bed())
        )
        loop = RunLoop(config, model, job.folder, show, stop, marks, pretends=job.file is None)
        failures: list[Exception] = []
        player = threading.Thread(
            target=_play, args=(replay, job.start_at, loop, stop, failures), daemon=True
        )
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


def _play(
    replay: Replay, start_at: float, loop: RunLoop, stop: threading.Event, failures: list[Exception]
) -> None:
    try:
        replay.wait_for_listener(stop)
        replay.play(stop, start_at)
        _wait_until_received(replay, loop, stop)
    except Exception as error:
        failures.append(error)
    stop.set()


def _wait_until_received(replay: Replay, loop: RunLoop, stop: threading.Event) -> None:
    """Looks are counted, and not the clock: a computer that stands still takes none."""
    received, idle_looks = loop.received, 0
    while received < replay.pushed and not stop.wait(_LOOK_SECONDS):
        idle_looks = idle_looks + 1 if loop.received == received else 0
        received = loop.received
        if idle_looks > _MOST_IDLE_LOOKS:
            seconds = (replay.pushed - received) / replay.rate
            raise RtsleepError(
                f"This computer stalled, and {seconds:.0f} s of the recording were not scored; "
                "close other programs, or play it at a lower --speed."
            )


def write_synthetic_night(path: Path) -> Path:
    """Write the demo's night as an EDF file that says what it is."""
    import edfio

    samples = synthetic_eeg(NIGHT, _SYNTHETIC_RATE)
    signal = edfio.EdfSignal(
        samples, _SYNTHETIC_RATE, label="Synthetic EEG", physical_dimension="uV"
    )
    edfio.Edf([signal]).write(path)
    return path
