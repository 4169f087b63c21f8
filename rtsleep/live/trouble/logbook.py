"""A log that trouble which repeats for days cannot fill."""

import logging
from collections.abc import Callable, Hashable
from dataclasses import dataclass

_log = logging.getLogger(__name__)
_BURST, _SECONDS_A_LINE = 10, 300.0


@dataclass
class _Account:
    at: float
    lines: float = _BURST
    passed_over: int = 0


class Logbook:
    """Of each kind of message, ten are logged at once and then one every five minutes."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._accounts: dict[Hashable, _Account] = {}

    def note(self, kind: Hashable, message: str, level: int = logging.WARNING) -> None:
        now = self._clock()
        account = self._accounts.setdefault(kind, _Account(now))
        account.lines = min(account.lines + (now - account.at) / _SECONDS_A_LINE, _BURST)
        account.at = now
        if account.lines < 1:
            account.passed_over += 1
            return
        more = f" ({account.passed_over} more of this kind were not logged.)"
        _log.log(level, "%s%s", message, more if account.passed_over else "")
        account.lines, account.passed_over = account.lines - 1, 0
