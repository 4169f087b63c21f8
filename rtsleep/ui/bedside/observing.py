"""Entering a clinician's observations, and withdrawing them."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from typing import Any

from PyQt6.QtCore import QDateTime, Qt
from PyQt6.QtWidgets import (
    QButtonGroup,
    QDateTimeEdit,
    QDialog,
    QFormLayout,
    QLineEdit,
    QListWidget,
    QPushButton,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from rtsleep.errors import RtsleepError, describe
from rtsleep.records.marks import Signature
from rtsleep.records.observations import (
    ADVERSE_EVENT,
    LONGEST_TEXT,
    MEDICATION,
    SCALES,
    SEVERITIES,
    Observation,
    observe,
    withdraw,
)
from rtsleep.records.patients import Patient
from rtsleep.ui.bedside.holding import Holding
from rtsleep.ui.looking_back.record import Record, observation_words
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.signing import InitialsBox, SignDialog

#: For each kind, the values that each of its items can take.
_ITEMS: dict[str, dict[str, Iterable[Any]]] = {
    **{kind: {item: range(top + 1) for item, top in own.items()} for kind, own in SCALES.items()},
    ADVERSE_EVENT: {"severity": SEVERITIES, "serious": (False, True)},
    MEDICATION: {},
}
_PROMPTS = {ADVERSE_EVENT: "What happened", MEDICATION: "The drug and its dose"}


def _capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def _line(observation: Observation) -> str:
    line = f"{theme.clock(observation.time.timestamp())[:-3]}   {observation_words(observation)}"
    if withdrawn := observation.withdrawn:
        return f"(withdrawn by {withdrawn.by}: {withdrawn.text})   {line}"
    return line


class Choice(QButtonGroup):
    """A button for each value, in `row`. None is chosen at first, so no score is a default."""

    def __init__(self, values: Iterable[Any]) -> None:
        super().__init__()
        self.by_value: dict[Any, QPushButton] = {}
        for value in values:
            words = ("yes" if value else "no") if isinstance(value, bool) else str(value)
            self.by_value[value] = button = theme.button(words, lambda: None)
            button.setCheckable(True)
            button.setMinimumWidth(48)
            self.addButton(button)
        self.row = theme.row(*self.by_value.values(), (theme.label(), 1))

    def chosen(self) -> Any:
        return next((value for value, own in self.by_value.items() if own.isChecked()), None)

    def clear(self) -> None:
        self.setExclusive(False)
        for button in self.by_value.values():
            button.setChecked(False)
        self.setExclusive(True)


class ObservationDialog(QDialog):
    """A page for each kind, over a list of those made so far. An adverse event offers a hold."""

    def __init__(self, parent: QWidget, patient: Patient, record: Record, holding: Holding) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"rtsleep: observations of {patient.id}")
        self._patient, self._record, self._holding = patient, record, holding
        self._listed: list[Observation] = []
        self._opened_at = QDateTime()
        self._hold: Callable[[], None] = holding.hold
        self.tabs, self.list, self.problem = QTabWidget(), QListWidget(), theme.Problem()
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.choices = {
            kind: {item: Choice(values) for item, values in items.items()}
            for kind, items in _ITEMS.items()
        }
        for kind, choices in self.choices.items():
            self.tabs.addTab(page := QWidget(), _capital(kind))
            form = QFormLayout(page)
            for item, choice in choices.items():
                form.addRow(theme.label(_capital(item), fits=True), choice.row)
            if kind in _PROMPTS:
                form.addRow(theme.label(f"Below, type {_PROMPTS[kind].lower()}.", "dim"))
        self.time, self.initials, self.text = QDateTimeEdit(), InitialsBox(), QLineEdit()
        self.time.setDisplayFormat("yyyy-MM-dd HH:mm")
        self.text.setMaxLength(LONGEST_TEXT)
        self.tabs.currentChanged.connect(self._turned)
        self.save = theme.button("Save", self._save)
        self.withdraw, self.signing = theme.button("Withdraw…", self._withdraw), SignDialog(self)
        self.list.currentRowChanged.connect(lambda row: self.withdraw.setEnabled(row >= 0))
        self.offer = theme.question(parent, lambda: self._hold())
        self.offer.setText("The adverse event is saved. Hold stimulation?")
        self.offer.setDefaultButton(self.offer.StandardButton.Yes)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tabs)
        layout.addLayout(theme.row(self.time, self.initials, (self.text, 1), self.save))
        layout.addWidget(self.problem)
        layout.addWidget(self.list, 1)
        close = theme.button("Close", self.hide)
        layout.addLayout(theme.row(self.withdraw, (theme.label(), 1), close))
        theme.fit_to_screen(self, 760, 500)

    def open(self) -> None:
        self.time.setDateTime(QDateTime.currentDateTime())
        self._opened_at = self.time.dateTime()
        self._list()
        self._turned()
        theme.bring_up(self)

    @property
    def _kind(self) -> str:
        return list(_ITEMS)[self.tabs.currentIndex()]

    def _turned(self) -> None:
        self.problem.tell("")
        self.text.setPlaceholderText(_PROMPTS.get(self._kind, "A remark (may be left empty)"))
        self.text.setFocus()

    def _list(self) -> None:
        self._record.read_observations()
        self._listed = self._record.observations[::-1]
        self.list.clear()
        self.list.addItems(map(_line, self._listed))
        self.withdraw.setEnabled(False)

    def _save(self) -> None:
        """Unless the time was changed, the observation is of now."""
        kind, choices, shown = self._kind, self.choices[self._kind], self.time.dateTime()
        values = {item: choice.chosen() for item, choice in choices.items()}
        when: datetime | None = None if shown == self._opened_at else shown.toPyDateTime()
        try:
            if missing := [item for item, value in values.items() if value is None]:
                raise RtsleepError(f"Nothing is chosen for {', '.join(missing)}; click one.")
            by = self.initials.signer()
            observe(self._patient, kind, values, by, self.text.text(), when)
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))
            return
        self.text.clear()
        for choice in choices.values():
            choice.clear()
        self._list()
        self.hide()
        if kind == ADVERSE_EVENT and self._holding.hold_on is None:
            self._hold = partial(self._holding.explain, Signature(by, ADVERSE_EVENT))
            theme.bring_up(self.offer)

    def _withdraw(self) -> None:
        wrong = self._listed[self.list.currentRow()]

        def act(signature: Signature) -> None:
            withdraw(self._patient, wrong.number, signature)
            self._list()

        self.signing.ask(f"Withdraw this? It stays in the record.\n{_line(wrong)}", "Withdraw", act)
