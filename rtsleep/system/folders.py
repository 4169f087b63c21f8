"""Where rtsleep keeps a user's files. `RTSLEEP_HOME` moves them all."""

import os
import sys
from pathlib import Path

import platformdirs


def data_folder() -> Path:
    """What is kept for convenience, such as the picker's last choice."""
    return Path(os.environ.get("RTSLEEP_HOME") or platformdirs.user_data_dir("rtsleep", False))


def records_folder() -> Path:
    """What must outlive Python itself: sessions, the patients' records, and the beds' holds.

    The Microsoft Store's Python hides whatever it writes under AppData, and deletes it when it is
    removed. Documents is no better, since it is often copied to a cloud.
    """
    if sys.platform == "win32" and not os.environ.get("RTSLEEP_HOME"):
        return Path.home() / "rtsleep-records"
    return data_folder()


def sessions_folder() -> Path:
    """Where a session goes that belongs to no patient's record, and was given no folder."""
    return records_folder() / "sessions"


def earlier_sessions_folders() -> list[Path]:
    """Folders under Windows' AppData in which version 0.1 left sessions, hidden ones included."""
    if sessions_folder().parent == data_folder():
        return []
    hidden = "Packages/PythonSoftwareFoundation.Python.*/LocalCache/Local/rtsleep/sessions"
    places = [data_folder() / "sessions", *sorted(data_folder().parent.glob(hidden))]
    return [place for place in places if any(place.glob("*"))]


def earlier_sessions_advice(folder: Path) -> str:
    return (
        f"earlier sessions lie in '{folder}', and removing a Python of the Microsoft Store may "
        f"delete them; move them to '{sessions_folder()}'"
    )


def cache_folder(*, make: bool = True) -> Path:
    """What can be worked out again. It is made if need be, for its owner alone."""
    home = os.environ.get("RTSLEEP_HOME")
    folder = Path(home) / "cache" if home else platformdirs.user_cache_path("rtsleep", False)
    if make:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def running_folder() -> Path:
    """Where the scorers that run on this computer find each other. Its files are all empty."""
    folder = cache_folder() / "running"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder
