import sys
from typing import Annotated

from typer import Option

from rtsleep.errors import RtsleepError
from rtsleep.system.entries import EntryPlace, add_entry, draw_icon, entry_file, places_here
from rtsleep.system.folders import earlier_sessions_advice, earlier_sessions_folders, records_folder


def command(
    autostart: Annotated[
        bool | None,
        Option(help="Open the window at each log-in, or no longer. Default: as it was."),
    ] = None,
    remove: Annotated[
        bool, Option("--remove", help="Remove the icons. Patients' records are kept.")
    ] = False,
) -> None:
    """Put rtsleep on the desktop and in the menu, and prepare it to start quickly."""
    places = places_here()
    if remove:
        entries = [path for path in map(entry_file, places) if path.exists()]
        for path in entries:
            path.unlink()
        print(f"{len(entries)} entries were removed. Records stay in '{records_folder()}'.")
        return
    if autostart and not places:
        raise RtsleepError("rtsleep makes no entries on macOS; leave out --autostart.")
    _check_libraries()
    print("Compiling. This takes under half a minute, once.", flush=True)
    _compile()
    if places:
        if autostart is False:
            entry_file(EntryPlace.LOG_IN).unlink(missing_ok=True)
        if not autostart and not entry_file(EntryPlace.LOG_IN).exists():
            places.remove(EntryPlace.LOG_IN)
        _add_entries(places)
    else:
        print(f"rtsleep makes no icon on macOS. Start it with: '{sys.executable}' -m rtsleep")
    print(f"Records are kept in '{records_folder()}'.")
    for folder in earlier_sessions_folders():
        print(f"Warning: {earlier_sessions_advice(folder)}.")


def _check_libraries() -> None:
    """What would fail at the first start is said now, while there is a console to say it in."""
    from rtsleep.live.transport import liblsl
    from rtsleep.ui.display import display_problem

    liblsl.lsl()
    if problem := display_problem():
        print(f"Warning: no window can open from here ({problem}).")


def _compile() -> None:
    from rtsleep.models.file import SHIPPED, SUFFIX, load_model
    from rtsleep.scorer import warm_up

    for path in sorted(SHIPPED.glob(f"*{SUFFIX}")):
        warm_up(load_model(path))


def _add_entries(places: list[EntryPlace]) -> None:
    from rtsleep.cli.windowed import command_line

    icon = draw_icon()
    for place in places:
        path = add_entry(place, command_line(), records_folder(), icon)
        print(f"There is now an entry {place.value}: '{path}'.")
    if "WindowsApps" in sys.base_prefix:
        print(
            "Warning: Windows may hide all but the desktop's entry, since this Python is the "
            "Microsoft Store's. For the others, install Python from python.org, and set up again."
        )
