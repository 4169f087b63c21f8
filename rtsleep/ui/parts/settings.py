"""The settings, for those who will not edit config.toml."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtWidgets import (
    QCheckBox,
    QDialog,
    QFormLayout,
    QLineEdit,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from rtsleep.config import TABLE_OF, Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.files.config_file import checked_values
from rtsleep.files.text import has_doubtful_comma
from rtsleep.records.patients import Patient
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.boxes import ModelBox
from rtsleep.ui.parts.signing import SECRET_KEYS

#: Each page's keys, with their labels. config.toml says more of each.
PAGES = {
    "Signal": {
        "channel": "Electrodes, as C3-M2, C4-M1 (empty: the best)",
        "unit": "Unit: uV, mV or V (empty: as declared)",
        "model": "Model",
        "eyes": "Electrodes that see blinks, as Fp1, Fp2 (empty: none)",
        "eyes_stream": "An eye tracker's stream (empty: none)",
        "bed": "Bed ID",
        "known_peers": "Computers to ask directly for streams",
        "other_channels_gb_per_day": "Most stored of the other channels, GB a day",
    },
    "Protocol": {
        "hours": "Hours for stimuli, as 08:00-12:00, 14:00-18:00 (empty: any)",
        "days": "Days, as Mon-Fri, or study days as 1-5, 8-12 (empty: any)",
        "day_one": "The date of study day 1, as 2027-01-31",
        "day_starts": "A day starts at, as 00:00 (empty: a day is any 24 h)",
        "min_interval_seconds": "Least time between stimuli, s",
        "max_stimuli_per_day": "Most stimuli in a day (0: no limit)",
        "max_minutes_per_day": "Most minutes of stimuli in a day (0: no limit)",
        "target_stimuli_per_day": "Target for a day's stimuli (0: none)",
        "target_minutes_per_day": "Target for a day's minutes (0: none)",
        "max_block_seconds": "Longest single stimulus, s",
    },
    "Arousal": {
        "min_awake_seconds": "Awake without a break for at least, s",
        "min_vigilance": "Lowest vigilance, 0 to 100",
        "max_vigilance": "Highest vigilance, 0 to 100",
        "require_check": "The model must first be checked against eye marks",
        "attended_minutes": "A mark of open eyes stands in for wake for, min (0: never)",
    },
    "Stimuli": {
        "marker_stream": "The stimulator's marker stream",
        "marker_texts": "Only these markers (empty: all)",
        "stimulus_label": "Name of a triggered stimulus",
        "stimulus_seconds": "Length of each, s",
        "stimulus_electrical": "It is electrical",
        "settle_seconds": "EEG ignored after an electrical one, s",
        "blinded": "Blinded: hide each one's label and EEG",
    },
    "Gate": {
        "stages": "It opens in, as W, or N2, N3",
        "open_threshold": "Probability of that to open",
        "close_threshold": "Probability to stay open",
        "confirm_seconds": "Time in it before the gate opens, s",
        "max_open_seconds": "Close after being open for, s (0: no limit)",
        "rest_seconds": "Then stay closed for, s",
        "stall_seconds": "Close when no EEG has come for, s",
        "max_lag_seconds": "Close when the EEG is older than, s",
    },
    "Trigger box": {
        "port": "Port, as COM3 (empty: no box)",
        "baud_rate": "Baud rate",
        "mode": "Mode: pulse, level or trigger",
        "open_code": "Code to send, 1 to 255",
        "pulse_seconds": "Length of a pulse, s",
        "allow_replay": "A replay may drive it",
    },
}
_FIXED = (
    "The study {} fixes what is in bold, and a change needs initials and a reason. "
    "Orange departs from it."
)


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)


class SettingsDialog(QDialog):
    """`apply` takes the new settings, or refuses them with an error. `note` says what it does."""

    def __init__(
        self,
        parent: QWidget,
        config: Config,
        patient: Patient | None,
        apply: Callable[[Config], None],
        note: str,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"rtsleep: settings{f' of {patient.id}' if patient else ''}")
        self._config, self._apply = config, apply
        self.model = ModelBox(patient, config.input.model)
        self.fields: dict[str, QLineEdit | QCheckBox] = {}
        self.tabs, self.problem = QTabWidget(), theme.Problem()
        enrolment = patient.enrolment() if patient else None
        styles = {}
        if enrolment is not None:
            styles = dict.fromkeys(enrolment.settings, "fixed")
            styles |= dict.fromkeys(enrolment.departures, "caution")
            note = f"{_FIXED.format(enrolment.study.name)} {note}"
        for title, labels in PAGES.items():
            self.tabs.addTab(page := QWidget(), title)
            form = QFormLayout(page)
            for key, label in labels.items():
                if not (config.stimulation.blinded and key in SECRET_KEYS):
                    form.addRow(
                        theme.label(label, styles.get(key, ""), fits=True), self._field(key)
                    )
        self.save = theme.button("Save", self._save)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.problem)
        cancel = theme.button("Cancel", self.close)
        layout.addLayout(theme.row((theme.label(note, "dim", wrap=True), 1), self.save, cancel))
        theme.fit_to_screen(self, 880, 440)

    def _value(self, key: str) -> Any:
        return getattr(getattr(self._config, TABLE_OF[key]), key)

    def _field(self, key: str) -> QWidget:
        if key == "model":
            return self.model
        if isinstance(value := self._value(key), bool):
            self.fields[key] = box = QCheckBox()
            box.setChecked(value)
        else:
            self.fields[key] = QLineEdit(_text(value))
        return self.fields[key]

    def _changes(self) -> dict[str, Any]:
        typed: dict[str, Any] = {"model": self.model.chosen()}
        for key, field in self.fields.items():
            if isinstance(field, QCheckBox):
                typed[key] = field.isChecked()
            elif field.text() != _text(self._value(key)):
                items = [item for item in field.text().split(",") if item.strip()]
                typed[key] = items if isinstance(self._value(key), tuple) else field.text()
                if isinstance(self._value(key), int | float):
                    _refuse_thousands_mark(field.text())
        return checked_values(typed)

    def _save(self) -> None:
        try:
            self._apply(self._config.with_values(**self._changes()))
        except (RtsleepError, OSError) as error:
            self.problem.tell(self._in_our_words(describe(error)))
        else:
            self.close()

    def _in_our_words(self, error: str) -> str:
        for title, labels in PAGES.items():
            for key, label in labels.items():
                error = error.replace(
                    f"{TABLE_OF[key]}.{key}", f"{title}: '{label.split(' (')[0]}'"
                )
        return error


def _refuse_thousands_mark(text: str) -> None:
    if has_doubtful_comma(text):
        raise RtsleepError(
            f"The comma in {text} may mark decimals or thousands; write it with a decimal point or "
            "with no mark."
        )
