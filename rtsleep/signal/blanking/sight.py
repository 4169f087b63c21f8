"""Whether trains have left enough of the trailing 30 s to decide on."""

from enum import Enum, auto

from rtsleep.signal.grid import CHECKS_PER_EPOCH, CHECKS_PER_SECOND

#: Clean checks that a window needs. With 30 s on and 30 s off, one of two epochs always has them.
LEAST_CLEAN = 14 * CHECKS_PER_SECOND
#: The clean signal since a train must be as long as what it hid, within these bounds.
_LEAST_SINCE, _MOST_SINCE = 3 * CHECKS_PER_SECOND, 10 * CHECKS_PER_SECOND
_CLEAN, _HIDDEN = ".", "#"


class Sight(Enum):
    """What can be seen of the EEG at one check."""

    CLEAR = auto()
    HIDDEN = auto()  # by a train, or its settling
    RETURNING = auto()  # it is clean again, but there is too little of it yet


class Outlook:
    """Remembers which of the last sixty checks were hidden."""

    def __init__(self) -> None:
        self._checks = _CLEAN * CHECKS_PER_EPOCH

    def note(self, is_hidden: bool) -> Sight:
        """Take the next check. While `is_whole`, clean ones need not be told."""
        self._checks = self._checks[1:] + (_HIDDEN if is_hidden else _CLEAN)
        if is_hidden:
            return Sight.HIDDEN
        to_train_end = self._checks.rstrip(_CLEAN)
        since = CHECKS_PER_EPOCH - len(to_train_end)
        train = len(to_train_end) - len(to_train_end.rstrip(_HIDDEN))
        is_fresh = since >= min(max(train, _LEAST_SINCE), _MOST_SINCE)
        is_enough = self._checks.count(_CLEAN) >= LEAST_CLEAN
        return Sight.CLEAR if is_fresh and is_enough else Sight.RETURNING

    @property
    def is_whole(self) -> bool:
        return _HIDDEN not in self._checks

    @property
    def clean(self) -> list[bool]:
        """For each of the sixty, oldest first."""
        return [check == _CLEAN for check in self._checks]
