"""The promises of docs/gate.md, judged on what truly happened. It knows nothing of the gate's code.

It sees only what a stimulator could hear, and the chunks that the scorer was given.
"""

import json
import math

from .amplifier import RATE, Chunk
from .clock import Clock

# Seconds, from the manual.
STALL, LAG, SIGNAL_FAULT, SLEEP_ONSET, WRONG_RATE = 2.0, 2.0, 2.0, 35.0, 42.0
HOLD, TWIN_SCORER, FAILED_LINE, SILENCE = 0.1, 12.0, 1.0, 1.5
NEW_WAKE = 60.0
#: The manual's limit: lag is counted from the promptest sample, and under a second may be forgiven.
UNSEEN_LAG = 1.0
#: An epoch that is wake but for its first seconds may count as wake.
NEW_WAKE_AFTER_SLEEP = 40.0
_ROUNDING = 0.02


class Oracle:
    """`broken` lists each broken promise. `stall` is the longest silence that may go unnoticed."""

    def __init__(self, clock: Clock, stall: float = STALL) -> None:
        self._clock, self._stall = clock, stall
        self.broken: list[str] = []
        self.published: list[dict] = []
        self.opens = self.samples = self.numbers = 0
        self.last_open_at = self.last_pulse_at = -math.inf
        self.is_open = False
        self._last: Chunk | None = None
        self._heard_at, self._wrong_rate_since = -math.inf, math.inf
        self._closed_from, self._why, self._wake_owed = -math.inf, "before any wake", NEW_WAKE
        self._forbidden: dict[str, float] = {}

    def require(self, promise: bool, otherwise: str) -> None:
        if not promise:
            self.broken.append(f"at {self._clock.now:.2f} s: {otherwise}")

    def forbid(self, why: str, grace: float) -> None:
        """It must be closed from `grace` seconds on, until `allow`."""
        self._forbidden[why] = self._clock.now + grace

    def allow(self, why: str) -> None:
        del self._forbidden[why]

    def spoil(self, why: str, grace: float = 0.0, owed: float = NEW_WAKE) -> None:
        """It must be closed from `grace` seconds on, until `owed` seconds of good wake came."""
        if self._clock.now + grace < self._closed_from:
            self._closed_from, self._why = self._clock.now + grace, why
        self._wake_owed = max(self._wake_owed, owed)

    def samples_taken(self, chunks: list[Chunk]) -> None:
        now = self._clock.now
        for chunk in chunks:
            self.samples += len(chunk.values)
            self.numbers += len(chunk.values) * (chunk.state != "NaN")
            self._wake_owed -= len(chunk.values) / RATE
            self._judge(chunk, self._last)
            self._last = chunk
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

    def _judge(self, chunk: Chunk, before: Chunk | None) -> None:
        seconds = len(chunk.values) / RATE
        self.require(chunk.is_patients, "another person's EEG was read")
        if before is None or (before.sender, before.number + 1) != (chunk.sender, chunk.number):
            self.spoil("after a gap", self._stall + seconds, NEW_WAKE - seconds)
        if chunk.state == "asleep":
            self.spoil("in sleep", SLEEP_ONSET, NEW_WAKE_AFTER_SLEEP)
        elif chunk.state != "awake":
            self.spoil(f"on {chunk.state} signal", SIGNAL_FAULT + seconds)
        if chunk.speed == 1:
            self._wrong_rate_since = math.inf
        else:
            self._wrong_rate_since = min(self._wrong_rate_since, self._clock.now)
            self.spoil("at a wrong rate", WRONG_RATE + 20)

    def marker_sent(self, stream: str, marker: str) -> None:
        if stream == "rtsleep-gate":
            self.is_open = marker == "OPEN"
            if self.is_open:
                self._judge_open()
        elif stream == "rtsleep-stage":
            self.published.append(score := json.loads(marker))
            is_known_wrong = self._clock.now - self._wrong_rate_since > WRONG_RATE + 20
            is_lag = self._last.speed < 1 and self._last.sender.habits.counts
            if is_known_wrong and not is_lag:
                self.require(score["stage"] == "?", "a stage at a wrong rate")

    def _judge_open(self) -> None:
        now = self.last_open_at = self._clock.now
        self.opens += 1
        self.require(now - self._heard_at <= self._stall, "OPEN during a stall")
        self.require(now < self._closed_from, f"OPEN {self._why}")
        for why, since in self._forbidden.items():
            self.require(now <= since + _ROUNDING, f"OPEN {why}")

    def client_is_open(self) -> None:
        is_recent = self._clock.now - self.last_open_at <= SILENCE + _ROUNDING
        self.require(is_recent, "a client took an old OPEN as current")

    def byte_arrived(self, byte: int) -> None:
        if byte:
            is_current = self.is_open and self._clock.now - self.last_open_at <= _ROUNDING
            self.require(is_current, "an open pulse reached the box late")
            self.last_pulse_at = self._clock.now
