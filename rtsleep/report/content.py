"""What a report says, gathered from a session or a recording."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rtsleep.batch.scoring import open_signals, score_path
from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.files import session
from rtsleep.files.signals import Blocks
from rtsleep.models.file import load_model
from rtsleep.report.periods import Span, merged, stored_open_spans
from rtsleep.scorer import EpochScore
from rtsleep.signal.spectrogram import Spectrogram
from rtsleep.stages import EPOCH_SECONDS, STATES, UNSCORED, WAKE, collapse


@dataclass(frozen=True)
class Content:
    """`start` is None if the clock time is unknown. `spectra` is by epoch number."""

    title: str
    facts: dict[str, str]
    start: datetime | None
    scores: Sequence[EpochScore]
    spectra: dict[int, np.ndarray]
    open_spans: Sequence[Span]
    marks: Sequence[session.Event] = ()

    @property
    def states(self) -> int:
        """The finest scheme that holds every stage. Runs of one session may differ in model."""
        stages = {score.stage for score in self.scores} - {UNSCORED}
        return next(
            n
            for n in (5, 6, 4, 3, 2)
            if stages <= set(STATES[n])
            or (n < 5 and UNSCORED not in {collapse(s, n) for s in stages})
        )

    def stages(self) -> list[str]:
        """A stage for every 30 s from the first score to the last, `?` between runs."""
        first, states = self.scores[0].epoch, self.states
        stages = [UNSCORED] * (self.scores[-1].epoch - first + 1)
        for score in self.scores:
            stages[score.epoch - first] = collapse(score.stage, states)
        return stages

    def time(self, onset: float) -> datetime:
        """The local time of an onset. Without a start, onset 0 is a midnight."""
        if self.start is None:
            return datetime(2000, 1, 1) + timedelta(seconds=onset)
        return (self.start + timedelta(seconds=onset)).replace(tzinfo=None)

    def wake_by_hour(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The days, and for each day and hour the epochs awake and the epochs scored."""
        times = [self.time(score.onset + EPOCH_SECONDS / 2) for score in self.scores]
        days = {day: row for row, day in enumerate(sorted({time.date() for time in times}))}
        awake, scored = np.zeros((2, len(days), 24))
        for time, score in zip(times, self.scores, strict=True):
            awake[days[time.date()], time.hour] += score.stage == WAKE
            scored[days[time.date()], time.hour] += score.stage != UNSCORED
        names = [f"{day:%a %d %b}" if self.start else f"day {row + 1}" for day, row in days.items()]
        return names, awake, scored


def gather(source: Path, config: Config) -> Content:
    """A session is reported as it was scored at the time. A recording is scored now."""
    return (
        _of_session(session.Session(source)) if source.is_dir() else _of_recording(source, config)
    )


def _spectra(
    blocks: Blocks,
    sampling_frequency: float,
    labels: Sequence[str],
    scores: Sequence[EpochScore],
    first_epoch: int = 0,
) -> dict[int, np.ndarray]:
    """Each epoch's spectrum, from the first electrode behind its score, or else the first."""
    spectrograms, position = [Spectrogram(sampling_frequency) for _ in labels], 0
    for missing, block in blocks:
        for column, spectrogram in enumerate(spectrograms):
            spectrogram.push(position + missing, block[:, column])
        position += missing + len(block)
    columns = {
        score.epoch - first_epoch: labels.index(score.electrodes[0])
        for score in scores
        if score.electrodes and score.electrodes[0] in labels
    }
    return {
        first_epoch + epoch: spectrograms[columns.get(epoch, 0)].spectra[epoch]
        for epoch in spectrograms[0].spectra
    }


def _of_recording(path: Path, config: Config) -> Content:
    model = load_model(config.input.model)
    signals, scores = open_signals(path, model, config), list(score_path(path, model, config))
    facts = {
        "Signal": ", ".join(signals.montage.labels),
        "Model": model.name,
        "Gate": "simulated from the recording, at each 30 s boundary",
    }
    spans = [
        (s.onset + EPOCH_SECONDS, s.onset + 2 * EPOCH_SECONDS)
        for s in scores[:-1]
        if s.gate == "open"
    ]
    spectra = _spectra(signals.blocks(), signals.sampling_frequency, signals.montage.labels, scores)
    return Content(path.name, facts, signals.recording.start, scores, spectra, merged(spans))


def _of_session(stored: session.Session) -> Content:
    scores = sorted(stored.scores(), key=lambda score: score.epoch)
    spectra: dict[int, np.ndarray] = {}
    if not scores:
        raise RtsleepError(
            f"The session '{stored.folder}' has no scores yet; it needs 30 s of signal."
        )
    for run in stored.runs:
        try:
            count = len(run["derivations"]) if session.was_pooled(run) else 1
            blocks = stored.blocks(run, run["derivations"][:count], pool=True)
            rate, labels = run["sampling_frequency"], run["signals"][:count]
            spectra |= _spectra(blocks, rate, labels, scores, run["first_epoch"])
        except RtsleepError as error:
            logging.getLogger(__name__).warning("Part of the spectrogram is missing: %s", error)

    def each(texts: list[str]) -> str:
        return "; ".join(dict.fromkeys(texts))

    runs = stored.runs
    facts = {
        "Bed": each([run["config"]["output"]["bed"] for run in runs]),
        "Stream": each(
            [
                r["stream"]["name"] + " (a replay, not a patient)" * r["stream"]["replay"]
                for r in runs
            ]
        ),
        "Signal": each([", ".join(run["signals"]) for run in runs]),
        "Model": each([run["model"]["name"] for run in runs]),
    }
    spans = stored_open_spans(stored.gate_changes(), scores, [run["onset"] for run in runs])
    return Content(
        stored.folder.resolve().name,
        facts,
        stored.start,
        scores,
        spectra,
        spans,
        sorted(stored.marks()),
    )
