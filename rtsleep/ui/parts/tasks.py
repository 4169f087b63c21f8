"""Running one of our commands from a window, in a process that gives way to the scorer."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtGui import QFontDatabase
from PyQt6.QtWidgets import QDialog, QPlainTextEdit, QVBoxLayout, QWidget

from rtsleep.errors import describe
from rtsleep.ui.parts import theme

_POLL_MS = 200
_NICENESS = 10
_ERROR = "Error: "


class Command:
    """`rtsleep` with these arguments. Its output goes to files, so nobody has to keep reading."""

    def __init__(self, arguments: Sequence[object]) -> None:
        self._stack = ExitStack()
        scratch = tempfile.TemporaryDirectory(prefix="rtsleep-", ignore_cleanup_errors=True)
        folder = Path(self._stack.enter_context(scratch))
        self._out, self._errors = folder / "out", folder / "errors"
        flags = 0
        if sys.platform == "win32":
            flags = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NO_WINDOW
        with self._out.open("wb") as out, self._errors.open("wb") as errors:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rtsleep", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
                env={**os.environ, "PYTHONIOENCODING": "utf-8", "COLUMNS": "110"},
                creationflags=flags,
            )
        if sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.process.pid, _NICENESS)

    def output(self) -> str:
        return self._out.read_text("utf-8", "replace")

    def error(self) -> str:
        """Why it failed, or nothing."""
        if not self.process.returncode:
            return ""
        last = "".join(self._errors.read_text("utf-8", "replace").strip().splitlines()[-1:])
        if last.startswith(_ERROR):
            return last.removeprefix(_ERROR)
        return f"It ended unexpectedly ({last or self.process.returncode}); try again."

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._stack.close()


class TaskDialog(QDialog):
    """Shows a command at work. Closing it lets the work go on, and it comes back with the result.

    `succeeded` gives the output. An owner may add to `buttons`.
    """

    succeeded = pyqtSignal(str, arguments=["output"])

    def __init__(self, parent: QWidget, title: str, *, shows_output: bool = False) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"rtsleep: {title}")
        self._shows_output = shows_output
        self._command: Command | None = None
        self._arguments: Sequence[object] = ()
        self._working, self._started_at = "", 0.0
        self.status, self.problem = theme.label(wrap=True), theme.Problem()
        self.text = QPlainTextEdit()
        self.text.setReadOnly(True)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.again = theme.button("Try again", lambda: self.run(self._arguments, self._working))
        self.cancel = theme.button("Cancel", self._cancel)
        self.leave = theme.button("Close", self.hide)
        self.buttons = theme.row((theme.label(), 1), self.again, self.cancel, self.leave)
        layout = QVBoxLayout(self)
        layout.addWidget(self.status)
        layout.addWidget(self.problem)
        layout.addWidget(self.text, 1)
        layout.addStretch()
        layout.addLayout(self.buttons)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        theme.fit_to_screen(self, *((1000, 480) if shows_output else (720, 160)))

    @property
    def is_running(self) -> bool:
        return self._command is not None

    def run(self, arguments: Sequence[object], working: str) -> None:
        """Start, unless it is at work already. `working` says what it does."""
        theme.bring_up(self)
        if self.is_running:
            return
        self._arguments, self._working, self._started_at = arguments, working, time.monotonic()
        self.text.clear()
        self.text.setVisible(self._shows_output)
        try:
            self._command = Command(arguments)
        except OSError as error:
            self._settle(describe(error))
            return
        self._settle("")
        self._timer.start(_POLL_MS)
        self._poll()

    def stop(self) -> None:
        self._timer.stop()
        if self._command is not None:
            self._command.close()
            self._command = None

    def _cancel(self) -> None:
        self.stop()
        self.hide()

    def _poll(self) -> None:
        if self._command is None:
            return
        is_done, output = self._command.process.poll() is not None, self._command.output()
        if self._shows_output and output != self.text.toPlainText():
            self.text.setPlainText(output)
        self.status.setText(f"{self._working} ({time.monotonic() - self._started_at:.0f} s)")
        if is_done:
            error = self._command.error()
            self.stop()
            self._settle(error)
            theme.show_quietly(self)
            if not error:
                self.succeeded.emit(output)

    def _settle(self, error: str) -> None:
        self.status.setText("" if error else "Done.")
        self.problem.tell(error)
        self.again.setVisible(bool(error))
        self.cancel.setVisible(self.is_running)
