from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtsleep.cli import options


def command(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A hypnogram, a scores CSV or a session.")
    ],
    out: Annotated[Path, options.text("The file to write: .csv, .tsv, .edf or .txt.", "FILE")],
    to: Annotated[
        str | None,
        options.text("csv, bids, edf or yasa. Default: from the ending of --out.", "FORMAT"),
    ] = None,
    recording: Annotated[
        Path | None, options.text("Count onsets from this recording's start.", "FILE")
    ] = None,
    stream: options.Stream = None,
    codes: options.Codes = None,
    step: options.Step = None,
    column: options.Column = None,
    offset: options.Offset = None,
    timezone: options.Timezone = None,
) -> None:
    """Convert sleep stages to CSV, BIDS events, EDF+ annotations, or for YASA."""
    from rtsleep.files.hypnograms.alignment import Target, align
    from rtsleep.files.hypnograms.base import Hints
    from rtsleep.files.hypnograms.clock_times import clock_at
    from rtsleep.files.hypnograms.read import read_hypnogram
    from rtsleep.files.hypnograms.write import write_hypnogram
    from rtsleep.files.recordings.opening import open_recording
    from rtsleep.records import session
    from rtsleep.records.outputs import refuse_overwriting

    stored = session.Session(source) if source.is_dir() else None
    source = source / session.SCORES if stored else source
    refuse_overwriting(out, source, recording, is_hypnogram=True)
    hints = Hints(codes, step, column, offset, timezone, stream or "", own_scores=True)
    hypnogram = read_hypnogram(source, hints)
    is_replay = stored and any(run["stream"]["replay"] for run in stored.runs)
    if stored and not (recording and is_replay):  # a replay's clock is not its recording's
        hypnogram = replace(hypnogram, clock=clock_at(stored.start))
    target = Target.of(open_recording(recording, hints.stream)) if recording else None
    write_hypnogram(align(hypnogram, target, hints), out, to, target.start if target else None)
    print(f"Wrote {out}")
