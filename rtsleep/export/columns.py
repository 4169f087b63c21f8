"""What each column of an export means, and the writing of tables and their descriptions."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.files.text import spreadsheet_safe
from rtsleep.records.observations import CRS_R, SCALES
from rtsleep.report.eeg import BANDS

Row = Mapping[str, Any]
#: The EEG is measured for so long before a stimulus, and after it.
AROUND_MINUTES = 5
SLEEP_STAGES = ("N1", "N2", "N3", "REM")
_MEASURES = {
    **{
        band: f"Share of the EEG's power that lies from {low:g} to {high:g} Hz"
        for band, (low, high) in BANDS.items()
    },
    "spectral_entropy": "Entropy of the EEG's spectrum, from 0 to 1",
    "permutation_entropy": "Permutation entropy of order 3, from 0 to 1",
}
MEASURES = tuple(_MEASURES)
_IN_EPOCHS = {
    "recorded_minutes": "Time in epochs, with a stage or without, and with the gaps within a run",
    "scored_minutes": "Time in epochs that the model gave a stage",
    "wake_minutes": "Time scored as wake",
    "good_eeg_minutes": "Time with clean EEG, away from electrical stimuli",
    **{name: f"{words}: the median over the clean EEG" for name, words in _MEASURES.items()},
    "spindles_per_minute": "Detections of spindles a minute of clean EEG in sleep",
}
EPOCH_COLUMNS = tuple(_IN_EPOCHS)
_BLINDED, _ASKED = "Empty in a blinded export", "Empty unless exported --with-text"
#: A name means the same in every table.
_DESCRIPTIONS = {
    "participant_id": "The patient's study ID, in its letters and digits",
    "replay": "Whether the data are replays of recordings, and no patient's own",
    "day": "Day of the study, from 1. Without a study, day 1 is the first with data",
    "date": "The local date on which the day starts, shifted unless exported --true-dates",
    "time": "Local time, with the date shifted unless exported --true-dates",
    "onset": "Seconds from the recording's first sample",
    "duration": "Seconds of the event that lie within the recording",
    "trial_type": (
        "'Sleep stage X', as the model scored it at the time, where ? is no stage; 'stimulus'; "
        "'gate open'; a mark; an observation; BAD_ACQ_SKIP, where no sample was stored; or "
        "BAD_ACQ_SKIP_masked, where the signal is hidden to keep the study blind. The signal is 0 "
        "under the last two"
    ),
    "p_wake": "The model's probability of wake",
    "quality": "'ok', or what was wrong with the epoch's signal",
    "source": "Says that a stage is a model's, and no expert's",
    "stimulus_label": f"The stimulus's label. {_BLINDED}",
    "electrical": f"Whether it counted as electrical, as all do in a blinded study. {_BLINDED}",
    "current_ma": f"The stimulus's current in mA, if it was given. {_BLINDED}",
    "frequency_hz": f"The stimulus's frequency in Hz, if it was given. {_BLINDED}",
    "site": f"Where the stimulus was applied, if that was given. {_BLINDED}",
    "granted_seconds": "The stimulus's length, as it was granted or announced",
    "delivered_seconds": "The time for which it ran: the same, unless it was said to end early",
    "gate_open": "Whether the gate was open when the stimulus began",
    "attended": "Whether a mark of open eyes stood in for the model's wake",
    "beyond_protocol": "Whether the stimulus passed a limit of the protocol then in force",
    "since_previous_seconds": "Time from the end of the patient's previous stimulus",
    **{name: f"{words}, in the day" for name, words in _IN_EPOCHS.items()},
    **{
        f"{side}_{name}": f"{words}, in the {AROUND_MINUTES} minutes {side} the stimulus"
        for side in ("before", "after")
        for name, words in _IN_EPOCHS.items()
    },
    **{f"{stage.lower()}_minutes": f"Time scored as {stage}" for stage in SLEEP_STAGES},
    "gate_open_minutes": "Time for which the gate was open",
    "stimuli": "Stimuli that began in the day",
    "delivered_minutes": "The time for which they ran",
    "stimuli_beyond_protocol": "Those of them that passed a limit of the protocol",
    "best_crs_r": "The day's highest CRS-R total",
    "best_seconds_score": "The day's highest score on the SECONDs scale",
    "adverse_events": "Adverse events in the day",
    "kind": "What was marked or observed",
    "summary": "An observation's kind and values",
    "total": "The CRS-R's total, or the score on the SECONDs scale",
    **{name: f"CRS-R {name} subscale, from 0 to {top}" for name, top in SCALES[CRS_R].items()},
    "severity": "An adverse event's severity",
    "serious": "Whether an adverse event was serious",
    "by": f"The observer's initials. {_ASKED}",
    "text": f"What was typed with it. {_ASKED}",
}


class TableFile:
    """A table that is written as its rows come: BIDS's TSV, or CSV for a spreadsheet."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path, self._columns = path, columns
        self._is_bids = path.suffix == ".tsv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("" if self._is_bids else "\ufeff", "utf-8")  # Excel needs the mark
        self.add([dict(zip(columns, columns, strict=True))])

    def add(self, rows: Iterable[Row]) -> None:
        """A row may lack some of the columns."""
        delimiter, missing = ("\t", "n/a") if self._is_bids else (",", "")
        with self._path.open("a", encoding="utf-8", errors="replace", newline="") as file:
            csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(
                [_cell(row.get(name)) or missing for name in self._columns] for row in rows
            )


def describe_columns(path: Path, columns: Sequence[str]) -> None:
    """Write a table's data dictionary, in the form that BIDS gives it."""
    write_json(path, {name: {"Description": f"{_DESCRIPTIONS[name]}."} for name in columns})


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        return f"{value:.6f}".rstrip("0").rstrip(".") if math.isfinite(value) else ""
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, str):
        return spreadsheet_safe(" ".join(value.split()))
    return "" if value is None else str(value)
