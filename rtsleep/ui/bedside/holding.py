"""The hold button, and the bar that tells of a hold and releases it."""

from collections.abc import Callable

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent
from PyQt6.QtWidgets import QMenu, QPushButton, QSizePolicy, QWidget

from rtsleep.records.marks import HOLD, RELEASE, Mark
from rtsleep.ui.parts import theme


class Holding(QWidget):
    """The bar, which shows while the gate is held. Its owner places `button`, which only holds.

    As a filter of the application's events, it makes that button work from anywhere.
    """

    def __init__(self, send: Callable[[Mark], None]) -> None:
        super().__init__()
        self._send, self.is_held = send, False
        self.button = QPushButton()
        self.button.setObjectName("hold")
        self.button.setCheckable(True)
        self.button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.button.setToolTip("Closes the gate until it is released, also after a restart")
        self.button.setFixedWidth(210)
        self.button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Expanding)
        self.button.clicked.connect(lambda: self.hold())
        self.words = theme.label("Held.", "held", wrap=True)
        self.release = theme.button("Release the hold", self._release)
        self.setLayout(theme.row(self.release, (self.words, 1)))
        self.show_hold(False)

    def hold(self) -> None:
        if not self.is_held:
            self._send(Mark(HOLD))
        self.show_hold(True)

    def show_hold(self, held: bool) -> None:
        self.is_held = held
        self.button.setChecked(held)
        self.button.setText("HELD" if held else "HOLD\n(Esc)")
        self.setVisible(held)

    def _release(self) -> None:
        self._send(Mark(RELEASE))
        self.show_hold(False)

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
