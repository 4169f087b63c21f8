"""Text as people, Windows and spreadsheets save it. Every typed or saved file enters here."""

import codecs
import csv
import gzip
import logging
import math
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from rtsleep.errors import RtsleepError

_log = logging.getLogger(__name__)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_PUNCTUATION = str.maketrans("’–—", "'--")
_DELIMITERS = "\t;,|"
_HEADER_WITHIN = 200  # lines
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_UNIT = re.compile(r"[\[(]?(units?|s|secs?|seconds?|ms|min|#|-|h?h:mm(:ss)?\S*)[\])]?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|somme|gesamt|mean|average|moyenne|mittelwert):?")

#: A line's number, and its cells.
Row = tuple[int, list[str]]


def read_text(path: Path, limit: int) -> str:
    """Read a file of at most `limit` bytes, gzipped or not, with `\\n` for every line ending."""
    if not path.is_file():
        raise RtsleepError(f"There is no file '{path}'; check the name and the folder.")
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            raw = _read_up_to(gzip.GzipFile(fileobj=file).read if zipped else file.read, limit)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise RtsleepError(f"'{path}' is cut off or damaged; copy it again.") from None
    if len(raw) > limit:
        raise RtsleepError(
            f"'{path}' is over the limit of {limit >> 20} MB; check that it is the right file."
        )
    text = _decode(raw, path).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise RtsleepError(f"'{path}' is not a text file; save it as text or CSV.")
    return re.sub("\r{1,2}\n|\r", "\n", text)


def _read_up_to(read: Callable[[int], bytes], limit: int) -> bytearray:
    raw = bytearray()
    while len(raw) <= limit and (piece := read(2**20)):
        raw += piece
    return raw


def _decode(raw: bytearray, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > min(len(raw), 400) / 4:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        _log.warning("'%s' is not UTF-8, so it is read as Western Windows text.", path)
        return raw.decode("cp1252", "replace")


def is_comment(line: str) -> bool:
    """Tell a `#` comment from a spreadsheet's error such as `#N/A`, which is a damaged value."""
    return line.startswith("#") and not re.match(r"#(N/A|DIV/0!|[A-Z]+[!?])", line)


def fold(text: str) -> str:
    """Drop case, accents and spare spaces, so that `Durée ` equals `duree`."""
    if not text.isascii():
        text = "".join(
            c
            for c in unicodedata.normalize("NFKD", text)
            if unicodedata.category(c) not in ("Mn", "Cf")
        ).translate(_PLAIN_PUNCTUATION)
    return " ".join(text.casefold().split())


def spreadsheet_safe(text: str) -> str:
    """Keep a spreadsheet from running `text` as a formula. `plain_cell` undoes it."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def plain_cell(text: str) -> str:
    """Undo `spreadsheet_safe`."""
    return text[1:] if text[:1] == "'" and spreadsheet_safe(text[1:]) == text else text


def has_doubtful_comma(number: str) -> bool:
    """Whether its comma may mark decimals or thousands, as in `1,800`."""
    return re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", number.strip()) is not None


def parse_number(text: str) -> float | None:
    """Read a finite number with a decimal point or a decimal comma; None if it is not one."""
    text = text.strip().replace("−", "-").replace(",", ".")
    if len(text) > 40 or not _NUMBER.fullmatch(text):
        return None
    return value if math.isfinite(value := float(text)) else None


@dataclass(frozen=True)
class Table:
    """Delimited text. `header` is folded, and `preamble` holds the lines above it."""

    path: Path
    preamble: Sequence[str]
    header: Sequence[str]
    delimiter: str
    lines: Sequence[str]

    def rows(self) -> Iterator[Row]:
        """Yield (line number, trimmed cells) for each row that is not empty or a comment."""
        for number, line in enumerate(self.lines, len(self.preamble) + 2):
            cells = _split(line, self.delimiter)
            if not any(cells) or is_comment(line) or self._is_header(cells):
                continue
            if any(cells[len(self.header) :]):
                raise self.error(
                    number,
                    f"has {len(cells)} cells under {len(self.header)} headings; if it has decimal "
                    "commas, save the file with semicolons or tabs between cells",
                )
            yield number, cells + [""] * (len(self.header) - len(cells))

    def column(self, *names: str) -> int | None:
        """The place of the first of `names` that is a heading."""
        name = next((name for name in names if name in self.header), None)
        if name is not None and self.header.count(name) > 1:
            raise RtsleepError(f"'{self.path}' has two columns named '{name}'; remove one.")
        return None if name is None else self.header.index(name)

    def number(self, line: int, cell: str, what: str) -> float:
        """Read a number from a cell, or say where it is not one."""
        value = parse_number(cell)
        if value is None:
            raise self.error(
                line, f"has '{cell[:40]}' as {what}; write a plain number, with no thousands mark"
            )
        return value

    def times(
        self, rows: Sequence[Row], column: int, what: str, rising: bool = True
    ) -> list[float]:
        """Read a column of seconds, in which `1,200` must not pass for 1.2."""
        texts = [cells[column] for _, cells in rows]
        values = [self.number(line, cells[column], what) for line, cells in rows]
        if (place := _first_with_thousands_mark(texts, values, rising)) is not None:
            raise self.error(
                rows[place][0],
                f"has '{texts[place]}' as {what}, which seems to have a thousands mark; save the "
                "numbers without them",
            )
        return values

    def refuse_units_and_totals(self, rows: Sequence[Row], onset: int) -> None:
        """Name a first row of units or a last row of totals, before its cells mislead."""
        if not rows:
            return
        line, first = rows[0]
        if any(map(_UNIT.fullmatch, map(fold, first))) and not re.search("[0-9]", first[onset]):
            raise self.error(line, "is a row of units; remove it")
        for line, cells in rows[-3:]:
            if any(_TOTAL.fullmatch(fold(cell)) for cell in set(cells) - set(first)):
                raise self.error(line, "is a row of totals; remove it")
        if len(rows) > 5 and not all(rows[-1][1]):  # it may have no label, only sums
            onsets = [parse_number(cells[onset]) or 0 for _, cells in rows]
            if not rows[-1][1][onset] or 0 < onsets[-1] == sum(onsets[:-1]):
                raise self.error(rows[-1][0], "is a row of totals, or has no onset; remove it")

    def error(self, line: int, problem: str) -> RtsleepError:
        """An error about one line."""
        return RtsleepError(f"Line {line} of '{self.path}' {problem}.")

    def _is_header(self, cells: list[str]) -> bool:
        return fold(cells[0]) == self.header[0] and list(map(fold, cells)) == self.header


def _first_with_thousands_mark(
    texts: Sequence[str], values: Sequence[float], rising: bool
) -> int | None:
    """Three digits after a mark are decimals, unless the rest of the column belies that."""
    marked = [place for place, text in enumerate(texts) if _MAYBE_THOUSANDS.fullmatch(text)]
    whole = [place for place, text in enumerate(texts) if re.fullmatch("[0-9]{1,3}", text)]
    if not marked:
        return None
    if len(marked) + len(whole) < len(texts):  # the others show which mark is the decimal one
        others = "".join(text for text in texts if not _MAYBE_THOUSANDS.fullmatch(text))
        mixed = (n for n in marked if ("." if "," in texts[n] else ",") in others)
        return next(mixed, None)
    # A program that writes 30 as "30" does not write 1.2 as "1.200".
    padded = any(values[place] for place in whole) and any(texts[n].endswith("0") for n in marked)
    in_thousands = [int(re.sub("[.,]", "", text)) for text in texts]
    only_then_in_order = in_thousands == sorted(in_thousands) and list(values) != sorted(values)
    crowded = len(marked) > 1 and all(
        0 < values[later] - values[earlier] < 1 for earlier, later in pairwise(marked)
    )
    return marked[0] if padded or (rising and (only_then_in_order or crowded)) else None


def find_table(path: Path, text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Find the first line that `is_header` under some delimiter, below any titles."""
    lines = text.split("\n")
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            header = [fold(cell) for cell in _split(line[:1_000_000], delimiter)]
            if not is_comment(line) and is_header(header):
                return Table(path, lines[:index], header, delimiter, lines[index + 1 :])
    return None


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]
