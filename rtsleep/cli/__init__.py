"""The `rtsleep` command. Each command is a module here or an order, and imports its work late."""

import gc
import logging
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from rtsleep import __version__
from rtsleep.cli import ending, live, orders
from rtsleep.errors import RtsleepError, describe

COMMANDS = {
    "For nurses and doctors, at the bedside": (
        "run",
        "hold",
        "release",
        "confirm",
        "observe",
        "ward",
    ),
    "For the study's lead": ("report", "export", "calibrate", "accept"),
    "For whoever sets it up": ("demo", "setup", "streams", "doctor", "replay"),
    "For analysts, on recordings": ("score", "convert", "features"),
    "For those who make models": ("train", "evaluate", "fetch"),
}

app = typer.Typer(
    help="Score sleep from live EEG, and open a gate for a stimulator while the patient is awake. "
    "Research software, not a medical device.\n\n"
    "With no command, a window opens to pick a patient and an amplifier, or a recording. "
    "New here? Try: rtsleep demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _panel, _names in COMMANDS.items():
    for _name in _names:
        _command = getattr(orders, _name, None) or import_module(f"rtsleep.cli.{_name}").command
        app.command(_name, rich_help_panel=_panel)(_command)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    patient: Annotated[
        str | None, typer.Option(help="With no command: set up this patient.", metavar="ID")
    ] = None,
) -> None:
    if version:
        print(f"rtsleep {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        live.choose_and_start(patient)
    elif patient is not None:
        raise RtsleepError(
            f"--patient goes after the command: {context.invoked_subcommand} --patient ID."
        )


def main(also_tell: Callable[[str], None] | None = None) -> None:
    """Run a command, turning faults in its input into one sentence and exit status 2."""
    # Our matrices are tiny. More threads only burn a bedside computer's other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # the default spends a tenth of start-up on numba's many objects
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows pipe cannot encode every label
            stream.reconfigure(errors="replace")
    logger = logging.getLogger("rtsleep")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    with ending.promptly():
        try:
            app(prog_name="rtsleep")
        except (RtsleepError, OSError) as error:
            print(f"Error: {' '.join(describe(error).splitlines())}", file=sys.stderr)
            if also_tell is not None:
                also_tell(describe(error))
            sys.exit(2)
