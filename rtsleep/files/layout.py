"""Finding recordings, tables, their hypnograms and their subjects in folders."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.files import bids
from rtsleep.files.hypnograms.origin import is_machine_scored
from rtsleep.files.hypnograms.tables import holds_only_events
from rtsleep.files.recordings import formats

_ENDINGS = (*formats.ENDINGS, ".features.csv", ".features.csv.gz")
_INPUT = re.compile(f"(.+?)({'|'.join(map(re.escape, _ENDINGS))})", re.IGNORECASE)
#: MNE's names for FIF files that hold no recording, and for the later parts of a split one.
_OTHER_FIF = re.compile(
    r"([-_](epo|ave|cov|ica|fwd|inv|src|bem|sol|trans|proj|eve|annot|info|dig|head|fiducials)|"
    r"(raw|eeg|meg)-[0-9]+|_split-(?!0*1_)[0-9]+_\w+)\.fif(\.gz)?$",
    re.IGNORECASE,
)
_KIND_OF_DATA = re.compile(r"[-_](eeg|raw)$", re.IGNORECASE)
_HYPNOGRAM_EDF = re.compile(r"hypnogram|sleepscoring", re.IGNORECASE)
_SLEEP_EDF = re.compile(r"(S[CT][47][0-9]{2})[0-9]")
#: What may follow a recording's name in its hypnogram's, the most explicit first.
_HYPNOGRAM_ENDINGS = (
    r"[._-]hypnogram\.\w+", r"\.bis\.tsv", r"_sleepscoring\.edf", r"_sleepscoring\.txt",
    r"_events\.tsv", r"-nsrr\.xml", r"-profusion\.xml", r"(\.edf)?\.xml", r"\.hyp", r"\.annot",
    r"\.eannot", r"\.tsv", r"\.txt", r"\.csv",
)  # fmt: skip


def base_name(path: Path) -> str:
    """A file's name less its ending, such as `.edf` or `.features.csv.gz`."""
    match = _INPUT.fullmatch(path.name)
    return match[1] if match else path.name if path.is_dir() else path.stem


def is_recording(path: Path) -> bool:
    """Tell a recording from a table. A broken file that is named like a recording counts as one."""
    if formats.format_by_name(path) or formats.is_part(path) or not path.is_file():
        return True
    return formats.format_by_content(path) is not None


def find_inputs(
    paths: Sequence[Path], is_one_input: Callable[[Path], bool] | None = None
) -> list[Path]:
    """The files named, and every recording and feature table under the folders named.

    A folder that `is_one_input`, such as a session, is given instead of its files.
    """
    found: list[Path] = []
    for path in paths:
        if not path.exists():
            raise RtsleepError(f"There is no file or folder '{path}'; check the name.")
        if path.is_file():
            found.append(path)
            continue
        own = list(_inputs_under(path, is_one_input))
        if not own:
            raise RtsleepError(
                f"'{path}' holds no {formats.NAMES} recording and no feature table; check the "
                "folder."
            )
        found += sorted(own)
    return list({file.resolve(): file for file in found}.values())


def _inputs_under(top: Path, is_one_input: Callable[[Path], bool] | None) -> Iterator[Path]:
    for folder, subfolders, names in os.walk(top):
        if is_one_input and is_one_input(Path(folder)):
            subfolders.clear()
            yield Path(folder)
            continue
        for name in names:
            is_other = name[0] == "." or _HYPNOGRAM_EDF.search(name) or _OTHER_FIF.search(name)
            if _INPUT.fullmatch(name) and not is_other:
                yield Path(folder, name)


def find_hypnograms(recording: Path) -> list[Path]:
    """The hypnograms beside a recording with the most explicit naming. Our own scores are none."""
    base = base_name(recording)
    stem = re.escape(_KIND_OF_DATA.sub("", base))
    if _SLEEP_EDF.match(base) and base.endswith("-PSG"):  # the eighth letter names the scorer
        stem = re.escape(base[:7]) + "."
    names = sorted(path.name for path in recording.parent.iterdir())
    for ending in _HYPNOGRAM_ENDINGS:
        pattern = re.compile(f"({stem}|{re.escape(base)}){ending}", re.IGNORECASE)
        paths = map(recording.with_name, filter(pattern.fullmatch, names))
        if found := list(filter(_may_be_an_experts, paths)):
            return found
    return list(filter(_may_be_an_experts, bids.other_events(recording)))


def _may_be_an_experts(path: Path) -> bool:
    is_events = path.name.lower().endswith("_events.tsv")
    return not is_machine_scored(path) and not (is_events and holds_only_events(path))


def subject_of(path: Path) -> str:
    """Sleep-EDF's subject, else the name up to its first `_` if that has a digit, else the name."""
    base = base_name(path)
    if match := _SLEEP_EDF.match(base):
        return match[1]
    first = base.split("_")[0]
    return first if re.search("[0-9]", first) else base
