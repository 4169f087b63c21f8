"""Where rtsleep keeps a user's files. `RTSLEEP_HOME` moves them all."""

import os
from pathlib import Path

import platformdirs


def data_folder() -> Path:
    """Sessions, downloads and the picker's last choice."""
    return Path(os.environ.get("RTSLEEP_HOME") or platformdirs.user_data_dir("rtsleep", False))


def cache_folder() -> Path:
    """What can be worked out again. It is made if need be, for its owner alone."""
    home = os.environ.get("RTSLEEP_HOME")
    folder = Path(home) / "cache" if home else platformdirs.user_cache_path("rtsleep", False)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
