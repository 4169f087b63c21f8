"""Reading any hypnogram. Its content decides the format, not its name.

Lists come from YASA, DREAMS, Visbrain, Elan, Luna, Domino and Dreem, and XML from the NSRR,
Compumedics and Wonambi. Tables have a file of their own.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from rtsleep.errors import RtsleepError
from rtsleep.files.hypnograms.base import Hints, Hypnogram, assemble
from rtsleep.files.hypnograms.clock_times import ClockTime, clock_at, split_time, timeline
from rtsleep.files.hypnograms.labels import (
    PRESETS,
    Labeller,
    TimedLabel,
    codes_among,
    stage_from_word,
)
from rtsleep.files.hypnograms.tables import read_table
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.formats import format_by_content
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.text import fold, is_comment, parse_number, read_text
from rtsleep.limits import MAX_CONFIG_BYTES, MAX_HYPNOGRAM_BYTES, MAX_XML_DEPTH
from rtsleep.stages import EPOCH_SECONDS

_MOST_TITLES = 40
_STATED_STEP = re.compile(
    r"(?:1 value per|^rate:|^time_base) ?([0-9][0-9.,]*) ?(?:s|$)", re.MULTILINE
)
_STATED_CODE = re.compile(r"(-?[0-9]{1,2}) ?[:=] ?([a-z0-9?]+)")
_JSON_LIST = re.compile(r'\s*\[[-\w\s,."?]*\]\s*')
_COLUMNS = re.compile(r"-?[0-9.]+[ ,;\t]+\S")


def read_hypnogram(path: Path, hints: Hints | None = None) -> Hypnogram:
    """Read a hypnogram in any format of docs/files.md."""
    hints = hints or Hints()
    if path.is_file() and (format_by_content(path) or path.suffix.lower() in (".vmrk", ".amrk")):
        recording = open_recording(path, hints.stream)
        clock = clock_at(recording.start, recording.has_date)
        return replace(read_annotations(recording, hints), clock=clock)
    text = read_text(path, MAX_HYPNOGRAM_BYTES)
    if text.lstrip().startswith("<"):
        return _read_xml(path, text.lstrip(), hints)
    return read_table(path, text, hints) or _read_list(path, text, hints)


def read_annotations(recording: Recording, hints: Hints) -> Hypnogram:
    """The stages among a recording's annotations or markers, in its own seconds."""
    notes = recording.annotations()
    lengths = [note.duration or hints.step or 0 for note in notes]
    stages = Labeller(recording.path, hints.codes).stages_among(
        [
            TimedLabel(note.text, "An annotation", note.onset, not length)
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


def _read_list(path: Path, text: str, hints: Hints) -> Hypnogram:
    """Read titles and comments, and then a stage or a `time; stage` on each line."""
    titles: list[str] = []
    values: list[tuple[int, str]] = []
    last_title, plain_titles = "", 0
    if _JSON_LIST.fullmatch(text):
        text = text.strip()[1:-1].replace("\n", "").replace(",", "\n")
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip(' \t\xa0;,"')
        if is_comment(line) or (line and not values and not _is_value(line)):
            titles.append(fold(line[:200]))
            if not is_comment(line):
                last_title, plain_titles = line[:40], plain_titles + 1
            if plain_titles > _MOST_TITLES:
                break
        elif line:
            values.append((number, line))
    if not values and len(titles) > 1 and all(map(_COLUMNS.match, titles)):
        raise RtsleepError(
            f"'{path}' has several columns and no headings; keep only the column of stages, or "
            "add a first line such as onset,duration,stage."
        )
    if not values:
        raise RtsleepError(
            f"'{path}' is in no hypnogram format that rtsleep knows; save it as a table with the "
            "columns onset, duration and stage."
        )
    # A mistyped first stage would pass for a title, and shift every epoch after it.
    if 0 < len(last_title) <= 4 or last_title.startswith("#"):
        raise RtsleepError(
            f"'{path}' has '{last_title}' above its first stage, which may be a mistyped stage; "
            "correct or remove that line."
        )
    codes, step = _described(path, "\n".join(titles))
    labeller = Labeller(path, hints.codes, codes)
    step = hints.step or labeller.step or step
    if _timed(values[0][1]):
        return _read_timed(path, values, labeller, step)
    stages = [labeller.stage(line, f"Line {number}") for number, line in values]
    if step is None:
        raise RtsleepError(
            f"'{path}' does not settle how many seconds each line covers; give --step, such as "
            "--step 30."
        )
    return assemble(path, step * np.arange(len(stages)), [step] * len(stages), stages, is_list=True)


def _timed(line: str) -> tuple[ClockTime, str] | None:
    time, *label = re.split("[;\t]", line, maxsplit=1)
    moment = split_time(time.strip('" '))
    return (moment, label[0].strip('" ')) if moment and label else None


def _is_value(line: str) -> bool:
    return parse_number(line) is not None or stage_from_word(line) is not None or bool(_timed(line))


def _read_timed(
    path: Path, values: list[tuple[int, str]], labeller: Labeller, step: float | None
) -> Hypnogram:
    times, events = [], []
    for number, line in values:
        if (parts := _timed(line)) is None:
            raise RtsleepError(
                f"Line {number} of '{path}' is not 'time; stage'; correct or remove it."
            )
        times.append(parts[0])
        events.append(TimedLabel(parts[1], f"Line {number}", parts[0].seconds, not step))
    if any(fold(event.text).startswith("stage") for event in events):  # so the others are none
        found = labeller.stages_among(events)
        times = [time for time, stage in zip(times, found, strict=True) if stage]
        stages = list(filter(None, found))
    else:
        stages = [labeller.stage(event.text, event.where) for event in events]
    if not stages:
        return assemble(path, [], [], [])
    onsets, durations, clock = timeline(times, np.full(len(times), step or 0.0))
    return assemble(path, onsets, durations, stages, clock=clock)


def _described(path: Path, titles: str) -> tuple[dict[int, str], float | None]:
    """The codes and the step that the file, its name or its Visbrain sidecar states."""
    stated = _STATED_STEP.search(titles)
    step = parse_number(stated[1]) if stated else None
    if re.search("^epoch_list", titles, re.MULTILINE):
        return dict(PRESETS["elan"][0]), step
    pairs = _STATED_CODE.findall(titles)
    sidecar = path.with_name(f"{path.stem}_description.txt")
    if sidecar.is_file():
        lines = [fold(line).split() for line in read_text(sidecar, MAX_CONFIG_BYTES).split("\n")]
        entries = {line[0]: line[1] for line in lines if len(line) == 2}
        # Sidecars have been seen with a step that no scorer uses, and that was wrong.
        if (time := parse_number(entries.pop("time", ""))) in (1, 5, 30):
            step = step or time
        pairs += [(number, word) for word, number in entries.items()]
    codes = codes_among(dict(pairs))
    return codes, step or (EPOCH_SECONDS if path.suffix.lower() == ".eannot" else None)


def _read_xml(path: Path, text: str, hints: Hints) -> Hypnogram:
    """Numbers are Compumedics's codes, in which 5 is REM."""
    labeller = Labeller(path, hints.codes, PRESETS["compumedics"][0])
    onsets, durations, stages, listed, step = [], [], [], [], hints.step
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_XML_DEPTH:
                raise ParseError(f"it is nested deeper than the limit of {MAX_XML_DEPTH}")
            tag = _tag(element) if event == "end" else ""
            if tag == "epochlength":
                step = step or _number(path, element.text)
            elif tag == "sleepstage":
                listed.append(labeller.stage((element.text or "").strip(), "A SleepStage"))
            elif tag == "scoredevent":
                fields = {_tag(child): (child.text or "").strip() for child in element}
                if fields.get("eventtype", "").lower().startswith("stages"):
                    code = fields.get("eventconcept", "").rpartition("|")[2]
                    stages.append(labeller.stage(code, "A ScoredEvent"))
                    onsets.append(_number(path, fields.get("start")))
                    durations.append(_number(path, fields.get("duration")))
            elif tag == "epoch" and (word := element.findtext("stage")):
                stages.append(labeller.stage(word.strip(), "An epoch"))
                onsets.append(_number(path, element.findtext("epoch_start")))
                durations.append(_number(path, element.findtext("epoch_end")) - onsets[-1])
            if event == "end" and (depth <= 1 or tag in ("sleepstage", "scoredevent", "epoch")):
                element.clear()
    except DefusedXmlException:
        raise RtsleepError(
            f"'{path}' declares a DTD, which is not read; export it again."
        ) from None
    except (ParseError, ValueError) as error:
        raise RtsleepError(f"'{path}' is not valid XML ({error}); export it again.") from None
    if not listed and not stages:
        raise RtsleepError(
            f"'{path}' is XML with no stages as the NSRR, Compumedics or Wonambi write them; save "
            "them as a table with the columns onset, duration and stage."
        )
    if not listed:
        return assemble(path, onsets, durations, stages)
    if not step:
        raise RtsleepError(f"'{path}' has no EpochLength; give --step in seconds.")
    return assemble(path, step * np.arange(len(listed)), [step] * len(listed), listed, is_list=True)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _number(path: Path, text: str | None) -> float:
    value = parse_number(text or "")
    if value is None or abs(value) > 1e12:
        raise RtsleepError(f"'{path}' has '{(text or '')[:40]}' as a time; export it again.")
    return value
