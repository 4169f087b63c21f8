"""The newest marker of a stream that is known by name, through restarts and outages."""

import math

from rtsleep.gate.reasons import Cause, Reason, cause_of, open_in
from rtsleep.gate.wake import SCORE_OVERDUE
from rtsleep.live.transport import markers
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting, named
from rtsleep.live.transport.subscription import Subscription
from rtsleep.stages import WAKE

#: Silences of this many lifetimes mean that the connection is dead.
_PATIENCE = 2


class Follower:
    """A marker counts for `lifetime` seconds, and only while one stream alone has the name."""

    def __init__(self, network: Network, name: str, lifetime: float) -> None:
        self._network, self._name, self._lifetime = network, name, lifetime
        self._subscription: Subscription | None = None
        self._marker, self._sent_at = "", -math.inf
        self.is_ambiguous = False

    @property
    def is_followed(self) -> bool:
        return self._subscription is not None

    @property
    def is_connected(self) -> bool:
        return self._subscription is not None and self._subscription.is_connected

    @property
    def is_connecting(self) -> bool:
        return self._subscription is not None and self._subscription.is_connecting

    @property
    def about(self) -> dict[str, str]:
        """What the stream that gives the markers says of itself."""
        return self._subscription.about if self._subscription else {}

    @property
    def problem(self) -> str:
        """Why a stream that was found cannot be read, or nothing."""
        return self._subscription.problem if self._subscription else ""

    def saw(self, streams: list[Sighting]) -> None:
        """Take a search's result. A live connection outlasts a search that misses its stream."""
        found = named(self._name, streams)
        ours = self._subscription.stream if self._subscription else None
        if ours and ours not in found and self.is_connected and self.newest() is not None:
            found.append(ours)
        self.is_ambiguous = len(found) > 1
        if found != [ours]:
            self.close()
            if len(found) == 1:
                patience = _PATIENCE * self._lifetime
                self._subscription = Subscription(self._network, found[0], patience)

    def newest(self) -> str | None:
        """Call often. Only the newest marker counts: an OPEN may already have been overtaken."""
        if self._subscription is None:
            return None
        if heard := self._subscription.read():
            self._marker, self._sent_at = heard[-1]
        is_current = self._network.now() - self._sent_at <= self._lifetime
        return self._marker if is_current and self.is_connected else None

    def close(self) -> None:
        if self._subscription is not None:
            self._subscription.close()
        self._subscription, self._sent_at = None, -math.inf


class BedFollower:
    """One bed's streams: the `gate`, the `status`, and where there is no status the `scores`."""

    def __init__(self, network: Network, bed: str | int | None) -> None:
        def follow(stream: str, lifetime: float) -> Follower:
            return Follower(network, markers.for_bed(stream, bed), lifetime)

        self.gate = follow(markers.GATE_STREAM, markers.SILENCE_SECONDS)
        self.status = follow(markers.STATUS_STREAM, markers.SILENCE_SECONDS)
        self.scores = follow(markers.STAGE_STREAM, SCORE_OVERDUE)

    @property
    def patient(self) -> str | None:
        """The study ID in the gate's own stream: empty without a record, None from 0.1 or 0.2."""
        return self.gate.about.get("patient")

    @property
    def stages(self) -> tuple[str, ...]:
        """Those in which it opens. A gate of 0.1 or 0.2 does not say, and is for wake."""
        return tuple((self.gate.about.get("stages") or WAKE).split(","))

    @property
    def is_release_0_1(self) -> bool:
        """A missing status stream proves nothing. Only 0.1's stage markers name no electrodes."""
        marker = self.scores.newest()
        is_first_form = marker is not None and '"p_wake"' in marker and '"electrodes"' not in marker
        return is_first_form and not self.gate.about

    @property
    def is_connecting(self) -> bool:
        return any(each.is_connecting for each in (self.gate, self.status, self.scores))

    def saw(self, streams: list[Sighting]) -> None:
        """Take a search's result."""
        self.gate.saw(streams)
        self.status.saw(streams)
        if self.status.is_followed:
            self.scores.close()
        else:
            self.scores.saw(streams)

    def read(self) -> None:
        """Call often, so that the streams stay connected."""
        self.status.newest()
        self.scores.newest()

    def reason(self) -> Reason:
        """The gate is open only if its cause is `AWAKE`."""
        marker = self.gate.newest()
        if marker == markers.OPEN:
            return open_in(self.stages)
        if marker is not None:
            words = marker.removeprefix(markers.CLOSED)
            is_gate_marker = marker.startswith(markers.CLOSED)
            return Reason(cause_of(words) if is_gate_marker else Cause.BLOCKED, words)
        if self.gate.is_ambiguous:
            return Reason(Cause.TWO_SCORERS)
        problem = self.gate.problem
        return Reason(Cause.SILENT, problem and f"{Cause.SILENT.value}: {problem}")

    def close(self) -> None:
        for follower in (self.gate, self.status, self.scores):
            follower.close()
