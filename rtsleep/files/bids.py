"""The sidecars of BIDS: what a data set says of a recording's channels and a table's codes."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.files.text import find_table, fold, read_text
from rtsleep.limits import MAX_CONFIG_BYTES
from rtsleep.signal.channels import BAD, Channel

_TYPES = {"eeg": "eeg", "eog": "eog", "heog": "eog", "veog": "eog"}
_NOT_STATED = ("", "n/a")
#: From a data set's own folder down to `sub-01/ses-01/eeg`.
_LEVELS = 4


def entities(path: Path) -> set[str]:
    """The parts of a name such as `sub-01` and `task-sleep`."""
    return set(path.name.split("_")[:-1])


def sidecars(path: Path, ending: str) -> list[Path]:
    """The files such as `channels.tsv` that apply to `path`, the most particular first.

    One applies if `path` has all its entities, and it lies beside it or higher in the data set.
    """
    if not path.name.startswith("sub-"):
        return []
    folders = list(path.absolute().parents)[:_LEVELS]
    tops = [n for n, own in enumerate(folders) if (own / "dataset_description.json").is_file()]
    return [
        sidecar
        for folder in folders[: min(tops, default=0) + 1]
        for sidecar in sorted(folder.glob(f"*{ending}"), key=lambda own: -len(own.name))
        if sidecar.name.rpartition("_")[2] == ending and entities(sidecar) <= entities(path)
    ]


def described_channels(recording: Path, channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """The channels with the types that a `channels.tsv` gives, and its marks of bad ones."""
    if not (found := sidecars(recording, "channels.tsv")):
        return tuple(channels)
    path = found[0]
    table = find_table(path, read_text(path, MAX_CONFIG_BYTES), lambda cells: "name" in cells)
    if table is None:
        raise RtsleepError(f"'{path}' has no column 'name'; correct it, or move it away.")
    labels, types = {fold(channel.label) for channel in channels}, {}
    for line, cells in table.rows():
        row = dict(zip(table.header, map(fold, cells), strict=False))
        kind, status = row.get("type", ""), row.get("status", "")
        if status not in ("good", BAD, *_NOT_STATED):
            raise table.error(line, f"has '{status[:40]}' as a status; write good or bad")
        if status == BAD and row["name"] not in labels:
            raise table.error(
                line, f"marks '{row['name'][:40]}' bad, which '{recording.name}' lacks; correct it"
            )
        if status == BAD or kind not in _NOT_STATED:
            types[row["name"]] = BAD if status == BAD else _TYPES.get(kind, "misc")
    return tuple(
        replace(channel, declared_type=types.get(fold(channel.label), channel.declared_type))
        for channel in channels
    )


def levels_of(table: Path) -> dict[str, dict[str, str]]:
    """For each folded heading of a table, what its JSON files say that each value means."""
    levels = {}
    for path in reversed([table.with_suffix(".json"), *sidecars(table, "events.json")]):
        if table.suffix.lower() != ".tsv" or not path.is_file():
            continue
        try:
            columns = json.loads(read_text(path, MAX_CONFIG_BYTES)).items()
        except (ValueError, AttributeError, RecursionError) as error:
            raise RtsleepError(f"'{path}' is no valid JSON object ({error}); correct it.") from None
        for heading, about in columns:
            if isinstance(about, dict) and isinstance(about.get("Levels"), dict):
                levels[fold(heading)] = {
                    value: str(meaning.get("Description") if isinstance(meaning, dict) else meaning)
                    for value, meaning in about["Levels"].items()
                }
    return levels


def other_events(recording: Path) -> list[Path]:
    """The tables of events beside a recording that differ from it only in `acq` or `desc`.

    A scoring is often kept so. The table of another recording is none of them.
    """

    def run(path: Path) -> set[str]:
        return {entity for entity in entities(path) if not re.match("(acq|desc)-", entity)}

    if not recording.name.startswith("sub-"):
        return []
    recorded = [entities(path) for path in recording.parent.glob("sub-*_eeg.*")]
    return [
        path
        for path in sorted(recording.parent.glob("sub-*_events.tsv"))
        if run(path) == run(recording) and entities(path) not in recorded
    ]
