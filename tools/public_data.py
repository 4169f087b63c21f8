"""The command line of the tools that read the public recordings of docs/validation.md."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from rtsleep.errors import RtsleepError

AWAKE = ("awake/eegmat", "awake/ganglion", "awake/muse")
SLEEP = ("sleep/dynamo", "sleep/sleep-edf", "sleep/ucd")
#: What `default` learns from.
TRAINING = (
    "sleep-edf-features",
    *SLEEP,
    *AWAKE,
    "anaesthesia",
    "daytime",
    "headband",
    "patient/ve-cam-s",
    "artefact/nstdb",
)
_PATTERNS = ("*.edf", "*.features.csv.gz")
_ADVICE = "docs/validation.md says which recordings this tool needs, and how to lay them out."


def data_parser(description: str) -> argparse.ArgumentParser:
    """A parser whose first argument is the folder. Pass that to `require` before reading it."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", metavar="DATA", type=Path, help="the folder of docs/validation.md")
    return parser


def require(data: Path, folders: Iterable[str]) -> None:
    """Refuse now, and not after minutes of work, unless each of these folders has recordings."""
    if not data.is_dir():
        raise RtsleepError(f"{data} is not a folder; {_ADVICE}")
    if lacking := [folder for folder in folders if not _has_recordings(data / folder)]:
        raise RtsleepError(f"{data} has no recordings in {', '.join(lacking)}; {_ADVICE}")


def _has_recordings(folder: Path) -> bool:
    return any(any(folder.glob(pattern)) for pattern in _PATTERNS)


def chosen(asked: list[str], known: Iterable[str]) -> list[str]:
    """The parts of a tool that were asked for by name, or else all of them."""
    known = list(known)
    if unknown := [name for name in asked if name not in known]:
        raise RtsleepError(f"There is no '{unknown[0]}'; choose from {', '.join(known)}.")
    return asked or known


def run(main: Callable[[], None]) -> None:
    """End as rtsleep's own commands do: a refusal is one sentence, and exit status 2."""
    try:
        main()
    except RtsleepError as error:
        refusal = str(error)
    except FileNotFoundError as error:
        refusal = f"{error.filename} is missing; {_ADVICE}"
    else:
        return
    print(refusal, file=sys.stderr)
    sys.exit(2)
