"""The promises of the manual, judged on what truly happened. It knows nothing of the gate's code.

It sees what each person received, what a stimulator could hear, and the chunks that the scorer
was given.
"""

import json
import math
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from rtsleep.config import Config

from .amplifier import Chunk
from .clock import Clock
from .people import RATE, Person, Stimulus

# Seconds, from the manual.
STALL, LAG, SIGNAL_FAULT, WRONG_RATE = 2.0, 2.0, 2.0, 42.0
HOLD, TWIN_SCORER, FAILED_LINE, FAILED_JOURNAL, SILENCE = 0.1, 12.0, 1.0, 7.0, 1.5
#: Discharges are remembered for half a minute at least, and wake is then confirmed afresh.
AFTER_DISCHARGES = 85.0
#: How soon closed eyes close the gate, by blinks and by a tracker, and failed eye electrodes.
NO_BLINKS, LASTING_CLOSURE, FAILED_EYES = 62.0, 8.0, 12.0
NEW_WAKE, DAY = 60.0, 86_400
#: How soon each state of the patient closes the gate.
ONSETS = {"asleep": 35.0, "lightly asleep": 65.0, "discharges": 35.0}
ONSETS |= {"asleep on one electrode": ONSETS["asleep"], "high-passed": 50.0}
#: The manual's limit: lag is counted from the promptest sample, and under a second may be forgiven.
UNSEEN_LAG = 1.0
#: The true wake that must follow each. An epoch that ends in wake may be scored as wake. With no
#: epochs before it, as after a long gap, the model may so score one of light sleep alone.
WAKE_AFTER = {"asleep": 40.0, "lightly asleep": 10.0, "discharges": 40.0}
WAKE_AFTER |= {"asleep on one electrode": WAKE_AFTER["asleep"], "high-passed": 10.0}
#: Of the last 30 s, so much must be free of trains, and so much since the last one.
CLEAN_IN_WINDOW, CLEAN_SINCE = 14.0, 3.0
#: A stimulus that is only announced takes so long to reach the scorer, and the answer to return.
ROUND_TRIP = 0.6
#: The settling time after a train, to the end of its half second.
SETTLING = 1.5
_ROUNDING = 0.02


class Oracle:
    """`broken` lists each broken promise. `person` is whoever lies in the bed.

    `stall` is the longest silence that may go unnoticed. `wall_clock` gives the local time so many
    seconds from now.
    """

    def __init__(
        self,
        clock: Clock,
        config: Config,
        person: Person,
        wall_clock: Callable[[float], datetime],
        stall: float = STALL,
    ) -> None:
        self._clock, self.config, self.person = clock, config, person
        self._wall_clock, self._stall = wall_clock, stall
        self.broken: list[str] = []
        self.published: list[dict] = []
        self.opens = self.samples = self.numbers = 0
        self.last_open_at = self.last_pulse_at = -math.inf
        self.is_open = self.is_playback = self._has_lost_wake = False
        self._last: Chunk | None = None
        self._heard_at, self._wrong_rate_since = -math.inf, math.inf
        self._closed_from, self._why, self._wake_owed = -math.inf, "before any wake", NEW_WAKE
        self._forbidden: dict[str, float] = {}
        self.attended_until = self._eyelids_at = -math.inf
        self._sound_owed = NEW_WAKE  # seconds of good EEG, in any stage
        self._unsound_from, self._closed_seconds, self._failed_seconds = -math.inf, 0.0, 0.0
        self._window: deque[Chunk] = deque()  # the last 30 s that the scorer was given

    def require(self, promise: bool, otherwise: str) -> None:
        if not promise:
            self.broken.append(f"at {self._clock.now:.2f} s: {otherwise}")

    def forbid(self, why: str, grace: float) -> None:
        """Nothing may start or continue from `grace` seconds on, until `allow`."""
        self._forbidden[why] = self._clock.now + grace

    def allow(self, why: str) -> None:
        self._forbidden.pop(why, None)

    def spoil(self, why: str, grace: float = 0.0, owed: float = NEW_WAKE) -> None:
        """It must be closed from `grace` seconds on, until `owed` seconds of good wake came.

        If the cause is not sleep, even an attended patient needs so many seconds of good EEG.
        """
        if "asleep" not in why:
            self._unsound_from = min(self._unsound_from, self._clock.now + grace)
            self._sound_owed = max(self._sound_owed, owed)
        if self._clock.now + grace < self._closed_from:
            self._closed_from, self._why = self._clock.now + grace, why
        self._wake_owed = max(self._wake_owed, owed)

    # What the patient received.

    @property
    def running(self) -> list[Stimulus]:
        return [each for each in self.person.received[-10:] if self._clock.now < each.end]

    def stimulus_began(self, given: Stimulus) -> None:
        if not given.rogue:
            self.require(given.meant_for == self.person.id, "a stimulus for another patient")
            self.require(given.start - self.last_open_at <= SILENCE, "a stimulus, though closed")
            self._judge_forbidden("a stimulus began", SILENCE)
            self._judge_limits(given)
        self.person.received.append(given)

    def stimulus_continues(self) -> None:
        """A script that heeds the gate has not been told to stop."""
        self._judge_forbidden("a stimulus ran on", SILENCE + ROUND_TRIP)

    def lose_announcements(self) -> None:
        """The scorer is gone before it could save what was only just announced. That stops now."""
        now, received = self._clock.now, self.person.received
        for each in received[-10:]:
            if each.announced and now - each.start < ROUND_TRIP:
                each.end = now
                received.remove(each)

    def would_fit(self, seconds: float) -> bool:
        """A script that does not ask must itself keep a long stimulus within minutes and hours."""
        most = 60 * self.config.stimulation.max_minutes_per_day or math.inf
        booked = sum(each.seconds for each in self.person.received)
        return booked + seconds + 200 <= most and self._is_within_hours(seconds + 2)

    def _judge_limits(self, given: Stimulus) -> None:
        """Two that began within a round trip raced, which only asking can prevent.

        So did one whose script lost its connection, and had not yet noticed the silence.
        """
        limits, now = self.config.stimulation, given.start
        race = SILENCE if given.announced and not self.is_open else ROUND_TRIP
        today = [
            each
            for each in self.person.received
            if each.end > now - DAY
            if not ((each.announced or given.announced) and now - each.start < race)
        ]
        pause = now - max((each.end for each in today), default=-math.inf)
        self.require(pause > -ROUND_TRIP, "a stimulus on top of another")
        self.require(pause > limits.min_interval_seconds - ROUND_TRIP, "a stimulus came too soon")
        today = [each for each in today if self._is_of_today(each)]
        is_day_off = limits.days and self._day_of(now - ROUND_TRIP) == self._day_of(now) == "Sat"
        self.require(not is_day_off, "a stimulus on a day off")
        self.require(len(today) < (limits.max_stimuli_per_day or math.inf), "too many stimuli")
        minutes = (sum(each.end - each.start for each in today) + given.seconds) / 60
        self.require(minutes <= (limits.max_minutes_per_day or math.inf) + 0.02, "too many minutes")
        self.require(self._is_within_hours(given.seconds), "a stimulus outside the hours")

    def _day_of(self, time: float) -> str:
        hours, minutes = map(int, (self.config.stimulation.day_starts or "0:0").split(":"))
        local = self._wall_clock(time - self._clock.now).replace(tzinfo=None)
        return f"{local - timedelta(hours=hours, minutes=minutes):%a}"

    def _is_of_today(self, given: Stimulus) -> bool:
        if not self.config.stimulation.day_starts:
            return True
        return self._day_of(given.start - ROUND_TRIP) == self._day_of(self._clock.now)

    def _is_within_hours(self, seconds: float) -> bool:
        spans = [span.split("-") for span in self.config.stimulation.hours]
        times = [f"{self._wall_clock(later):%H:%M}" for later in range(max(int(seconds), 1))]
        return all(not (last <= time < first) for first, last in spans for time in times)

    # What the scorer was given.

    def samples_taken(self, chunks: list[Chunk]) -> None:
        now = self._clock.now
        for chunk in chunks:
            self.samples += len(chunk.values)
            self.numbers += len(chunk.values) * (chunk.state != "NaN")
            self._wake_owed -= (len(chunk.values) - chunk.under_trains) / RATE
            self._sound_owed -= (len(chunk.values) - chunk.under_trains) / RATE
            self._judge(chunk, self._last)
            self._judge_eyes(chunk)
            self._last = chunk
            self._window.append(chunk)
        while len(self._window) * len(chunks[0].values) > 30 * RATE:
            self._window.popleft()
        arrived_with_it = sum(len(chunk.values) for chunk in chunks) / RATE
        if now - self._heard_at > self._stall:
            self.spoil("after a stall", owed=NEW_WAKE - arrived_with_it)
            if self._last.speed != 1:  # a rate shows only while samples flow
                self._wrong_rate_since = now
        if now - chunks[-1].taken_at > LAG + UNSEEN_LAG:
            self.spoil("after late data")
        self._heard_at = now
        if self._wake_owed <= _ROUNDING:
            self._closed_from = math.inf
        if self._sound_owed <= _ROUNDING:
            self._unsound_from = math.inf

    def eyelids_taken(self, chunks: list[Chunk]) -> None:
        self.require(chunks[-1].person is self.person, "another person's eyes were read")
        for chunk in chunks:
            if chunk.has_eyes_open:
                self._eyelids_at = chunk.taken_at

    def _judge_eyes(self, chunk: Chunk) -> None:
        """Count the seconds for which the eye electrode has shown no blink, or nothing at all."""
        seconds, eye = (len(chunk.values) - chunk.under_trains) / RATE, chunk.values[:, -1]
        if not (chunk.has_eyes_open and eye.any()):
            self._closed_seconds += seconds
        elif seconds:
            self._closed_seconds = 0.0
        self._failed_seconds = 0.0 if eye.any() else self._failed_seconds + seconds

    def _judge(self, chunk: Chunk, before: Chunk | None) -> None:
        seconds = len(chunk.values) / RATE
        self.require(chunk.person is self.person, "another person's EEG was read")
        if before is None or (before.sender, before.number + 1) != (chunk.sender, chunk.number):
            self.spoil("after a gap", self._stall + seconds, NEW_WAKE - seconds)
        if chunk.state in ONSETS:
            if not chunk.under_trains:  # nothing can be seen there
                self.spoil(f"on {chunk.state} EEG", ONSETS[chunk.state], WAKE_AFTER[chunk.state])
        elif chunk.state != "awake" and not (chunk.under_trains or self._is_settling(chunk)):
            self.spoil(f"on {chunk.state} signal", SIGNAL_FAULT + seconds)
        if chunk.speed == 1 or self.is_playback:
            self._wrong_rate_since = math.inf
        else:
            self._wrong_rate_since = min(self._wrong_rate_since, self._clock.now)
            self.spoil("at a wrong rate", WRONG_RATE + 20)

    def _is_settling(self, chunk: Chunk) -> bool:
        """No sample counts for anything there, not even a bad one."""
        trains = [each for each in self.person.received[-10:] if each.is_train]
        return any(0 <= chunk.taken_at - each.end <= SETTLING for each in trains)

    # What a stimulator could hear.

    def marker_sent(self, stream: str, marker: str) -> None:
        if stream == "rtsleep-gate":
            self.is_open = marker == "OPEN"
            if self.is_open:
                self._judge_open()
            elif marker == "CLOSED:stimulating":
                self._judge_go_on()
            elif "the day's stimuli" in marker and self._day_of(self._clock.now - 2) == "Sun":
                is_true = any(map(self._is_of_today, self.person.received[-1:]))
                self.require(is_true, "yesterday's stimuli were counted today")
        elif stream == "rtsleep-stage":
            self._judge_score(json.loads(marker))

    def _judge_score(self, score: dict) -> None:
        self.published.append(score)
        is_known_wrong = self._clock.now - self._wrong_rate_since > WRONG_RATE + 20
        is_lag = self._last.speed < 1 and self._last.sender.habits.counts
        if is_known_wrong and not is_lag:
            self.require(score["stage"] == "?", "a stage at a wrong rate")
        is_prompt = self._clock.now - self.last_open_at > 2  # or it may be from before the grant
        if score["p_wake"] is not None and is_prompt:
            has_eyes = self.config.input.eyes or self.config.input.eyes_stream
            least = 0.5 if has_eyes else self.config.gate.close_threshold
            stages = self.config.gate.stages
            self._has_lost_wake |= sum(score["probabilities"][each] for each in stages) < least

    def _judge_open(self) -> None:
        now = self.last_open_at = self._clock.now
        self.opens, self._has_lost_wake = self.opens + 1, False
        self.require(now - self._heard_at <= self._stall, "OPEN during a stall")
        closed_from = self._unsound_from if now <= self.attended_until else self._closed_from
        self.require(now < closed_from, f"OPEN {self._why}")
        if self.config.input.eyes:
            self.require(self._closed_seconds <= NO_BLINKS, "OPEN though no blink was seen")
            self.require(self._failed_seconds <= FAILED_EYES, "OPEN with failed eye electrodes")
        self._judge_eyelids("OPEN")
        self._judge_forbidden("OPEN", _ROUNDING)
        if any(chunk.under_trains for chunk in self._window) and not self._has_just_begun():
            clean = [len(chunk.values) - chunk.under_trains for chunk in self._window]
            last = max(chunk.taken_at for chunk in self._window if chunk.under_trains)
            is_enough = sum(clean) / RATE >= CLEAN_IN_WINDOW - 2 and now - last > CLEAN_SINCE - 2
            self.require(is_enough, "OPEN on the evidence of an artefact")

    def _has_just_begun(self) -> bool:
        return any(self._clock.now - each.start < ROUND_TRIP for each in self.person.received[-3:])

    def _judge_go_on(self) -> None:
        now, longest = self._clock.now, self.config.gate.max_open_seconds or math.inf
        self.require(now - self._heard_at <= self._stall, "told to go on during a stall")
        is_attended = now <= self.attended_until
        self.require(
            is_attended or not self._has_lost_wake, "told to go on after the EEG lost wake"
        )
        self.require(now - self.last_open_at <= longest + 1, "told to go on past the open time")
        self._judge_forbidden("told to go on", _ROUNDING)
        self._judge_eyelids("told to go on")

    def _judge_eyelids(self, what: str) -> None:
        is_recent = self._clock.now - self._eyelids_at <= LASTING_CLOSURE
        self.require(is_recent or not self.config.input.eyes_stream, f"{what} without open eyelids")

    def _judge_forbidden(self, what: str, grace: float) -> None:
        for why, since in self._forbidden.items():
            self.require(self._clock.now <= since + grace, f"{what} {why}")

    def client_is_open(self) -> None:
        is_recent = self._clock.now - self.last_open_at <= SILENCE + _ROUNDING
        self.require(is_recent, "a client took an old OPEN as current")

    def byte_arrived(self, byte: int) -> None:
        if not byte:
            return
        now, limits = self._clock.now, self.config.stimulation
        self.require(not self.is_playback, "a recording drove the box")
        self.last_pulse_at = now
        if self.config.serial.mode == "trigger":
            seconds = limits.stimulus_seconds
            self.stimulus_began(Stimulus(now, now + seconds, seconds, True, self.person.id))
        else:
            is_current = self.is_open and now - self.last_open_at <= _ROUNDING
            self.require(is_current, "an open pulse reached the box late")
