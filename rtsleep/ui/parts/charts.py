"""The charts of the present moment."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from rtsleep.stages import OTHER, SCORING_FREQUENCY, WAKE
from rtsleep.ui.parts import theme

_AXIS_WIDTH, _CAPTION_WIDTH = 58, 66
_SCALES = (20, 50, 100, 200, 500, 1000, 5000)


def plain(plot: pg.PlotItem) -> pg.PlotItem:
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.disableAutoRange()
    plot.getAxis("left").setWidth(_AXIS_WIDTH)
    return plot


def scale_for(microvolts: np.ndarray, present: int = 0) -> int:
    """The scale bar's µV. The `present` one is kept while it will do, so the eye can trust it."""
    sizes = np.abs(microvolts[np.isfinite(microvolts)])
    usual = np.percentile(sizes, 95) if len(sizes) else 30
    if len(sizes) and present / 6 < usual < present:
        return present
    return next((scale for scale in _SCALES if scale > 1.5 * usual), _SCALES[-1])


class Trace(pg.PlotWidget):
    """The newest seconds of EEG, with a scale bar of `least_scale` µV or more."""

    def __init__(self, seconds: int, least_scale: int = 0) -> None:
        super().__init__()
        self._least_scale = least_scale
        self.setMinimumHeight(80)
        self.sizeHint = self.minimumSize  # so that a layout's stretch shares out the room
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        plot = plain(self.getPlotItem())
        plot.setMouseEnabled(False, False)
        self._caption = plot.getAxis("left")
        self._caption.setWidth(_CAPTION_WIDTH)
        self._caption.setPen(pg.mkPen(None))
        self._caption.setTextPen(theme.TEXT)
        self._caption.setTicks([[]])
        plot.setXRange(-seconds * 1.02, 0, padding=0)
        plot.getAxis("bottom").setTicks([[(-s, f"−{s} s") for s in range(5, seconds + 1, 5)]])
        self.samples = np.full(seconds * SCORING_FREQUENCY, np.nan)
        self._times = np.arange(-len(self.samples), 0) / SCORING_FREQUENCY
        self._curve = plot.plot(connect="finite")
        self._bar = plot.plot(pen=theme.bar_pen())
        self.marks = pg.ScatterPlotItem(symbol="t", size=16, pen=None, brush=theme.EYES)
        self.name = pg.TextItem(color=theme.DIM)
        self.name.setParentItem(plot.getViewBox())
        plot.addItem(self.marks)
        self._left, self._scale = -seconds * 1.01, 0
        self._live: bool | None = None
        self._changed = True

    def set_samples(self, samples: np.ndarray) -> None:
        """Take filtered µV at 100 Hz, which end with the newest."""
        samples = np.concatenate([np.full(len(self._times), np.nan), samples])[-len(self._times) :]
        self._changed |= not np.array_equal(samples, self.samples, equal_nan=True)
        self.samples = samples

    def set_name(self, name: str) -> None:
        if name != self.name.toPlainText():
            self.name.setText(name)

    def forget_scale(self) -> None:
        """The next scale owes nothing to what was drawn before."""
        self._scale, self._changed = 0, True

    def mark(self, times: Sequence[float]) -> None:
        """Point at these times, in seconds from the newest sample."""
        shown = [time for time in times if time >= self._times[0]]
        self.marks.setData(shown, [1.2 * self._scale] * len(shown))

    def redraw(self, live: bool) -> None:
        """A trace that is not `live` is drawn faint."""
        if live != self._live:
            self._live = live
            self._curve.setPen(pg.mkPen(theme.TEXT if live else theme.FAINT))
        if not self._changed:
            return
        self._changed = False
        scale = max(scale_for(self.samples, self._scale), self._least_scale)
        if scale != self._scale:
            self._scale = scale
            self.setYRange(-1.5 * scale, 1.5 * scale, padding=0)
            self._bar.setData([self._left] * 2, [-scale / 2, scale / 2])
            self._caption.setTicks([[(0, f"{scale} µV")]])
        self._curve.setData(self._times, self.samples)


class Probabilities(QWidget):
    """A bar for each class of the current epoch. It is empty when there is no current epoch."""

    def __init__(self) -> None:
        super().__init__()
        self.values: Mapping[str, float] = {}
        self.setMinimumHeight(90)

    def set_values(self, values: Mapping[str, float]) -> None:
        if values != self.values:
            self.values = values
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        step, room = min(self.height() / max(len(self.values), 1), 28), self.width() - 110
        for row, (name, value) in enumerate(self.values.items()):
            line = QRectF(0, row * step, self.width(), step)
            painter.setPen(QColor(theme.TEXT))
            painter.drawText(
                line, Qt.AlignmentFlag.AlignVCenter, "other" if name == OTHER else name
            )
            painter.drawText(
                line, Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignRight, f"{value:.0%}"
            )
            colour = {WAKE: theme.AWAKE, OTHER: theme.DIM}.get(name, theme.ASLEEP)
            for share, fill in ((1.0, theme.PANEL), (value, colour)):
                painter.fillRect(QRectF(58, line.top() + 3, share * room, step - 6), QColor(fill))
