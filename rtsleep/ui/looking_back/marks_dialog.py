"""Reading, correcting and withdrawing marks."""

from PyQt6.QtCore import QDateTime, pyqtSignal
from PyQt6.QtWidgets import (
    QComboBox,
    QDateTimeEdit,
    QDialog,
    QLineEdit,
    QListWidget,
    QVBoxLayout,
    QWidget,
)

from rtsleep.errors import RtsleepError, describe
from rtsleep.records.marks import CORRECTABLE, LONGEST_REASON, WITHDRAWN, Signature
from rtsleep.records.session import Event
from rtsleep.records.session_view import SessionView
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.ui.looking_back.record import Record
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.signing import InitialsBox

LONGEST_NOTE = 1000


def _line(part: SessionView, versions: list[Event]) -> str:
    def words(mark: Event) -> str:
        text = f": {mark.text}" if mark.text else ""
        return f"{theme.clock(part.zero + mark.onset)}   {mark.kind}{text}"

    if versions[-1].kind == WITHDRAWN:
        return f"(withdrawn)   {words(_standing(versions))}"
    if versions[-1] == versions[0]:
        return words(versions[0])
    return f"{words(versions[-1])}     (corrected; first {words(versions[0])})"


def _standing(versions: list[Event]) -> Event:
    """The mark as it stands, or stood before it was withdrawn."""
    return next(mark for mark in reversed(versions) if mark.kind != WITHDRAWN)


class MarksDialog(QDialog):
    """Newest first. `chosen` gives the Unix time of a mark whose EEG is wanted."""

    chosen = pyqtSignal(float, arguments=["time"])

    def __init__(self, parent: QWidget, record: Record) -> None:
        super().__init__(parent)
        self.setWindowTitle("rtsleep: marks")
        self._record = record
        self._marks: list[tuple[SessionView, list[Event]]] = []
        self._lines: list[str] = []
        self.list, self.kind, self.time = QListWidget(), QComboBox(), QDateTimeEdit()
        self.text, self.problem = QLineEdit(), theme.Problem()
        self.list.currentRowChanged.connect(self._edit)
        self.kind.addItems(CORRECTABLE)
        self.time.setDisplayFormat("yyyy-MM-dd HH:mm:ss")
        self.text.setMaxLength(LONGEST_NOTE)
        self.text.setPlaceholderText("Text")
        self.initials, self.reason = InitialsBox(), QLineEdit()
        self.reason.setMaxLength(LONGEST_REASON)
        self.reason.setPlaceholderText("Why it is changed (may be left empty)")
        self.save = theme.button("Save correction", self._save)
        self.withdraw = theme.button("Withdraw", self._withdraw)
        self._see = theme.button("See the EEG", self._see_eeg)
        hint = theme.label("Click a mark to change it. The session keeps every version.", "dim")
        layout = QVBoxLayout(self)
        layout.addWidget(self.list, 1)
        layout.addLayout(theme.row(self.time, self.kind, (self.text, 1), self.save, self.withdraw))
        if record.asks_who:
            layout.addLayout(theme.row(self.initials, (self.reason, 1)))
        layout.addWidget(self.problem)
        layout.addLayout(theme.row((hint, 1), self._see, theme.button("Close", self.hide)))
        theme.fit_to_screen(self, 860, 420)
        self._edit()

    def open(self) -> None:
        theme.bring_up(self)
        self.refresh()

    def refresh(self) -> None:
        if not self.isVisible():
            return
        marks = [(part, own) for part in self._record.parts for own in part.versions][::-1]
        if (lines := [_line(*mark) for mark in marks]) == self._lines:
            return
        chosen = self._chosen()
        rows = [n for n, (_, own) in enumerate(marks) if chosen and own is chosen[1]]
        self._marks, self._lines = marks, lines
        self.list.blockSignals(bool(rows))  # a new mark must not undo what is being typed
        self.list.clear()
        self.list.addItems(lines)
        self.list.setCurrentRow(rows[0] if rows else -1)
        self.list.blockSignals(False)

    def _chosen(self) -> tuple[SessionView, list[Event]] | None:
        row = self.list.currentRow()
        return self._marks[row] if 0 <= row < len(self._marks) else None

    def _edit(self) -> None:
        chosen = self._chosen()
        can_change = chosen is not None and chosen[1][0].kind in CORRECTABLE
        for control in (self.time, self.kind, self.text, self.save, self.withdraw):
            control.setEnabled(can_change)
        self._see.setEnabled(chosen is not None)
        self.problem.tell("")
        if chosen is not None:
            part, mark = chosen[0], _standing(chosen[1])
            self.time.setDateTime(QDateTime.fromSecsSinceEpoch(int(part.zero + mark.onset)))
            self.kind.setCurrentText(mark.kind)
            self.text.setText(mark.text)

    def _save(self) -> None:
        if (chosen := self._chosen()) is None:
            return
        part, mark = chosen[0], _standing(chosen[1])
        moved = self.time.dateTime().toSecsSinceEpoch() - int(part.zero + mark.onset)
        onset = round(mark.onset + moved, 3)
        latest = max([chosen[1][0].onset, *(s.onset + EPOCH_SECONDS for s in part.scores[-1:])])
        if 0 <= onset <= latest:
            self._correct(Event(onset, self.kind.currentText(), self.text.text().strip()))
        else:
            self.problem.tell("That time lies outside the mark's session; give one within it.")

    def _withdraw(self) -> None:
        if (chosen := self._chosen()) is not None:
            self._correct(Event(_standing(chosen[1]).onset, WITHDRAWN, ""))

    def _correct(self, corrected: Event) -> None:
        chosen = self._chosen()
        try:
            if chosen is not None and corrected != chosen[1][-1]:
                by = self.initials.signer() if self._record.asks_who else ""
                self._record.correct(*chosen, corrected, Signature(by, self.reason.text().strip()))
                self.reason.clear()
            self.problem.tell("")
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))
        self.refresh()

    def _see_eeg(self) -> None:
        if (chosen := self._chosen()) is not None:
            self.chosen.emit(chosen[0].zero + _standing(chosen[1]).onset)
