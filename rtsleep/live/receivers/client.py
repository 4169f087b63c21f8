"""What a stimulus script needs of the gate."""

import atexit
import logging
import math
import threading
import time
from collections.abc import Iterable
from typing import Self

from rtsleep.config import read_stages
from rtsleep.errors import RtsleepError
from rtsleep.files.stimulus_markers import valid_details, valid_request
from rtsleep.gate.reasons import Cause
from rtsleep.live.receivers.link import ScorerLink
from rtsleep.live.transport import markers
from rtsleep.live.transport.liblsl import check_name
from rtsleep.live.transport.network import Network
from rtsleep.stages import WAKE, in_words

_log = logging.getLogger(__name__)
_UPKEEP_SECONDS, _POLL_SECONDS = 0.1, 0.002
_CLOSING_SECONDS = 2.0


class GateClient:
    """Follows one bed's gate. It is closed after 1.5 s of silence, or if two claim the bed.

    It is bound to the `patient` with that study ID, or else to the first that it hears, and stays
    closed while the bed has another. The same goes for the `stages` in which the gate opens. It
    finds the scorer in the background, also after a restart or an outage. Ask `stimulus`, or else
    `is_open`, immediately before each stimulus.
    """

    def __init__(
        self,
        bed: str | int | None = None,
        patient: str | None = None,
        *,
        stages: str | Iterable[str] | None = None,
    ) -> None:
        check_name(markers.for_bed(markers.GATE_STREAM, bed), "The bed")
        if patient is not None:
            patient = str(patient).strip()
            if not patient:
                raise RtsleepError("The patient is empty; give a study ID, or leave it out.")
        wanted = () if stages is None else read_stages(stages, "The argument stages")
        self._link = ScorerLink(Network(), bed, patient, wanted)
        self._knows_its_stages = bool(wanted)
        self._last_refusal = ""
        self._lock, self._closed = threading.RLock(), threading.Event()
        threading.Thread(target=self._keep_up, name="gate client", daemon=True).start()
        atexit.register(self.close)  # liblsl must not be in use while the process ends

    @property
    def is_open(self) -> bool:
        """Whether a stimulus may be given now, or the one that this client was granted go on."""
        with self._lock:
            return not self._closed.is_set() and self._link.is_open()

    @property
    def reason(self) -> str:
        """Why the gate is as it is, in plain words."""
        with self._lock:
            return Cause.SILENT.value if self._closed.is_set() else str(self._link.reason())

    @property
    def stages(self) -> tuple[str, ...]:
        """What an open gate means here: ("W",) for wake. Empty until a gate has been heard."""
        with self._lock:
            if not self._closed.is_set():
                self._link.reason()
            return self._link.stages

    def wait_until_open(self, timeout: float | None = None) -> bool:
        """Wait until a new stimulus may be given. Gives False if `timeout` seconds pass first."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._may_start():
            if time.monotonic() >= deadline or self._closed.is_set():
                return False
            time.sleep(5 * _POLL_SECONDS)
        return True

    def stimulus(
        self,
        label: str,
        seconds: float,
        electrical: bool = False,
        *,
        current_ma: float | None = None,
        frequency_hz: float | None = None,
        site: str | None = None,
    ) -> bool:
        """Ask for a stimulus of `seconds`, and announce it. If True, start it at once.

        `electrical` says that it writes into the EEG. Stop it early if `is_open` turns False. The
        first call may take some seconds, while the scorer finds this script. The current, the
        frequency and the site are only recorded.
        """
        details = valid_details(current_ma, frequency_hz, site)
        steps = self._link.ask(valid_request(label, seconds, electrical)._replace(details=details))
        if not self._may_start():
            return False
        while True:
            with self._lock:
                if self._closed.is_set():
                    return False
                try:
                    next(steps)
                except StopIteration as answered:
                    self._warn_of(answered.value)
                    return not answered.value
            time.sleep(_POLL_SECONDS)

    def stimulus_ended(self) -> None:
        """Say that this client's stimulus has stopped. Call it only once the stimulator is off.

        If that is early, only the time delivered counts, and the EEG is scored again. Without it, a
        stimulus counts in full, and no other may start until its time is up.
        """
        with self._lock:
            if not self._closed.is_set():
                self._link.end()

    def close(self) -> None:
        """Stop listening. The gate then reads as closed."""
        self._closed.set()
        atexit.unregister(self.close)
        deadline = time.monotonic() + _CLOSING_SECONDS
        with self._lock:
            while self._link.is_using_liblsl and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
            self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __bool__(self) -> bool:
        """So that a mistaken `if gate:` is safe."""
        return self.is_open

    def _may_start(self) -> bool:
        with self._lock:
            return not self._closed.is_set() and self._link.may_start()

    def _warn_of(self, refusal: str) -> None:
        """A script may never print `reason`, or find it open again by then."""
        if refusal and refusal != self._last_refusal:
            _log.warning("rtsleep refused a stimulus: %s.", refusal)
            self._last_refusal = refusal

    def _keep_up(self) -> None:
        while not self._closed.wait(_UPKEEP_SECONDS):
            with self._lock:
                reason = None if self._closed.is_set() else self._link.reason()
            if reason is not None and reason.cause in (Cause.OTHER_PATIENT, Cause.OTHER_STAGES):
                self._warn_of(reason)
            if (stages := self._link.stages) and not self._knows_its_stages:
                self._knows_its_stages = True
                if stages != (WAKE,):
                    _log.warning(markers.NOT_FOR_WAKE, in_words(stages))
