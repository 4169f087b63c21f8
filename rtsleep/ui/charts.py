"""The window's charts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from rtsleep.report.periods import Span, hypnogram_line
from rtsleep.scorer import EpochScore
from rtsleep.signal.spectrogram import BINS, TOP_HZ, colour_limits
from rtsleep.stages import EPOCH_SECONDS, OTHER, SCORING_FREQUENCY, WAKE, hypnogram_rows
from rtsleep.ui import theme

_AXIS_WIDTH = 58
_SCALES = (20, 50, 100, 200, 500, 1000, 5000)


def _plain(plot: pg.PlotItem) -> pg.PlotItem:
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.disableAutoRange()
    plot.getAxis("left").setWidth(_AXIS_WIDTH)
    return plot


class Trace(pg.PlotWidget):
    """The newest seconds of EEG, with a scale bar."""

    def __init__(self, seconds: int) -> None:
        super().__init__()
        plot = _plain(self.getPlotItem())
        plot.setMouseEnabled(False, False)
        plot.hideAxis("left")
        plot.setXRange(-seconds * 1.09, 0, padding=0)
        plot.getAxis("bottom").setTicks([[(-s, f"−{s} s") for s in range(5, seconds + 1, 5)]])
        self.samples = np.full(seconds * SCORING_FREQUENCY, np.nan)
        self._times = np.arange(-len(self.samples), 0) / SCORING_FREQUENCY
        self._curve = plot.plot(connect="finite")
        self._bar, self._caption = (
            plot.plot(pen=pg.mkPen(theme.TEXT, width=2)),
            pg.TextItem(color=theme.TEXT, anchor=(1.1, 0.5)),
        )
        plot.addItem(self._caption)
        self._left, self._scale = -seconds * 1.01, 0
        self._live: bool | None = None
        self._changed = True

    def add(self, samples: np.ndarray) -> None:
        """Take filtered µV at 100 Hz."""
        self.samples = np.concatenate([self.samples, samples])[-len(self._times) :]
        self._changed = True

    def redraw(self, live: bool) -> None:
        """A trace that is not `live` is drawn faint."""
        if live != self._live:
            self._live = live
            self._curve.setPen(pg.mkPen(theme.TEXT if live else "#4a5463"))
        if not self._changed:
            return
        self._changed = False
        sizes = np.abs(self.samples[np.isfinite(self.samples)])
        usual = np.percentile(sizes, 95) if len(sizes) else 30
        if not self._scale / 6 < usual < self._scale:  # it changes seldom, so the eye can trust it
            self._scale = scale = next((s for s in _SCALES if s > 1.5 * usual), _SCALES[-1])
            self.setYRange(-1.5 * scale, 1.5 * scale, padding=0)
            self._bar.setData([self._left] * 2, [-scale / 2, scale / 2])
            self._caption.setText(f"{scale} µV")
            self._caption.setPos(self._left, 0)
        self._curve.setData(self._times, self.samples)


class Probabilities(QWidget):
    """A bar for each class of the current epoch. It is empty when there is no current epoch."""

    def __init__(self) -> None:
        super().__init__()
        self.values: Mapping[str, float] = {}
        self.setMinimumHeight(100)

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


class NightCharts(pg.GraphicsLayoutWidget):
    """The hypnogram over the spectrogram, on clock time. They scroll on until dragged."""

    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(0, 0, 0, 0)
        self.stages = _plain(self.addPlot(0, 0))
        self.stages.hideAxis("bottom")
        self._spectra = _plain(self.addPlot(1, 0, axisItems={"bottom": pg.DateAxisItem()}))
        self._spectra.setXLink(self.stages)
        self._spectra.setYRange(0, TOP_HZ, padding=0)
        self._spectra.getAxis("left").setTicks([[(hz, f"{hz} Hz") for hz in (5, 15, 25)]])
        self._image = pg.ImageItem(colorMap=pg.colormap.get("magma"), opacity=0.8)
        self._spectra.addItem(self._image)
        self._open = pg.BarGraphItem(
            x0=[], x1=[], y0=-0.6, height=1, pen=None, brush=pg.mkBrush(86, 194, 136, 70)
        )
        self.stages.addItem(self._open)
        self._line = self.stages.plot(pen=pg.mkPen(theme.TEXT, width=2), connect="finite")
        self._marks = pg.ScatterPlotItem(symbol="t", size=10, pen=None, brush=theme.WARNING)
        self.stages.addItem(self._marks)
        for plot in (self.stages, self._spectra):
            plot.setMouseEnabled(True, False)
            plot.getViewBox().setLimits(minXRange=120, maxXRange=3 * 86_400)
            plot.getViewBox().sigRangeChangedManually.connect(
                lambda _: setattr(self, "_span", None)
            )
        self._span: float | None = 8 * 3600.0
        self._zero = self._first = self._last = 0.0
        self.begin(0.0, 5)

    def begin(self, zero: float, states: int) -> None:
        """`zero` is onset 0 in Unix time."""
        self._zero, self._rows = zero, hypnogram_rows(states)
        self.stages.getAxis("left").setTicks([[(-n, name) for n, name in enumerate(self._rows)]])
        self.stages.setYRange(0.5 - states, 0.9, padding=0)
        self._spectra.getAxis("bottom").setVisible(bool(zero))

    def follow(self, seconds: float) -> None:
        """Show up to this much before the newest epoch, and keep following it."""
        self._span = seconds
        self._scroll()

    def set_scores(self, scores: Sequence[EpochScore], spectra: Mapping[int, np.ndarray]) -> None:
        """`spectra` is by epoch number."""
        if not scores:
            return
        x, y = hypnogram_line(scores, self._rows)
        self._line.setData(self._zero + x, -y)
        self._first, self._last = scores[0].onset, scores[-1].onset + EPOCH_SECONDS
        image = np.full((scores[-1].epoch - scores[0].epoch + 1, BINS), np.nan, np.float32)
        for epoch, spectrum in spectra.items():
            if 0 <= epoch - scores[0].epoch < len(image):
                image[epoch - scores[0].epoch] = spectrum
        if np.isfinite(image[:, 0]).any():
            self._image.setImage(image, levels=colour_limits(image[:: len(image) // 300 + 1]))
            self._image.setRect(self._zero + self._first, 0, self._last - self._first, TOP_HZ)
        self._scroll()

    def set_gate(self, spans: Sequence[Span]) -> None:
        starts, ends = self._zero + np.array(spans, float).reshape(-1, 2).T
        self._open.setOpts(x0=starts, x1=ends, y0=0.5 - len(self._rows), height=len(self._rows))

    def set_marks(self, onsets: Sequence[float]) -> None:
        self._marks.setData(self._zero + np.array(onsets, float), np.full(len(onsets), 0.65))

    def _scroll(self) -> None:
        if self._span is not None:
            start = max(self._first, self._last - self._span)
            end = max(self._last + EPOCH_SECONDS, start + 600)
            self.stages.setXRange(self._zero + start, self._zero + end, padding=0.005)
