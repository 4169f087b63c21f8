"""What to tell someone whose recording gave next to no stages."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from rtsleep.signal.faults import ABNORMAL, FAULTS, GAP, OK, STIMULUS
from rtsleep.stager import EpochScore
from rtsleep.stages import UNSCORED

_log = logging.getLogger(__name__)

#: A recording with a smaller share of its epochs scored gets advice.
_NEARLY_NOTHING = 0.2
_TOO_LARGE = "The file's unit may be wrong: give the true one, as in --unit nV or --unit uV"
_ANOTHER_CHANNEL = "The electrode may have been off: name others with --channel"
_ADVICE = {
    "amplitude": _TOO_LARGE,
    "movement": _TOO_LARGE,
    "flat": f"{_ANOTHER_CHANNEL}. Or the file's unit is wrong: try --unit mV or --unit V",
    "clipped": "Name other electrodes with --channel, or export it again with a wider range",
    "mains": "A derivation may cancel it, as in --channel C3-M2",
    GAP: "Export the recording again, without its breaks",
    STIMULUS: "If it should not, check that the durations of the stimuli are in seconds",
    OK: "Check that it is scalp EEG (--channel), in the unit that the file says (--unit)",
    **dict.fromkeys(ABNORMAL, "That is no diagnosis: have the EEG read, and check --channel"),
}


def with_advice(scores: Iterable[EpochScore], path: Path) -> Iterator[EpochScore]:
    """Pass the scores on. After the last, warn of the likely cause if nearly all were `?`."""
    epochs, unscored = 0, Counter[str]()
    for score in scores:
        epochs += 1
        if score.stage == UNSCORED:
            unscored[score.quality] += 1
        yield score
    scored = epochs - unscored.total()
    if scored < _NEARLY_NOTHING * epochs:
        ((quality, _),) = unscored.most_common(1)
        _log.warning(
            "Only %d of %d epochs of '%s' could be scored. The usual reason: %s. %s.",
            scored,
            epochs,
            path,
            FAULTS.get(quality, "it looks like neither wake nor natural sleep"),
            _ADVICE.get(quality, _ANOTHER_CHANNEL),
        )
