"""What the window knows, built from a job's events. It holds no Qt."""

import math
import time
from collections import Counter, deque
from contextlib import suppress

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files import session
from rtsleep.gate import SCORE_OVERDUE, GateState
from rtsleep.live.events import Began, Ended, Event, Marked, Samples, Status
from rtsleep.live.markers import SILENCE_SECONDS
from rtsleep.reasons import Cause, Reason
from rtsleep.report.periods import Span, open_spans, stored_open_spans
from rtsleep.scorer import EpochScore
from rtsleep.signal.faults import FAULTS
from rtsleep.signal.roster import IN_USE, ElectrodeState
from rtsleep.signal.spectrogram import Spectrogram
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE

KEPT_EPOCHS = 2 * 2880  # two days
_MOST_EVENTS = 10_000
_SEEN_IN_THE_SIGNAL = (Cause.BAD_SIGNAL, Cause.ABNORMAL_EEG)


class History:
    """The last two days, and whether the newest result can be trusted."""

    def __init__(self) -> None:
        self.began: Began | None = None
        self.status: Status | None = None
        self.ended: Ended | None = None
        self.scores: deque[EpochScore] = deque()
        self.spectra: dict[int, np.ndarray] = {}
        self.marks: deque[session.Event] = deque(maxlen=_MOST_EVENTS)
        self.epochs: Counter[str] = Counter()  # awake, asleep and unscored, over the whole session
        self.traced = 0  # the electrode whose trace and spectra are drawn
        self._earlier_spans: list[Span] = []
        self._changes: deque[session.Event] = deque(maxlen=_MOST_EVENTS)
        self._spectrogram: Spectrogram | None = None
        self._heard_at = -math.inf

    def take(self, event: Event) -> np.ndarray | None:
        """Note an event. For samples, gives the trace to draw."""
        if isinstance(event, Samples) and self._spectrogram and self.began:
            trace = self._spectrogram.push(event.position, event.values[:, self.traced])
            while self._spectrogram.spectra:
                epoch, spectrum = self._spectrogram.spectra.popitem()
                self.spectra[self.began.first_epoch + epoch] = spectrum
            return trace
        if isinstance(event, Status):
            was_open = self.status is not None and self.status.gate.is_open
            if event.gate.is_open != was_open and event.onset is not None:
                self._changes.append(
                    session.Event(event.onset, "closed" if was_open else "open", "")
                )
            self.status, self._heard_at = event, event.sent_at
            in_use = [n for n, state in enumerate(event.electrodes) if state.use == IN_USE]
            if in_use and self.traced not in in_use:
                self.traced = in_use[0]
        elif isinstance(event, EpochScore):
            self._add(event)
        elif isinstance(event, Marked) and event.onset is not None:
            self.marks.append(session.Event(event.onset, *event.mark))
        elif isinstance(event, Began):
            self._begin(event)
        elif isinstance(event, Ended):
            self.ended = event
        return None

    @property
    def trouble(self) -> str:
        """Why the signal or the scorer cannot be relied on now, or nothing."""
        if self.ended is not None:
            return "scoring has stopped" if self.ended.error else "scoring has ended"
        if self.status is None:
            return "starting"
        if time.monotonic() - self._heard_at > SILENCE_SECONDS:
            return "the scorer does not answer"
        return self.status.trouble

    @property
    def gate(self) -> GateState:
        if self.status is None or self.trouble:
            return GateState(False, Reason(Cause.SILENT, self.trouble))
        return self.status.gate

    def current(self) -> tuple[EpochScore | None, str]:
        """The score that may be shown as current, or why there is none."""
        if self.trouble or self.status is None:
            return None, self.trouble
        if not self.scores or not self.scores[-1].probabilities:
            quality = self.scores[-1].quality if self.scores else ""
            return (
                None,
                f"last 30 s: {FAULTS[quality]}" if quality in FAULTS else "waiting for a score",
            )
        score = self.scores[-1]
        if (self.status.onset or 0.0) - score.onset - EPOCH_SECONDS > SCORE_OVERDUE:
            return None, "waiting for a score"
        return (None, "neither wake nor natural sleep") if score.stage == UNSCORED else (score, "")

    def electrodes(self) -> tuple[tuple[ElectrodeState, ...], bool]:
        """Each electrode's last known state, and whether that is of the signal as it is now."""
        trouble = self.trouble
        is_of_signal = isinstance(trouble, Reason) and trouble.cause in _SEEN_IN_THE_SIGNAL
        return self.status.electrodes if self.status else (), not trouble or is_of_signal

    def open_spans(self) -> list[Span]:
        now = self.status.onset if self.status else None
        return self._earlier_spans + open_spans(list(self._changes), now or 0.0)

    def _begin(self, began: Began) -> None:
        self.began, self._spectrogram = began, Spectrogram(began.sampling_frequency)
        if began.folder is None or not began.first_epoch:
            return
        with suppress(RtsleepError, OSError):  # a session that is continued shows its past
            stored = session.Session(began.folder)
            scores = [score for score in stored.scores() if score.epoch < began.first_epoch]
            changes = [change for change in stored.gate_changes() if change.onset < began.onset]
            self._earlier_spans = stored_open_spans(
                changes, scores, [run["onset"] for run in stored.runs]
            )
            self.marks.extend(stored.marks())
            for score in scores:
                self._add(score)

    def _add(self, score: EpochScore) -> None:
        self.epochs[{WAKE: "awake", UNSCORED: "unscored"}.get(score.stage, "asleep")] += 1
        self.scores.append(score)
        while self.scores[0].epoch <= score.epoch - KEPT_EPOCHS:
            self.spectra.pop(self.scores.popleft().epoch, None)
