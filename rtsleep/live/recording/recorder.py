"""Everything that one run writes to its session folder."""

import json
import logging
import math
import shutil
import textwrap
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtsleep import __version__
from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.files.scores import COLUMNS, Clock, add_new_columns, csv_line, score_line
from rtsleep.gate import GateState
from rtsleep.gate.grants import Details, Dose
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.amplifier.other_channels import OtherChannels
from rtsleep.live.recording.eeg import EegWriter
from rtsleep.live.recording.folder import Place, Rows, claim_folder
from rtsleep.live.recording.others import OthersWriter
from rtsleep.live.transport.markers import ANSWER_SECONDS
from rtsleep.live.transport.network import Network
from rtsleep.models.file import describe_model, fingerprint
from rtsleep.models.model import Model
from rtsleep.records import session
from rtsleep.records.journal_file import iso
from rtsleep.scorer import EpochScore
from rtsleep.signal.channels import Montage
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.disk import DiskQueue, write_whole

_log = logging.getLogger(__name__)
_CLOSING_SECONDS, _POLL_SECONDS = 0.7, 0.005
_SAME_START = timedelta(seconds=ANSWER_SECONDS)


class RecordSide(Network):
    """What it takes of the outside world to keep a record: the calendar and the disk."""

    def wall_clock(self) -> datetime:
        """The local time, in a form that follows the zone's changes to and from summer time."""
        return datetime.now()

    def local_time(self) -> datetime:
        """The same with its present UTC offset, as records give it."""
        return datetime.now().astimezone()

    def disk_queue(self, name: str, patience: float = 1.0) -> DiskQueue:
        return DiskQueue(name, patience=patience)


class Recorder(logging.Handler):
    """Opens or continues a session, and holds it against other processes. No method blocks.

    Within its `with`, the log goes to the session too. Leaving it writes what is left. `journal`
    names the journal's owner.
    """

    def __init__(
        self,
        world: RecordSide,
        folder: Path,
        config: Config,
        model: Model,
        journal: str = "",
        patients_sessions: Path | None = None,
    ) -> None:
        super().__init__()
        self._world, self._config, self._model = world, config, model
        self.folder, self._journal = folder, journal
        self._is_empty = not folder.exists()  # until there is something worth keeping
        self._lock = claim_folder(folder)
        self._manifest: dict[str, Any] = {"format_version": session.FORMAT_VERSION, "runs": []}
        if not (folder / session.MANIFEST).exists():
            write_whole(folder / session.MANIFEST, json.dumps(self._manifest).encode())
        stored = session.Session(folder)
        self._manifest, self.start = stored.manifest, stored.start
        self._last = max(stored.scores(), key=lambda score: score.epoch, default=None)
        add_new_columns(folder / session.SCORES)
        add_new_columns(folder / session.GATE, session.GATE_COLUMNS)
        add_new_columns(folder / session.STIMULI, session.STIMULUS_COLUMNS)
        self._place = place = Place(folder, self._manifest, patients_sessions)
        self._scores = Rows(place, session.SCORES, csv_line(COLUMNS))
        self._gate = Rows(place, session.GATE, csv_line(session.GATE_COLUMNS))
        self._marks = Rows(place, session.MARKS, csv_line(session.MARK_COLUMNS))
        self._stimuli = Rows(place, session.STIMULI, csv_line(session.STIMULUS_COLUMNS))
        self._text = Rows(place, session.LOG)
        self._earlier_stimuli = stored.last_stimulus_times()
        # Rows have a thread of their own, so that a marker never queues behind a sync of the EEG.
        self._rows, self._bulk = world.disk_queue("rows"), world.disk_queue("eeg")
        self._spare = world.disk_queue("other channels")
        self._eeg: EegWriter | None = None
        self._others: OthersWriter | None = None
        self._unpublished: deque[Callable[[], None]] = deque()
        self._publishing = threading.Lock()
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def __enter__(self) -> Self:
        logging.getLogger("rtsleep").addHandler(self)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        logging.getLogger("rtsleep").removeHandler(self)
        if error is not None:  # the terminal gets one sentence, the log the whole story
            story = (kind, error, traceback)
            self.handle(_log.makeRecord(_log.name, logging.ERROR, "", 0, "Stopped.", (), story))
            self._is_empty &= isinstance(error, RtsleepError)
        if not self._finish():
            problem = self.alarm or "the disk is slow"
            _log.error("ALARM: the end of the session could not be written: %s.", problem)
        elif self._is_empty:
            shutil.rmtree(self._place.folder, ignore_errors=True)

    @property
    def moved(self) -> str:
        """Where the session goes on, if its folder was lost; or nothing."""
        place = self._place
        if place.folder == place.first:
            return ""
        return f"'{place.first}' was deleted or moved, so the session goes on in '{place.folder}'"

    @property
    def alarm(self) -> str:
        """What is wrong with the disk, or nothing."""
        return self._rows.alarm or self._bulk.alarm

    def begin(self, stream: StreamDescription, montage: Montage, age: float) -> tuple[int, float]:
        """Start a run whose first sample is `age` seconds old. Gives its first epoch and onset."""
        now = self._world.local_time() - timedelta(seconds=age)
        self.start = self.start or now
        onset, epoch = max(0.0, (now - self.start).total_seconds()), 0
        for run in self._manifest["runs"][-1:]:
            onset, epoch = max(onset, run["onset"]), run["first_epoch"]
            before = (run["stream"]["name"], run["config"]["output"]["bed"])
            if before != (stream.name, self._config.output.bed):
                _log.warning(
                    "WARNING: this session last recorded the stream '%s' at bed '%s'. If this is "
                    "another patient, stop now and give a new --session.",
                    *before,
                )
        if self._last is not None:  # a fast replay, or a clock set back, must not repeat a time
            onset = max(onset, self._last.onset + EPOCH_SECONDS)
            epoch = max(epoch, self._last.epoch + 1)
        epoch = max(epoch, math.ceil(onset / EPOCH_SECONDS))
        number = len(self._manifest["runs"]) + 1
        labels = [channel.label for channel in montage.channels]
        others = OtherChannels(stream, montage, self._config.output.other_channels_gb_per_day)
        self._manifest["runs"].append(
            {
                "number": number,
                "written_by": f"rtsleep {__version__}",
                "start": now.isoformat(),
                "onset": round(onset, 3),
                "first_epoch": epoch,
                "sampling_frequency": stream.sampling_frequency,
                "stream": {"name": stream.name, "origin": stream.origin, "replay": stream.replay},
                "channels": labels,
                "other_channels": [channel._asdict() for channel in others.channels],
                "left_out": others.left_out,
                "signals": montage.labels,
                "derivations": montage.numbered(montage.indices),
                "eyes": montage.eye_labels,
                "eye_derivations": montage.eyes.numbered(montage.indices) if montage.eyes else [],
                "model": {**describe_model(self._model), "sha256": fingerprint(self._model)},
                "config": asdict(self._config),
                "journal": self._journal,
            }
        )
        self._place.set_manifest(self._manifest)
        self._bulk.submit(self._place.write_manifest)
        self._is_empty = False
        rate, local = stream.sampling_frequency, now.replace(tzinfo=None)
        self._eeg = EegWriter(self._place, number, labels, rate, local, self._bulk)
        if others.channels:
            self._others = OthersWriter(
                self._place, number, others.channels, rate, local, self._spare
            )
        if others.left_out:
            _log.warning(
                "The session leaves out %d of the stream's %d channels (%s); raise "
                "output.other_channels_gb_per_day to keep more.",
                len(others.left_out),
                len(stream.channels),
                textwrap.shorten(", ".join(others.left_out), 200, placeholder=" ..."),
            )
        return epoch, round(onset, 3)

    def set_replay(self, is_replay: bool) -> None:
        """A stream that does not say that it is a recording may turn out to be one."""
        stream = self._manifest["runs"][-1]["stream"]
        if stream["replay"] != is_replay:
            stream["replay"] = is_replay
            self._place.set_manifest(self._manifest)
            self._bulk.submit(self._place.write_manifest)

    def samples(self, missing: int, microvolts: np.ndarray, drift: float) -> None:
        """Store the channels used, after `missing` lost samples, `drift` seconds off the grid."""
        if self._eeg is not None:
            self._eeg.drift = drift
            if missing:
                self._eeg.skip(missing)
            self._eeg.push(microvolts)

    def other_samples(self, position: int, values: np.ndarray, drift: float) -> None:
        """Store the stream's other channels, from `position` in this run on."""
        if self._others is not None:
            self._others.push(position, values, drift)

    def score(self, score: EpochScore, publish: Callable[[], None]) -> None:
        """Write a row and then `publish` it, so that a kill loses nothing that anyone heard."""
        self._unpublished.append(publish)

        def write() -> None:
            self._scores.append(score_line(score, Clock(self.start) if self.start else None))
            self._publish(lambda first: first is publish)
            self._bulk.submit(self._sync)

        self._rows.submit(write)

    def publish_overdue(self) -> None:
        """While the disk is in trouble, scores go out unwritten. Their rows follow later."""
        if self._unpublished and self._rows.alarm:
            self._publish(lambda _: True)

    def wait_for_scores(self, deadline: float) -> None:
        """Let the last ones be written and published, by `deadline` on the monotonic clock."""
        while self._unpublished and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def gate(self, state: GateState, onset: float | None) -> None:
        self._event(self._gate, onset, state.word, state.reason, state.reason.cause.name)

    def mark(self, mark: str, text: str, onset: float | None) -> None:
        self._is_empty = False
        self._event(self._marks, onset, mark, text)
        self._rows.submit(partial(self._bulk.submit, self._sync))

    def stimulus(self, dose: Dose, onset: float | None, met: GateState) -> None:
        """Store a stimulus as it begins, with the state that it `met`."""
        self._is_empty = False
        when = None if onset is None else round(onset, 3)
        what = [dose.seconds, dose.label, str(bool(dose.electrical)).lower(), met.word, met.reason]
        how = [_in_eight_places(dose.delivered), str(bool(dose.attended)).lower()]
        row = csv_line([when, *what, dose.time, *how, *Details.from_json(dose.details)])
        self._rows.submit(partial(self._stimuli.append, row))

    def delivered(self, dose: Dose) -> None:
        """Correct its row in place, which takes no room on the disk."""
        cell, stored = _in_eight_places(dose.delivered), self._earlier_starts(dose)
        began = iso(stored[-1]) if stored else dose.time
        self._rows.submit(partial(self._stimuli.overwrite_after, f",{began},", cell))

    def had_stimulus(self, dose: Dose) -> bool:
        """Whether an earlier run stored it."""
        return bool(self._earlier_starts(dose))

    def _earlier_starts(self, dose: Dose) -> list[datetime]:
        """A run that was killed may have known its start better than the journal does."""
        began = datetime.fromisoformat(dose.time)
        return [time for time in self._earlier_stimuli if abs(time - began) <= _SAME_START]

    def emit(self, record: logging.LogRecord) -> None:
        self._rows.submit(partial(self._text.append, self.format(record) + "\n"))

    def _finish(self) -> bool:
        """Write what is left within a second, elsewhere if need be. False if that failed."""
        if self._eeg is not None:
            self._eeg.finish()
        self._bulk.submit(self._sync)
        if self._rows.is_failing or self._bulk.is_failing:
            with suppress(RtsleepError):
                self._place.move()
        deadline = time.monotonic() + _CLOSING_SECONDS
        is_written = all([self._rows.close(deadline), self._bulk.close(deadline)])
        self._spare.close(deadline)
        if not is_written:
            return False
        for file in (self._scores, self._gate, self._marks, self._stimuli, self._text):
            file.close()
        self._lock.release()
        return True

    def _publish(self, due: Callable[[Any], bool]) -> None:
        with self._publishing:
            while self._unpublished and due(self._unpublished[0]):
                self._unpublished.popleft()()

    def _event(self, file: Rows, onset: float | None, *texts: str) -> None:
        wall = iso(self._world.local_time())
        lsl_time = round(self._world.lsl_time(), 4)
        cells = [wall, lsl_time, None if onset is None else round(onset, 3), *texts]
        self._rows.submit(partial(file.append, csv_line(cells)))

    def _sync(self) -> None:
        for file in (self._scores, self._gate, self._marks, self._stimuli):
            file.sync()


def _in_eight_places(seconds: float) -> str:
    """Always as long, so that one can be written over another."""
    return f"{seconds:.6f}"[:8]
