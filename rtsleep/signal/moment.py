"""What the cutter has to say of one check."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsleep.signal.blanking import BlankingState
from rtsleep.signal.cleaning import Finding
from rtsleep.signal.faults import OK


@dataclass(slots=True)
class Frame:
    """A check worth hearing of: a fault, a recovery, a 5 s mark or an epoch's end.

    `seconds` counts signal from the first sample, and `fault` is this check's quality. A 5 s mark
    has `findings`, one a signal. At an epoch's end, `epoch` is its number and `quality` is the
    whole epoch's, of which trains left the share `clean`. With `again`, it is a past mark, as it
    looks without a stimulus that was announced late.
    """

    seconds: float
    fault: str
    findings: Sequence[Finding] = ()
    epoch: int | None = None
    quality: str = OK
    sight: BlankingState = BlankingState.CLEAR
    clean: float = 1.0
    again: bool = False
    suspect: bool = False  # a mark whose last minute had signs of discharges, however faint
    _window: np.ndarray | None = None

    @property
    def window(self) -> np.ndarray | None:
        """On a 5 s mark with 30 s behind it, that signal, cleaned, of shape (signals, 3000).

        Between epoch boundaries, it is cleaned when it is first read.
        """
        if self._window is None:
            rows = [finding.window() for finding in self.findings if finding.window]
            self._window = np.array(rows) if rows else None
        return self._window
