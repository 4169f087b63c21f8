"""Reading any hypnogram. Its content decides the format, not its name."""

from dataclasses import replace
from pathlib import Path

from rtsleep.files.hypnograms.base import Hints, Hypnogram, assemble
from rtsleep.files.hypnograms.clock_times import clock_at
from rtsleep.files.hypnograms.labels import Event, Labeller
from rtsleep.files.hypnograms.lists import read_list
from rtsleep.files.hypnograms.markup import read_xml
from rtsleep.files.hypnograms.tables import read_table
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.formats import format_by_content
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.text import read_text
from rtsleep.limits import MAX_HYPNOGRAM_BYTES


def read_hypnogram(path: Path, hints: Hints | None = None) -> Hypnogram:
    """Read a hypnogram in any format of docs/files.md."""
    hints = hints or Hints()
    if path.is_file() and (format_by_content(path) or path.suffix.lower() in (".vmrk", ".amrk")):
        recording = open_recording(path, hints.stream)
        clock = clock_at(recording.start, recording.has_date)
        return replace(read_annotations(recording, hints), clock=clock)
    text = read_text(path, MAX_HYPNOGRAM_BYTES)
    if text.lstrip().startswith("<"):
        return read_xml(path, text.lstrip(), hints)
    return read_table(path, text, hints) or read_list(path, text, hints)


def read_annotations(recording: Recording, hints: Hints) -> Hypnogram:
    """The stages among a recording's annotations or markers, in its own seconds."""
    notes = recording.annotations()
    lengths = [note.duration or hints.step or 0 for note in notes]
    stages = Labeller(recording.path, hints.codes).stages_among(
        [
            Event(note.text, "An annotation", note.onset, not length)
            for note, length in zip(notes, lengths, strict=True)
        ]
    )
    places = [place for place, stage in enumerate(stages) if stage]
    return assemble(
        recording.path,
        [notes[place].onset for place in places],
        [lengths[place] for place in places],
        list(filter(None, stages)),
        end=recording.duration if recording.channels else 0,
    )
