"""Hypnograms with headings: BIDS, HMC, RemLogic, Noxturnal, Luna's `.annot`, MNE, and our own."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError, suggest
from rtsleep.files import bids
from rtsleep.files.hypnograms.base import Hints, Hypnogram, assemble
from rtsleep.files.hypnograms.clock_times import Clock, ClockTime, split_time, timeline
from rtsleep.files.hypnograms.labels import (
    Labeller,
    TimedLabel,
    code_of,
    codes_among,
    stage_from_word,
)
from rtsleep.files.hypnograms.origin import is_scores_csv
from rtsleep.files.text import Row, Table, find_table, fold, parse_number, read_text
from rtsleep.limits import MAX_HYPNOGRAM_BYTES
from rtsleep.stages import EPOCH_SECONDS, OTHER, UNSCORED

_EVENT = ("event", "evenement", "ereignis", "annotation", "trial_type", "class", "description")
_STAGE = ("stage_hum", "stage", "sleep stage", "staging", "stade", "hypnogram", "label")
_MACHINE = ("stage_ai",)
_ONSET = (
    "onset", "recording onset", "start", "time", "start time", "heure de debut", "startzeit",
    "heure", "debut",
)  # fmt: skip
_DURATION = ("duration", "duree", "dauer")
_END = ("stop", "end", "end time", "heure de fin")
_OF_BIDS_EVENTS = {
    "onset", "duration", "trial_type", "value", "sample", "response_time", "stim_file", "channel",
    "hed",
}  # fmt: skip
_UNIT = re.compile(r" ?[\[(](s|sec|secs|seconds|hh:mm:ss)[\])]$")
#: Headings such as `StartTime` and `start_time` are read as `start time`.
_SPACED = {name.replace(" ", ""): name for name in (*_STAGE, *_ONSET, *_END) if " " in name}
#: MNE's text files have their headings, and the time of onset 0, in comments.
_MNE_HEADINGS = re.compile(r'#(?= *onset[ "]*([,;\t]|$))', re.IGNORECASE | re.MULTILINE)
_MNE_START = re.compile(r'#\s*orig_time\s*:([^;,\t"]*)', re.IGNORECASE)
#: A depth-of-anaesthesia index under this means unconscious.
UNCONSCIOUS_BIS = 60


def read_table(path: Path, text: str, hints: Hints) -> Hypnogram | None:
    """Read a table, or give None if no line looks like its headings."""
    codes = _explained_codes(path)
    if (table := _find(path, text, [*codes, _heading(fold(hints.column or "stage"))])) is None:
        return None
    is_scores = is_scores_csv(path)
    column, among_events = _label_column(table, hints, is_scores, list(codes))
    labeller = Labeller(path, hints.codes, codes.get(table.header[column]))
    step = EPOCH_SECONDS if is_scores else hints.step or labeller.step
    rows = [row for row in table.rows() if not row[1][0].startswith("[")]  # Noxturnal's units
    if among_events:
        found = labeller.stages_among(_events(table, rows, column, step))
        rows = [row for row, stage in zip(rows, found, strict=True) if stage]
        return _timed(table, rows, list(filter(None, found)), step)
    table.refuse_units_and_totals(rows, table.column(*_ONSET, "epoch") or 0)
    if table.header[column] == "bis":
        depths = (parse_number(cells[column]) for _, cells in rows)
        stages = [OTHER if depth and depth < UNCONSCIOUS_BIS else UNSCORED for depth in depths]
    else:
        stages = [labeller.stage(cells[column], f"Line {line}") for line, cells in rows]
    return _timed(table, rows, stages, step)


def holds_only_events(path: Path) -> bool:
    """Tell a table that plainly has no stage, as most of BIDS's have none, from a hypnogram."""
    try:
        table = _find(path, read_text(path, MAX_HYPNOGRAM_BYTES), [])
        if table is None or set(table.header) - _OF_BIDS_EVENTS or _explained_codes(path):
            return False
        labels = {cells[table.header.index("trial_type")] for _, cells in table.rows()}
    except RtsleepError:  # reading it as a hypnogram will say why
        return False
    stages = {stage_from_word(label, among_events=True) for label in labels}
    return stages <= {None, UNSCORED} and all(code_of(label) is None for label in labels)


def _explained_codes(path: Path) -> dict[str, dict[int, str]]:
    """The codes of each column whose numbers a BIDS sidecar explains as stages."""
    columns = {_heading(name): codes_among(own) for name, own in bids.levels_of(path).items()}
    return {name: codes for name, codes in columns.items() if len(set(codes.values())) > 2}


def _find(path: Path, text: str, more_labels: Sequence[str]) -> Table | None:
    labels = {*_EVENT, *_STAGE, *_MACHINE, "bis", *more_labels}

    def is_header(cells: list[str]) -> bool:
        names = set(map(_heading, cells))
        return bool(names & labels and names & {*_ONSET, "epoch"})

    table = find_table(path, text, is_header)
    table = table or find_table(path, _MNE_HEADINGS.sub("", text, count=1), is_header)
    return table and replace(table, header=list(map(_heading, table.header)))


def _events(table: Table, rows: Sequence[Row], column: int, step: float | None) -> list[TimedLabel]:
    onset, duration = table.column(*_ONSET), table.column(*_DURATION)
    all_last = bool(step) or table.column(*_END) is not None

    def seconds(cell: str) -> float:
        if (number := parse_number(cell)) is not None:
            return number
        return time.seconds if (time := split_time(cell)) else math.nan

    return [
        TimedLabel(
            cells[column],
            f"Line {line}",
            math.nan if onset is None else seconds(cells[onset]),
            is_instant=not all_last and (duration is None or not parse_number(cells[duration])),
        )
        for line, cells in rows
    ]


def _heading(cell: str) -> str:
    name = _UNIT.sub("", cell)
    return _SPACED.get(re.sub("[ _-]", "", name), name)


def _label_column(
    table: Table, hints: Hints, is_scores: bool, explained: Sequence[str]
) -> tuple[int, bool]:
    """The column with the stages, and whether other events are among them."""
    if hints.column:
        if (column := table.column(_heading(fold(hints.column)))) is None:
            raise RtsleepError(
                f"'{table.path}' has no column '{hints.column}'; "
                f"{suggest(hints.column, table.header)}"
            )
        return column, fold(hints.column) in _EVENT
    # RemLogic repeats the current stage on every event's row, so there the event decides.
    if "sleep stage" in table.header and (column := table.column("event")) is not None:
        return column, True
    usable = hints.own_scores or not is_scores
    if usable and (column := table.column(*_STAGE, "bis")) is not None:
        return column, False
    machine = table.column(*_MACHINE, "stage", *(() if usable else _EVENT))
    explained = [name for name in explained if name in table.header]
    if machine is None and len(explained) > 1:
        raise RtsleepError(
            f"'{table.path}' has stages in several columns; give --column {' or '.join(explained)}."
        )
    if machine is None and explained and explained[0] not in _EVENT:
        return table.header.index(explained[0]), False
    if machine is None and (column := table.column(*explained, *_EVENT)) is not None:
        return column, True
    raise RtsleepError(
        f"The stages in '{table.path}' were scored by a machine, not by an expert; to use them "
        f"all the same, give --column {table.header[machine or 0]}."
    )


def _timed(table: Table, rows: Sequence[Row], stages: list[str], step: float | None) -> Hypnogram:
    if not rows:
        return assemble(table.path, [], [], [])

    def numbers(column: int, what: str, rising: bool = True) -> np.ndarray:
        return np.array(table.times(rows, column, what, rising))

    def clock_times(column: int, date: int | None = None) -> list[ClockTime]:
        times = []
        for line, cells in rows:
            if (time := split_time(cells[column])) is None:
                raise table.error(
                    line, f"has '{cells[column][:40]}' as a time; write it as 23:58:00"
                )
            times.append(time if date is None else time._replace(date=cells[date]))
        return times

    def on_clock(column: int) -> bool:
        return (
            parse_number(rows[0][1][column]) is None and split_time(rows[0][1][column]) is not None
        )

    onset, end, duration = table.column(*_ONSET), table.column(*_END), table.column(*_DURATION)
    clock, durations = None, np.full(len(rows), step or 0.0)
    if duration is not None and any(fold(cells[duration]) not in ("", "n/a") for _, cells in rows):
        for _, cells in rows:
            cells[duration] = "0" if fold(cells[duration]) == "n/a" else cells[duration]
        stated = numbers(duration, "the duration", rising=False)
        durations, end = np.where(stated, stated, durations), None
    if onset is None:
        if not step:
            raise RtsleepError(f"'{table.path}' does not say how long an epoch is; give --step 30.")
        epochs = numbers(table.header.index("epoch"), "the epoch")
        if epochs.min() not in (0, 1):
            raise RtsleepError(
                f"The epochs of '{table.path}' start at neither 0 nor 1; add a column onset."
            )
        onsets = step * (epochs - epochs.min())
    elif on_clock(onset):
        ends = [] if end is None else clock_times(end)
        times = clock_times(onset, table.column("date"))
        onsets, durations, clock = timeline(times, durations, ends)
    else:
        onsets, clock = numbers(onset, "the onset"), _stated_start(table)
        if end is not None:
            durations = numbers(end, "the end") - onsets
    place = table.column("night_epoch")
    return assemble(
        table.path,
        onsets,
        durations,
        stages,
        clock=clock,
        is_list=onset is None,
        night_epochs=None if place is None else numbers(place, "the night_epoch").tolist(),
    )


def _stated_start(table: Table) -> Clock | None:
    for line in table.preamble:
        if (match := _MNE_START.search(line)) and (time := split_time(match[1])):
            clock = timeline([time], np.zeros(1))[2]
            return clock and replace(clock, by_wall=False)
    return None
