"""The long charts: hypnogram, wake probability, the eyes and spectrogram, on clock time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt, pyqtSignal

from rtsleep.gate.reasons import CLOSED, OPEN
from rtsleep.records.marks import CARE, EYES_CLOSED, EYES_OPEN, HOLD, NOTE, RELEASE
from rtsleep.records.observations import ADVERSE_EVENT, CRS_R, MEDICATION, SECONDS, Observation
from rtsleep.records.session_view import SessionView, Span
from rtsleep.scorer import EpochScore
from rtsleep.signal.spectrogram import BINS, TOP_HZ, colour_limits
from rtsleep.stages import EPOCH_SECONDS, HOUR_SECONDS, collapse, hypnogram_rows
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.charts import plain

_MARKS_ROW, _STIMULI_ROW = 0.75, 1.3  # above the row of wake, which is 0
_STIMULUS_HEIGHT = 0.5
_NARROWEST_SECONDS, _LEAST_SHOWN_SECONDS = 120, 600
_MOST_COLUMNS = 30_000  # Qt draws no wider image
#: The eyes' lanes lie under the wake probability's. A lone blink must show, so theirs is a root.
_LANE_HEIGHT, _MOST_BLINKS = 1.2, 15
_SCALE_WIDTH = 40


class Symbol(NamedTuple):
    """How a kind of mark is drawn: pyqtgraph's `shape`, and the `character` that looks like it."""

    shape: str
    character: str
    colour: str


SYMBOLS = {
    EYES_OPEN: Symbol("o", "●", theme.AWAKE),
    EYES_CLOSED: Symbol("t", "▼", theme.ASLEEP),
    CARE: Symbol("+", "✚", theme.TEXT),
    NOTE: Symbol("s", "■", theme.DIM),
    HOLD: Symbol("x", "✖", theme.CLOSED),
    RELEASE: Symbol("t2", "►", theme.OPEN),
    CRS_R: Symbol("d", "◆", theme.EYES),
    SECONDS: Symbol("t3", "◄", theme.EYES),
    ADVERSE_EVENT: Symbol("t1", "▲", theme.WARNING),
    MEDICATION: Symbol("p", "⬟", theme.STIMULUS),
}


def hypnogram_line(
    scores: Sequence[EpochScore], rows: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Onsets and row numbers of a step line. NaN breaks it where there is no stage."""
    row_of = {stage: collapse(stage, len(rows)) for stage in {score.stage for score in scores}}
    points: list[Span] = []
    for score in scores:
        row = rows.index(row_of[score.stage]) if row_of[score.stage] in rows else np.nan
        if points and score.onset > points[-1][0] + 2:
            points.append((points[-1][0], np.nan))
        if points and points[-1][1] == row:
            points[-1] = (score.onset + EPOCH_SECONDS, row)
        else:
            points += [(score.onset, row), (score.onset + EPOCH_SECONDS, row)]
    x, y = np.array(points, float).reshape(-1, 2).T
    return x, y


def _joined(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """One line from several, broken between them."""
    return np.concatenate([[], *(np.append(piece, np.nan) for piece in pieces)])


class NightCharts(pg.GraphicsLayoutWidget):
    """They scroll on until dragged. `chosen` gives the Unix time of a click."""

    chosen = pyqtSignal(float, arguments=["time"])

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setContentsMargins(0, 0, 0, 0)
        self.ci.setSpacing(3)
        self.stages, self._trend = plain(self.addPlot(0, 0)), plain(self.addPlot(1, 0))
        self._spectra = plain(self.addPlot(2, 0, axisItems={"bottom": pg.DateAxisItem()}))
        for row, plot in enumerate((self.stages, self._trend, self._spectra)):
            self.ci.layout.setRowStretchFactor(row, (6, 3, 4)[row])
            plot.setMouseEnabled(True, False)
            plot.hideAxis("bottom")
            plot.showAxis("right")
            plot.getAxis("right").setWidth(_SCALE_WIDTH)
            plot.getAxis("right").setTicks([[]])
            plot.getViewBox().setLimits(minXRange=_NARROWEST_SECONDS)
            plot.getViewBox().sigRangeChangedManually.connect(self._dragged)
            if row:
                plot.setXLink(self.stages)
        self._build_items()
        self.scene().sigMouseClicked.connect(self._clicked)
        self._span: float | None = 8 * HOUR_SECONDS
        self._first = self._last = self._leftmost = 0.0
        self._rows: list[str] = []
        self._set_states(5)

    def _build_items(self) -> None:
        self._spectra.setYRange(0, TOP_HZ, padding=0)
        self._spectra.getAxis("left").setTicks([[(hz, f"{hz} Hz") for hz in (5, 15, 25)]])
        self.image = pg.ImageItem(colorMap=pg.colormap.get("magma"), opacity=0.8)
        self._spectra.addItem(self.image)
        self._trend.getAxis("right").setTicks([[(0, "0%"), (1, "100%")]])
        for level in (0, 1):
            self._trend.addLine(y=level, pen=pg.mkPen(theme.LINE))
        self.wake = self._trend.plot(pen=pg.mkPen(theme.AWAKE), connect="finite")
        self.eyes = {
            name: self._trend.plot(pen=pg.mkPen(theme.EYES), connect="finite")
            for name in ("Blinks", "Lids %")
        }
        self._set_lanes([])
        self._open = pg.BarGraphItem(
            x0=[], x1=[], y0=-0.6, height=1, pen=pg.mkPen(None), brush=pg.mkBrush(86, 194, 136, 70)
        )
        self.stages.addItem(self._open)
        self._line = self.stages.plot(pen=pg.mkPen(theme.TEXT, width=2), connect="finite")
        self.marks = {
            kind: pg.ScatterPlotItem(symbol=symbol.shape, size=11, pen=None, brush=symbol.colour)
            for kind, symbol in SYMBOLS.items()
        }
        #: The stimuli, by the state of the gate that they met.
        self.stimuli = {
            gate: pg.BarGraphItem(x0=[], x1=[], y0=0, height=1, pen=pg.mkPen(colour), brush=colour)
            for gate, colour in ((OPEN, theme.STIMULUS), (CLOSED, theme.CLOSED))
        }
        self.attended = pg.ScatterPlotItem(symbol="star", size=14, pen=None, brush=theme.TEXT)
        self._cursor = pg.InfiniteLine(pen=pg.mkPen(theme.TEXT, style=Qt.PenStyle.DashLine))
        for item in (*self.marks.values(), *self.stimuli.values(), self.attended, self._cursor):
            self.stages.addItem(item)
        self._cursor.hide()

    def follow(self, seconds: float) -> None:
        """Show up to this much before the newest epoch, and keep following it."""
        self._span = seconds
        self._scroll()

    def key(self) -> list[str]:
        """The character and the name of each kind of mark that is drawn."""
        drawn = (kind for kind, points in self.marks.items() if len(points.data))
        return [
            f"{SYMBOLS[kind].character} {kind}".replace(" ", "\N{NO-BREAK SPACE}") for kind in drawn
        ]

    def point_at(self, time: float | None) -> None:
        self._cursor.setVisible(time is not None)
        self._cursor.setPos(time or 0)

    def draw(self, parts: Sequence[SessionView], observations: Sequence[Observation]) -> None:
        scored = [part for part in parts if part.scores]
        if scored:  # the coarsest scheme can show every other
            self._set_states(min(part.states for part in scored))
        lines = [(part.zero, *hypnogram_line(part.scores, self._rows)) for part in scored]
        self._line.setData(
            _joined(zero + x for zero, x, _ in lines), _joined(-y for _, _, y in lines)
        )
        marks = [(part.zero + mark.onset, mark.kind) for part in parts for mark in part.marks]
        marks += [(one.time.timestamp(), one.kind) for one in observations if not one.withdrawn]
        for kind, points in self.marks.items():
            times = [time for time, own in marks if own == kind]
            points.setData(times, [_MARKS_ROW] * len(times))
        self._draw_gate(parts)
        self.image.setVisible(False)
        for line in (self.wake, *self.eyes.values()):
            line.setVisible(bool(scored))
        if scored:
            self._draw_epochs(scored)
            lead_in = [
                time - EPOCH_SECONDS for time, _ in marks if time > self._first - HOUR_SECONDS
            ]
            self._leftmost = min([self._first, *lead_in])  # a baseline may come before the EEG
            self._spectra.showAxis("bottom")
            self._scroll()

    def _draw_gate(self, parts: Sequence[SessionView]) -> None:
        """When it was open, and the stimuli."""
        spans = [(p.zero + a, p.zero + b) for p in parts for a, b in p.open_spans]
        starts, ends = np.array(spans, float).reshape(-1, 2).T
        self._open.setOpts(x0=starts, x1=ends, y0=0.5 - len(self._rows), height=len(self._rows))
        for gate, bars in self.stimuli.items():
            given = [
                (p.zero + s.onset, s.delivered) for p in parts for s in p.stimuli if s.gate == gate
            ]
            starts, durations = np.array(given, float).reshape(-1, 2).T
            bars.setOpts(x0=starts, x1=starts + durations, y0=_STIMULI_ROW, height=_STIMULUS_HEIGHT)
        attended = [p.zero + s.onset for p in parts for s in p.stimuli if s.attended]
        self.attended.setData(attended, [_STIMULI_ROW] * len(attended))

    def _draw_epochs(self, parts: Sequence[SessionView]) -> None:
        """Lay the epochs on even columns of time, so that every gap stays a gap."""
        epochs = [(part, score) for part in parts for score in part.scores]
        starts = np.array([part.zero + score.onset for part, score in epochs])
        order = np.argsort(starts, kind="stable")
        self._first, self._last = starts.min(), starts.max() + EPOCH_SECONDS
        count = min(round((self._last - self._first) / EPOCH_SECONDS), _MOST_COLUMNS)
        middles = self._first + (np.arange(count) + 0.5) * (self._last - self._first) / count
        shown = order[np.searchsorted(starts[order], middles) - 1]
        is_gap = middles - starts[shown] > EPOCH_SECONDS + 1
        values = np.array([(s.p_wake, s.blinks, s.eyelids) for _, s in epochs], float)[shown]
        values[is_gap] = np.nan
        p_wake, blinks, eyelids = values.T
        self.wake.setData(middles, p_wake)
        self._draw_eyes(middles, np.sqrt(np.clip(blinks / _MOST_BLINKS, 0, 1)), eyelids)
        blank = np.full(BINS, np.nan, np.float32)
        image = np.array([part.spectra.get(score.epoch, blank) for part, score in epochs])[shown]
        image[is_gap] = np.nan
        if len(known := image[np.isfinite(image[:, 0])]):
            self.image.setImage(image, levels=colour_limits(known[:: len(known) // 300 + 1]))
            self.image.setRect(self._first, 0, self._last - self._first, TOP_HZ)
            self.image.setVisible(True)

    def _draw_eyes(self, times: np.ndarray, *measures: np.ndarray) -> None:
        """Each of the `measures`, from 0 to 1, gets a lane if any of it is known."""
        lanes = []
        for (name, line), heights in zip(self.eyes.items(), measures, strict=True):
            if np.isfinite(heights).any():
                lanes.append(name)
                line.setData(times, heights - _LANE_HEIGHT * len(lanes))
            else:
                line.clear()
        self._set_lanes(lanes)

    def _set_lanes(self, of_eyes: Sequence[str]) -> None:
        ticks = [(0.5 - _LANE_HEIGHT * n, name) for n, name in enumerate(["Wake", *of_eyes])]
        self._trend.getAxis("left").setTicks([ticks])
        self._trend.setYRange(-0.25 - _LANE_HEIGHT * len(of_eyes), 1.3, padding=0)
        self.ci.layout.setRowStretchFactor(1, 3 + len(of_eyes))

    def _set_states(self, states: int) -> None:
        if (rows := hypnogram_rows(states)) != self._rows:
            self._rows = rows
            self.stages.getAxis("left").setTicks([[(-n, name) for n, name in enumerate(rows)]])
            self.stages.setYRange(0.5 - states, _STIMULI_ROW + _STIMULUS_HEIGHT, padding=0)

    def _dragged(self, _axes: object) -> None:
        self._span = None

    def _clicked(self, click: Any) -> None:
        if click.button() == Qt.MouseButton.LeftButton:
            self.chosen.emit(self.stages.getViewBox().mapSceneToView(click.scenePos()).x())

    def _scroll(self) -> None:
        if self._span is not None:
            start = max(self._leftmost, self._last - self._span)
            end = max(self._last + EPOCH_SECONDS, start + _LEAST_SHOWN_SECONDS)
            self.stages.setXRange(start, end, padding=0.005)
