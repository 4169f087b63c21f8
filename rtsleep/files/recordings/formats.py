"""Telling the formats of recordings apart, and finding the files that belong together."""

import re
from enum import Enum
from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.edf_header import looks_like_edf


class Format(Enum):
    """Each format, with the endings of the file that stands for a recording."""

    EDF = (".edf", ".bdf", ".rec")
    XDF = (".xdf", ".xdfz", ".xdf.gz")
    BRAINVISION = (".vhdr", ".ahdr")
    EEGLAB = (".set",)
    FIF = (".fif", ".fif.gz")


NAMES = "EDF, BDF, XDF, BrainVision, EEGLAB or FIF"
ENDINGS = tuple(ending for form in Format for ending in form.value)
#: The files that hold a recording's samples or markers, and the format of the one that leads them.
_LEADERS = dict.fromkeys((".eeg", ".dat", ".vmrk", ".amrk"), Format.BRAINVISION)
_LEADERS[".fdt"] = Format.EEGLAB
_BRAINVISION = re.compile(rb"Brain ?Vision.{0,40}Header File", re.IGNORECASE)
_EDF_HEADER_SIZE = re.compile(rb"[0-9]{3,7} +")
_FIF_FILE_ID = b"\0\0\0\x64\0\0\0\x1f"
GZIP, ZLIB = b"\x1f\x8b", b"\x78"


def first_bytes(path: Path, count: int = 256) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def format_by_name(path: Path) -> Format | None:
    return next((form for form in Format if path.name.lower().endswith(form.value)), None)


def format_by_content(path: Path) -> Format | None:
    """The format that a file starts like. Only a packed or a MATLAB file needs its name too."""
    start, named = first_bytes(path), format_by_name(path)
    # A list of stages may start with "0       " too, but has lines and no size of a header.
    if looks_like_edf(start) and (b"\n" not in start or _EDF_HEADER_SIZE.fullmatch(start[184:192])):
        return Format.EDF
    if start.startswith(b"XDF:"):
        return Format.XDF
    if start.startswith(_FIF_FILE_ID):
        return Format.FIF
    if _BRAINVISION.search(start.replace(b"\0", b"")):  # UTF-16 too
        return Format.BRAINVISION
    if start.startswith(b"MATLAB") and named is Format.EEGLAB:
        return named
    if start.startswith(GZIP) and named in (Format.XDF, Format.FIF):
        return named
    if start.startswith(ZLIB) and path.suffix.lower() == ".xdfz":
        return named
    return None


def beside(path: Path, *endings: str) -> Path | None:
    """The file with the same stem and the first such ending, in small letters or capitals."""
    candidates = (path.with_suffix(own) for ending in endings for own in (ending, ending.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def is_part(path: Path) -> bool:
    """Tell whether a file holds the samples or the markers of a BrainVision or EEGLAB recording."""
    ending = path.suffix.lower()
    if ending == ".dat":  # many other files end so
        return beside(path, *_LEADERS[ending].value) is not None
    return ending in _LEADERS


def leader_of(part: Path) -> Path:
    """The `.vhdr` or `.set` file that says how to read `part`."""
    endings = _LEADERS[part.suffix.lower()].value
    if (leader := beside(part, *endings)) is None:
        raise RtsleepError(
            f"'{part}' cannot be read without '{part.stem}{endings[0]}'; put that beside it or, if "
            "there is none, export the recording as EDF."
        )
    return leader


def parts_of(path: Path) -> list[Path]:
    """The files beside a `.vhdr` or `.set` file that hold its samples and markers."""
    endings = [ending for ending, leader in _LEADERS.items() if leader is format_by_name(path)]
    return [part for ending in endings if (part := beside(path, ending))]
