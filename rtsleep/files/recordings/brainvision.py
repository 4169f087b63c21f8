"""BrainVision: a header, the samples and the markers, in three files. MNE reads the samples.

The two text files are read here, as any text that people edit: renaming a recording means
retyping them. MNE also joins the segments of a paused recording over their gaps.
"""

import logging
import re
import tempfile
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import Annotation, Stretch, check_size, damaged
from rtsleep.files.recordings.formats import beside
from rtsleep.files.recordings.mne_raw import QUIET, RawRecording, reading
from rtsleep.files.text import fold, parse_number, read_text
from rtsleep.limits import MAX_CONFIG_BYTES, MAX_HYPNOGRAM_BYTES

_log = logging.getLogger(__name__)

_Sections = dict[str, dict[str, str]]
_SECTIONS_FOR_MNE = ("Common Infos", "Binary Infos", "ASCII Infos", "Channel Infos")
_KEYWORDS = ("dataformat", "dataorientation", "binaryformat")
_UNITS = {"": "uV", "uv": "uV", "μv": "uV", "mv": "mV", "nv": "nV", "v": "V"}
_NEW_SEGMENT = "new segment"
_STAMP_DIGITS = 20
#: A segment's time is the computer's, so a smaller difference is no pause.
_LEAST_GAP_SECONDS = 0.1


@dataclass(frozen=True)
class _Marker:
    """`index` and `length` count samples. Only a new segment has a `time`."""

    index: int
    length: int
    text: str
    starts_segment: bool
    time: datetime | None


class BrainVisionRecording(RawRecording):
    """A pause between two segments is a gap."""

    def __init__(self, path: Path) -> None:
        header = _read_sections(path, MAX_CONFIG_BYTES)
        units = _units(path, header)
        super().__init__(_open_samples(path, header), path, units)
        self._marks = _read_markers(path, header["common infos"].get("markerfile", ""))
        timed = [(mark.index, mark.time) for mark in self._marks if mark.time]
        self._start = timed[0][1] if timed and timed[0][0] == 0 else None
        self._stretches = _segments(timed, self._stretches[0].length, self._rate)
        check_size(path, seconds=self.duration, markers=len(self._marks))

    @property
    def start(self) -> datetime | None:
        return self._start

    def annotations(self) -> list[Annotation]:
        firsts, found = [stretch.index for stretch in self._stretches], []
        for mark in self._marks:
            if mark.text and not mark.starts_segment:
                stretch = self._stretches[bisect_right(firsts, mark.index) - 1]
                onset = (stretch.position + mark.index - stretch.index) / self._rate
                duration = mark.length / self._rate if mark.length > 1 else 0.0  # 1 is an instant
                found.append(Annotation(onset, duration, mark.text))
        return found


def _read_sections(path: Path, limit: int) -> _Sections:
    """The `key=value` lines under each `[section]`, with folded keys and section names."""
    sections: _Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, read_text(path, limit).split("\n")):
        key, equals, value = line.partition("=")
        if heading := re.fullmatch(r"\[(.*)\]", line):
            entries = sections.setdefault(fold(heading[1]), {})
        elif equals and not line.startswith(";"):
            entries[fold(key)] = value.strip().strip('"')
    return sections


def _units(path: Path, header: _Sections) -> list[str]:
    """Check the channels' lines, tidy them for MNE, and give each channel's unit."""
    count = parse_number(header.get("common infos", {}).get("numberofchannels", ""))
    if count is None:
        raise damaged(path, "it is no BrainVision header with a NumberOfChannels")
    check_size(path, channels=int(count))
    lines, units = header.get("channel infos", {}), []
    for key in (f"ch{number}" for number in range(1, int(count) + 1)):
        if key not in lines:
            raise damaged(path, f"it has no line {key.title()}")
        label, reference, resolution, unit, *_ = map(str.strip, f"{lines[key]},,,".split(","))
        if parse_number(unit) is not None:
            raise RtsleepError(
                f"{key.title()} of '{path}' has a decimal comma in its resolution; write a point."
            )
        unit = _UNITS.get(fold(unit), unit)
        lines[key] = f"{label},{reference},{resolution or 1},{unit}"
        units.append(unit)
    return units


def _named_file(header: Path, name: str, *endings: str) -> Path | None:
    """The file that the header names or, if the files were renamed, the one named like it."""
    name = PureWindowsPath(name.replace("$b", header.stem)).name
    if name and (named := header.with_name(name)).is_file():
        return named
    found = next(filter(None, (beside(header, ending) for ending in endings)), None)
    if name and found:
        _log.warning("'%s' names '%s', which is not there; reading '%s'.", header, name, found.name)
    return found


def _open_samples(path: Path, header: _Sections) -> Any:
    """Give MNE a tidy copy of the header, which names the samples and no markers."""
    from mne.io import read_raw_brainvision

    common = header["common infos"]
    name = common.get("datafile", "")
    if (samples := _named_file(path, name, ".eeg", ".dat")) is None:
        raise RtsleepError(f"The samples of '{path}' are missing; put '{name}' beside it.")
    if fold(common.get("segmentationtype", "notsegmented")) != "notsegmented":
        raise RtsleepError(f"'{path}' holds epochs, not a continuous signal; give the raw file.")
    if fold(common.get("dataformat", "")) not in ("binary", "ascii"):
        raise damaged(path, "its DataFormat is neither BINARY nor ASCII")
    replaced = {
        "datafile": str(samples.resolve()),
        "markerfile": "",
        "codepage": "UTF-8",
        "samplinginterval": common.get("samplinginterval", "").replace(",", "."),
    }
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for section in _SECTIONS_FOR_MNE:
        entries = header.get(fold(section), {}) | (replaced if section == "Common Infos" else {})
        lines.append(f"[{section}]")
        lines += [
            f"{k}={fold(v).upper() if k in _KEYWORDS else v}" for k, v in entries.items() if v
        ]
    with tempfile.TemporaryDirectory() as folder, reading(path):
        tidy = Path(folder) / "header.vhdr"
        tidy.write_text("\n".join(lines), encoding="utf-8")
        return read_raw_brainvision(tidy, verbose=QUIET)


def _read_markers(header: Path, name: str) -> list[_Marker]:
    if (path := _named_file(header, name, ".vmrk")) is None:
        if name:
            _log.warning("'%s' is missing, so the start and any pauses are unknown.", name)
        return []
    markers, untimed = [], 0
    for key, line in _read_sections(path, MAX_HYPNOGRAM_BYTES).get("marker infos", {}).items():
        kind, text, point, length, _, stamp, *_ = map(str.strip, f"{line},,,,,".split(","))
        if (first := parse_number(point)) is None:
            raise damaged(path, f"{key.title()} has '{point[:20]}' as its position")
        starts_segment, time = fold(kind) == _NEW_SEGMENT, None
        if starts_segment:
            with suppress(ValueError):  # anonymised files have zeros
                time = datetime.strptime(stamp[:_STAMP_DIGITS], "%Y%m%d%H%M%S%f")
            untimed += time is None and first > 1
        markers.append(
            _Marker(
                index=max(int(first) - 1, 0),
                length=int(parse_number(length) or 0),
                text=(text or kind).replace(r"\1", ","),
                starts_segment=starts_segment,
                time=time,
            )
        )
    if untimed:
        _log.warning("'%s' has %d pause(s) of unknown length, which are joined.", path, untimed)
    return sorted(markers, key=lambda marker: marker.index)


def _segments(timed: list[tuple[int, datetime]], count: int, rate: float) -> list[Stretch]:
    """Lay `count` samples out in time, given each segment's first sample and start."""
    stretches, index, position = [], 0, 0
    for (earlier, earlier_time), (later, later_time) in pairwise(timed):
        gap = (later_time - earlier_time).total_seconds() - (later - earlier) / rate
        if gap >= _LEAST_GAP_SECONDS and index < later < count:
            stretches.append(Stretch(index, position, later - index))
            position += later - index + round(gap * rate)
            index = later
    return [*stretches, Stretch(index, position, count - index)]
