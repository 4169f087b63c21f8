"""The header of an EDF or BDF file, read with suspicion."""

import logging
import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_CHANNELS, MAX_DAYS, MAX_RECORD_BYTES, MAX_SECONDS
from rtsleep.stages import DAY_SECONDS

_log = logging.getLogger(__name__)

#: Where the record count stands, and the width of each field that a signal has.
COUNT_OFFSET = 236
SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
#: A session's EDF names this as its equipment, and stores this digital value for "no number".
SESSION_EQUIPMENT, MISSING = "rtsleep", -32768
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
#: The standard's mark for an unknown start. With another time of day, only the date is hidden.
_UNKNOWN_START = datetime(1985, 1, 1)


@dataclass(frozen=True)
class SignalHeader:
    """One signal. Its physical value is `gain * digital + offset`; a NaN gain means unusable."""

    label: str
    unit: str
    gain: float
    offset: float
    samples_per_record: int
    byte_offset: int


@dataclass(frozen=True)
class Header:
    """A checked header. `records` is what the file really holds."""

    size: int
    sample_bytes: int
    record_bytes: int
    records: int
    record_duration: float
    discontinuous: bool
    start: datetime | None
    equipment: str
    is_of_a_session: bool
    signals: tuple[SignalHeader, ...]
    annotation_signals: tuple[SignalHeader, ...]

    @property
    def has_date(self) -> bool:
        """Tell whether the date of `start` is the true one, and not an anonymiser's."""
        hidden = self.equipment.split()[:2] == ["Startdate", "X"]
        return not (hidden or self.start is None or self.start.date() == _UNKNOWN_START.date())


def looks_like_edf(first_bytes: bytes) -> bool:
    """Tell from a file's first 8 bytes whether it is EDF or BDF. Its name does not decide."""
    return first_bytes[:8] == b"\xffBIOSEMI" or first_bytes[:8].replace(b"\0", b" ") == b"0       "


def decode_field(raw: bytes) -> str:
    """Read header text: ASCII by the standard, UTF-8 or Latin-1 in practice."""
    try:
        text = raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.replace(b"\x83\xca", b"\xb5").decode("latin-1")  # the first is Shift JIS's µ
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).strip()


def read_header(path: Path) -> Header:
    """Read a header, allocating nothing on its word alone."""
    if not path.is_file():
        raise RtsleepError(f"There is no file '{path}'; check the name and the folder.")
    with path.open("rb") as file:
        fixed = file.read(256)
        if not looks_like_edf(fixed):
            raise RtsleepError(
                f"'{path}' is not an EDF or BDF file; export the recording in one of those formats."
            )
        try:
            count = _integer(fixed[252:256], "number of signals")
            if not 1 <= count <= MAX_CHANNELS:
                raise ValueError(f"it claims {count} signals, and the limit is {MAX_CHANNELS}")
            return _parse(path, fixed, file.read(256 * count), count)
        except ValueError as error:
            raise RtsleepError(
                f"The header of '{path}' is broken ({error}); export the recording again."
            ) from None


def _parse(path: Path, fixed: bytes, rest: bytes, count: int) -> Header:
    size = 256 * (count + 1)
    if (claimed_size := _integer(fixed[184:192], "header size")) != size:
        raise ValueError(f"it claims {claimed_size} bytes, but {count} signals take {size}")
    if len(rest) < 256 * count:
        raise ValueError("the file ends inside it")
    sample_bytes = 3 if fixed[0] == 0xFF else 2
    everything = _signal_headers(rest, count, sample_bytes)
    signals = tuple(s for s in everything if s.label not in _ANNOTATION_LABELS)
    record_bytes = sample_bytes * sum(signal.samples_per_record for signal in everything)
    if not 0 < record_bytes <= MAX_RECORD_BYTES:
        raise ValueError(f"it claims records of {record_bytes:,} bytes; the limit is 64 MB")
    duration = _number(fixed[244:252], "record duration")
    if duration < (1e-5 if signals else 0):
        raise ValueError(f"its records last {duration:g} s")
    claimed = _integer(fixed[COUNT_OFFSET : COUNT_OFFSET + 8], "number of records")
    present = (path.stat().st_size - size) // record_bytes
    equipment = decode_field(fixed[88:168])
    is_of_a_session = equipment.endswith(f" {SESSION_EQUIPMENT}")
    # A session counts its records once they are safe, so after a kill it may hold some more.
    if claimed != present and not (is_of_a_session and claimed < present):
        _warn_once(
            f"'{path}' was cut off or not closed properly: its header counts {claimed} records, "
            f"and it holds {present} whole ones. Reading those."
        )
    if present * duration > MAX_SECONDS:
        days = present * duration / DAY_SECONDS
        raise ValueError(f"it claims {days:.0f} days; the limit is {MAX_DAYS}")
    return Header(
        size=size,
        sample_bytes=sample_bytes,
        record_bytes=record_bytes,
        records=present,
        record_duration=duration,
        discontinuous=fixed[192:197] in (b"EDF+D", b"BDF+D"),
        start=_start(path, fixed),
        equipment=equipment,
        is_of_a_session=is_of_a_session,
        signals=signals,
        annotation_signals=tuple(s for s in everything if s.label in _ANNOTATION_LABELS),
    )


@lru_cache(maxsize=256)
def _warn_once(words: str) -> None:
    """A header is read again for each stretch that is looked at."""
    _log.warning("%s", words)


def _signal_headers(raw: bytes, count: int, sample_bytes: int) -> list[SignalHeader]:
    columns, position = [], 0
    for width in SIGNAL_FIELD_WIDTHS:
        columns.append([raw[position + n * width :][:width] for n in range(count)])
        position += width * count
    signals, byte_offset = [], 0
    for label, _, unit, *ranges, _, length, _ in zip(*columns, strict=True):
        samples = _integer(length, "number of samples in a record")
        if samples < 0:
            raise ValueError(f"a signal has {samples} samples in a record")
        gain, offset = _calibration(ranges)
        signals.append(
            SignalHeader(
                decode_field(label), decode_field(unit), gain, offset, samples, byte_offset
            )
        )
        byte_offset += samples * sample_bytes
    return signals


def _calibration(ranges: list[bytes]) -> tuple[float, float]:
    """Gain and offset. One signal's bad range must not make the others unreadable."""
    try:
        low, high, digital_low, digital_high = (_number(field, "range") for field in ranges)
        gain = (high - low) / (digital_high - digital_low)
    except (ValueError, ZeroDivisionError):
        return math.nan, 0.0
    return (gain, low - gain * digital_low) if 0 < abs(gain) < 1e20 else (math.nan, 0.0)


def _number(raw: bytes, name: str) -> float:
    text = decode_field(raw)
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e20:
        raise ValueError(f"the {name} is '{text}'")
    return value


def _integer(raw: bytes, name: str) -> int:
    value = _number(raw, name)
    if not value.is_integer():
        raise ValueError(f"the {name} is '{decode_field(raw)}'")
    return int(value)


def _start(path: Path, fixed: bytes) -> datetime | None:
    """The start, if the header knows at least the time of day."""
    date, time = decode_field(fixed[168:176]), decode_field(fixed[176:184])
    try:
        day, month, year, hour, minute, second = map(int, re.findall("[0-9]+", f"{date} {time}"))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute)
        if second > 60:  # some writers round 59.5 s up to 60, and carry nothing
            raise ValueError(time)
    except ValueError:
        _warn_once(f"'{path}' has an impossible start ({date} {time}); ignoring it.")
        return None
    start += timedelta(seconds=second)
    return None if start == _UNKNOWN_START else start
