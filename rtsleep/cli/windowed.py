"""What a desktop entry runs: the window, with a log and message boxes in place of a console."""

import ctypes
import subprocess
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from rtsleep.cli import main
from rtsleep.errors import describe
from rtsleep.system.folders import records_folder

LOG = "window-log.txt"
_LONGEST_LOG_BYTES = 2**20
_WINDOWS_ERROR_BOX = 0x10
_QT_BOX = """
import sys
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QMessageBox
application = QApplication(["rtsleep"])
box = QMessageBox(QMessageBox.Icon.Critical, "rtsleep", sys.argv[1])
box.setTextFormat(Qt.TextFormat.PlainText)
box.exec()
"""


def command_line() -> list[str]:
    """The entry's command. With -P, no file in the working folder is taken for a module."""
    python = Path(sys.executable)
    if sys.platform == "win32":
        python = python.with_name("pythonw.exe")
    return [str(python), "-P", "-m", "rtsleep.cli.windowed"]


def start() -> None:
    log = records_folder() / LOG
    with suppress(OSError):  # the window must open on a full disk too
        log.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        is_long = log.exists() and log.stat().st_size > _LONGEST_LOG_BYTES
        file = log.open("w" if is_long else "a", buffering=1, encoding="utf-8")
        log.chmod(0o600)
        sys.stdout = sys.stderr = file
    try:
        main(also_tell=_show)
    except Exception as error:
        traceback.print_exc()
        _show(f"{describe(error)}\n\nThere is more in '{log}'.")
        sys.exit(1)


def _show(sentence: str) -> None:
    """In a box that needs nothing of this process's Qt, which may be what failed."""
    if sys.platform == "win32":
        ctypes.windll.user32.MessageBoxW(None, sentence, "rtsleep", _WINDOWS_ERROR_BOX)
        return
    qt = [sys.executable, "-P", "-c", _QT_BOX, sentence]
    for command in (qt, ["notify-send", "--urgency=critical", "--", "rtsleep", sentence]):
        with suppress(OSError, subprocess.SubprocessError):
            subprocess.run(command, capture_output=True, check=True)
            return


if __name__ == "__main__":
    start()
