"""The cohort's tidy tables. They are made from what the report is made from."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.export.columns import (
    AROUND_MINUTES,
    EPOCH_COLUMNS,
    MEASURES,
    SLEEP_STAGES,
    Row,
    TableFile,
    describe_columns,
)
from rtsleep.export.participant import Participant
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.gate.grants import Details
from rtsleep.records.observations import ADVERSE_EVENT, CRS_R, SCALES, SECONDS
from rtsleep.report.content import EPOCH, Given, ReportMark
from rtsleep.report.sources import gather
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE, collapse

ARM_COLUMNS = ("stimulus_label", "electrical", *Details._fields)
_KEYS = ("participant_id", "replay", "day")
_COLUMNS = {
    "days": (
        *(*_KEYS, "date", *EPOCH_COLUMNS, *(f"{stage.lower()}_minutes" for stage in SLEEP_STAGES)),
        *("gate_open_minutes", "stimuli", "delivered_minutes", "stimuli_beyond_protocol"),
        *("best_crs_r", "best_seconds_score", "adverse_events"),
    ),
    "stimuli": (
        *(*_KEYS, "time", "granted_seconds", "delivered_seconds", *ARM_COLUMNS),
        *("gate_open", "attended", "beyond_protocol", "since_previous_seconds"),
        *(f"{side}_{name}" for side in ("before", "after") for name in EPOCH_COLUMNS),
    ),
    "marks": (*_KEYS, "time", "kind", "text"),
    "observations": (
        *(*_KEYS, "time", "kind", "total", *SCALES[CRS_R], "severity", "serious", "by", "text"),
    ),
}
_GATE_OPEN = 0  # among the uses that the report counts
_EPOCH_MINUTES = EPOCH_SECONDS / 60


def arm_of(stimulus: SessionStimulus | Given, participant: Participant) -> Row:
    """All that could tell active from sham."""
    if participant.hides_arm:
        return {}
    return dict(
        zip(ARM_COLUMNS, (stimulus.label, stimulus.electrical, *stimulus.details), strict=True)
    )


class CohortTables:
    """Takes a patient at a time, and keeps nothing of them."""

    def __init__(self, folder: Path) -> None:
        self._files = {
            name: TableFile(folder / f"{name}.csv", own) for name, own in _COLUMNS.items()
        }
        for name, columns in _COLUMNS.items():
            describe_columns(folder / f"{name}.json", columns)

    def add(self, participant: Participant) -> None:
        rows = _Rows(participant)
        self._files["days"].add(rows.days())
        self._files["stimuli"].add(rows.stimuli())
        self._files["marks"].add(rows.marks())
        self._files["observations"].add(rows.observations())


class _Rows:
    """One participant's. Times are Unix times."""

    def __init__(self, participant: Participant) -> None:
        self._participant, patient = participant, participant.patient
        self._epochs = np.zeros(0, EPOCH)
        self._stimuli: Sequence[Given] = ()
        self._marks: Sequence[ReportMark] = ()
        try:
            content = gather(patient, Config(), blinded=participant.hides_arm)
            self._epochs, self._stimuli, self._marks = (
                content.epochs,
                content.stimuli,
                content.marks,
            )
        except RtsleepError:
            participant.note("The record has no scores that can be read.")
        self._starts = np.ascontiguousarray(self._epochs["time"])
        self._schedule = Config().with_values(**patient.settings()).stimulation.schedule
        self._epoch_dates = [self._date(start + EPOCH_SECONDS / 2) for start in self._starts]
        times = [
            *(given.time for given in self._stimuli),
            *(mark.time for mark in self._marks),
            *(seen.time.timestamp() for seen in participant.observations),
        ]
        self._dates = {*self._epoch_dates, *map(self._date, times)}
        self._day_one = self._schedule.day_one or min(self._dates, default=date.min)

    def days(self) -> Iterator[Row]:
        """From the first day with data to the last, with any empty ones between."""
        epochs, stimuli, seen = defaultdict(list), defaultdict(list), defaultdict(list)
        for row, day in enumerate(self._epoch_dates):
            epochs[day].append(row)
        for given in self._stimuli:
            stimuli[self._date(given.time)].append(given)
        for one in self._participant.observations:
            seen[self._date(one.time.timestamp()), one.kind].append(one.total or 0)
        none_seen = None if self._participant.has_lost_entries else 0
        day = min(self._dates, default=date.max)
        while day <= max(self._dates, default=date.min):
            own = self._epochs[epochs[day]]
            stages = [collapse(stage, 5) for stage in own["stage"].tolist()]
            yield {
                **self._keys(day),
                "date": self._participant.shifted(datetime.combine(day, time())).date(),
                **_figures(own),
                **{f"{s.lower()}_minutes": stages.count(s) * _EPOCH_MINUTES for s in SLEEP_STAGES},
                "gate_open_minutes": own["gate"][:, _GATE_OPEN].sum(dtype=float) / 60,
                "stimuli": len(stimuli[day]),
                "delivered_minutes": sum(given.seconds for given in stimuli[day]) / 60,
                "stimuli_beyond_protocol": sum(bool(given.breach) for given in stimuli[day]),
                "best_crs_r": max(seen[day, CRS_R], default=None),
                "best_seconds_score": max(seen[day, SECONDS], default=None),
                "adverse_events": len(seen[day, ADVERSE_EVENT]) or none_seen,
            }
            day += timedelta(days=1)

    def stimuli(self) -> Iterator[Row]:
        last_end, around = math.nan, 60 * AROUND_MINUTES
        for given in self._stimuli:
            end = given.time + given.seconds
            yield {
                **self._when(given.time),
                "granted_seconds": given.granted,
                "delivered_seconds": given.seconds,
                **arm_of(given, self._participant),
                "gate_open": given.gate_was_open,
                "attended": given.attended,
                "beyond_protocol": bool(given.breach),
                "since_previous_seconds": round(given.time - last_end, 3),
                **self._figures_between("before", given.time - around, given.time),
                **self._figures_between("after", end, end + around),
            }
            last_end = end

    def marks(self) -> Iterator[Row]:
        for mark in self._marks:
            text = self._participant.if_asked(text=mark.text)
            yield {**self._when(mark.time), "kind": mark.kind, **text}

    def observations(self) -> Iterator[Row]:
        for seen in self._participant.observations:
            what = {"kind": seen.kind, "total": seen.total, **seen.values}
            text = self._participant.if_asked(by=seen.by, text=seen.text)
            yield {**self._when(seen.time.timestamp()), **what, **text}

    def _figures_between(self, side: str, start: float, end: float) -> Row:
        """Of the epochs that lie wholly between two times."""
        first = self._starts.searchsorted(start)
        last = self._starts.searchsorted(end - EPOCH_SECONDS, "right")
        return {
            f"{side}_{name}": value for name, value in _figures(self._epochs[first:last]).items()
        }

    def _date(self, at: float) -> date:
        return self._schedule.day_of(self._participant.clock(at))

    def _keys(self, day: date) -> Row:
        who, number = self._participant, (day - self._day_one).days + 1
        return {"participant_id": who.id, "replay": who.is_replay, "day": number}

    def _when(self, at: float) -> Row:
        shown = self._participant.shifted(self._participant.clock(at))
        return {**self._keys(self._date(at)), "time": shown}


def _figures(epochs: np.ndarray) -> dict[str, Any]:
    """The `EPOCH_COLUMNS` of some epochs."""
    stages, good = epochs["stage"], epochs[np.isfinite(epochs["spindles"])]
    asleep = good[(good["stage"] != WAKE) & (good["stage"] != UNSCORED)]
    figures = {
        "recorded_minutes": len(epochs) * _EPOCH_MINUTES,
        "scored_minutes": np.count_nonzero(stages != UNSCORED) * _EPOCH_MINUTES,
        "wake_minutes": np.count_nonzero(stages == WAKE) * _EPOCH_MINUTES,
        "good_eeg_minutes": len(good) * _EPOCH_MINUTES,
    }
    if len(good):
        medians = np.median([good[name] for name in MEASURES], axis=1)
        figures |= zip(MEASURES, medians, strict=True)
    if len(asleep):
        figures["spindles_per_minute"] = asleep["spindles"].mean() / _EPOCH_MINUTES
    return figures
