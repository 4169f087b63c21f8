"""A whole live job: the run loop, and for a demo the replay that feeds it."""

import logging
import os
import queue
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from rtsleep.config import TRIGGER, Config
from rtsleep.errors import RtsleepError
from rtsleep.features.vigilance import MOST_EPOCHS
from rtsleep.files.config_file import check_trigger
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.signals import EyeSignals, Signals
from rtsleep.gate.grants import Request
from rtsleep.live.amplifier.replay import Replay
from rtsleep.live.amplifier.source import check_input
from rtsleep.live.events import Event
from rtsleep.live.loop import RunLoop
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.running.control import taking_orders
from rtsleep.live.transport import liblsl
from rtsleep.live.world import World
from rtsleep.models.file import load_model
from rtsleep.models.model import Model
from rtsleep.records.changes import changes_between
from rtsleep.records.holds import Orders, current_hold, is_held
from rtsleep.records.journal_file import (
    Owner,
    Predecessor,
    bed_owner,
    log_event,
    was_written_lately,
)
from rtsleep.records.marks import HOLD, SETTINGS, Hold, Mark, Signature
from rtsleep.records.patient_models import adopt_model, caution_about, check_model_for
from rtsleep.records.patient_streams import claiming_stream
from rtsleep.records.patients import Patient, patients_at
from rtsleep.records.session import Session, is_session
from rtsleep.records.study import (
    is_session_blinded,
    keep_to_study,
    require_study_settings,
    study_caution,
)
from rtsleep.signal.channels import Montage, split_channels
from rtsleep.signal.synthetic import NIGHT, synthetic_eeg, synthetic_eyes
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.sleep import staying_awake

_log = logging.getLogger(__name__)
#: A demo has a bed of its own, so that no stimulator mistakes it for a patient.
DEMO_BED = "demo"
_SYNTHETIC_RATE, _SYNTHETIC_EYES = 128, "Synthetic EOG"
#: The demo's made-up stimulus, and the seconds between two.
_PRETENDED = (Request("demo: nothing is given", 5.0), 45.0)
_RETRY_SECONDS = 1.0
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

    It starts with the hold on if it is `held`, or if its session, or its `patient` or else its bed,
    was left so.
    """

    config: Config
    folder: Path | None
    speed: float | None = None
    file: Path | None = None
    start_at: float = 0.0
    patient: Patient | None = None
    held: bool = False

    def check(self) -> Montage | None:
        """Raise what can be known to be wrong before anything starts. Gives a file's channels."""
        model = load_model(self.config.input.model)
        requested = split_channels(self.config.input.channel)
        own_stimulus(self.config)
        if self.patient is not None:
            check_model_for(self.patient, self.config.input.model)
        if self.file is None:
            return None
        if is_session(folder := self.file.resolve().parent) and is_session_blinded(folder):
            raise RtsleepError(
                f"'{self.file}' is part of a blinded session, and playing it would show the arm; "
                "look back at the session instead."
            )
        signals = Signals(
            open_recording(self.file, self.config.input.stream),
            requested,
            model.features.kinds,
            model.channels,
            self.config.input.unit,
            pool=model.most_electrodes,
        )
        if eyes := split_channels(self.config.input.eyes):
            watched = EyeSignals(signals, eyes, self.config.input.unit)
            return signals.montage.with_eyes(watched.montage)
        return signals.montage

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

    def owners(self) -> list[Owner]:
        """First, whose journal it keeps. A patient's hold also marks the bed, as a latch alone.

        A demo has none that outlasts it.
        """
        if self.speed is not None:
            return []
        return [*([self.patient.owner] if self.patient else []), bed_owner(self.config.output.bed)]

    def predecessors(self) -> list[Predecessor]:
        """Other journals that may be this person's: a restart may change the record or the bed ID.

        A session is one person's. And whoever lay in this bed a moment ago may be the same, unless
        both have records.
        """
        if self.speed is not None:
            return []
        bed, (owner, *others) = self.config.output.bed, self.owners()
        others = others or [patient.owner for patient in patients_at(bed)]
        found = [Predecessor(other, False) for other in others if was_written_lately(other)]
        for run in self._session.runs[-1:] if self._session else ():
            last = bed_owner(run["config"]["output"]["bed"])
            if run.get("journal", owner.name if self.patient else last.name) == last.name:
                found.append(Predecessor(last, True))
        return [each for each in found if each.owner != owner]

    def starts_held(self) -> bool:
        of_session = self._session is not None and self._session.is_held()
        return self.held or of_session or any(map(is_held, [*self.owners()[:1], *self._same()]))

    def _same(self) -> list[Owner]:
        """The other journals that are certainly this person's."""
        return [each.owner for each in self.predecessors() if each.is_certain]

    def _hold_taken_over(self) -> Hold:
        """Who and why, if only another journal knows of the hold."""
        others = [] if any(map(is_held, self.owners()[:1])) else self._same()
        return next(filter(None, map(current_hold, others)), Hold())

    @property
    def _session(self) -> Session | None:
        return Session(self.folder) if self.folder and is_session(self.folder) else None

    def orders(self) -> Orders:
        """The queue for its marks, with a hold in it if it starts held."""
        orders = Orders(self.owners())
        if self.starts_held():
            _log.warning("The hold is still on. Release it in the window, or: rtsleep release")
            hold = self._hold_taken_over()
            orders.put(Mark(HOLD, hold.reason, hold.by))
        return orders


def own_stimulus(config: Config) -> tuple[Request, float] | None:
    """What the trigger box gives, and the least seconds between two tries."""
    limits = config.stimulation
    if config.serial.mode != TRIGGER:
        return None
    check_trigger(config)
    request = Request(limits.stimulus_label, limits.stimulus_seconds, limits.stimulus_electrical)
    retry_seconds = min(_RETRY_SECONDS, limits.min_interval_seconds)
    return (request, retry_seconds) if config.serial.port else None


def keep_settings(patient: Patient, config: Config, signature: Signature | None = None) -> Config:
    """Check settings, log what is new, and put them in the record. Gives them as they stand there.

    A change of what the patient's study fixes needs a `signature`.
    """
    check_input(config.input)
    config = config.with_values(model=adopt_model(patient, config.input.model))
    config, before = keep_to_study(patient, config, signature), patient.settings()
    patient.remember(config)
    changes = changes_between(before, {k: v for k, v in patient.settings().items() if k in before})
    if changes:
        by, reason = signature or ("", "")
        with suppress(OSError):  # a full disk stops no start
            details = {"summary": "changed", "changes": changes}
            log_event(patient.owner, SETTINGS, reason, by, details)
    return config


def patient_job(
    patient: Patient, config: Config, folder: Path | None = None, signature: Signature | None = None
) -> Job:
    """Score a patient with these settings, unless they or their stream are being scored."""
    with patient.being_scored(), claiming_stream(config.input.stream):
        if folder is not None:
            patient.keep_session_at(folder)
        config = keep_settings(patient, config, signature)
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
        with loop_for(job, model, World(), marks, show, stop) as loop:
            _run(loop, job, marks)
        return
    liblsl.keep_to_this_machine()
    with ExitStack() as stack:
        name = f"{'replay' if job.file else 'SYNTHETIC'}-{os.getpid()}"
        file = job.file or write_synthetic_night(_scratch(stack) / "night.edf")
        rate = montage.sampling_frequency if montage else None
        replay = Replay(file, name, job.speed, rate, stream=job.config.input.stream)
        stack.callback(replay.close, stop)
        config = _as_streamed(job.config, montage, replay)
        job = replace(job, config=config.with_values(bed=stack.enter_context(_demo_bed())))
        loop = stack.enter_context(loop_for(job, model, World(), marks, show, stop))
        failures: list[Exception] = []
        player = threading.Thread(
            target=_play, args=(replay, job.start_at, loop, stop, failures), daemon=True
        )
        player.start()
        try:
            _run(loop, job, marks)
        finally:
            stop.set()
            player.join(1)
    if failures:
        raise failures[0]


def _as_streamed(config: Config, montage: Montage | None, replay: Replay) -> Config:
    """The settings that score a replay. `montage` is a file's, and None for the synthetic night."""
    if config.input.eyes_stream:
        _log.warning("A replay has no eye tracker, so '%s' is not used.", config.input.eyes_stream)
    config = config.with_values(stream=replay.name, eyes_stream="")
    if montage is None:
        return config.with_values(eyes=config.input.eyes or _SYNTHETIC_EYES)
    # A stream has only the channels of one rate, so they are numbered differently.
    eyes = montage.eyes.numbered(replay.indices) if montage.eyes else []
    channel = montage.numbered(replay.indices)
    return config.with_values(channel=",".join(channel), eyes=",".join(eyes))


@contextmanager
def loop_for(
    job: Job,
    model: Model,
    world: World,
    marks: "queue.SimpleQueue[Mark]",
    show: Callable[[Event], None],
    stop: threading.Event,
) -> Iterator[RunLoop]:
    """A job's loop, ready to run. Meanwhile its patient, stream and session are nobody else's."""
    config, patient = job.config, job.patient
    check_input(config.input)
    is_demo = job.speed is not None and job.file is None
    own = _PRETENDED if is_demo else own_stimulus(config)
    with ExitStack() as stack:
        if patient is not None:
            stack.enter_context(patient.being_scored())
            require_study_settings(patient, config)
        if job.speed is None:
            for stream in filter(None, (config.input.stream, config.input.eyes_stream)):
                stack.enter_context(claiming_stream(stream))
            owner = job.owners()[0]
        else:
            owner = Owner("replay", "", (scratch := _scratch(stack)), scratch / "doses")
        folder = job.folder or _scratch(stack) / "session"
        sessions = patient.sessions_folder if patient else None
        recorder = stack.enter_context(Recorder(world, folder, config, model, owner.name, sessions))
        if job.folder is not None:
            _log.info("Session: %s", folder)
        if patient is not None:
            _tell_of_study(patient)
        _warn_of_uncounted_doses(config)
        stored = Session(folder)
        entropies = patient.entropies(MOST_EPOCHS) if patient else stored.entropies()[-MOST_EPOCHS:]
        yield RunLoop(
            world,
            config,
            model,
            owner,
            recorder,
            marks,
            show,
            stop,
            predecessors=job.predecessors(),
            earlier=patient.sessions() if patient else (),
            entropies=entropies,
            own=own,
        )


def _tell_of_study(patient: Patient) -> None:
    if (enrolment := patient.enrolment()) is not None:
        _log.info("Study: %s, with day 1 on %s.", enrolment.study.name, enrolment.day_one)
        for change in enrolment.departure:
            _log.warning("Departure from the study: %s", change.key)
    if caution := study_caution(patient):
        _log.warning("WARNING: %s", caution)


def _warn_of_uncounted_doses(config: Config) -> None:
    limits = config.stimulation
    if config.serial.port and config.serial.mode != TRIGGER and limits.seconds_remembered:
        _log.warning(
            "WARNING: the protocol's interval and daily limits count only stimuli that are "
            "announced. They do not limit a box that just follows the serial line; set "
            "serial.mode to 'trigger' for that."
        )
    if limits.marker_stream and limits.max_minutes_per_day and not limits.stimulus_seconds:
        _log.warning(
            "WARNING: a marker of '%s' that gives no length counts as 0 s towards the day's "
            "minutes; set stimulation.stimulus_seconds.",
            limits.marker_stream,
        )


def _scratch(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))


def _run(loop: RunLoop, job: Job, marks: "queue.SimpleQueue[Mark]") -> None:
    asks_who = job.patient is not None and job.patient.enrolment() is not None
    orders = taking_orders(job.config.output.bed, marks, lambda: loop.status, asks_who)
    with staying_awake(), orders:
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

    rate, makers = (
        _SYNTHETIC_RATE,
        {"Synthetic EEG": synthetic_eeg, _SYNTHETIC_EYES: synthetic_eyes},
    )
    signals = [
        edfio.EdfSignal(make(NIGHT, rate), rate, label=label, physical_dimension="uV")
        for label, make in makers.items()
    ]
    edfio.Edf(signals).write(path)
    return path
