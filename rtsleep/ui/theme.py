"""The dim night theme, and the parts that every window is made from."""

import threading
from functools import cache

import pyqtgraph as pg
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication, QLabel, QSizePolicy, QWidget

BACKGROUND, PANEL, LINE = "#0c0f14", "#161b23", "#2b3340"
TEXT, DIM = "#c3c9d2", "#8590a0"
AWAKE, ASLEEP, OPEN, CLOSED, WARNING = "#e3b04b", "#7f9fe0", "#56c288", "#d9776f", "#f0954f"
DISCLAIMER = "Research software, not a medical device."

_STYLE = f"""
QWidget {{ font-size: 14px; }}
QPushButton {{ background: {PANEL}; border: 1px solid {LINE}; border-radius: 6px;
  padding: 7px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {DIM}; }}
QPushButton:default {{ border-color: {OPEN}; }}
QPushButton:disabled {{ color: #4a5463; border-color: {LINE}; }}
QPushButton#hold {{ font-size: 34px; font-weight: bold; color: {CLOSED};
  border: 3px solid {CLOSED}; border-radius: 12px; }}
QPushButton#hold:checked {{ background: {CLOSED}; color: {BACKGROUND}; }}
QPushButton#hold:disabled {{ background: {PANEL}; color: #4a5463; border-color: {LINE}; }}
QLineEdit, QListWidget {{ border: 1px solid {LINE}; border-radius: 6px; padding: 6px; }}
QLabel#dim {{ color: {DIM}; }}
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


def label(text: str = "", style: str = "", *, wrap: bool = False) -> QLabel:
    """A label that never reads its text as markup, and never widens its window."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setObjectName(style)
    made.setWordWrap(wrap)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return made


def fit_to_screen(window: QWidget, width: int, height: int) -> None:
    """Give a window this size, or what the screen has room for."""
    if screen := window.screen():
        room = screen.availableGeometry()
        width, height = min(width, room.width()), min(height, room.height() - 32)
    window.resize(width, height)


def run_until_closed(window: QWidget, stop: threading.Event) -> None:
    """Show a window until it is closed or `stop` is set. The timer also lets Python see Ctrl-C."""
    timer = QTimer()
    timer.timeout.connect(lambda: QApplication.exit() if stop.is_set() else None)
    timer.start(100)
    window.show()
    application().exec()
    timer.stop()
    window.hide()
