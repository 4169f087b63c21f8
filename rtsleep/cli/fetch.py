from pathlib import Path
from typing import Annotated

from typer import Argument

from rtsleep.cli import options


def command(
    name: Annotated[str, Argument(help="sleep-edf, sleep-edf-telemetry or hmc.")],
    out: Annotated[
        Path | None, options.text("Where to save it. Default: a folder of its name, here.", "DIR")
    ] = None,
    subjects: Annotated[str | None, options.text("Such as 0-19,25. Default: all.", "LIST")] = None,
    url: Annotated[str | None, options.text("A mirror of the set's top folder.", "URL")] = None,
) -> None:
    """Download a public data set from PhysioNet. If it breaks off, run it again."""
    from rtsleep.training.fetch import fetch

    out = out or Path(name)
    print(
        f"{len(fetch(name, out, subjects, url))} files are in '{out}', each with the right "
        "checksum."
    )
