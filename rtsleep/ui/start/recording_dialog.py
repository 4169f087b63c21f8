"""Asking for a recording, and for its stream if it has several."""

from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QInputDialog, QWidget

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.formats import ENDINGS, Format, format_by_content
from rtsleep.files.recordings.xdf import SeveralStreamsError, XdfRecording

_PATTERNS = " ".join(f"*{ending} *{ending.upper()}" for ending in ENDINGS)
_KINDS = f"Recordings ({_PATTERNS});;All files (*)"
_NO_CHOICE = "(choose one)"


def ask_for_recording(parent: QWidget | None, last: str) -> tuple[Path, str] | None:
    """The file and its `--stream`, or None if the user gave up."""
    name, _ = QFileDialog.getOpenFileName(parent, "Replay a recording", last, _KINDS)
    if not name:
        return None
    if not (streams := _streams_to_choose_from(Path(name))):
        return Path(name), ""
    question = "Which stream of this recording is the patient's EEG?"
    words, accepted = QInputDialog.getItem(
        parent, "Choose a stream", question, [_NO_CHOICE, *streams], editable=False
    )
    return (Path(name), streams[words]) if accepted and words in streams else None


def _streams_to_choose_from(path: Path) -> dict[str, str]:
    try:
        if format_by_content(path) is Format.XDF:
            XdfRecording(path)
    except SeveralStreamsError as error:
        return error.choices
    except (RtsleepError, OSError):
        pass  # starting the replay shows it
    return {}
