"""The bar that shows alarms: what is wrong, for how long, and what to do."""

from collections.abc import Callable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QHBoxLayout, QMessageBox, QPushButton, QWidget

from rtsleep.files.marks import CONFIRM, Mark
from rtsleep.live.alarms import Alarm, Question
from rtsleep.ui import theme

_MOST_SHOWN = 2


def lasted(seconds: int) -> str:
    """A duration as people say it."""
    hours, minutes = divmod(seconds // 60, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min" if minutes else f"{seconds} s"


def alarm_text(alarm: Alarm) -> str:
    detail = alarm.detail[:1].upper() + alarm.detail[1:]
    return f"{alarm.topic.title} ({lasted(alarm.seconds)}). {detail}. {alarm.topic.advice}"


class Banner(QWidget):
    """Hidden while all is well. If the scorer has a question, a button answers it."""

    def __init__(self, send: Callable[[Mark], None]) -> None:
        super().__init__()
        self._send = send
        self._question: Question | None = None
        self._asked: Question | None = None
        self.label = theme.label(style="alarm", wrap=True)
        self.confirm = QPushButton("Confirm…")
        self.confirm.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.confirm.clicked.connect(self._ask)
        yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
        self.dialog = QMessageBox(QMessageBox.Icon.Question, "rtsleep", "", yes | no, self)
        self.dialog.setDefaultButton(no)
        self.dialog.setTextFormat(Qt.TextFormat.PlainText)
        self.dialog.setModal(False)  # so that Hold works while it is up
        self.dialog.finished.connect(self._answered)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.label, 1)
        layout.addWidget(self.confirm)

    def show_alarms(self, alarms: Sequence[Alarm], question: Question | None, error: str) -> None:
        """`error` is why scoring has stopped, which takes the place of any alarm."""
        self._question = question
        self.label.setText(error or "\n".join(map(alarm_text, alarms[:_MOST_SHOWN])))
        self.confirm.setVisible(question is not None)
        self.setVisible(bool(self.label.text()))

    def _ask(self) -> None:
        if (question := self._question) is not None:
            self._asked = question
            self.dialog.setText(f"Have you checked that {question.text}? The gate may then open.")
            self.dialog.show()

    def _answered(self, answer: int) -> None:
        if answer == QMessageBox.StandardButton.Yes and self._asked is not None:
            self._send(Mark(CONFIRM, self._asked.key))
