"""Feature tables: gzipped CSV with a row for each epoch. docs/files.md gives the columns."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.base import FeatureSet
from rtsleep.features.sets import SIGNAL
from rtsleep.files.hypnograms.labels import Labeller
from rtsleep.files.recordings.formats import NAMES
from rtsleep.files.scores import csv_line
from rtsleep.files.text import Table, find_table, fold, plain_cell, read_text
from rtsleep.limits import MAX_DAYS, MAX_SECONDS, MAX_TABLE_BYTES
from rtsleep.signal.faults import NON_FINITE, OK, QUALITIES, Disturbance
from rtsleep.stages import EPOCH_SECONDS, OTHER, UNSCORED
from rtsleep.system.disk import replacing

# One recording as a table of features.


@dataclass(frozen=True, eq=False)
class Night:
    """The epochs of one recording, in order of time.

    `features` has shape (epochs, columns); a row is NaN where `quality` is not `"ok"`.
    `stages` holds labels of `rtsleep.stages` as finely as they were scored, `OTHER` or `?`.
    `positions` numbers the epochs within the original night. It jumps where an excerpt was
    joined from separate stretches, although `onsets` (seconds in this file) do not. `disturbed`
    holds each epoch's `Disturbance`, which matters to the gate and not to the stage.
    """

    name: str
    subject: str
    feature_set: str
    channels: tuple[str, ...]
    onsets: np.ndarray
    positions: np.ndarray
    features: np.ndarray
    quality: np.ndarray
    stages: np.ndarray
    disturbed: np.ndarray


FORMAT_VERSION = 1
SUFFIX = ".features.csv.gz"
_AFTER = ("quality", "disturbed", "night_epoch", "channels", "feature_set", "format_version")
_SPECTRAL_SHARES = slice(12, 17)  # the columns of that set which lie from 0 to 1
_EMPTY = ("", "nan", "n/a", "na")


def write_table(night: Night, columns: tuple[str, ...], path: Path) -> None:
    """Write a table, gzipped if its name ends in `.gz`."""
    constant = [",".join(night.channels), night.feature_set, FORMAT_VERSION]
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with replacing(path) as scratch, opener(scratch, "wt", encoding="utf-8", newline="") as file:
        file.write(csv_line(["subject", "onset", "stage", *columns, *_AFTER]))
        for n, row in enumerate(night.features.tolist()):
            values = row if night.quality[n] == OK else [None] * len(row)
            facts = [str(night.quality[n]), int(night.disturbed[n]), int(night.positions[n])]
            front = [night.subject, float(night.onsets[n]), str(night.stages[n])]
            file.write(csv_line([*front, *values, *facts, *constant]))


def read_table(path: Path, features: FeatureSet, subject: str, codes: str | None = None) -> Night:
    """Read one recording's table. Only `onset` and the features must be there."""
    table = find_table(path, read_text(path, MAX_TABLE_BYTES), lambda cells: "onset" in cells)
    if table is None:
        raise RtsleepError(
            f"'{path}' is neither an {NAMES} recording nor a feature table with an 'onset' "
            "column; check that it is the right file."
        )
    if features.name == SIGNAL.name:
        raise RtsleepError(
            f"'{path}' is a table of features, but this model needs the signal itself; use the "
            "recording, or --model default."
        )
    rows = list(table.rows())
    if not rows:
        raise RtsleepError(
            f"'{path}' has headings but no rows; make it again with rtsleep features."
        )

    onset_column = table.header.index("onset")
    table.refuse_units_and_totals(rows, onset_column)

    def texts(name: str, default: str) -> list[str]:
        column = table.column(name)
        return [
            default if column is None else plain_cell(cells[column]) or default for _, cells in rows
        ]

    def numbers(name: str, default: str) -> np.ndarray:
        cells = zip(rows, texts(name, default), strict=True)
        return np.array([table.number(line, cell, name) for (line, _), cell in cells])

    if numbers("format_version", "1").max() > FORMAT_VERSION:
        raise RtsleepError(f"'{path}' was made by a newer rtsleep; upgrade to read it.")
    missing = set(features.columns) - set(table.header)
    if missing or {fold(name) for name in texts("feature_set", features.name)} != {features.name}:
        lack = f" (it lacks '{min(missing)}')" if missing else ""
        raise RtsleepError(
            f"'{path}' does not hold the '{features.name}' features{lack}; use the recording, or "
            "make a table for this method with rtsleep features."
        )
    subjects = texts("subject", subject)
    if len({fold(name) for name in subjects}) > 1:
        raise RtsleepError(f"'{path}' holds several subjects; save one table for each recording.")
    onsets = np.array(table.times(rows, onset_column, "onset"))
    _check_onsets(table, [line for line, _ in rows], onsets)
    values = _values(table, rows, features)
    quality = np.array([fold(word) for word in texts("quality", OK)], "U12")
    lacks_a_value = (quality == OK) & np.isnan(values).any(axis=1)
    quality[lacks_a_value | ~np.isin(quality, QUALITIES)] = NON_FINITE
    values[quality != OK] = np.nan
    labeller = Labeller(path, codes)
    stages = [
        OTHER if word.upper() == OTHER else labeller.stage(word, f"Line {line}")
        for (line, _), word in zip(rows, texts("stage", UNSCORED), strict=True)
    ]
    places = numbers("night_epoch", "") if "night_epoch" in table.header else onsets / EPOCH_SECONDS
    disturbed = numbers("disturbed", "0")
    disturbed[~np.isin(disturbed, list(Disturbance))] = Disturbance.LASTING
    return Night(
        name=path.name,
        subject=subjects[0],
        feature_set=features.name,
        channels=tuple(filter(None, texts("channels", "")[0].split(","))),
        onsets=onsets,
        positions=np.floor(places.clip(-1e9, 1e9) + 0.5).astype(int),
        features=values,
        quality=quality,
        stages=np.array(stages),
        disturbed=disturbed.astype(int),
    )


def _check_onsets(table: Table, lines: list[int], onsets: np.ndarray) -> None:
    if np.abs(onsets).max() > MAX_SECONDS:
        raise table.error(lines[np.abs(onsets).argmax()], f"has an onset beyond {MAX_DAYS} days")
    if (early := np.flatnonzero(np.diff(onsets) < EPOCH_SECONDS - 1)).size:
        raise table.error(
            lines[early[0] + 1],
            "starts under 30 s after the row before; sort the rows by onset, in plain seconds",
        )


def _values(table: Table, rows: list[tuple[int, list[str]]], features: FeatureSet) -> np.ndarray:
    if len(set(table.header)) < len(table.header):
        for name in features.columns:
            table.column(name)  # refuses a repeated heading
    place = {name: index for index, name in enumerate(table.header)}
    columns = [place[name] for name in features.columns]
    values = np.empty((len(rows), len(columns)))
    for index, (line, cells) in enumerate(rows):
        try:
            values[index] = [cells[column] for column in columns]
        except ValueError:
            values[index] = [
                np.nan
                if fold(cells[c]) in _EMPTY
                else table.number(line, cells[c], table.header[c])
                for c in columns
            ]
    values[~(np.abs(values) < 1e30)] = np.nan
    if features.name == "spectral" and (absurd := np.flatnonzero(_absurd(values))).size:
        raise table.error(
            rows[absurd[0]][0],
            "has a negative feature or a share over 1; save the numbers with no thousands marks",
        )
    return values


def _absurd(spectral: np.ndarray) -> np.ndarray:
    return np.hstack([spectral < -1e-9, spectral[:, _SPECTRAL_SHARES] > 1.001]).sum(axis=1)
