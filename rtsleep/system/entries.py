"""Entries on the desktop, in the menu and among what starts at log-in, for this user alone."""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path

import platformdirs

from rtsleep.errors import RtsleepError
from rtsleep.system.folders import records_folder

# The picture on rtsleep's desktop entry: a hypnogram on a dark tile.

_SIDE, _FINE = 256, 4  # it is drawn larger, so that shrinking smooths its edges
_DEPTHS = (0.28, 0.50, 0.72, 0.50, 0.28)  # of each step, down from the top
_MARGIN = 0.15


def icon_file() -> Path:
    """Where `draw_icon` puts it. Not in AppData, which the desktop may not see."""
    return records_folder() / (".icon.ico" if sys.platform == "win32" else ".icon.png")


def draw_icon() -> Path:
    from PIL import Image, ImageDraw

    side = _SIDE * _FINE
    image = Image.new("RGBA", (side, side))
    pen = ImageDraw.Draw(image)
    pen.rounded_rectangle((0, 0, side - 1, side - 1), radius=side // 5, fill="#1b2a47")
    step = (1 - 2 * _MARGIN) / len(_DEPTHS)
    corners = [
        ((_MARGIN + (number + end) * step) * side, depth * side)
        for number, depth in enumerate(_DEPTHS)
        for end in (0, 1)
    ]
    pen.line(corners, fill="#ffd166", width=side // 14, joint="curve")
    path = icon_file()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    image.resize((_SIDE, _SIDE), Image.Resampling.LANCZOS).save(path)
    return path


_DESCRIPTION = "Real-time sleep scoring. Research software, not a medical device."


class EntryPlace(Enum):
    """Where an entry lies. The values complete "an entry ..."."""

    MENU = "in the menu"
    DESKTOP = "on the desktop"
    LOG_IN = "that starts at log-in"


def entry_file(place: EntryPlace) -> Path:
    if sys.platform == "win32":
        from rtsleep.system.windows_links import special_folder

        names = {
            EntryPlace.MENU: "Programs",
            EntryPlace.DESKTOP: "Desktop",
            EntryPlace.LOG_IN: "Startup",
        }
        return special_folder(names[place]) / "rtsleep.lnk"
    folders = {
        EntryPlace.MENU: platformdirs.user_data_path("applications"),
        EntryPlace.DESKTOP: platformdirs.user_desktop_path(),
        EntryPlace.LOG_IN: platformdirs.user_config_path("autostart"),
    }
    return folders[place] / "rtsleep.desktop"


def places_here() -> list[EntryPlace]:
    """Those that this computer has."""
    if sys.platform == "darwin":
        return []
    has_desktop = entry_file(EntryPlace.DESKTOP).parent.is_dir()
    return [place for place in EntryPlace if has_desktop or place is not EntryPlace.DESKTOP]


def add_entry(place: EntryPlace, command: Sequence[str], folder: Path, icon: Path) -> Path:
    """Make or replace an entry that runs `command` in `folder`. Gives its file."""
    path = entry_file(place)
    path.parent.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        from rtsleep.system.windows_links import write_link

        write_link(path, command, folder, icon, _DESCRIPTION)
    else:
        path.write_text(_desktop_entry(command, folder, icon), "utf-8")
        path.chmod(0o755)
        if place is EntryPlace.DESKTOP and shutil.which("gio"):  # GNOME starts no other
            trust = ["gio", "set", str(path), "metadata::trusted", "true"]
            with suppress(subprocess.SubprocessError):
                subprocess.run(trust, capture_output=True, timeout=5, check=False)
    return path


def _desktop_entry(command: Sequence[str], folder: Path, icon: Path) -> str:
    if "%" in command[0]:  # GLib looks for the program before it turns %% back into %
        command = ["/bin/sh", "-c", 'exec "$0" "$@"', *command]
    values = {
        "Type": "Application",
        "Name": "rtsleep",
        "Comment": _DESCRIPTION,
        "Exec": " ".join(map(_quoted, command)),
        "Path": str(folder),
        "Icon": str(icon),
        "Terminal": "false",
        "Categories": "Science;MedicalSoftware;",
        "StartupWMClass": "rtsleep",
    }
    lines = [f"{key}={value}".replace("\\", "\\\\") for key, value in values.items()]
    if unfit := [line for line in lines if not line.isprintable()]:
        raise RtsleepError(f"A desktop entry cannot hold {unfit[0]!r}; use a plainer folder name.")
    return "\n".join(["[Desktop Entry]", *lines, ""])


def _quoted(argument: str) -> str:
    """One argument of a desktop entry's Exec line."""
    for special in '\\"`$':
        argument = argument.replace(special, f"\\{special}")
    return f'"{argument.replace("%", "%%")}"'
