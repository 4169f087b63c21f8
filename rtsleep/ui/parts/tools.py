"""What any window can open: the report, the checks of the set-up, and the ward."""

import json
import tempfile
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from PyQt6.QtCore import QTimer, QUrl
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QWidget

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.records.patients import Patient
from rtsleep.system.folders import records_folder
from rtsleep.ui.parts import sound, theme
from rtsleep.ui.parts.tasks import Command, TaskDialog

_WARD_START_MS = 10_000


def input_flags(config: Config) -> list[str]:
    """The `=` keeps a value that starts with a dash from being read as a flag."""
    values = vars(config.input).items()
    return [f"--{key.replace('_', '-')}={value}" for key, value in values if value]


class Tools:
    """Their windows belong to `parent`. Call `close` when it closes."""

    def __init__(self, parent: QWidget) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="rtsleep-", ignore_cleanup_errors=True)
        self.reporting = TaskDialog(parent, "report")
        self.reporting.succeeded.connect(self._show_report)
        self.page = Path()
        self.checking = TaskDialog(parent, "checks of the set-up", shows_output=True)
        self.speaker = speaker = sound.Speaker(self.checking)
        speaker.played.connect(lambda _: self.checking.problem.tell(speaker.problem))
        self.checking.buttons.insertWidget(0, theme.button("Try the alarm's sound", speaker.play))
        self.ward: Command | None = None

    def report_on_patient(self, patient: Patient) -> None:
        self._report(["--patient", patient.id], patient.folder / "reports", patient.id)

    def report_on(self, source: Path, flags: Sequence[str] = ()) -> None:
        """`source` is a session or a recording."""
        self._report([source.resolve(), *flags], records_folder() / "reports", source.stem)

    def check(self, config: Config, *, is_scoring: bool = False) -> None:
        """A running scorer has the trigger box's port, and tells of its faults itself.

        In a blinded study the stream is left alone, since its figures would show an artefact.
        """
        config = config.with_values(stream="") if config.stimulation.blinded else config
        port = [] if is_scoring or not config.serial.port else [f"--serial={config.serial.port}"]
        flags = input_flags(config.with_values(eyes_stream=""))
        arguments = ["doctor", "--config", self._settings_file(config), *flags, *port]
        self.checking.run(arguments, "Checking…")

    def open_ward(self, config: Config) -> None:
        if self.ward is not None:
            self.ward.close()
        self.ward = Command(["ward", "--config", self._settings_file(config)])
        QTimer.singleShot(_WARD_START_MS, self._check_ward)

    def close(self) -> None:
        self.reporting.stop()
        self.checking.stop()
        if self.ward is not None:
            self.ward.close()
            self.ward = None
        self._scratch.cleanup()

    def _check_ward(self) -> None:
        if self.ward is not None and self.ward.process.poll():
            raise RtsleepError(self.ward.error())

    def _settings_file(self, config: Config) -> Path:
        """What those commands need, and have no flag for."""
        path = Path(self._scratch.name) / "config.toml"
        values = {
            "known_peers": config.network.known_peers,
            "eyes_stream": config.input.eyes_stream,
            "baud_rate": config.serial.baud_rate,
            "max_lag_seconds": config.gate.max_lag_seconds,
        }
        path.write_text(
            "".join(f"{key} = {json.dumps(v, ensure_ascii=False)}\n" for key, v in values.items()),
            "utf-8",
        )
        return path

    def _report(self, source: Sequence[object], folder: Path, name: str) -> None:
        if not self.reporting.is_running:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.page = folder / f"{name}_{datetime.now():%Y-%m-%d_%H-%M-%S}.html"
        outputs = ["--out", self.page, "--csv", self.page.with_suffix(".csv")]
        self.reporting.run(["report", *source, *outputs], "Writing the report…")

    def _show_report(self) -> None:
        opened = QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.page.resolve())))
        how = "is open in your browser" if opened else "opens in any browser"
        self.reporting.status.setText(
            f"The report {how}. It is saved as {self.page}, with its figures beside it as CSV."
        )
