"""The report's figures. None holds any of the user's text."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from rtsleep.files import session
from rtsleep.report.content import Content
from rtsleep.report.periods import Span, hypnogram_line, merged
from rtsleep.scorer import EpochScore
from rtsleep.signal.faults import OK
from rtsleep.signal.spectrogram import BINS, TOP_HZ, colour_limits
from rtsleep.stages import EPOCH_SECONDS, hypnogram_rows

_DAY = 86_400
_TICKS = (60, 120, 300, 600, 1800, 3600, 7200, 10_800)
_MARKERS = {
    session.EYES_OPEN: "o",
    session.EYES_CLOSED: "s",
    session.CARE: "P",
    session.NOTE: "D",
    session.HOLD: "v",
    session.RELEASE: "^",
}


def timelines(content: Content) -> Iterator[tuple[float, Figure]]:
    """A figure for each 24 h that has scores, with its first onset."""
    days: dict[int, list[EpochScore]] = {}
    for score in content.scores:
        days.setdefault(int((score.onset - content.scores[0].onset) // _DAY), []).append(score)
    for scores in days.values():
        yield scores[0].onset, _timeline(content, scores)


def _timeline(content: Content, scores: Sequence[EpochScore]) -> Figure:
    figure = Figure((9, 4.3), layout="constrained")
    stages, strips, spectra = figure.subplots(3, sharex=True, height_ratios=(4, 2, 4))
    start, end = scores[0].onset, scores[-1].onset + EPOCH_SECONDS
    rows = hypnogram_rows(content.states)
    stages.plot(*hypnogram_line(scores, rows), color="#1d3557", linewidth=1)
    stages.set_yticks(range(len(rows)), rows)
    stages.set_ylim(len(rows) - 0.5, -0.5)
    faults = merged([(s.onset, s.onset + EPOCH_SECONDS) for s in scores if s.quality != OK])
    _strip(strips, content.open_spans, 0, "#2a9d62")
    _strip(strips, faults, 1, "#c8453b")
    for kind, marker in _MARKERS.items():
        if onsets := [
            m.onset
            for m in content.marks
            if m.kind == kind and start <= m.onset <= end + EPOCH_SECONDS
        ]:
            fill = "white" if kind == session.EYES_OPEN else "black"
            strips.plot(
                np.minimum(onsets, end),
                [2] * len(onsets),
                marker,
                mfc=fill,
                mec="black",
                ms=5,
                label=kind,
                clip_on=False,
            )
    if strips.lines:
        figure.legend(loc="outside lower center", ncols=len(_MARKERS), frameon=False, fontsize=8)
    strips.set_yticks(range(3), ["gate open", "bad signal", "marks"])
    strips.set_ylim(2.6, -0.6)
    blank = np.full(BINS, np.nan)
    image = np.array(
        [content.spectra.get(e, blank) for e in range(scores[0].epoch, scores[-1].epoch + 1)]
    )
    low, high = colour_limits(image)
    shown = spectra.imshow(
        image.T,
        "magma",
        vmin=low,
        vmax=high,
        aspect="auto",
        origin="lower",
        extent=(start, end, 0, TOP_HZ),
    )
    figure.colorbar(shown, ax=spectra, label="dB µV²/Hz", pad=0.01, aspect=12)
    spectra.set(
        xlim=(start, end),
        ylabel="Hz",
        xlabel="clock time" if content.start else "hours from the start",
    )
    step, zero = next((t for t in _TICKS if (end - start) / t <= 12), _TICKS[-1]), content.time(0)
    past_midnight = (zero - zero.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    spectra.xaxis.set_major_locator(MultipleLocator(step, -past_midnight % step))
    spectra.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{content.time(x + 1):%H:%M}"))
    return figure


def _strip(axes: Axes, spans: Sequence[Span], row: int, colour: str) -> None:
    axes.broken_barh(
        [(start, end - start) for start, end in spans],
        (row - 0.35, 0.7),
        color=colour,
        linewidth=0.3,
    )


def wake_by_hour(content: Content) -> Figure:
    """The share of scored time awake, for each hour of each day and over all days."""
    days, awake, scored = content.wake_by_hour()
    if len(days) > 1:
        days = [*days, "all days"]
        awake, scored = (np.vstack([counts, counts.sum(axis=0)]) for counts in (awake, scored))
    shares = 100 * awake / np.where(scored >= 10, scored, np.nan)
    figure = Figure((9, 0.8 + 0.3 * len(days)), layout="constrained")
    axes = figure.subplots()
    axes.imshow(
        shares, "YlOrBr", vmin=-5, vmax=150, aspect="auto", extent=(0, 24, len(days) - 0.5, -0.5)
    )
    for (row, hour), share in np.ndenumerate(shares):
        if not math.isnan(share):
            weight = "bold" if days[row] == "all days" else "normal"
            axes.text(
                hour + 0.5, row, f"{share:.0f}", ha="center", va="center", fontsize=8, weight=weight
            )
    axes.set_yticks(range(len(days)), days)
    axes.set_xticks(range(0, 25, 2))
    axes.set_xlabel(
        "hour of the day" if content.start else "hours from the start (the clock time is unknown)"
    )
    return figure
