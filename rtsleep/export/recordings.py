"""A session as BIDS recordings: one for each run, cut at long gaps and after each 24 hours.

Where a session's own files end plays no part, since a stimulus's artefact can end one.
"""

import logging
import math
import os
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.export.columns import Row, TableFile, write_json
from rtsleep.export.participant import Participant
from rtsleep.export.tables import ARM_COLUMNS, arm_of
from rtsleep.files.brainvision_headers import brainvision_headers
from rtsleep.files.hypnograms.origin import MACHINE_MARK
from rtsleep.records.session import Session
from rtsleep.records.session_channels import MICROVOLTS, StoredChannel, other_channels
from rtsleep.records.session_eeg import RunEeg
from rtsleep.records.session_view import Run, SessionView, Span, joined
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS

_log = logging.getLogger(__name__)
EVENT_COLUMNS = (
    *("onset", "duration", "trial_type", "p_wake", "quality", "source"),
    *("granted_seconds", "delivered_seconds", *ARM_COLUMNS, "summary", "total", "by", "text"),
)
#: MNE's filters pass over annotations that begin so.
_MISSING, _MASKED = "BAD_ACQ_SKIP", "BAD_ACQ_SKIP_masked"
_LONGEST_FILLED_GAP = 600  # seconds
_BLOCK_VALUES = 2**20
#: Wider than the bedside's mask: averaging would bring out a tail that nobody sees in a trace.
_SECONDS_BEFORE, _SECONDS_AFTER_SETTLING = 1.0, 5.0
#: µV. An artefact can leave a lead stored in steps this coarse for hours, which would tell of it.
_BLIND_STEP = 0.25
_MAY_CODE_THE_ARM = ("TRIG", "MISC")
_CLOCK = re.compile("time|stamp|clock|date|unix|utc", re.IGNORECASE)
_LEAST_UNIX_TIME = 1e9


def write_session(root: Path, participant: Participant, number: int) -> None:
    """Write one of a participant's sessions, as far as it has come."""
    stored, name = participant.sessions[number], f"{participant.id}_ses-{number:02}"
    runs: list[_RunExport] = []
    with participant.reading_session(number):
        runs = _runs(participant, stored)
    folder, scans = root.joinpath(*name.split("_")), []
    task = "replay" if participant.is_replay else "monitoring"
    parts = [(run, start, stop) for run in runs for start, stop in run.parts]
    for place, (run, start, stop) in enumerate(parts, 1):
        _log.info("  Session %d, recording %d of %d", number, place, len(parts))
        stem = f"{name}_task-{task}_run-{place:02}"
        run.write(folder / "eeg" / stem, task, start, stop)
        scans.append({"filename": f"eeg/{stem}_eeg.vhdr", "acq_time": run.time_of(start)})
    if scans:
        TableFile(folder / f"{name}_scans.tsv", list(scans[0])).add(scans)


def _runs(participant: Participant, stored: Session) -> list["_RunExport"]:
    # The signal's extent is fixed first, so that every stimulus in it is known, even while scoring.
    signals = [RunEeg(stored.folder, run) for run in stored.runs]
    parts = [list(_parts(eeg)) for eeg in signals]
    view = SessionView.read(stored.folder, blinded=participant.hides_arm)
    masks = _masks(participant, view) if participant.hides_arm else []
    return [
        _RunExport(participant, view, run, eeg, own, masks)
        for run, eeg, own in zip(view.runs, signals, parts, strict=False)
        if own and run.manifest["stream"]["replay"] == participant.is_replay
    ]


def _parts(eeg: RunEeg) -> Iterator[tuple[int, int]]:
    day = round(DAY_SECONDS * eeg.sampling_frequency)
    for start, stop in joined(eeg.spans(), _LONGEST_FILLED_GAP * eeg.sampling_frequency):
        for first in range(int(start), int(stop), day):
            yield first, min(first + day, int(stop))


def _masks(participant: Participant, view: SessionView) -> list[Span]:
    """A session that had to go on in another folder may have a stimulus's row in either."""
    folders = (
        own
        for own in participant.sessions.values()
        if own.start and own.start.timestamp() == view.zero
    )
    after = view.settle_seconds + _SECONDS_AFTER_SETTLING
    spans = (
        (stimulus.onset - _SECONDS_BEFORE, stimulus.onset + stimulus.delivered + after)
        for own in folders
        for stimulus in own.stimuli()
    )
    return joined(sorted(spans))


class _RunExport:
    """One run. Each of its `parts` is a recording: a span of positions among its samples."""

    def __init__(
        self,
        participant: Participant,
        view: SessionView,
        run: Run,
        eeg: RunEeg,
        parts: Sequence[tuple[int, int]],
        masks: Sequence[Span],
    ) -> None:
        self._participant, self._view, self._run, self._eeg = participant, view, run, eeg
        self.parts, self._rate = parts, eeg.sampling_frequency
        self._channels = {n: own for n, own in enumerate(eeg.channels()) if self._may_show(own)}
        # Onsets follow the clock, and an amplifier's samples drift from it by seconds a day.
        scores = run.own(view.scores)
        known = [(score.onset, eeg.position_of(score.epoch)) for score in scores]
        self._onsets, self._positions = np.array(known or [(run.manifest["onset"], 0)]).T
        self._drifts = self._onsets - self._positions / self._rate
        self._masks = self._placed(masks)
        spans, self._events = [], []
        for span, event in self._every_event():
            spans.append(span)
            self._events.append(event)
        self._event_spans = self._placed(spans)

    def time_of(self, position: int) -> datetime:
        onset = position / self._rate + np.interp(position, self._positions, self._drifts)
        return self._participant.shifted(self._participant.clock(self._view.zero + onset))

    def write(self, stem: Path, task: str, start: int, stop: int) -> None:
        """Write one of `parts` to the files whose names begin with `stem`."""
        channels = _with_distinct_labels(list(self._channels.values()))
        table = TableFile(Path(f"{stem}_channels.tsv"), ("name", "type", "units"))
        table.add({"name": label, "type": kind, "units": unit} for label, unit, kind in channels)
        samples = Path(f"{stem}_eeg.eeg")
        missing = self._write_samples(samples, start, stop)
        named = [(channel.label, channel.unit) for channel in channels]
        for path, content in brainvision_headers(samples, named, self._rate).items():
            path.write_bytes(content)
        write_json(samples.with_suffix(".json"), self._description(task, stop - start))
        events = [
            *self._within(self._event_spans, self._events, start, stop),
            *self._within(self._masks, [{"trial_type": _MASKED}] * len(self._masks), start, stop),
            *self._within(missing, [{"trial_type": _MISSING}] * len(missing), start, stop),
        ]
        events.sort(key=lambda event: event["onset"])
        TableFile(Path(f"{stem}_events.tsv"), EVENT_COLUMNS).add(events)

    def _may_show(self, channel: StoredChannel) -> bool:
        if channel.type in _MAY_CODE_THE_ARM and self._participant.hides_arm:
            return False
        is_clock = _CLOCK.search(channel.label) and channel in other_channels(self._run.manifest)
        return self._participant.disclosure.true_dates or not is_clock

    def _placed(self, spans: Sequence[Span]) -> np.ndarray:
        """Spans of onsets as spans of positions, of shape (spans, 2)."""
        onsets = np.array(spans, float).reshape(-1, 2)
        return np.rint((onsets - np.interp(onsets, self._onsets, self._drifts)) * self._rate)

    def _every_event(self) -> Iterator[tuple[Span, Row]]:
        view, run, participant = self._view, self._run, self._participant
        for score in run.own(view.scores):
            stage = {"trial_type": f"Sleep stage {score.stage}", "source": MACHINE_MARK}
            span = score.onset, score.onset + EPOCH_SECONDS
            yield span, {**stage, "p_wake": score.p_wake, "quality": score.quality}
        for span in joined(span for span in view.open_spans if run.start <= span[0] < run.end):
            yield span, {"trial_type": "gate open"}
        for stimulus in view.stimuli:
            if stimulus.onset >= run.end or stimulus.onset + stimulus.delivered < run.start:
                continue
            event = {
                "trial_type": "stimulus",
                "granted_seconds": stimulus.duration,
                "delivered_seconds": stimulus.delivered,
                **arm_of(stimulus, participant),
            }
            yield (stimulus.onset, stimulus.onset + stimulus.delivered), event
        for onset, kind, text in run.own(view.marks):
            yield (onset, onset), {"trial_type": kind, **participant.if_asked(text=text)}
        for seen in participant.observations:
            onset = seen.time.timestamp() - view.zero
            event = {"trial_type": seen.kind, "summary": seen.summary, "total": seen.total}
            yield (onset, onset), event | participant.if_asked(by=seen.by, text=seen.text)

    def _within(
        self, spans: np.ndarray, events: Sequence[Row], start: int, stop: int
    ) -> Iterator[Row]:
        """The events that touch a recording, cut to it."""
        firsts, ends = spans.T
        for place in np.flatnonzero((firsts < stop) & ((ends > start) | (firsts >= start))):
            first, end = max(firsts[place], start), min(ends[place], stop)
            onset, duration = (first - start) / self._rate, (end - first) / self._rate
            yield {"onset": onset, "duration": duration, **events[int(place)]}

    def _write_samples(self, path: Path, start: int, stop: int) -> np.ndarray:
        """Gives the spans of positions at which no channel has a sample."""
        missing: list[Span] = []
        length = math.ceil(_BLOCK_VALUES / len(self._eeg.channels()))
        with path.open("wb") as file:
            for first in range(start, stop, length):
                samples = self._shown_samples(first, min(first + length, stop))
                is_missing = np.isnan(samples).all(axis=1)
                samples[is_missing] = 0
                edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
                missing += zip(first + edges[::2], first + edges[1::2], strict=True)
                file.write(samples.tobytes())
            file.flush()
            os.fsync(file.fileno())
        return np.array(joined(missing)).reshape(-1, 2)

    def _shown_samples(self, start: int, stop: int) -> np.ndarray:
        samples = self._eeg.read_channels(start, stop)[:, list(self._channels)]
        if not self._participant.disclosure.true_dates:  # a clock under another name
            samples[samples >= _LEAST_UNIX_TIME] = np.nan
        if self._participant.hides_arm:
            volts = [channel.unit == MICROVOLTS for channel in self._channels.values()]
            with np.errstate(over="ignore"):
                samples[:, volts] = np.rint(samples[:, volts] / _BLIND_STEP) * _BLIND_STEP
            masks = self._masks[(self._masks[:, 0] < stop) & (self._masks[:, 1] > start)]
            for first, end in (masks - start).clip(0).astype(int):
                samples[first:end] = 0
        return samples

    def _description(self, task: str, length: int) -> dict[str, Any]:
        run, types = self._run.manifest, [channel.type for channel in self._channels.values()]
        counted = ("EEG", "EOG", "ECG", "EMG", "MISC")
        hidden = [c.label for n, c in enumerate(self._eeg.channels()) if n not in self._channels]
        return {
            "TaskName": task,
            "TaskDescription": (
                "A recording that was played back to rtsleep. It is not this patient's EEG."
                if self._participant.is_replay
                else "Continuous EEG at the bedside, scored as it came."
            ),
            "SamplingFrequency": self._rate,
            "RecordingDuration": (length - 1) / self._rate,
            "RecordingType": "continuous",
            "EEGReference": "n/a",
            "PowerLineFrequency": "n/a",
            "SoftwareFilters": "n/a",
            **{f"{kind}ChannelCount": types.count(kind) for kind in counted},
            "TriggerChannelCount": types.count("TRIG"),
            "ScoredSignals": run["signals"],
            "ChannelsNotKept": run.get("left_out", []),
            "ChannelsNotExported": hidden,
            "ScoringModelSHA256": run["model"].get("sha256", "n/a"),
            "GateSettings": vars(self._run.config.gate),
            **self._participant.if_asked(ScoringModel=run["model"]["name"], Stream=run["stream"]),
        }


def _with_distinct_labels(channels: Sequence[StoredChannel]) -> list[StoredChannel]:
    """BIDS needs them distinct, and the same in a header as in a table that is safe to open."""
    labels: list[str] = []
    for number, channel in enumerate(channels, 1):
        label = channel.label.replace('"', "'").lstrip("=+-@' ")
        labels.append(label if label and label not in labels else f"{label}#{number}")
    return [channel._replace(label=label) for channel, label in zip(channels, labels, strict=True)]
