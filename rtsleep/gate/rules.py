"""The gate: a pure state machine that is handed the time. When in doubt, it is closed.

It has two halves. `Wake` is what the epochs so far have shown, and changes only by `TRANSITIONS`.
`Gate._objection` lists everything that keeps it closed now, and it is open when that finds nothing.
"""

import math
from typing import NamedTuple

from rtsleep.config import GateSettings
from rtsleep.gate.allowance import Allowance
from rtsleep.gate.reasons import Cause, Reason, bad_signal, confirming_after
from rtsleep.gate.state import GateState
from rtsleep.gate.wake import TRANSITIONS, Wake, WakeEvent
from rtsleep.signal.blanking.sight import Sight
from rtsleep.signal.disturbance import Disturbance, FaultTally
from rtsleep.signal.faults import ABNORMAL, FAULTS, OK, STIMULUS
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE

SCORE_OVERDUE = 1.5 * EPOCH_SECONDS
#: The wake probability that a window's newest 10 s must have on their own. The stager
#: rescales it for a model that has a `newest_threshold` of its own.
NEWEST_THRESHOLD = 0.5
#: Once stimuli have hidden the EEG for so many seconds, what it showed before no longer counts.
LONGEST_UNSEEN = 150.0
_NEVER = -math.inf


class _Signal(NamedTuple):
    """What is known of the newest samples."""

    at: float = _NEVER
    late: bool = False
    quality: str = OK


class Gate:
    """Open only while the signal is fresh and good, wake is confirmed, and nobody holds it.

    Keywords are the keys of the config's `[gate]` table. Every `now` is in seconds on one clock
    of the caller's choice. Only `epoch` can confirm wake, and `glance` can find it again after a
    stimulus. Every other event can only close the gate.
    """

    def __init__(self, **settings: float) -> None:
        self.settings = GateSettings(**settings)
        self._epochs_needed = max(1, math.ceil(self.settings.confirm_seconds / EPOCH_SECONDS))
        self._wake, self._epochs_awake = Wake.UNCONFIRMED, 0.0
        self._why_not_confirmed = Reason(Cause.FIRST_SCORE)
        self._epoch_spoiled_by = ""  # an epoch that was interrupted does not count as wake
        self._scored_at = self._wake_seen_at = _NEVER
        self._sight = Sight.CLEAR
        self._newest_look_counted = False  # towards opening, and did not just keep it open
        self._signal, self._faults = _Signal(), FaultTally()
        self._allowance = Allowance(self.settings)
        self._block: Reason | None = None
        self._held = False

    # Asking. None of these changes anything.

    def state(self, now: float) -> GateState:
        """The state at `now`."""
        objection = self._objection(now)
        return GateState(objection is None, objection or Reason(Cause.AWAKE))

    def signal_trouble(self, now: float) -> str:
        """Why the last score cannot be taken as current, or nothing."""
        return self._trouble(now) or self._stimulus() or ""

    @property
    def wake_confirmed(self) -> bool:
        """Whether wake is confirmed, so that a `glance` could change anything."""
        return self._wake is not Wake.UNCONFIRMED

    def _objection(self, now: float) -> Reason | None:
        if trouble := self._trouble(now):
            return trouble
        if self._held:
            return Reason(Cause.HOLD)
        if stimulus := self._stimulus():
            return stimulus
        if self._allowance.is_resting(now):
            return Reason(Cause.RESTING)
        if self._wake is not Wake.CONFIRMED:
            return self._why_not_confirmed
        if not now - self._scored_at <= SCORE_OVERDUE:
            return Reason(Cause.OVERDUE)
        return None

    def _trouble(self, now: float) -> Reason | None:
        if self._block:
            return self._block
        if not self._is_fresh(now):
            return Reason(Cause.NO_SIGNAL if self._signal.at == _NEVER else Cause.STALLED)
        if self._signal.late:
            return Reason(Cause.LATE)
        if self._signal.quality != OK and not self._stimulus():
            return bad_signal(self._signal.quality)
        return None

    def _stimulus(self) -> Reason | None:
        return Reason(Cause.STIMULATING) if self._sight is Sight.HIDDEN else None

    def _is_fresh(self, now: float) -> bool:
        return 0 <= now - self._signal.at <= self.settings.stall_seconds

    # Events.

    def signal(self, now: float, *, lag: float = 0.0, since: float | None = None) -> None:
        """Samples came, the newest `lag` seconds old, in an unbroken flow `since` if given."""
        if not self._is_fresh(now if since is None else since):
            self.interrupt("the stream stalled")
        late = not lag <= self.settings.max_lag_seconds
        self._signal = _Signal(now, late, self._signal.quality)
        if late:
            self.interrupt("the data came late")

    def quality(self, fault: str) -> None:
        """The newest half second is `ok`, or has this fault. Call once for each that has one."""
        if fault == self._signal.quality == OK:
            return
        self._signal = self._signal._replace(quality=fault)
        self._faults.hear(fault)
        if self._faults.newest_is_lasting:
            self.interrupt(Cause.ABNORMAL_EEG.value if fault in ABNORMAL else "a bad signal")
        elif fault != OK:
            self._pause()

    def disturb(self, disturbance: Disturbance) -> None:
        """In place of `quality`, where only a table's summary of the coming epoch is known."""
        self._faults.disturbance = disturbance
        if disturbance is Disturbance.LASTING:
            self.interrupt("a bad signal")

    def sight(self, sight: Sight) -> None:
        """What trains of stimuli leave to be seen of the newest signal."""
        self._sight = sight
        if sight is not Sight.CLEAR:
            self._suspend()

    def retract(self) -> None:
        """The newest epoch or glance has turned out to hold a stimulus, so it shows no wake."""
        if self._newest_look_counted and self._epochs_awake:
            self._lose_wake(confirming_after("a stimulus"), self._signal.at)

    def hold(self, held: bool = True) -> None:
        """Keep the gate closed until called with False."""
        self._held = held

    def block(self, reason: str | None) -> None:
        """Stay closed for a reason outside the signal until it is lifted, then confirm afresh."""
        if not reason:
            self._block = None
            return
        self._block = reason if isinstance(reason, Reason) else Reason(Cause.BLOCKED, reason)
        self.interrupt("an interruption")

    def interrupt(self, cause: str) -> None:
        """Close, and confirm wake afresh from whole epochs that start after this moment."""
        if self._signal.at != _NEVER:  # before the first sample there is no epoch to spoil
            self._epoch_spoiled_by = cause
        if self._epochs_awake:
            self._lose_wake(confirming_after(cause), self._signal.at)

    def glance(self, p_wake: float, p_wake_newest: float = 1.0) -> None:
        """The trailing 30 s, and its newest 10 s, were scored. This cannot confirm wake."""
        awake = self.settings.close_threshold <= p_wake <= 1 and p_wake_newest >= NEWEST_THRESHOLD
        if self.wake_confirmed and not awake:
            self._lose_wake(Reason(Cause.FADING), self._signal.at)
        elif self.wake_confirmed and self._sight is Sight.CLEAR:
            self._wake_seen_at = self._signal.at
            self._newest_look_counted = self._wake is Wake.SUSPENDED
            if p_wake >= self.settings.open_threshold:
                self._move(WakeEvent.WAKE_SEEN_AGAIN)

    def epoch(
        self,
        now: float,
        stage: str,
        p_wake: float | None,
        quality: str = OK,
        p_wake_newest: float = 1.0,
        *,
        doubted_by: str = "",
        clean: float = 1.0,
    ) -> None:
        """An epoch was scored, and its newest 10 s. `p_wake` is None if it could not be.

        `doubted_by` says whose doubt lowered `p_wake`, for the reason. An epoch counts towards
        confirming wake by the share of it that trains left `clean`.
        """
        follows_the_last = 0 <= now - self._scored_at <= SCORE_OVERDUE
        if self._allowance.is_used_up(now) or not follows_the_last:
            self._lose_wake(Reason(Cause.CONFIRMING), now)
        self._scored_at = now
        if quality == STIMULUS:
            self._suspend()
        elif doubt := self._doubt_about_epoch(now, stage, p_wake, quality, p_wake_newest):
            if doubted_by and doubt.cause is Cause.UNSURE:
                doubt = Reason(Cause.UNSURE, f"{doubt}: {doubted_by}")
            self._lose_wake(doubt, now)
        elif self.wake_confirmed or self._faults.disturbance is not Disturbance.PASSING:
            self._count_wake(now, clean)
        else:
            self._why_not_confirmed = confirming_after("a bad signal")
        # Trouble that lasts across the boundary touches the next epoch too.
        self.sight(self._sight)
        self._faults.start_epoch()
        if self._signal.quality != OK:
            self._pause()
        if not (self._block or self._signal.late or self._faults.newest_is_lasting):
            self._epoch_spoiled_by = ""

    def _doubt_about_epoch(
        self, now: float, stage: str, p_wake: float | None, quality: str, p_wake_newest: float
    ) -> Reason | None:
        settings = self.settings
        threshold = settings.close_threshold if self.wake_confirmed else settings.open_threshold
        if quality in FAULTS:
            return bad_signal(quality)
        if quality != OK or p_wake is None:
            return Reason(Cause.UNSCORED)
        if stage != WAKE:
            return Reason(Cause.NOT_WAKE_OR_SLEEP if stage == UNSCORED else Cause.ASLEEP)
        if not threshold <= p_wake <= 1:
            return Reason(Cause.UNSURE)
        if not p_wake_newest >= NEWEST_THRESHOLD:
            return Reason(Cause.FADING)
        if self._epoch_spoiled_by or not self._is_fresh(now):
            return confirming_after(self._epoch_spoiled_by or "the stream stalled")
        return None

    # The ways in which `Wake` changes.

    def _count_wake(self, now: float, epochs: float) -> None:
        self._epochs_awake += epochs
        self._wake_seen_at = now
        self._newest_look_counted = self._wake is not Wake.CONFIRMED
        self._why_not_confirmed = Reason(Cause.CONFIRMING)
        if self._epochs_awake >= self._epochs_needed and not self._allowance.is_resting(now):
            if not self.wake_confirmed:
                self._allowance.start(now)
            self._move(WakeEvent.ENOUGH_WAKE)

    def _pause(self) -> None:
        if self.wake_confirmed:
            self._why_not_confirmed = bad_signal(self._signal.quality)
        self._move(WakeEvent.PASSING_FAULT)

    def _suspend(self) -> None:
        if self._epochs_awake and not self._signal.at - self._wake_seen_at <= LONGEST_UNSEEN:
            self._lose_wake(confirming_after("a long stimulus"), self._signal.at)
        if self._wake is Wake.CONFIRMED:
            self._why_not_confirmed = confirming_after("a stimulus")
        self._move(WakeEvent.STIMULUS)

    def _lose_wake(self, reason: Reason, now: float) -> None:
        self._allowance.stop(now)
        self._epochs_awake, self._why_not_confirmed = 0, reason
        self._move(WakeEvent.WAKE_LOST)

    def _move(self, event: WakeEvent) -> None:
        self._wake = TRANSITIONS.get((self._wake, event), self._wake)
