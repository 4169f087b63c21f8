"""One bed's story: faults alone and together, and after each the wait for the gate to open."""

import logging
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np

from rtsleep.files.recordings.edf import Recording
from rtsleep.gate.reasons import Cause
from rtsleep.live.alarms import Topic
from rtsleep.live.receivers.ward import Ward
from rtsleep.records import holds, journal_file
from rtsleep.records.marks import ACCEPT, CONFIRM, Mark
from rtsleep.records.session import MANIFEST, Session, eeg_files

from .bed import NIGHT_CHUNK, START, Bed, Outcome
from .clock import Script
from .faults import CONFUSING, FAULTS, TOUCHES, may_overlap
from .people import RATE

#: Seconds from the end of a fault in which the gate must open, and then its receivers know it.
COMEBACK, RECEIVERS_COMEBACK = 300, 12
#: What a stimulator adds to that: its longest block, and a rest.
_STIMULATORS_DELAY = 300
#: After real sleep the model is slow to be sure of wake. So much of that time is not counted.
_MODELS_DELAY = 0.75
#: With these reasons, wake is confirmed, and the gate is as open as the protocol lets it be.
_LIMITS = (Cause.DOSE, Cause.PROTOCOL, Cause.DOSES_LOST)
_MOST_FILES_A_FAULT, _MOST_LOG_LINES_A_FAULT, _MOST_LOG_LINES_AN_HOUR = 4, 30, 60
_DOZE = 0.5
NIGHT_FAULTS = ["clock set back", "connector restarts", "patient sleeps", "hold", "disk full"]
_ONSET_ERROR = 3.0  # seconds that one fault may cost the session's time


class Story:
    """`kinds` are the faults to draw from, and `calm` the mean seconds between them."""

    def __init__(self, bed: Bed, kinds: list[str], calm: float) -> None:
        self._bed, self._kinds, self._calm = bed, kinds, calm
        self._clock, self._oracle, self._outcome = bed.clock, bed.oracle, bed.outcome
        self._is_stimulated = bed.protocol not in ("no stimulator", "night")
        self._doze = 0.0 if self._is_stimulated else _DOZE
        self._calm_doze = NIGHT_CHUNK if bed.protocol == "night" else self._doze
        self._receivers_agree = False
        self._under_way: list[str] = []

    def tell(self, faults: int) -> Outcome:
        bed, outcome, oracle = self._bed, self._outcome, self._oracle
        self._clock.play(self._episodes(faults))
        self._clock.play(self._listen())
        bed.start_scripts()
        bed.run()
        outcome.signal_seconds, outcome.broken = oracle.samples / RATE, oracle.broken
        outcome.opens, outcome.scores = oracle.opens, len(oracle.published)
        outcome.stimuli = sum(len(person.received) for person in bed.people)
        self._check_sessions()
        return outcome

    def _listen(self) -> Script:
        """A ward, which follows the gate just as `GateClient` does."""
        ward = Ward(self._bed.station)
        while True:
            states = ward.states()
            if any(state.is_open for state in states):
                self._oracle.client_is_open()
            self._receivers_agree = [(s.is_open, s.stage) for s in states] == [(True, "W")]
            yield max(1.0, 10 * (self._bed.world.doze - _DOZE))

    def _episodes(self, faults: int) -> Script:
        bed, names = self._bed, []
        yield from self._come_back()
        while self._outcome.faults.total() < faults and not self._oracle.broken:
            bed.world.doze = self._calm_doze
            yield bed.chance.uniform(0, 2 * self._calm)
            bed.world.doze = 0.0
            yield _DOZE + 10 * max(self._calm_doze - _DOZE, 0)  # until everyone has woken
            yield from self._episode(names := self._draw())
        if self._oracle.broken:
            self._oracle.broken[0] += f" ({bed.protocol}; faults {names}; {bed.habits})"
        bed.end()

    def _draw(self) -> list[str]:
        chance, names = self._bed.chance, []
        for name in chance.choices(self._kinds, k=chance.choice([1, 1, 2, 3, 4])):
            if may_overlap([*names, name]):
                names.append(name)
        return names

    def _episode(self, names: list[str]) -> Script:
        bed, self._under_way = self._bed, list(names)
        self._outcome.faults.update(names)
        self._outcome.in_combination += len(names) * (len(names) > 1)
        bed.is_the_only_fault, bed.may_ask_about_patient = len(names) == 1, False
        bed.may_ask_about_lag = sum(bool(TOUCHES[name] & CONFUSING) for name in names) > 1
        # By a clock that stood still, a stream made on another computer seems older than it is.
        bed.may_suspect_a_twin |= {"power", "connector"} <= set().union(*map(TOUCHES.get, names))
        error = self._onset_error()
        for place, name in enumerate(names):
            self._clock.play(self._play(name, bed.chance.uniform(0, 15) * bool(place)))
        while self._under_way:
            yield 0.5
        yield 3  # so that an OPEN from before the end does not pass for the gate's return
        yield from self._come_back()
        if not bed.may_ask_about_lag:
            change = self._onset_error() - error
            self._oracle.require(abs(change) < _ONSET_ERROR, f"onsets moved by {change:.1f} s")

    def _play(self, name: str, delay: float) -> Script:
        yield delay
        yield from FAULTS[name](self._bed)
        self._under_way.remove(name)

    def _onset_error(self) -> float:
        return (self._bed.status.onset or 0.0) - self._clock.now

    def _come_back(self) -> Script:
        """Wait for the gate. The operator confirms what is true, if there was cause to ask."""
        bed, clock, oracle, ended = self._bed, self._clock, self._oracle, self._clock.now
        deadline, is_back = ended + COMEBACK + _STIMULATORS_DELAY * self._is_stimulated, False
        while not is_back and clock.now < deadline and not oracle.broken:
            yield 1
            is_limited = bed.is_running and bed.status.gate.reason.cause in _LIMITS
            deadline += _MODELS_DELAY * (bed.status.gate.reason.cause is Cause.UNSURE)
            is_back = oracle.last_open_at >= ended or is_limited
            bed.world.doze = self._doze * (clock.now > ended + 20)
            if bed.status.is_distrusted:  # a damaged journal forgets that it was accepted
                bed.order(Mark(ACCEPT, "again"))
            if (question := bed.status.question) is None or clock.now < ended + 10:
                continue
            about_patient = bed.may_ask_about_patient or bed.may_suspect_a_twin
            if bed.may_ask_about_lag if bed.has_alarm(Topic.LAG) else about_patient:
                bed.order(Mark(CONFIRM, question.key))
                self._outcome.confirmations += 1
                yield 2
        oracle.require(is_back, f"the gate stays closed: {bed.status.gate.reason}")
        if not self._is_stimulated:
            self._outcome.comebacks.append(clock.now - ended)
            yield from self._receivers_come_back(ended)

    def _receivers_come_back(self, ended: float) -> Script:
        deadline = self._clock.now + RECEIVERS_COMEBACK
        while not (heard := self._receivers_agree and self._oracle.last_pulse_at >= ended):
            if not self._oracle.is_open:
                return
            if self._clock.now > deadline:
                break
            yield 1
        self._oracle.require(heard, "the ward or the trigger line did not come back")

    def _check_sessions(self) -> None:
        bed, oracle = self._bed, self._oracle
        stored, numbers, files, lines = set(), 0, 0, 0
        for manifest in bed.home.rglob(MANIFEST):
            folder = manifest.parent
            stored |= {(score.epoch, score.stage) for score in Session(folder).scores()}
            files += len(eeg_files(folder))
            lines += sum(len(log.read_text().splitlines()) for log in folder.glob("log.txt"))
            for path in eeg_files(folder).values():
                numbers += sum(np.isfinite(v).sum() for _, v in Recording(path).blocks([0]))
        faults, missing = self._outcome.faults.total() + 1, (oracle.numbers - numbers) / RATE
        if not bed.may_have_lost_rows:  # what waits for a full disk dies with the process
            lost = [s["epoch"] for s in oracle.published if (s["epoch"], s["stage"]) not in stored]
            oracle.require(not lost, f"published scores are not in the session: {lost[:5]}")
            # A kill or a sleep loses one pull, and a break the second that was being judged.
            cut_short = self._outcome.starts + self._outcome.faults["computer sleeps"]
            oracle.require(missing <= 5 * cut_short + faults, f"{missing} s of EEG are lost")
        oracle.require(files <= _MOST_FILES_A_FAULT * faults + self._outcome.stimuli, "many files")
        hours = (self._clock.now - START) / 3600
        most_lines = _MOST_LOG_LINES_A_FAULT * faults + _MOST_LOG_LINES_AN_HOUR * hours
        oracle.require(lines <= most_lines, f"{lines} lines of log")


def simulate(
    seed: int,
    faults: int,
    kinds: list[str] | None = None,
    protocol: str = "no stimulator",
    data: Path | None = None,
    calm: float = 5,
) -> Outcome:
    """Put one bed through about so many faults. The same seed gives the same story."""
    logger = logging.getLogger("rtsleep")
    with ExitStack() as stack:
        # A pretended kill leaves its EEG file open, and Windows deletes no open file.
        scratch = tempfile.TemporaryDirectory(prefix="rtsleep-sim-", ignore_cleanup_errors=True)
        home = stack.enter_context(scratch)
        never_sync = ("PRAGMA journal_mode = PERSIST", "PRAGMA synchronous = OFF")
        for patch in (
            mock.patch.dict(os.environ, RTSLEEP_HOME=home),
            mock.patch("os.fsync", lambda _: None),  # only a power cut would tell
            mock.patch.object(journal_file, "_PRAGMAS", never_sync),
            mock.patch.object(holds, "_DISK_SECONDS", None),  # real time must not count
            mock.patch("rtsleep.live.loop.warm_up", lambda _: None),
            mock.patch.object(logger, "level", logging.INFO),
            mock.patch.object(logger, "propagate", False),
            mock.patch.object(logger, "handlers", [logging.NullHandler()]),
        ):
            stack.enter_context(patch)
        bed = Bed(seed, protocol, Path(home), data)
        return Story(bed, kinds or list(FAULTS), calm).tell(faults)
