"""Hypnograms in XML: the NSRR's, Compumedics Profusion's and Wonambi's."""

import io
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from rtsleep.errors import RtsleepError
from rtsleep.files.hypnograms.base import Hints, Hypnogram, assemble
from rtsleep.files.hypnograms.labels import PRESETS, Labeller
from rtsleep.files.text import parse_number
from rtsleep.limits import MAX_XML_DEPTH


def read_xml(path: Path, text: str, hints: Hints) -> Hypnogram:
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
