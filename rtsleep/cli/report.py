from pathlib import Path
from typing import Annotated

from typer import Argument

from rtsleep.cli import options
from rtsleep.errors import RtsleepError


def command(
    source: Annotated[Path, Argument(metavar="INPUT", help="A session folder or a recording.")],
    out: Annotated[
        Path | None, options.text("Default: the input's name, with .html.", "FILE.html")
    ] = None,
    channel: options.Channel = None,
    model: options.Model = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    config: options.Config = None,
) -> None:
    """Summarise a session or a recording on one page that prints."""
    from rtsleep.files.atomic import replacing
    from rtsleep.files.config_file import load_config
    from rtsleep.files.outputs import refuse_misnaming, refuse_overwriting
    from rtsleep.report.content import gather
    from rtsleep.report.page import render

    if source.is_dir() and (channel or model or unit):
        raise RtsleepError(
            "A session is reported as it was scored; leave out --channel, --model and --unit, or "
            "give its eeg.edf to score that afresh."
        )
    out = out or Path(f"{source.resolve().stem}.html")
    refuse_overwriting(out, source)
    refuse_misnaming(out, "a web page", ".html", ".htm")
    settings = load_config(config).with_values(
        channel=channel, model=model, unit=unit, stream=stream
    )
    page = render(gather(source, settings))
    with replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    print(f"Wrote {out}")
