"""A table of figures. The page and the CSV are both made from these, so they cannot differ."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from rtsleep.files.scores import csv_line

CSV_COLUMNS = ("table", "row", "start", "end", "figure", "value", "unit")
#: None or NaN is a figure that there was too little data for.
Value = float | str | None


class Unit(Enum):
    """Each has its name in the CSV, and the decimals that the page shows."""

    TEXT = ("", 0)
    COUNT = ("count", 0)
    MINUTES = ("min", 0)
    DECIMAL_MINUTES = ("min", 1)
    SECONDS = ("s", 1)
    MILLIAMPERES = ("mA", 0)
    HERTZ = ("Hz", 0)
    PERCENT = ("%", 0)
    PERCENTILE = ("percentile", 0)
    INDEX = ("", 2)
    FINE_INDEX = ("", 3)
    PER_MINUTE = ("per min", 2)
    DECIBELS = ("dB uV^2/Hz", 1)

    def __init__(self, symbol: str, decimals: int) -> None:
        self.symbol = symbol
        self.decimals = decimals


class Column(NamedTuple):
    """`heading` names a figure in the CSV, and on the page unless that has `fuller` words."""

    heading: str
    unit: Unit
    fuller: str = ""

    def __str__(self) -> str:
        return self.fuller or self.heading


Values = dict[Column, Value]


class Row(NamedTuple):
    """`start` and `end` are those of a day or a night, or of what a list's row tells."""

    name: str
    values: Mapping[Column, Value]
    start: str = ""
    end: str = ""
    is_total: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    rows: list[Row]

    @property
    def columns(self) -> list[Column]:
        return list(dict.fromkeys(column for row in self.rows for column in row.values))

    def without_zero_rows(self) -> "Table":
        return Table(
            self.name, [row for row in self.rows if any(map(_is_some, row.values.values()))]
        )

    def number(self, row: str, column: Column) -> float:
        """One figure, or NaN."""
        value = next((each.values.get(column) for each in self.rows if each.name == row), None)
        return math.nan if value is None else float(value)

    def has(self, column: Column) -> bool:
        return any(is_known(row.values.get(column)) for row in self.rows)


def is_known(value: Value) -> bool:
    return bool(value) if isinstance(value, str) else value is not None and math.isfinite(value)


def _is_some(value: Value) -> bool:
    return is_known(value) and bool(value)


def percent(part: float, whole: float) -> float | None:
    return 100 * float(part / whole) if whole else None


def hours_and_minutes(minutes: float) -> str:
    """Such as `7 h 05 min`, or `12.5 min` under an hour."""
    if minutes < 60:
        return f"{minutes:g} min"
    return f"{int(minutes // 60)} h {int(minutes % 60):02} min"


def shown(value: Value, unit: Unit) -> str:
    """As the page gives it. Minutes are hours:minutes, and a little time is never none."""
    if isinstance(value, str):
        return value
    if value is None or not is_known(value):
        return "–"
    if unit is Unit.MINUTES:
        hours, minutes = divmod(max(int(round(value, 1)), int(value > 0)), 60)
        return f"{hours}:{minutes:02}"
    if unit in (Unit.MILLIAMPERES, Unit.HERTZ):  # as the stimulator gave them
        return f"{value:.10g}"
    return f"{value:.{unit.decimals}f}" + ("%" if unit is Unit.PERCENT else "")


def csv_lines(tables: Iterable[Table]) -> Iterator[str]:
    """One figure a line. One that is not known has an empty value."""
    yield csv_line(CSV_COLUMNS)
    for table in tables:
        for row in table.rows:
            for (figure, unit, _), value in row.values.items():
                cells = [table.name, row.name, row.start, row.end, figure, _cell(value)]
                yield csv_line([*cells, unit.symbol])


def _cell(value: Value) -> Value:
    if value is None or isinstance(value, str):
        return value
    if not is_known(value):
        return None
    return int(value) if value == int(value) else round(float(value), 4)
