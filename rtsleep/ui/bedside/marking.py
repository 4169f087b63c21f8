"""The row for making marks. Whatever is typed goes into the note, so typing makes no other mark."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from PyQt6.QtCore import Qt, QTimer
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
    Signature,
)
from rtsleep.ui.bedside.history import History
from rtsleep.ui.looking_back.marks_dialog import LONGEST_NOTE
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.signing import InitialsBox

_MARK_KEYS = {
    "F2": ("Eyes open", EYES_OPEN),
    "F3": ("Eyes closed", EYES_CLOSED),
    "F4": ("Care given", CARE),
}
_RECEIPT_MS = 30_000


class MarkingRow(QWidget):
    """It passes marks to `send`. In a study they carry the `initials`, but never wait for them."""

    def __init__(self, history: History, send: Callable[[Mark], None]) -> None:
        super().__init__()
        self._history, self._send = history, send
        self.buttons = {}
        for key, (text, mark) in _MARK_KEYS.items():
            self.buttons[mark] = theme.button(f"{text} ({key})", partial(self._mark, mark))
            QShortcut(QKeySequence(key), self, self.buttons[mark].click).setAutoRepeat(False)
        self.note = QLineEdit()
        self.note.setPlaceholderText("Type a note, then Enter")
        self.note.setMaxLength(LONGEST_NOTE)
        self.note.returnPressed.connect(self._send_note)
        self.receipt, self.undo = theme.label(style="dim"), theme.button("Undo", self._undo)
        self._receipt_ends = QTimer(self)
        self._receipt_ends.setSingleShot(True)
        self._receipt_ends.timeout.connect(self._tell)
        self.initials = InitialsBox()
        self.initials.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.initials.setToolTip("Who is marking")
        self.initials.returnPressed.connect(self._by)
        self.line = theme.row(*self.buttons.values(), (self.note, 1), self.undo, (self.receipt, 1))
        if history.record.asks_who:
            self.line.insertWidget(0, self.initials)
        self.setLayout(self.line)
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
        is_unsigned = self._history.record.asks_who and mark.mark in CORRECTABLE
        by = f" by {mark.by}" if mark.by else " WITHOUT INITIALS" if is_unsigned else ""
        what = mark.text if mark.mark == NOTE else mark.mark
        self._tell(f"{time.strftime('%H:%M')} marked{by}: {what}")
        self.undo.setVisible(mark.mark in CORRECTABLE)

    def _by(self) -> str:
        """The initials, if they are asked for and will do. Typing goes to the note again."""
        self.note.setFocus()
        with suppress(RtsleepError):
            return self.initials.signer() if self._history.record.asks_who else ""
        return ""

    def _mark(self, kind: str, text: str = "") -> None:
        self._send(Mark(kind, text, self._by()))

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
                self._history.record.correct(
                    part, versions, withdrawn, Signature(self._by(), "undo")
                )
                self._tell(f"Taken back: {versions[0].text or versions[0].kind}")
        except (RtsleepError, OSError) as error:
            self._tell(describe(error))

    def _send_note(self) -> None:
        if text := self.note.text().strip():
            self._mark(NOTE, text)
        self.note.clear()
