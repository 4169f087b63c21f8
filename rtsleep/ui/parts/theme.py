"""The dim night theme, and the parts that every window is made from."""

import logging
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from types import TracebackType

import pyqtgraph as pg
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QColor, QPalette, QPen
from PyQt6.QtWidgets import (
    QApplication,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from rtsleep.errors import RtsleepError, describe

_log = logging.getLogger(__name__)

BACKGROUND, PANEL, LINE = "#0c0f14", "#161b23", "#2b3340"
TEXT, DIM = "#c3c9d2", "#8590a0"
AWAKE, ASLEEP, OPEN, CLOSED, WARNING = "#e3b04b", "#7f9fe0", "#56c288", "#d9776f", "#f0954f"
CALM, FAINT, STIMULUS = "#93a1b5", "#4a5463", "#b48cf0"
EYES = "#5cc8d0"
SCREEN = (1366, 736)  # a small laptop's, less the title bar
DISCLAIMER = "Research software, not a medical device."

_STYLE = f"""
QWidget {{ font-size: 14px; }}
QPushButton {{ background: {PANEL}; border: 1px solid {LINE}; border-radius: 6px;
  padding: 5px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {DIM}; }}
QPushButton:default, QPushButton#main {{ border-color: {OPEN}; }}
QPushButton:disabled {{ color: #4a5463; border-color: {LINE}; }}
QPushButton:checked {{ background: {TEXT}; color: {BACKGROUND}; }}
QPushButton#hold {{ font-size: 34px; font-weight: bold; color: {CLOSED};
  border: 3px solid {CLOSED}; border-radius: 12px; }}
QPushButton#hold:checked {{ background: {CLOSED}; color: {BACKGROUND}; }}
QPushButton#hold:disabled {{ background: {PANEL}; color: #4a5463; border-color: {LINE}; }}
QLineEdit, QListWidget {{ border: 1px solid {LINE}; border-radius: 6px; padding: 6px; }}
QFrame#card {{ border: 1px solid {LINE}; border-radius: 8px; }}
QMenu {{ border: 1px solid {DIM}; }}
QMenu::item {{ padding: 7px 22px; }}
QMenu::item:selected {{ background: {LINE}; }}
QMenu::item:disabled {{ color: {FAINT}; }}
QLabel#title {{ font-size: 19px; font-weight: bold; }}
QLabel#held {{ color: {CLOSED}; font-weight: bold; }}
QLabel#caution {{ color: {WARNING}; font-weight: bold; }}
QLabel#fixed {{ font-weight: bold; }}
QLabel#dim {{ color: {DIM}; }}
QLabel#key {{ color: {DIM}; font-size: 12px; }}
QLabel#alarm {{ background: {WARNING}; color: {BACKGROUND}; font-size: 17px; font-weight: bold;
  padding: 6px; border-radius: 6px; }}
"""


@cache
def application() -> QApplication:
    """The themed application, made on first use."""
    running: object = QApplication.instance()
    app = running if isinstance(running, QApplication) else QApplication(["rtsleep"])
    app.setStyle("Fusion")
    palette = QPalette(QColor(PANEL), QColor(BACKGROUND))
    role = QPalette.ColorRole
    for colour, roles in (
        (TEXT, (role.WindowText, role.Text, role.ButtonText, role.HighlightedText)),
        (PANEL, (role.Base, role.AlternateBase)),
        (DIM, (role.PlaceholderText,)),
        ("#33486e", (role.Highlight,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    app.setPalette(palette)
    app.setStyleSheet(_STYLE)
    pg.setConfigOptions(background=BACKGROUND, foreground=DIM)
    return app


def label(text: str = "", style: str = "", *, wrap: bool = False, fits: bool = False) -> QLabel:
    """A label that never reads its text as markup. Only one that `fits` it widens its window."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setObjectName(style)
    made.setWordWrap(wrap)
    if not fits:
        policy = made.sizePolicy()
        policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
        made.setSizePolicy(policy)
    return made


class Problem(QLabel):
    """A bar for an error's sentence, hidden while there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setObjectName("alarm")
        self.setWordWrap(True)
        self.hide()

    def tell(self, words: str) -> None:
        self.setText(words)
        self.setVisible(bool(words))


def button(text: str, action: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # a stray space bar must press nothing
    made.setAutoDefault(False)
    made.clicked.connect(lambda: action())
    return made


def row(*parts: QWidget | tuple[QWidget | QLayout, int]) -> QHBoxLayout:
    """Side by side. A part may come with its share of the spare width."""
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    for entry in parts:
        part, stretch = entry if isinstance(entry, tuple) else (entry, 0)
        if isinstance(part, QWidget):
            layout.addWidget(part, stretch)
        else:
            layout.addLayout(part, stretch)
    return layout


def question(parent: QWidget, on_yes: Callable[[], object]) -> QMessageBox:
    """Like every dialog of ours it is not modal, so that Hold works while it is up."""
    yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
    box = QMessageBox(QMessageBox.Icon.Question, "rtsleep", "", yes | no, parent)
    box.setDefaultButton(no)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setModal(False)
    box.finished.connect(lambda answer: on_yes() if answer == yes else None)
    return box


def ask_for_path(dialog: QFileDialog, then: Callable[[str], object]) -> None:
    """The system's own dialog would keep Esc from the window."""
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.fileSelected.connect(then)
    dialog.show()


def bring_up(window: QWidget) -> None:
    window.show()
    window.raise_()
    window.activateWindow()


def show_quietly(window: QWidget) -> None:
    """Show a window without taking the keyboard from someone who is typing."""
    window.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
    window.show()
    window.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating, False)


def close_children(window: QWidget) -> None:
    for child in window.findChildren(QWidget, options=Qt.FindChildOption.FindDirectChildrenOnly):
        if child.isWindow():
            child.close()
        else:
            close_children(child)


def bar_pen() -> QPen:
    return pg.mkPen(TEXT, width=2)


def clock(unix_time: float) -> str:
    """A time as the windows give it."""
    return time.strftime("%a %d %b, %H:%M:%S", time.localtime(unix_time))


def fit_to_screen(window: QWidget, width: int, height: int) -> None:
    """Give a window this size, or what the screen has room for."""
    if screen := window.screen():
        room = screen.availableGeometry()
        width, height = min(width, room.width()), min(height, room.height() - 32)
    window.resize(width, height)


class _Mishaps:
    """Qt ends the process on an error in a button's action, and with it the scoring."""

    def __init__(self, window: QWidget) -> None:
        self._box = QMessageBox(QMessageBox.Icon.Warning, "rtsleep", "", parent=window)
        self._box.setTextFormat(Qt.TextFormat.PlainText)
        self._box.setModal(False)
        self._logged: set[str] = set()

    def show(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        words = describe(error)
        if not isinstance(error, RtsleepError | OSError):
            if words in self._logged:  # one in a timer comes five times a second
                return
            self._logged.add(words)
            _log.error(words, exc_info=(kind, error, trace))
        self._box.setText(words)
        self._box.show()


def run_until_closed(window: QWidget, stop: threading.Event) -> None:
    """Show a window until it is closed or `stop` is set. The timer also lets Python see Ctrl-C."""
    timer = QTimer()
    timer.timeout.connect(lambda: QApplication.exit() if stop.is_set() else None)
    timer.start(100)
    usual, sys.excepthook = sys.excepthook, _Mishaps(window).show
    window.show()
    application().exec()
    sys.excepthook = usual
    timer.stop()
    window.hide()
