"""Sessions laid on the clock, for the windows to draw and look back through. It holds no Qt."""

import bisect
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError, describe
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.records.corrections import correct_mark
from rtsleep.records.marks import Signature
from rtsleep.records.observations import Observation, observations
from rtsleep.records.patients import Patient
from rtsleep.records.session import Event
from rtsleep.records.session_view import SessionView
from rtsleep.scorer import EpochScore
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS, UNSCORED, WAKE, flag_stage
from rtsleep.ui.looking_back.stored_eeg import stored_spectra

KEPT_SECONDS = 8 * DAY_SECONDS
#: Spectra are worked out 8 h at a go. Done gently, that takes about this share of a core.
_EPOCHS_AT_A_GO, _GENTLE_SHARE = 960, 0.06
_CLOCK_DOUBT_SECONDS = 2  # between the times that two runs give one moment
_BETWEEN_EPOCHS = 2  # seconds that a slow amplifier's clock may leave between two epochs


#: Is told the Unix time and the kind of a mark, as first made, before that is changed.
Correcting = Callable[[float, str], None]


class Record:
    """Parts in order of time. `changes` counts up whenever there is something new to draw.

    In a study it `asks_who` makes or corrects a mark, or releases a hold.
    """

    def __init__(
        self, correcting: Correcting | None = None, patient: Patient | None = None
    ) -> None:
        self._correcting, self._patient = correcting, patient
        self.asks_who = patient is not None and patient.enrolment() is not None
        self.observations: list[Observation] = []
        self.parts: list[SessionView] = []
        self.problems: list[str] = []
        self.changes = 0
        self._unfilled: list[SessionView] = []
        self._closed = threading.Event()
        self._reader: threading.Thread | None = None

    def read(self, folders: Sequence[Path], seconds: float = KEPT_SECONDS) -> None:
        """Take the last `seconds` of these sessions, without their spectra."""
        since = -np.inf
        for folder in reversed(folders):
            try:
                part = SessionView.read(folder)
            except (RtsleepError, OSError) as error:
                self.problems.append(describe(error))
                continue
            if part.scores:
                end = part.zero + part.scores[-1].onset
                if end < since:
                    break
                since = max(since, end - seconds)
                part.keep_between(since, np.inf)
            self.parts.insert(0, part)
        self._unfilled = self.parts[::-1]
        self.read_observations()
        self.changes += 1

    def read_observations(self) -> None:
        """Call it now and then, since a command may add one. They include those withdrawn."""
        try:
            found = observations(self._patient) if self._patient else []
        except (RtsleepError, OSError) as error:
            self.problems = list(dict.fromkeys([*self.problems, describe(error)]))
        else:
            self.changes += found != self.observations
            self.observations = found

    def fill_in(self, *, gently: bool) -> None:
        """Work out the spectra of what was read, in the background and from the newest back."""
        if self._unfilled:
            parts, self._unfilled = self._unfilled, []
            self._reader = threading.Thread(target=self._fill, args=(parts, gently), daemon=True)
            self._reader.start()

    @property
    def is_reading(self) -> bool:
        return bool(self._unfilled) or (self._reader is not None and self._reader.is_alive())

    def close(self) -> None:
        self._closed.set()

    def keep_between(self, start: float, end: float) -> None:
        for part in self.parts:
            part.keep_between(start, end)
        self.changes += 1

    def epoch_at(self, when: float) -> tuple[SessionView, EpochScore] | None:
        """The epoch that covers this Unix time."""
        for part in reversed(self.parts):
            after = bisect.bisect(part.scores, when - part.zero, key=lambda score: score.onset)
            for score in part.scores[after - 1 : after]:
                if when - part.zero - score.onset < EPOCH_SECONDS + _BETWEEN_EPOCHS:
                    return part, score
        return None

    def epoch_beside(self, when: float, later: bool) -> tuple[SessionView, EpochScore] | None:
        """The next epoch that starts after this time, or the last before it, across any gap."""
        starts = (part.zero + score.onset for part in self.parts for score in part.scores)
        if later:
            found = min((start for start in starts if start > when + 1), default=None)
        else:
            found = max((start for start in starts if start < when - 1), default=None)
        return None if found is None else self.epoch_at(found + 1)

    @property
    def newest(self) -> float:
        """The Unix time of the newest epoch's start."""
        return max(
            (part.zero + s.onset for part in self.parts for s in part.scores[-1:]), default=0
        )

    def stimuli_since(self, since: float) -> list[SessionStimulus]:
        """One that ran over a restart is in two parts, and is given once."""
        found: list[SessionStimulus] = []
        for part in self.parts:
            if own := [one for one in part.stimuli if part.zero + one.onset > since]:
                found += own
                since = part.zero + own[-1].onset + _CLOCK_DOUBT_SECONDS
        return found

    def end_early(self, began: float, label: str, seconds: float) -> None:
        """The stimulus that `began` at this Unix time lasted so long, in each part that has it."""
        for part in self.parts:
            doubt = 1e-3 if part is self.parts[-1] else _CLOCK_DOUBT_SECONDS
            for place in reversed(range(len(part.stimuli))):
                one = part.stimuli[place]
                if part.zero + one.onset < began - doubt:
                    break
                if part.zero + one.onset < began + doubt and one.label in (label, ""):
                    part.stimuli[place] = one._replace(delivered=min(seconds, one.delivered))

    def marks_since(self, since: float, kind: str) -> list[Event]:
        marks = ((part.zero, mark) for part in self.parts for mark in part.marks)
        return [mark for zero, mark in marks if mark.kind == kind and zero + mark.onset >= since]

    def last_marked(self, kind: str) -> float:
        """The Unix time at which such a mark was last made, whatever became of it."""
        firsts = ((part.zero, own[0]) for part in self.parts for own in part.versions)
        return max((zero + mark.onset for zero, mark in firsts if mark.kind == kind), default=0)

    def minutes_since(self, since: float) -> dict[str, float]:
        """Minutes awake, asleep and unscored, in the epochs that start after this Unix time."""
        epochs = Counter(
            state_of(score)
            for part in self.parts
            for score in part.scores
            if part.zero + score.onset > since + 1
        )
        return {key: epochs[key] * EPOCH_SECONDS / 60 for key in ("awake", "asleep", "unscored")}

    def correct(
        self, part: SessionView, versions: list[Event], corrected: Event, signature: Signature
    ) -> None:
        """Add a version to one of a part's marks, in its session too."""
        if self._correcting is not None:
            self._correcting(part.zero + versions[0].onset, versions[0].kind)
        if part.folder is not None:
            correct_mark(part.folder, versions[0], corrected, *signature)
        versions.append(corrected)
        self.changes += 1

    def _fill(self, parts: Iterable[SessionView], gently: bool) -> None:
        done, worked = 0, time.thread_time()
        for part in parts:
            with suppress(RtsleepError, OSError):  # a click on such an epoch says what is wrong
                for spectra in stored_spectra(part):
                    part.spectra.update(spectra)
                    done += len(spectra)
                    if self._closed.is_set():
                        return
                    if done >= _EPOCHS_AT_A_GO:
                        self.changes += 1
                        self._closed.wait(gently * (time.thread_time() - worked) / _GENTLE_SHARE)
                        done, worked = 0, time.thread_time()
        self.changes += 1


def observation_words(observation: Observation) -> str:
    text = f": {observation.text}" if observation.text else ""
    return f"{observation.summary}{text} ({observation.by})"


def state_of(score: EpochScore) -> str:
    """As the flag gives it."""
    stage = flag_stage(score.stage, score.probabilities)
    return {WAKE: "awake", UNSCORED: "unscored"}.get(stage, "asleep")
