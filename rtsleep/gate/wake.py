"""What the epochs so far have shown of wake, and the only ways in which that changes."""

from enum import Enum, auto


class Wake(Enum):
    """What the epochs so far have shown."""

    UNCONFIRMED = auto()  # too few good epochs of wake in a row
    CONFIRMED = auto()  # the only state in which the gate can be open
    PAUSED = auto()  # confirmed, but a passing fault has come since the last boundary
    SUSPENDED = auto()  # confirmed, but a train of stimuli has hidden the EEG since


class WakeEvent(Enum):
    ENOUGH_WAKE = auto()  # an epoch ended, and with it `confirm_seconds` of unbroken wake
    PASSING_FAULT = auto()
    STIMULUS = auto()
    WAKE_SEEN_AGAIN = auto()  # in a glance at enough clean signal
    WAKE_LOST = auto()


#: A pair that is not listed changes nothing.
TRANSITIONS = {
    (Wake.UNCONFIRMED, WakeEvent.ENOUGH_WAKE): Wake.CONFIRMED,
    (Wake.CONFIRMED, WakeEvent.PASSING_FAULT): Wake.PAUSED,
    (Wake.CONFIRMED, WakeEvent.STIMULUS): Wake.SUSPENDED,
    (Wake.CONFIRMED, WakeEvent.WAKE_LOST): Wake.UNCONFIRMED,
    (Wake.PAUSED, WakeEvent.ENOUGH_WAKE): Wake.CONFIRMED,
    (Wake.PAUSED, WakeEvent.WAKE_LOST): Wake.UNCONFIRMED,
    (Wake.SUSPENDED, WakeEvent.WAKE_SEEN_AGAIN): Wake.CONFIRMED,
    (Wake.SUSPENDED, WakeEvent.ENOUGH_WAKE): Wake.CONFIRMED,
    (Wake.SUSPENDED, WakeEvent.PASSING_FAULT): Wake.PAUSED,
    (Wake.SUSPENDED, WakeEvent.WAKE_LOST): Wake.UNCONFIRMED,
}
