"""The hold button, and the bar that tells of a hold and releases it."""

from collections.abc import Callable
from datetime import datetime

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent
from PyQt6.QtWidgets import QMenu, QPushButton, QSizePolicy, QWidget

from rtsleep.records.marks import HOLD, NOTE, RELEASE, Hold, Mark, Signature
from rtsleep.ui.looking_back.record import Record
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.signing import SignDialog


class Holding(QWidget):
    """The bar, which shows while the gate is held. Its owner places `button`, which only holds.

    As a filter of the application's events, it makes that button work from anywhere.
    """

    def __init__(self, send: Callable[[Mark], None], record: Record) -> None:
        super().__init__()
        self._send, self._record = send, record
        self.hold_on: Hold | None = None
        self._shown_for: object = None
        self.button = QPushButton()
        self.button.setObjectName("hold")
        self.button.setCheckable(True)
        self.button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.button.setToolTip("Closes the gate until it is released, also after a restart")
        self.button.setFixedWidth(210)
        self.button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Expanding)
        self.button.clicked.connect(lambda: self.hold())
        self.words, self.signing = theme.label(style="held", wrap=True), SignDialog(self)
        self.release = theme.button("Release the hold", self._ask_to_release)
        self.who = theme.button("Who and why…", self._ask_who)
        self.setLayout(theme.row(self.release, self.who, (self.words, 1)))
        self.show_hold(None)

    def hold(self) -> None:
        """At once, with nothing asked."""
        if self.hold_on is None:
            self._order(Mark(HOLD))
        self.button.setChecked(True)

    def explain(self, signature: Signature) -> None:
        """Hold, or say of the hold that is on who gave it and why."""
        self._order(Mark(HOLD, signature.reason, signature.by))

    def take(self, mark: Mark) -> None:
        """Show an order. A second hold keeps the time of the first."""
        if mark.mark == RELEASE:
            self.show_hold(None)
        elif mark.mark == HOLD:
            hold = self.hold_on or Hold(datetime.now().astimezone().isoformat())
            self.show_hold(Hold(hold.time, mark.by, mark.text) if mark.by or mark.text else hold)

    def show_hold(self, hold: Hold | None) -> None:
        self.hold_on = hold
        self.button.setChecked(hold is not None)
        self.button.setText("HELD" if hold else "HOLD\n(Esc)")
        self.setVisible(hold is not None)
        if hold is None:
            self.signing.hide()
        self.refresh()

    def refresh(self) -> None:
        if self.hold_on is not None and self._shown_for != (self.hold_on, self._record.changes):
            self._shown_for = (self.hold_on, self._record.changes)
            self.words.setText(self._about(self.hold_on))

    def _about(self, hold: Hold) -> str:
        """If no reason was given, the first note after it may tell."""
        words, notes = "Held", []
        if hold.time:
            since = datetime.fromisoformat(hold.time).timestamp()
            words += f" since {theme.clock(since)[:-3]}"
            notes = self._record.marks_since(since, NOTE)
        if hold.by:
            words += f" by {hold.by}"
        if hold.reason:
            return f"{words}: {hold.reason}"
        return f"{words}. Noted then: {notes[0].text}" if notes else f"{words}. No reason is given."

    def _order(self, mark: Mark) -> None:
        self._send(mark)
        self.take(mark)

    def _ask_who(self) -> None:
        self.signing.ask("The gate is held. Who held it, and why?", "Save", self.explain)

    def _ask_to_release(self) -> None:
        if self._record.asks_who:
            words = f"{self.words.text()}\n\nIf you release it, the gate can open again."
            self.signing.ask(words, "Release", self._release, needs_reason=False)
        else:
            self._order(Mark(RELEASE))

    def _release(self, signature: Signature) -> None:
        self._order(Mark(RELEASE, signature.reason, signature.by))

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Esc holds in any window opened from ours. An open menu would swallow a click."""
        if isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Escape:
            if event.type() != QEvent.Type.KeyRelease and self._is_ours(watched):
                self.hold()
        elif isinstance(event, QMouseEvent) and event.type() == QEvent.Type.MouseButtonPress:
            place = self.button.mapFromGlobal(event.globalPosition().toPoint())
            is_on_button = isinstance(watched, QMenu) and self.button.rect().contains(place)
            if is_on_button and self._is_ours(watched):
                self.hold()
        return False

    def _is_ours(self, widget: QObject | None) -> bool:
        while widget is not None and widget is not self.window():
            widget = widget.parent()
        return widget is not None
