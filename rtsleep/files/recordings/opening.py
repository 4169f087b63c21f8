"""Opening any recording. Its content decides the format, and its name only if that is unclear."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from rtsleep.errors import RtsleepError
from rtsleep.files.bids import described_channels
from rtsleep.files.recordings import edf, formats
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.brainvision import BrainVisionRecording
from rtsleep.files.recordings.formats import Format
from rtsleep.files.recordings.mne_raw import open_eeglab, open_fif, wrap_raw
from rtsleep.files.recordings.xdf import XdfRecording

if TYPE_CHECKING:
    from mne.io import BaseRaw


def open_recording(source: "str | Path | Recording | BaseRaw", stream: str = "") -> Recording:
    """Open a file or an MNE `Raw`. `stream` chooses among the EEG streams of an XDF file."""
    if isinstance(source, Recording):
        return source
    if not isinstance(source, str | os.PathLike):
        return wrap_raw(source)
    path = Path(source)
    if not path.is_file():
        raise RtsleepError(f"There is no file '{path}'; check the name and the folder.")
    if formats.is_part(path) and not formats.format_by_content(path):
        path = formats.leader_of(path)
    recording = _open_file(path, stream)
    recording.channels = described_channels(path, recording.channels)
    return recording


def _open_file(path: Path, stream: str) -> Recording:
    match formats.format_by_content(path) or formats.format_by_name(path):
        case Format.EDF:
            return edf.Recording(path)
        case Format.XDF:
            return XdfRecording(path, stream)
        case Format.BRAINVISION:
            return BrainVisionRecording(path)
        case Format.EEGLAB:
            return open_eeglab(path)
        case Format.FIF:
            return open_fif(path)
    raise RtsleepError(
        f"'{path}' is not an {formats.NAMES} file; export the recording in one of those formats."
    )
