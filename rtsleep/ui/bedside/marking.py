"""The row for making marks. Whatever is typed goes into the note, so typing makes no other mark."""

import time
from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QLineEdit, QWidget

from rtsleep.errors import RtsleepError, describe
from rtsleep.live.events import Marked
from rtsleep.records import session
from rtsleep.records.marks import (
    CARE,
    CORRECTABLE,
    EYES_CLOSED,
    EYES_OPEN,
    NOTE,
    UNATTENDED,
    WITHDRAWN,
    Mark,
)
from rtsleep.ui.bedside.history import History
from rtsleep.ui.looking_back.marks_dialog import LONGEST_NOTE
from rtsleep.ui.parts import theme

_MARK_KEYS = {
    "F2": ("Eyes open", EYES_OPEN),
    "F3": ("Eyes closed", EYES_CLOSED),
    "F4": ("Care given", CARE),
}
_RECEIPT_MS = 30_000


class MarkingRow(QWidget):
    """It passes marks to `send`."""

    def __init__(self, history: History, send: Callable[[Mark], None]) -> None:
        super().__init__()
        self._history, self._send = history, send
        self.buttons = {}
        for key, (text, mark) in _MARK_KEYS.items():
            self.buttons[mark] = theme.button(f"{text} ({key})", partial(send, Mark(mark)))
            QShortcut(QKeySequence(key), self, self.buttons[mark].click).setAutoRepeat(False)
        self.note = QLineEdit()
        self.note.setPlaceholderText("Type a note, then Enter")
        self.note.setMaxLength(LONGEST_NOTE)
        self.note.returnPressed.connect(self._send_note)
        self.receipt, self.undo = theme.label(style="dim"), theme.button("Undo", self._undo)
        self._receipt_ends = QTimer(self)
        self._receipt_ends.setSingleShot(True)
        self._receipt_ends.timeout.connect(self._tell)
        row = theme.row(*self.buttons.values(), (self.note, 1), self.undo, (self.receipt, 1))
        self.setLayout(row)
        self._tell()

    def marked(self, event: Marked) -> None:
        """Show that a mark was taken, and offer to take it back."""
        mark, is_kept = event.mark, event.onset is not None
        if mark.mark == UNATTENDED:  # it follows an undo, whose receipt stays
            self.undo.hide()
            return
        if mark.mark in CORRECTABLE and not is_kept:
            self._tell("Marked, but there is no EEG yet to go with it")
            return
        self._tell(f"{time.strftime('%H:%M')} marked: {mark.text or mark.mark}")
        self.undo.setVisible(mark.mark in CORRECTABLE)

    def _tell(self, words: str = "") -> None:
        self.receipt.setText(words or theme.DISCLAIMER)
        self.undo.hide()
        if words:
            self._receipt_ends.start(_RECEIPT_MS)

    def _undo(self) -> None:
        part = self._history.live
        try:
            for versions in part.versions[-1:]:
                withdrawn = session.Event(versions[-1].onset, WITHDRAWN, "")
                self._history.record.correct(part, versions, withdrawn)
                self._tell(f"Taken back: {versions[0].text or versions[0].kind}")
        except (RtsleepError, OSError) as error:
            self._tell(describe(error))

    def _send_note(self) -> None:
        if text := self.note.text().strip():
            self._send(Mark(NOTE, text))
        self.note.clear()
