"""Recordings that MNE reads: FIF, EEGLAB, and a `Raw` that is already open."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import (
    Annotation,
    Recording,
    Stretch,
    check_size,
    damaged,
    pieces,
)
from rtsleep.files.recordings.formats import GZIP, first_bytes
from rtsleep.limits import MAX_UNPIECED_BYTES
from rtsleep.signal.channels import BAD, Channel
from rtsleep.signal.units import microvolts_per

_log = logging.getLogger(__name__)

#: MNE prints to standard output, where the scores go.
_QUIET = "error"
_MICROVOLTS_PER_VOLT = 1e6
_VOLTAGE_TYPES = {"eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio"}
#: The annotations with which EEGLAB and MNE mark a join, and MNE the zeros that it fills in.
_JOINS, _SKIP = ("boundary", "BAD boundary"), "BAD_ACQ_SKIP"
_UNIX_EPOCH = datetime(1970, 1, 1)
_LIMIT = f"the limit of {MAX_UNPIECED_BYTES >> 20} MB for a file that must be read whole"


class RawRecording(Recording):
    """An MNE `Raw`, which is read in pieces and never changed.

    MNE gives volts. They are turned back into the `unit` that the file has,
    so that `--unit` speaks of the file's own numbers.
    """

    def __init__(self, raw: Any, path: Path, unit: str) -> None:
        self.path, self._raw = path, raw
        self._rate = round(float(raw.info["sfreq"]), 9)
        if not 0 < self._rate < math.inf:
            raise damaged(path, f"its sampling rate is {self._rate:g} Hz")
        check_size(
            path, channels=len(raw.ch_names), seconds=self.duration, markers=len(raw.annotations)
        )
        self.channels = tuple(
            Channel(
                label,
                unit if kind in _VOLTAGE_TYPES else "",
                self._rate,
                BAD if label in raw.info["bads"] else kind if kind in ("eeg", "eog") else "misc",
            )
            for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        )
        notes = self.annotations()
        self._stretches = self._between([note for note in notes if note.text.upper() == _SKIP])
        if joins := sum(note.text in _JOINS and note.onset > 1 / self._rate for note in notes):
            _log.warning(
                "'%s' was cut and joined in %d place(s). Its seconds count only what is left.",
                path,
                joins,
            )

    @property
    def start(self) -> datetime | None:
        """MNE calls every time UTC, but keeps a file's local time unless it has a UTC offset."""
        measured = self._raw.info["meas_date"]
        if measured is None or measured.replace(tzinfo=None) == _UNIX_EPOCH:
            return None
        start = measured + timedelta(seconds=self._raw.first_time)
        if offset := self._raw.info.get("utc_offset"):
            return start.astimezone(datetime.strptime(offset, "%z").tzinfo)
        return start.replace(tzinfo=None)

    @property
    def duration(self) -> float:
        return int(self._raw.n_times) / self._rate

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        sizes = [microvolts_per(self.channels[index].unit) for index in indices]
        factors = np.array([_MICROVOLTS_PER_VOLT / size if size else 1.0 for size in sizes])
        for piece in pieces(self._stretches, len(self.channels)):
            with _reading(self.path):
                volts = self._raw.get_data(
                    list(indices), piece.index, piece.index + piece.length, verbose=_QUIET
                )
            yield piece.position, volts.T * factors

    def annotations(self) -> list[Annotation]:
        notes, first = self._raw.annotations, self._raw.first_time
        return [
            Annotation(float(onset - first), float(np.nan_to_num(duration)), str(text))
            for onset, duration, text in zip(
                notes.onset, notes.duration, notes.description, strict=True
            )
            if text
        ]

    def _between(self, skips: Sequence[Annotation]) -> list[Stretch]:
        stretches, first, count = [], 0, int(self._raw.n_times)
        for skip in [*skips, Annotation(self.duration, 0, "")]:
            if (last := min(round(skip.onset * self._rate), count)) > first:
                stretches.append(Stretch(first, first, last - first))
            first = max(first, round((skip.onset + skip.duration) * self._rate))
        return stretches


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever MNE raises into one sentence. It also fails on some intact files."""
    try:
        yield
    except (RtsleepError, PermissionError):
        raise
    except Exception as error:
        words = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise RtsleepError(
            f"MNE cannot read '{path}' ({words}); copy it again or, if it opens in its own "
            "program, export it as EDF."
        ) from None


def wrap_raw(raw: Any) -> RawRecording:
    """Take a `Raw` from the user's own program."""
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise RtsleepError(
            f"An object of type {type(raw).__name__} is no recording; give a path or an MNE Raw."
        )
    return RawRecording(raw, Path("MNE Raw"), "V")


def open_fif(path: Path) -> RawRecording:
    from mne.io import read_raw_fif

    if not path.suffix:
        raise RtsleepError(f"'{path}' is a FIF file, which needs an ending; add .fif to its name.")
    with _reading(path):
        try:
            raw = read_raw_fif(path, verbose=_QUIET)
        except ValueError as error:
            if "No raw data" in str(error):
                raise _not_continuous(path) from None
            raise
        recording = RawRecording(raw, path, "V")
        if first_bytes(path).startswith(GZIP):  # each piece would unpack all that precedes it
            if raw.n_times * len(raw.ch_names) * np.dtype(float).itemsize > MAX_UNPIECED_BYTES:
                raise RtsleepError(f"'{path}' unpacks to over {_LIMIT}; unpack it to a .fif file.")
            raw.load_data(verbose=_QUIET)
    return recording


def open_eeglab(path: Path) -> RawRecording:
    from mne.io import read_raw_eeglab

    if path.stat().st_size > MAX_UNPIECED_BYTES:
        raise RtsleepError(
            f"'{path}' is over {_LIMIT}; save it from EEGLAB as two files (.set and .fdt)."
        )
    with _reading(path):
        try:
            raw = read_raw_eeglab(path, verbose=_QUIET)
        except FileNotFoundError:
            raise RtsleepError(
                f"The samples of '{path}' are missing; put '{path.stem}.fdt' beside it."
            ) from None
        except TypeError as error:
            if "number of trials" in str(error):
                raise _not_continuous(path) from None
            raise
        except ValueError as error:
            if "inhomogeneous" in str(error):
                raise RtsleepError(
                    f"'{path}' has an event with no latency, which MNE cannot read; delete that "
                    "event in EEGLAB, or export the recording as EDF."
                ) from None
            raise
    samples, stated = Path(raw.filenames[0]), raw.n_times * len(raw.ch_names)
    if samples.suffix.lower() == ".fdt" and (held := samples.stat().st_size // 4) != stated:
        raise damaged(samples, f"it holds {held:,} values, and '{path.name}' gives {stated:,}")
    return RawRecording(raw, path, "uV")


def _not_continuous(path: Path) -> RtsleepError:
    return RtsleepError(
        f"'{path}' holds no continuous signal (it may hold epochs); give the raw recording."
    )
