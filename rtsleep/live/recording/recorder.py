"""Everything that one run writes to its session folder."""

import json
import logging
import math
import os
import re
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from rtsleep import __version__
from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.files import session
from rtsleep.files.scores import COLUMNS, csv_line, score_line
from rtsleep.gate import GateState
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.recording.disk import AppendFile, DiskQueue, write_whole
from rtsleep.live.recording.eeg import EegWriter
from rtsleep.models.file import describe_model, fingerprint
from rtsleep.models.model import Model
from rtsleep.scorer import EpochScore
from rtsleep.signal.channels import Montage
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.folders import data_folder

_log = logging.getLogger(__name__)
_LOCK = ".lock"
_BACKLOG_BYTES = 2**26
_CLOSING_SECONDS = 0.8


def session_folder(config: Config) -> Path:
    """The folder that the user named, or a new one in their data directory."""
    if config.output.session:
        return Path(config.output.session).expanduser()
    bed = re.sub("[^A-Za-z0-9-]", "_", config.output.bed)[:40]
    return data_folder() / "sessions" / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{bed}".rstrip("_")


class Recorder(logging.Handler):
    """Opens or continues a session, and holds it against other processes. No method blocks."""

    def __init__(self, folder: Path, config: Config, model: Model) -> None:
        super().__init__()
        self.folder, self._config, self._model = folder, config, model
        _prepare(folder)
        self._lock = FileLock(folder / _LOCK, timeout=0, mode=0o600, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise RtsleepError(
                f"The session '{folder}' is in use by another rtsleep; stop that one, or give "
                "another --session."
            ) from None
        self._manifest: dict[str, Any] = {"format_version": session.FORMAT_VERSION, "runs": []}
        if not (folder / session.MANIFEST).exists():
            write_whole(folder / session.MANIFEST, json.dumps(self._manifest).encode())
        stored = session.Session(folder)
        self._manifest, self.start, self.was_held = stored.manifest, stored.start, stored.is_held()
        self._last = max(stored.scores(), key=lambda score: score.epoch, default=None)
        self._scores = AppendFile(folder / session.SCORES, csv_line(COLUMNS))
        self._gate = AppendFile(folder / session.GATE, csv_line(session.GATE_COLUMNS))
        self._marks = AppendFile(folder / session.MARKS, csv_line(session.MARK_COLUMNS))
        self._text = AppendFile(folder / session.LOG)
        # Rows have a thread of their own, so that a marker never queues behind a sync of the EEG.
        self._rows, self._bulk = DiskQueue("rows", _BACKLOG_BYTES), DiskQueue("eeg", _BACKLOG_BYTES)
        self._eeg: EegWriter | None = None
        self._unpublished: deque[Callable[[], None]] = deque()
        self._publishing = threading.Lock()
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logging.getLogger("rtsleep").addHandler(self)

    @property
    def alarm(self) -> str:
        """What is wrong with the disk, or nothing."""
        return self._rows.alarm or self._bulk.alarm

    def begin(self, stream: StreamDescription, montage: Montage, age: float) -> tuple[int, float]:
        """Start a run whose first sample is `age` seconds old. Gives its first epoch and onset."""
        now = datetime.now().astimezone() - timedelta(seconds=age)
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
            onset, epoch = (
                max(onset, self._last.onset + EPOCH_SECONDS),
                max(epoch, self._last.epoch + 1),
            )
        epoch, number = (
            max(epoch, math.ceil(onset / EPOCH_SECONDS)),
            len(self._manifest["runs"]) + 1,
        )
        labels = [channel.label for channel in montage.channels]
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
                "signals": montage.labels,
                "derivations": montage.numbered(montage.indices),
                "model": {**describe_model(self._model), "sha256": fingerprint(self._model)},
                "config": asdict(self._config),
            }
        )
        content = json.dumps(self._manifest, indent=1).encode()
        self._bulk.submit(partial(write_whole, self.folder / session.MANIFEST, content))
        local = now.replace(tzinfo=None)
        self._eeg = EegWriter(
            self.folder, number, labels, stream.sampling_frequency, local, self._bulk
        )
        return epoch, round(onset, 3)

    def samples(self, missing: int, microvolts: np.ndarray) -> None:
        """Store the channels used, after `missing` lost samples."""
        if self._eeg is not None:
            if missing:
                self._eeg.skip(missing)
            self._eeg.push(microvolts)

    def score(self, score: EpochScore, publish: Callable[[], None]) -> None:
        """Write a row and then `publish` it, so that a kill loses nothing that anyone heard."""
        self._unpublished.append(publish)

        def write() -> None:
            self._scores.append(score_line(score))
            self._publish(lambda first: first is publish)
            self._bulk.submit(self._sync)

        self._rows.submit(write)

    def publish_overdue(self) -> None:
        """While the disk is in trouble, scores go out unwritten. Their rows follow later."""
        if self._unpublished and self._rows.alarm:
            self._publish(lambda _: True)

    def gate(self, state: GateState, lsl_time: float, onset: float | None) -> None:
        self._event(
            self._gate, lsl_time, onset, "open" if state.is_open else "closed", state.reason
        )

    def mark(self, mark: str, text: str, lsl_time: float, onset: float | None) -> None:
        self._event(self._marks, lsl_time, onset, mark, text)

    def emit(self, record: logging.LogRecord) -> None:
        self._rows.submit(partial(self._text.append, self.format(record) + "\n"))

    def finish(self) -> None:
        """Write what is left, within a second."""
        logging.getLogger("rtsleep").removeHandler(self)
        if self._eeg is not None:
            self._eeg.skip(0)
        self._bulk.submit(self._sync)
        deadline = time.monotonic() + _CLOSING_SECONDS
        if all([self._rows.close(deadline), self._bulk.close(deadline)]):
            for file in (self._scores, self._gate, self._marks, self._text):
                file.close()
            self._lock.release()
        else:
            _log.error(
                "ALARM: the end of the session could not be written: %s.",
                self.alarm or "the disk is slow",
            )

    def _publish(self, due: Callable[[Any], bool]) -> None:
        with self._publishing:
            while self._unpublished and due(self._unpublished[0]):
                self._unpublished.popleft()()

    def _event(
        self, file: AppendFile, lsl_time: float, onset: float | None, kind: str, text: str
    ) -> None:
        wall = datetime.now().astimezone().isoformat(timespec="milliseconds")
        cells = [wall, round(lsl_time, 4), None if onset is None else round(onset, 3), kind, text]
        self._rows.submit(partial(file.append, csv_line(cells)))

    def _sync(self) -> None:
        for file in (self._scores, self._gate, self._marks):
            file.sync()


def _prepare(folder: Path) -> None:
    """Make the folder private. One that holds something else is not touched."""
    if folder.is_file():
        raise RtsleepError(f"'{folder}' is a file; give a folder as --session.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    if names and session.MANIFEST not in names:
        raise RtsleepError(
            f"'{folder}' holds other files and is not a session; give a new or empty folder."
        )
    with suppress(OSError, subprocess.SubprocessError):  # a memory stick has no permissions
        folder.chmod(0o700)
        if sys.platform == "win32":
            grant = f"{os.getlogin()}:(OI)(CI)F"
            command = ["icacls", str(folder), "/inheritance:r", "/grant:r", grant]
            subprocess.run(command, capture_output=True, timeout=10, check=True)
