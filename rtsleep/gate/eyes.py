"""The eyes as a witness of wake: blinks from electrodes, and eyelids from a tracker.

It is handed the time, on the same clock as the EEG's witness, and reports evidence.
docs/gate.md gives the rule in words.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rtsleep.config import GateSettings
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.signal.eyelids import Eyelids as Eyelids
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.stages import WAKE

#: Blinks count for so many seconds. One is enough beside sure EEG, and so many agree with less.
RECENT_SECONDS, BLINKS_TO_AGREE = 60.0, 3
#: Seconds without open eyelids that are more than a blink, or a hand before the camera.
LASTING_CLOSURE = 5.0
#: Seconds after the eyelids were closed until they count as open, so that a flicker does not.
LASTING_OPENING = 1.0
#: Seconds without a lasting closure, after which open eyelids agree with less sure EEG.
OPEN_TO_AGREE = 20.0
#: The wake probability that the EEG needs while the eyes agree.
THRESHOLD_WITH_EYES = 0.5


class EyeEvidence(NamedTuple):
    """What the eyes have shown. The defaults are those of a bed that does not watch them."""

    has_electrodes: bool = False
    quality: str = OK  # of the eye electrodes, `ok` while any of them is good
    blinks: tuple[float, ...] = ()  # when each recent one was found
    has_tracker: bool = False
    eyelids: Eyelids = Eyelids.UNSEEN
    opened_at: float = -math.inf  # when the eyelids were last seen open
    seen_at: float = -math.inf  # and when they were last seen at all
    open_since: float = -math.inf  # without a lasting closure

    def recent_blinks(self, now: float, seconds: float = RECENT_SECONDS) -> int:
        return sum(0 <= now - at <= seconds for at in self.blinks)

    def are_lids_open(self, now: float) -> bool:
        return 0 <= now - self.opened_at < LASTING_CLOSURE

    def seem_open(self, now: float) -> bool:
        """Whether they are watched, and nothing about them objects."""
        return (self.has_electrodes or self.has_tracker) and not any(eye_objections(self, now))

    def agree(self, now: float) -> bool:
        """Whether they show wake so plainly that the EEG need not be sure.

        Either the blinks or the eyelids can, unless the other is closed or has failed.
        """
        have_stayed_open = self.are_lids_open(now) and now - self.open_since >= OPEN_TO_AGREE
        is_blinking = self.recent_blinks(now) >= BLINKS_TO_AGREE
        return (have_stayed_open or is_blinking) and self.seem_open(now)


class EyeWitness:
    """Keeps the `evidence` up to date. A source of it that is `watch`ed is needed from then on."""

    def __init__(self) -> None:
        self.evidence = EyeEvidence()
        self._heard_at = self._closed_at = -math.inf

    def watch(self, *, electrodes: bool = False, tracker: bool = False) -> None:
        self.evidence = self.evidence._replace(
            has_electrodes=self.evidence.has_electrodes or electrodes,
            has_tracker=self.evidence.has_tracker or tracker,
        )

    def blinks(self, now: float, count: int, quality: str = OK, hidden: bool = False) -> None:
        """The eye electrodes showed so many more blinks, and have this quality now.

        Time for which a train of stimuli keeps them `hidden` does not count against a blink.
        """
        before = self.evidence
        pause, self._heard_at = now - self._heard_at if hidden else 0.0, now
        if count or hidden or quality != before.quality:
            recent = [at + pause for at in before.blinks if now - at <= RECENT_SECONDS + pause]
            self.evidence = before._replace(blinks=(*recent, *[now] * count), quality=quality)

    def eyelids(self, now: float, eyelids: Eyelids) -> None:
        """The tracker showed them so."""
        before = self.evidence
        if eyelids is Eyelids.CLOSED:
            self._closed_at = now
        is_open = eyelids is Eyelids.OPEN and not 0 <= now - self._closed_at < LASTING_OPENING
        self.evidence = before._replace(
            eyelids=eyelids,
            opened_at=now if is_open else before.opened_at,
            seen_at=before.seen_at if eyelids is Eyelids.UNSEEN else now,
            open_since=before.open_since if before.are_lids_open(now) else now,
        )


def thresholds(settings: GateSettings, eyes: EyeEvidence, now: float) -> tuple[float, float]:
    """The wake probabilities at which the EEG opens the gate, and below which it closes it.

    It takes less of the eyes to keep wake than to show it, since patients blink seldom. They
    cannot vouch for sleep.
    """
    if not settings.is_for_wake:
        return settings.open_threshold, settings.close_threshold
    opening = THRESHOLD_WITH_EYES if eyes.agree(now) else 1.0
    closing = THRESHOLD_WITH_EYES if eyes.seem_open(now) else 1.0
    return min(settings.open_threshold, opening), min(settings.close_threshold, closing)


def eye_objections(
    eyes: EyeEvidence, now: float, stages: tuple[str, ...] = (WAKE,)
) -> Iterator[Reason]:
    """No blinks is not closed eyes: only a tracker can say that, and with one none are needed.

    Against a gate that is only for sleep, it is open eyes that object.
    """
    if eyes.has_electrodes and eyes.quality != OK:
        words = FAULTS.get(eyes.quality, eyes.quality)
        yield Reason(Cause.EYES_FAILED, f"{Cause.EYES_FAILED.value}: {words}")
    if eyes.has_tracker and not 0 <= now - eyes.seen_at < LASTING_CLOSURE:
        yield Reason(Cause.EYES_FAILED, f"{Cause.EYES_FAILED.value}: the tracker has lost them")
    elif stages != (WAKE,):
        are_open = eyes.are_lids_open(now) or eyes.recent_blinks(now) >= BLINKS_TO_AGREE
        if are_open and WAKE not in stages:
            yield Reason(Cause.EYES_OPEN)
    elif eyes.has_tracker and not eyes.are_lids_open(now):
        yield Reason(Cause.EYES_CLOSED)
    elif eyes.has_electrodes and not eyes.has_tracker and not eyes.recent_blinks(now):
        yield Reason(Cause.NO_BLINKS)
