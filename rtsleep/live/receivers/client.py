"""What a stimulus script needs of the gate."""

import atexit
import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Self, TypeVar

from rtsleep.files.stimulus_markers import Notice, checked
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.receivers.asker import Asker, Heard
from rtsleep.live.receivers.follower import Follower, GateFollower
from rtsleep.live.transport import markers
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.liblsl import check_name
from rtsleep.live.transport.network import Network

Result = TypeVar("Result")
_log = logging.getLogger(__name__)
_UPKEEP_SECONDS, _POLL_SECONDS = 0.1, 0.005
_CLOSING_SECONDS = 2.0
_MEETING_SECONDS = 15.0  # for the scorer to find a script's stream, once
_ANSWERS_WAY_SECONDS = 0.25


class GateClient:
    """Follows one bed's gate. It is closed after 1.5 s of silence, or if two claim the bed.

    It finds the scorer in the background, also after a restart or an outage. Ask `stimulus`, or
    else `is_open`, immediately before each stimulus.
    """

    def __init__(self, bed: str | int | None = None) -> None:
        check_name(markers.for_bed(markers.GATE_STREAM, bed), "The bed")
        self._network = network = Network()
        self._directory, self._gate = Directory(network), GateFollower(network, bed)
        self._asker = Asker(network, bed)
        self._granted_until = -math.inf
        self._last_refusal = ""
        self._lock, self._closed = threading.RLock(), threading.Event()
        threading.Thread(target=self._keep_up, name="gate client", daemon=True).start()
        atexit.register(self.close)  # liblsl must not be in use while the process ends

    @property
    def is_open(self) -> bool:
        """Whether a stimulus may be given now, or the one that this client was granted go on."""
        return self._reason().cause is Cause.AWAKE or self._network.now() < self._granted_until

    @property
    def reason(self) -> str:
        """Why the gate is as it is, in plain words."""
        return str(self._reason())

    def wait_until_open(self, timeout: float | None = None) -> bool:
        """Wait until a new stimulus may be given. Gives False if `timeout` seconds pass first."""
        return bool(self._wait_for(self._may_begin, math.inf if timeout is None else timeout))

    def stimulus(self, label: str, seconds: float, electrical: bool = False) -> bool:
        """Ask for a stimulus of `seconds`, and announce it. If True, start it at once.

        `electrical` says that it writes into the EEG. Stop it early if `is_open` turns False. The
        first call may take some seconds, while the scorer finds this script.
        """
        notice = checked(label, seconds, electrical)
        if not self._may_begin():
            return False
        listener = self._wait_for(self._listener, _MEETING_SECONDS)
        if listener is None:
            return self._refused("the scorer does not hear this script; check the firewall")
        if not self._may_begin():
            return False
        if listener is Heard.A_SCORER:
            key, why_not = self._ask(notice)
            if why_not:
                return self._refused(why_not)
            notice = notice._replace(granted=key)
        with self._lock:
            self._asker.tell(notice)
            self._granted_until = self._network.now() + notice.seconds
        return True

    def close(self) -> None:
        """Stop listening. The gate then reads as closed."""
        self._closed.set()
        atexit.unregister(self.close)
        deadline = time.monotonic() + _CLOSING_SECONDS
        followers = (self._gate, self._asker.status)
        with self._lock:
            while self._is_using_liblsl(followers) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
            self._asker.withdraw()
            for follower in followers:
                follower.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __bool__(self) -> bool:
        """So that a mistaken `if gate:` is safe."""
        return self.is_open

    def _is_using_liblsl(self, followers: tuple[Follower, ...]) -> bool:
        return self._directory.is_searching or any(one.is_connecting for one in followers)

    def _reason(self) -> Reason:
        """Read what has come this very moment, so that no thread's delay can keep an OPEN."""
        with self._lock:
            reason = Reason(Cause.SILENT) if self._closed.is_set() else self._read()
            if reason.cause not in (Cause.AWAKE, Cause.GRANTED):
                self._granted_until = -math.inf
            return reason

    def _read(self) -> Reason:
        if self._directory.refresh(eager=not self._gate.is_connected):
            self._gate.saw(self._directory.streams)
            self._asker.status.saw(self._directory.streams)
        self._asker.status.newest()
        return self._gate.reason()

    def _may_begin(self) -> bool | None:
        is_open = self._reason().cause is Cause.AWAKE
        return (is_open and self._network.now() >= self._granted_until) or None

    def _ask(self, notice: Notice) -> tuple[str, str]:
        """Gives the request's key, and why not. A grant goes stale if this script is held up."""
        longest, asked_at = markers.ANSWER_SECONDS + _ANSWERS_WAY_SECONDS, self._network.now()
        with self._lock:
            key = self._asker.ask(notice)
        why_not = self._wait_for(lambda: self._asker.answer(key), longest)
        if why_not is None:
            with self._lock:
                self._asker.withdraw()
        if why_not is None or self._network.now() - asked_at > longest:
            return key, "the scorer's answer did not come in time"
        reason = self._reason()  # the protocol may object to the next stimulus by now
        is_stopped = reason.cause not in (Cause.AWAKE, Cause.GRANTED, Cause.PROTOCOL)
        return key, why_not or (reason if is_stopped else "")

    def _listener(self) -> Heard | None:
        heard = self._asker.heard_by()
        return None if heard is Heard.NOBODY else heard

    def _wait_for(self, ask: Callable[[], Result | None], seconds: float) -> Result | None:
        """Ask until the answer is not None, the time is up, or this client is closed."""
        deadline = time.monotonic() + seconds
        while not self._closed.is_set():
            with self._lock:
                result = ask()
            if result is not None or time.monotonic() >= deadline:
                return result
            time.sleep(_POLL_SECONDS)
        return None

    def _refused(self, why: str) -> bool:
        """The gate seemed open, so `reason` will not tell the script's user why."""
        if why != self._last_refusal:
            _log.warning("rtsleep refused a stimulus: %s.", why)
        self._last_refusal = why
        return False

    def _keep_up(self) -> None:
        while not self._closed.is_set():
            self._reason()
            self._closed.wait(_UPKEEP_SECONDS)
