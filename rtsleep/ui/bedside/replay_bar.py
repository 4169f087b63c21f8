"""Pausing a replay, and moving about in it."""

from collections.abc import Callable

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QSlider, QWidget

from rtsleep.live.running.job import Playing
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.ui.bedside.history import History
from rtsleep.ui.parts import theme

_SETTLE_MS = 400  # so that several clicks on the slider make one jump


class ReplayBar(QWidget):
    """`play` takes the seconds into the recording at which to go on."""

    def __init__(
        self,
        history: History,
        playing: Playing,
        play: Callable[[float], None],
        pause: Callable[[], None],
    ) -> None:
        super().__init__()
        self._history, self._playing, self._play, self._pause = history, playing, play, pause
        self.button, self.place = theme.button("Pause", self._toggle), theme.label(fits=True)
        self.button.setMinimumWidth(80)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.slider.setRange(0, int(playing.duration // EPOCH_SECONDS))
        self.slider.setPageStep(max(1, self.slider.maximum() // 10))
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._seek)
        self.slider.actionTriggered.connect(lambda _: self._settling.start(_SETTLE_MS))
        self.slider.sliderReleased.connect(lambda: self._settling.start(0))
        self.setLayout(theme.row(self.button, (self.slider, 1), self.place))

    def refresh(self) -> None:
        history = self._history
        self.button.setText("Pause" if history.ended is None else "Play")
        if not (self.slider.isSliderDown() or self._settling.isActive()):
            started = round(((history.clock or 0.0) - self._playing.start) / EPOCH_SECONDS)
            self.slider.setValue(started + len(history.scores))
        self.place.setText(theme.clock(self._playing.start + EPOCH_SECONDS * self.slider.value()))

    def _toggle(self) -> None:
        if self._history.ended is None:
            self._pause()
        else:
            self._play(EPOCH_SECONDS * (self.slider.value() % self.slider.maximum()))

    def _seek(self) -> None:
        if not self.slider.isSliderDown():
            self._play(EPOCH_SECONDS * min(self.slider.value(), self.slider.maximum() - 1))
