"""The bar that shows alarms: what is wrong, for how long and what to do, with their sound."""

import time
from collections.abc import Callable, Collection, Hashable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QPushButton, QWidget

from rtsleep.live.alarms import Alarm, Question, Topic
from rtsleep.records.marks import CONFIRM, Mark
from rtsleep.ui.parts import sound, theme
from rtsleep.ui.wording import lasted

_MOST_SHOWN = 2


def alarm_text(alarm: Alarm) -> str:
    detail = alarm.detail[:1].upper() + alarm.detail[1:]
    return f"{alarm.topic.title} ({lasted(alarm.seconds)}). {detail}. {alarm.topic.advice}"


class SilenceButton(QPushButton):
    """Sounds the alarms that it hears of, until it is pressed."""

    def __init__(self) -> None:
        super().__init__()
        self.bell, self.speaker = sound.Bell(), sound.Speaker(self)
        self._for_good: Collection[Hashable] = ()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setToolTip(f"For {sound.SILENCE_MINUTES} minutes. A new alarm sounds at once.")
        self.clicked.connect(lambda: self.bell.silence(time.monotonic(), self._for_good))

    def hear(self, alarms: Collection[tuple[str, Topic]]) -> None:
        """Call it often, with each alarm's bed and topic. A stopped scorer sounds only once."""
        self._for_good = [alarm for alarm in alarms if alarm[1] is Topic.SCORER]
        if self.bell.is_due(time.monotonic(), alarms):
            self.speaker.play()
        self.setText("Silence" if self.bell.is_sounding else "Silenced")
        self.setEnabled(self.bell.is_sounding)


class Banner(QWidget):
    """Hidden while all is well. If the scorer has a question, a button answers it.

    Its owner may add to `buttons`.
    """

    def __init__(self, send: Callable[[Mark], None]) -> None:
        super().__init__()
        self._send = send
        self._question: Question | None = None
        self._asked: Question | None = None
        self.label = theme.label(style="alarm", wrap=True)
        self.confirm, self.silence = theme.button("Confirm…", self._ask), SilenceButton()
        self.dialog = theme.question(self, self._confirmed)
        self.buttons = theme.row((self.label, 1), self.confirm, self.silence)
        self.setLayout(self.buttons)

    def show_alarms(self, alarms: Sequence[Alarm], question: Question | None) -> None:
        self._question = question
        lines = [alarm_text(alarm) for alarm in alarms[:_MOST_SHOWN]]
        if others := alarms[_MOST_SHOWN:]:
            lines.append(f"Also: {'. '.join(alarm.topic.title for alarm in others)}.")
        self.label.setText("\n".join(filter(None, [*lines, self.silence.speaker.problem])))
        self.confirm.setVisible(question is not None)
        self.silence.hear([("", alarm.topic) for alarm in alarms])
        self.setVisible(bool(alarms))

    def _ask(self) -> None:
        if (question := self._question) is not None:
            self._asked = question
            self.dialog.setText(f"Have you checked that {question.text}? The gate may then open.")
            self.dialog.show()

    def _confirmed(self) -> None:
        if self._asked is not None:
            self._send(Mark(CONFIRM, self._asked.key))
