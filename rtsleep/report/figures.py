"""The report's pictures. None holds any of the user's text."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtsleep.records import marks, observations
from rtsleep.records.observations import Observation
from rtsleep.records.session_view import Span, joined
from rtsleep.report.content import ALL_DAYS, Content, as_datetime, rows_at, states_for
from rtsleep.report.eeg import BANDS, FREQUENCIES, LOWEST_HZ
from rtsleep.report.rhythm import HOURS
from rtsleep.report.table import Table
from rtsleep.signal.faults import ABNORMAL, OK
from rtsleep.signal.spectrogram import TOP_HZ, colour_limits
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS, collapse, hypnogram_rows

_WIDTH_INCHES = 9
_TICK_SECONDS = (60, 120, 300, 600, 1800, 3600, 7200)
_MOST_TICKS = 13
_INK = "#1d3557"
_DAY = "#c77700"
_NIGHT_SHADE = "#e9edf5"
_BLANK = "#d9d9d9"
_EYES = "#16808a"
#: Each measure's label, the value of an epoch that fills its row, and that scale in words.
_EYE_ROWS = {
    "blinks": ("blinks", 15, "0 to 30\na minute"),
    "eyelids": ("lids open", 1, "0 to\n100%"),
}
_STRIPS = {
    "gate open": "#2a9d62",
    "bad signal": "#c8453b",
    "abnormal": "black",
    "stimuli": "#7b4fb0",
    "attended": "#7b4fb0",
}
#: Each kind's shape and colour.
_MARKERS = {
    marks.EYES_OPEN: ("o", "white"),
    marks.EYES_CLOSED: ("s", "black"),
    marks.CARE: ("P", "black"),
    marks.NOTE: ("D", "black"),
    marks.HOLD: ("v", "black"),
    marks.RELEASE: ("^", "black"),
    observations.CRS_R: ("h", _EYES),
    observations.SECONDS: ("p", _EYES),
    observations.ADVERSE_EVENT: ("X", _STRIPS["bad signal"]),
    observations.MEDICATION: ("d", _DAY),
}
#: For each row of a timeline, the times of each kind of mark or observation.
_Points = dict[str, dict[str, list[float]]]


def timelines(content: Content, observed: Sequence[Observation]) -> Iterator[tuple[float, Figure]]:
    """One picture, or one on the same scale for each day with its night; and its first clock time.

    Each is drawn only when it is asked for, so that only one is in memory.
    """
    epochs = content.epochs
    limits = colour_limits(content.spectra[:: len(epochs) // 2000 + 1].astype(float))
    events = [("marks", mark.kind, mark.time) for mark in content.marks]
    events += [("observed", o.kind, o.time.timestamp()) for o in observed if not o.withdrawn]
    if content.is_within_a_day:
        span = (epochs["time"][0], epochs["time"][-1] + EPOCH_SECONDS)
        yield epochs["clock"][0], _timeline(content, _points(events, span), span, limits)
        return
    for day, periods in groupby(content.periods, key=lambda period: period.numbers[0] // 2):
        rows = np.concatenate([period.rows for period in periods])
        offsets = epochs["clock"][rows] - epochs["time"][rows]
        clock = content.daytime.start_of(2 * day)
        span = (clock - offsets[0], clock + DAY_SECONDS - offsets[-1])
        yield clock, _timeline(content, _points(events, span), span, limits)


def _timeline(content: Content, points: _Points, span: Span, limits: tuple[float, float]) -> Figure:
    """Only what has content gets a row."""
    edges = np.linspace(*span, round((span[1] - span[0]) / EPOCH_SECONDS) + 1)
    rows = rows_at(content.epochs, edges[:-1] + EPOCH_SECONDS / 2)
    strips = _strips(content, span, content.epochs[rows[rows >= 0]])
    heights = {  # in inches
        "stages": 0.9,
        **dict.fromkeys(content.eye_measures, 0.4),
        "strips": 0.17 * (len(strips) + len(points)),
        "spectra": 1.05 * content.has_spectra,
    }
    heights = {name: inches for name, inches in heights.items() if inches}
    below = 0.5 if points else 0.3
    inches = sum(heights.values()) + below + 0.2
    figure = Figure((_WIDTH_INCHES, inches))
    grid = figure.subplots(
        len(heights), sharex=True, height_ratios=list(heights.values()), squeeze=False
    )
    panels = dict(zip(heights, grid[:, 0], strict=True))
    figure.subplots_adjust(left=0.095, right=0.92, top=0.98, bottom=below / inches, hspace=0.08)
    _draw_stages(panels["stages"], content, edges, rows)
    for name in content.eye_measures:
        values = np.where(rows >= 0, content.epochs[name][rows], np.nan)
        _draw_eyes(panels[name], name, edges, values)
    if "strips" in panels:
        _draw_strips(panels["strips"], strips, points)
    if points:
        figure.legend(
            loc="lower center",
            ncols=len(_MARKERS),
            frameon=False,
            fontsize=7,
            borderpad=0,
            columnspacing=1,
            handletextpad=0,
        )
    if "spectra" in panels:
        image = np.where((rows >= 0)[:, None], content.spectra[rows], np.nan)
        _draw_spectra(panels["spectra"], image.astype(np.float32), span, limits)
    for axes in panels.values():
        axes.tick_params(labelsize=8)
    _label_clock(grid[-1, 0], content, span)
    grid[-1, 0].set_xlim(span)
    return figure


def _draw_spectra(axes: Axes, image: np.ndarray, span: Span, limits: tuple[float, float]) -> None:
    low, high = limits
    shown = axes.imshow(
        image.T,
        "magma",
        vmin=low,
        vmax=high,
        aspect="auto",
        origin="lower",
        extent=(*span, 0, TOP_HZ),
    )
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.008, 0, 0.012, 1)))
    bar.set_label("dB µV²/Hz", fontsize=8)
    bar.ax.tick_params(labelsize=8)
    axes.set(ylabel="Hz", facecolor=_BLANK, yticks=(0, 10, 20))


def _clocks_at(content: Content, times: np.ndarray) -> np.ndarray:
    """By the UTC offset of the last epoch before each time."""
    rows = np.maximum(content.epochs["time"].searchsorted(times, "right") - 1, 0)
    return times + content.epochs["clock"][rows] - content.epochs["time"][rows]


def _label_clock(axes: Axes, content: Content, span: Span) -> None:
    length = span[1] - span[0]
    step = next((t for t in _TICK_SECONDS if length / t <= _MOST_TICKS), _TICK_SECONDS[-1])
    first = span[0] + -round(_clocks_at(content, np.array(span))[0]) % step
    times = np.arange(first, span[1] + 1, step)
    axes.set_xticks(times, [f"{as_datetime(at + 1):%H:%M}" for at in _clocks_at(content, times)])


def _draw_stages(axes: Axes, content: Content, edges: np.ndarray, rows: np.ndarray) -> None:
    stages = content.epochs["stage"][rows]
    states = states_for(stages[rows >= 0])
    names = hypnogram_rows(states)
    heights = np.full(len(rows), np.nan)
    for stage in np.unique(stages).tolist():
        if (name := collapse(stage, states)) in names:
            heights[(stages == stage) & (rows >= 0)] = names.index(name)
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), color=_INK, linewidth=0.8)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    if content.has_clock:
        at_night = content.daytime.period_of(_clocks_at(content, edges[:-1] + 1)) % 2 == 1
        nights = [(start, end - start) for start, end in _spans(edges[:-1][at_night])]
        axes.broken_barh(nights, (-0.5, len(names)), color=_NIGHT_SHADE, zorder=0)


def _draw_eyes(axes: Axes, name: str, edges: np.ndarray, values: np.ndarray) -> None:
    """Grey is time in which they were not watched."""
    label, full, scale = _EYE_ROWS[name]
    unseen = [(start, end - start) for start, end in _spans(edges[:-1][np.isnan(values)])]
    axes.broken_barh(unseen, (0, full), color=_BLANK, linewidth=0)
    axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), color=_EYES, linewidth=0)
    axes.set_ylim(0, full)
    axes.set_yticks([full / 2], [label])
    axes.text(1.008, 0.5, scale, fontsize=7, va="center", transform=axes.transAxes)


def _spans(starts: np.ndarray) -> list[Span]:
    return joined(((start, start + EPOCH_SECONDS) for start in starts.tolist()), within=1)


def _strips(content: Content, span: Span, epochs: np.ndarray) -> dict[str, list[Span]]:
    """The spans of each of `_STRIPS` that has any."""
    stimuli: dict[bool, list[Span]] = {False: [], True: []}  # by whether they were attended
    for given in content.stimuli:
        if span[0] - given.seconds <= given.time <= span[1]:
            stimuli[given.attended].append((given.time, given.time + given.seconds))
    is_abnormal = np.isin(epochs["quality"], list(ABNORMAL))
    is_bad = (epochs["quality"] != OK) & ~epochs["hidden"] & ~is_abnormal
    strips = {
        "gate open": _spans(epochs["time"][epochs["gate"][:, 0] > 0]),
        "bad signal": _spans(epochs["time"][is_bad]),
        "abnormal": _spans(epochs["time"][is_abnormal]),
        "stimuli": joined(stimuli[False], within=1),
        "attended": joined(stimuli[True], within=1),
    }
    return {name: spans for name, spans in strips.items() if spans}


def _points(events: Sequence[tuple[str, str, float]], span: Span) -> _Points:
    """Those within the span, of events that each have a row, a kind and a time."""
    points: _Points = {}
    for row, kind, time in events:
        if kind in _MARKERS and span[0] <= time <= span[1] + EPOCH_SECONDS:
            points.setdefault(row, {}).setdefault(kind, []).append(min(time, span[1]))
    return points


def _draw_strips(axes: Axes, strips: dict[str, list[Span]], points: _Points) -> None:
    for row, (name, spans) in enumerate(strips.items()):
        bars = [(first, last - first) for first, last in spans]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=_STRIPS[name], linewidth=0.3)
    for row, kinds in enumerate(points.values(), len(strips)):
        for kind, times in kinds.items():
            (marker, fill), heights = _MARKERS[kind], [row] * len(times)
            axes.plot(
                times,
                heights,
                marker,
                mfc=fill,
                mec="black",
                mew=0.5,
                ms=5,
                label=kind,
                clip_on=False,
            )
    names = [*strips, *points]
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)


def by_hour(table: Table, has_clock: bool) -> Figure:
    """A row of 24 shaded percentages for each of the table's. The last is the gate's."""
    shares = np.array([list(row.values.values()) for row in table.rows], float)
    figure = Figure((_WIDTH_INCHES, 0.6 + 0.25 * len(shares)), layout="constrained")
    axes = figure.subplots()
    is_gate = np.arange(len(shares))[:, None] == len(shares) - 1
    extent = (0, HOURS, len(shares) - 0.5, -0.5)
    for colours, is_own in (("YlOrBr", ~is_gate), ("Greens", is_gate)):
        own = np.where(is_own, shares, np.nan)
        axes.imshow(own, colours, vmin=-5, vmax=160, aspect="auto", extent=extent)
    axes.set_facecolor(_BLANK)
    for (row, hour), share in np.ndenumerate(shares):
        if not math.isnan(share):
            weight = "bold" if table.rows[row].is_total else "normal"
            axes.text(
                hour + 0.5, row, f"{share:.0f}", ha="center", va="center", fontsize=8, weight=weight
            )
    axes.set_yticks(range(len(shares)), [row.name for row in table.rows])
    axes.set_xticks(range(0, HOURS + 1, 2))
    axes.tick_params(labelsize=9)
    unknown = "hours from the start (the clock time is unknown)"
    axes.set_xlabel("hour of the day" if has_clock else unknown, fontsize=9)
    return figure


def spectra(table: Table) -> Figure:
    """A line for each of the table's rows, with the bands named."""
    figure = Figure((_WIDTH_INCHES, 2.3), layout="constrained")
    axes = figure.subplots()
    for row in table.rows:
        line, colour = ("--", _DAY) if row.name == ALL_DAYS else ("-", _INK)
        decibels = np.array(list(row.values.values()), float)
        axes.plot(FREQUENCIES[FREQUENCIES >= LOWEST_HZ], decibels, line, c=colour, label=row.name)
    for name, (low, high) in BANDS.items():
        axes.axvline(high, color=_BLANK, linewidth=0.8, zorder=0)
        at_top = axes.get_xaxis_transform()
        axes.text((low + high) / 2, 1.02, name, ha="center", fontsize=9, transform=at_top)
    axes.set(xlim=(0, TOP_HZ), xlabel="Hz", ylabel="dB µV²/Hz")
    axes.tick_params(labelsize=9)
    axes.legend(frameon=False, fontsize=9)
    return figure
