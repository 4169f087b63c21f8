"""Where rtsleep keeps a user's files. `RTSLEEP_HOME` moves them all."""

import os
import sys
from pathlib import Path

import platformdirs


def data_folder() -> Path:
    """Sessions, downloads and the picker's last choice."""
    return Path(os.environ.get("RTSLEEP_HOME") or platformdirs.user_data_dir("rtsleep", False))


def records_folder() -> Path:
    """What must outlive Python itself: the patients' records, and the beds' holds.

    The Microsoft Store's Python hides whatever it writes under AppData, and deletes it when it is
    removed. Documents is no better, since it is often copied to a cloud.
    """
    if sys.platform == "win32" and not os.environ.get("RTSLEEP_HOME"):
        return Path.home() / "rtsleep-records"
    return data_folder()


def cache_folder() -> Path:
    """What can be worked out again. It is made if need be, for its owner alone."""
    home = os.environ.get("RTSLEEP_HOME")
    folder = Path(home) / "cache" if home else platformdirs.user_cache_path("rtsleep", False)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
