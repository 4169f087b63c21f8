"""Writing a hypnogram for other software."""

from datetime import datetime
from pathlib import Path

from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.endings import refuse_misnaming
from rtsleep.files.hypnograms.base import Hypnogram
from rtsleep.files.hypnograms.origin import MACHINE_MARK, is_machine_scored
from rtsleep.stages import OTHER, UNSCORED, collapse
from rtsleep.system.disk import replacing

_YASA_CODES = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4, UNSCORED: -2}
_YASA_WORDS = {"W": "WAKE", "N3": "DEEP", UNSCORED: "UNS"}
#: A table's delimiter, the heading of its stages, and its word for none.
_TABLES = {"csv": (",", "stage", UNSCORED), "bids": ("\t", "trial_type", "n/a")}
_BY_SUFFIX = {".csv": "csv", ".tsv": "bids", ".edf": "edf", ".txt": "yasa"}


def _stretches(hypnogram: Hypnogram) -> list[tuple[float, float, str]]:
    stages = [UNSCORED if stage == OTHER else stage for stage in hypnogram.stages.tolist()]
    return list(zip(hypnogram.onsets.tolist(), hypnogram.durations.tolist(), stages, strict=True))


def _table(hypnogram: Hypnogram, delimiter: str, heading: str, unscored: str) -> list[str]:
    rows = [["onset", "duration", heading]] + [
        [f"{onset:.10g}", f"{length:.10g}", unscored if stage == UNSCORED else stage]
        for onset, length, stage in _stretches(hypnogram)
    ]
    if is_machine_scored(hypnogram.path):
        rows = [[*rows[0], "source"], *([*row, MACHINE_MARK] for row in rows[1:])]
    return [delimiter.join(row) for row in rows]


def _write_edf(hypnogram: Hypnogram, path: Path, start: datetime | None) -> None:
    import edfio

    words = {"REM": "R", "S1": "1", "S2": "2", "S3": "3", "S4": "4"}
    notes = [
        edfio.EdfAnnotation(onset, length, f"Sleep stage {words.get(stage, stage)}")
        for onset, length, stage in _stretches(hypnogram)
    ]
    start = start if start and 1985 <= start.year <= 2084 else None
    recording = edfio.Recording(
        startdate=start and start.date(),
        equipment_code=MACHINE_MARK if is_machine_scored(hypnogram.path) else "X",
    )
    time = start.time().replace(microsecond=0) if start else None
    edfio.Edf([], recording=recording, starttime=time, annotations=notes).write(path)


def _yasa(hypnogram: Hypnogram) -> list[str]:
    stages = [UNSCORED if stage == OTHER else stage for stage in hypnogram.epochs().tolist()]
    lines = ["# 1 value per 30 seconds"]
    if is_machine_scored(hypnogram.path):
        lines.append(f"# {MACHINE_MARK}")
    if {"LIGHT", "NREM", "SLEEP"} & set(stages):  # YASA has no numbers for these
        lines += [_YASA_WORDS.get(stage, stage) for stage in stages]
    else:
        lines.append("# 0: W, 1: N1, 2: N2, 3: N3, 4: REM, -2: unscored")
        lines += [str(_YASA_CODES[collapse(stage, 5)]) for stage in stages]
    return lines


def write_hypnogram(
    hypnogram: Hypnogram, path: Path, form: str | None = None, start: datetime | None = None
) -> None:
    """Write in the named `form`, or else the one that the file's ending suggests."""
    form = form or _BY_SUFFIX.get(path.suffix.lower(), path.suffix)
    if form not in _BY_SUFFIX.values():
        raise RtsleepError(
            f"There is no hypnogram format '{form}' for --to; {suggest(form, _BY_SUFFIX.values())}"
        )
    endings = [ending for ending, own in _BY_SUFFIX.items() if own == form]
    one_column = [".csv", ".tsv"] if form == "yasa" else []
    refuse_misnaming(path, f"the format '{form}'", *endings, *one_column)
    if start is None and hypnogram.clock and len(hypnogram.clock.starts) == 1:
        start = hypnogram.clock.starts[0]
    with replacing(path) as scratch:
        if form == "edf":
            _write_edf(hypnogram, scratch, start)
            return
        lines = _yasa(hypnogram) if form == "yasa" else _table(hypnogram, *_TABLES[form])
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
