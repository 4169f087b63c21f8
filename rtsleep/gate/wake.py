"""The EEG as a witness of wake. It is handed the time, reports evidence, and decides nothing.

A gate can be for other `stages`. "Wake" here then stands for those, and `p_wake` for their sum.
"""

import math
from typing import Any, NamedTuple

from rtsleep.config import GateSettings
from rtsleep.gate.eyes import EyeWitness, thresholds
from rtsleep.gate.reasons import Cause, Reason, bad_signal, confirming_after
from rtsleep.signal.faults import ABNORMAL, FAULTS, OK, STIMULUS, Disturbance, FaultTally
from rtsleep.signal.frames import BlankingState
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, is_among

SCORE_OVERDUE = 1.5 * EPOCH_SECONDS
#: The wake probability that a window's newest 10 s must have on their own. The stager
#: rescales it for a model that has a `newest_threshold` of its own.
NEWEST_THRESHOLD = 0.5
#: Once stimuli have hidden the EEG for so many seconds, what it showed before no longer counts.
LONGEST_UNSEEN = 150.0
_NO_REST = (math.inf, math.inf)


class EegEvidence(NamedTuple):
    """What the EEG has shown. Times are on the witness's clock. The defaults show nothing."""

    heard_at: float = -math.inf  # when samples last came
    is_late: bool = False
    quality: str = OK  # of the newest half second
    blanking: BlankingState = BlankingState.CLEAR
    scored_at: float = -math.inf
    doubt: Reason | None = Reason(Cause.FIRST_SCORE)  # why it does not show lasting wake
    rest: tuple[float, float] = _NO_REST  # from when `max_open_seconds` runs out, until when
    awake_seconds: float = 0.0  # staged W without a break, however surely
    sound_seconds: float = 0.0  # scored without a fault or an interruption, in any stage
    vigilance: float | None = None
    model_failure: str = ""

    @property
    def is_hidden(self) -> bool:
        """By a train of stimuli."""
        return self.blanking is BlankingState.HIDDEN

    def is_fresh(self, now: float, settings: GateSettings) -> bool:
        return 0 <= now - self.heard_at <= settings.stall_seconds


class WakeWitness:
    """Follows the signal and its scores, and keeps the `evidence` up to date.

    Whole epochs of sure wake, `confirm_seconds` of them in a row, confirm it. A passing fault or a
    stimulus then only casts a doubt, which the next good look lifts. Anything else loses wake.
    While the `eyes` agree, less sure wake will do. Neither of those holds for a gate on sleep,
    where a movement or a burst of muscle may be the waking itself. Every `now` is in seconds on
    one clock of the caller's choice.
    """

    def __init__(self, settings: GateSettings) -> None:
        self.settings = settings
        self.evidence, self.eyes = EegEvidence(), EyeWitness()
        self._faults = FaultTally()
        self._epochs_awake = 0.0
        self._spoiled_by = ""  # an epoch that was interrupted does not count as wake
        self._wake_seen_at = -math.inf
        self._newest_window_lifted_doubt = False
        #: While this holds, a `sliding_window` can change the evidence.
        self.wake_confirmed = False

    @property
    def thresholds(self) -> tuple[float, float]:
        """The wake probabilities that open the gate now, and that keep it open."""
        return thresholds(self.settings, self.eyes.evidence, self.evidence.heard_at)

    # The signal.

    def signal(self, now: float, *, lag: float = 0.0, since: float | None = None) -> None:
        """Samples came, the newest `lag` seconds old, in an unbroken flow `since` if given."""
        if not self.evidence.is_fresh(now if since is None else since, self.settings):
            self.interrupt("the stream stalled")
        self._report(heard_at=now, is_late=not lag <= self.settings.max_lag_seconds)
        if self.evidence.is_late:
            self.interrupt("the data came late")

    def quality(self, fault: str) -> None:
        """The newest half second is `ok`, or has this fault. Call once for each that has one."""
        if fault == self.evidence.quality == OK:
            return
        self._report(quality=fault)
        self._faults.hear(fault)
        if self._newest_fault_spoils:
            self.interrupt(Cause.ABNORMAL_EEG.value if fault in ABNORMAL else "a bad signal")
        else:
            self._doubt_a_passing_fault()

    def disturb(self, disturbance: Disturbance) -> None:
        """In place of `quality`, where only a table's summary of the coming epoch is known."""
        self._faults.disturbance = disturbance
        if disturbance is Disturbance.LASTING or (disturbance and not self.settings.is_for_wake):
            self.interrupt("a bad signal")

    def blanking(self, state: BlankingState) -> None:
        """What trains of stimuli leave to be seen of the newest signal."""
        if state is not self.evidence.blanking:
            self._report(blanking=state)
        if state is not BlankingState.CLEAR:
            self._doubt_the_unseen()

    def retract(self) -> None:
        """The newest epoch or window has turned out to hold a stimulus, so it shows no wake."""
        if self._newest_window_lifted_doubt and self._epochs_awake:
            self._lose_wake(confirming_after("a stimulus"))

    def interrupt(self, cause: str) -> None:
        """Lose wake, and confirm it afresh from whole epochs that start after this moment."""
        if self.evidence.heard_at != -math.inf:  # before the first sample there is no epoch
            self._spoiled_by = cause
            self._report(sound_seconds=0.0)
        if self._epochs_awake or self._is_only_unseen:
            self._lose_wake(confirming_after(cause))

    # The scores.

    def model_failed(self, words: str) -> None:
        """The model could not give a score, for this cause. With no `words`, it works again."""
        if words != self.evidence.model_failure:
            self._report(model_failure=words)
        if words:
            self.interrupt("a failure of the model")

    def sliding_window(self, p_wake: float, p_wake_newest: float = 1.0) -> None:
        """The trailing 30 s, and its newest 10 s, were scored. This cannot confirm wake."""
        if not self.wake_confirmed:
            return
        opening, closing = self.thresholds
        if not (closing <= p_wake <= 1 and p_wake_newest >= NEWEST_THRESHOLD):
            self._lose_wake(Reason(Cause.FADING))
        elif self.evidence.blanking is BlankingState.CLEAR:
            self._wake_seen_at = self.evidence.heard_at
            self._newest_window_lifted_doubt = self._is_only_unseen
            if self._is_only_unseen and p_wake >= opening:
                self._report(doubt=None)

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
        vigilance: float | None = None,
    ) -> None:
        """An epoch was scored, and its newest 10 s. `p_wake` is None if it could not be.

        `doubted_by` says whose doubt lowered `p_wake`, for the reason. An epoch counts towards
        confirming wake by the share of it that trains left `clean`.
        """
        before = self.evidence
        open_time_has_run_out = before.rest[0] <= now and before.rest[1] == math.inf
        if open_time_has_run_out or not 0 <= now - before.scored_at <= SCORE_OVERDUE:
            self._lose_wake(Reason(Cause.CONFIRMING), now)
        if quality == STIMULUS:
            self._report(scored_at=now)
            self._doubt_the_unseen()
        else:
            is_sound = quality == OK and not self._spoiled_by
            is_awake = is_among(stage, self.settings.stages)
            self._report(
                scored_at=now,
                awake_seconds=before.awake_seconds + EPOCH_SECONDS if is_awake else 0.0,
                sound_seconds=before.sound_seconds + EPOCH_SECONDS * clean if is_sound else 0.0,
                vigilance=vigilance,
            )
            if doubt := self._doubt_about(stage, p_wake, quality, p_wake_newest, doubted_by):
                self._lose_wake(doubt, now)
            else:
                self._count_wake(now, clean)
        self._start_epoch()

    def _doubt_about(
        self, stage: str, p_wake: float | None, quality: str, p_wake_newest: float, doubted_by: str
    ) -> Reason | None:
        settings, evidence = self.settings, self.evidence
        opening, closing = self.thresholds
        threshold = closing if self.wake_confirmed else opening
        if quality in FAULTS:
            return bad_signal(quality)
        if quality != OK or p_wake is None:
            return Reason(Cause.UNSCORED)
        if not is_among(stage, settings.stages):
            return Reason(Cause.NOT_WAKE_OR_SLEEP if stage == UNSCORED else Cause.ASLEEP)
        if not threshold <= p_wake <= 1:
            return Reason(Cause.UNSURE, doubted_by and f"{Cause.UNSURE.value}: {doubted_by}")
        if not p_wake_newest >= NEWEST_THRESHOLD:
            return Reason(Cause.FADING)
        if self._spoiled_by or not evidence.is_fresh(evidence.scored_at, settings):
            return confirming_after(self._spoiled_by or "the stream stalled")
        return None

    def _start_epoch(self) -> None:
        """Trouble that lasts across the boundary touches the next epoch too."""
        self.blanking(self.evidence.blanking)
        self._faults.start_epoch()
        self._doubt_a_passing_fault()
        if not (self.evidence.is_late or self._newest_fault_spoils):
            self._spoiled_by = ""

    # The four ways in which doubt comes and goes.

    def _count_wake(self, now: float, epochs: float) -> None:
        if not self.wake_confirmed and self._faults.disturbance is Disturbance.PASSING:
            self._report(doubt=confirming_after("a bad signal"))  # movement looks like wake
            return
        self._epochs_awake += epochs
        self._wake_seen_at = now
        self._newest_window_lifted_doubt = self.evidence.doubt is not None
        needed = max(1, math.ceil(self.settings.confirm_seconds / EPOCH_SECONDS))
        rest_from, rest_until = self.evidence.rest
        if self._epochs_awake < needed or rest_from <= now < rest_until:
            self._report(doubt=Reason(Cause.CONFIRMING))
            return
        if not self.wake_confirmed:
            self._report(rest=(now + (self.settings.max_open_seconds or math.inf), math.inf))
        self.wake_confirmed = True
        self._report(doubt=None)

    def _doubt_a_passing_fault(self) -> None:
        if self.wake_confirmed and self.evidence.quality != OK:
            self._report(doubt=bad_signal(self.evidence.quality))

    def _doubt_the_unseen(self) -> None:
        """The open time runs on meanwhile, since the stimulus that hides the EEG uses it."""
        unseen_seconds = self.evidence.heard_at - self._wake_seen_at
        if self._epochs_awake and not unseen_seconds <= LONGEST_UNSEEN:
            self._epochs_awake, self.wake_confirmed = 0, False
            self._report(doubt=Reason(Cause.UNSEEN, confirming_after("a long stimulus")))
        elif self.evidence.doubt is None:
            self._report(doubt=Reason(Cause.UNSEEN))

    def _lose_wake(self, reason: Reason, now: float | None = None) -> None:
        """The rest is owed however wake ends, once the open time has run out."""
        rest_from, _ = self.evidence.rest
        is_owed = rest_from <= (self.evidence.heard_at if now is None else now)
        rest = (rest_from, rest_from + self.settings.rest_seconds) if is_owed else _NO_REST
        self._epochs_awake, self.wake_confirmed = 0, False
        self._report(doubt=reason, rest=rest)

    @property
    def _newest_fault_spoils(self) -> bool:
        if self.settings.is_for_wake:
            return self._faults.newest_is_lasting
        return self.evidence.quality != OK

    @property
    def _is_only_unseen(self) -> bool:
        """Whether wake is in doubt for no other cause than that a stimulus hid the EEG."""
        return self.evidence.doubt is not None and self.evidence.doubt.cause is Cause.UNSEEN

    def _report(self, **changes: Any) -> None:
        self.evidence = self.evidence._replace(**changes)
