"""The markers of every stream that tells of stimuli, within bounds."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rtsleep.config import MAX_STIMULUS_SECONDS, StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.files.stimulus_markers import Ending, Notice, read_marker, read_other_marker
from rtsleep.gate.reasons import Cause, Reason, waiting_for
from rtsleep.live.alarms import Logbook
from rtsleep.live.transport import markers
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting
from rtsleep.live.transport.subscription import Subscription

_MOST_STREAMS = 8
#: These streams have no heartbeat. One that so many searches miss has lost its connection too.
_MISSES_TO_FORGET = 2
_OLDEST_SECONDS = 120.0
_BURST, _NOTICES_A_SECOND, _FLOOD_SECONDS = 100, 20, 5.0


class Message(NamedTuple):
    """A marker, the UID of the stream that sent it, and when that was on the network's clock."""

    marker: Notice | Ending
    sender: str
    sent_at: float


class Inbox:
    """Reads stimulus markers from several streams at once, and objects to a flood of them."""

    def __init__(
        self, network: Network, bed: str, settings: StimulationSettings, logbook: Logbook
    ) -> None:
        self._network, self._settings, self._logbook = network, settings, logbook
        self._name = markers.for_bed(markers.STIMULUS_STREAM, bed)
        self._subscriptions: dict[Sighting, Subscription] = {}
        self._misses: Counter[Sighting] = Counter()
        self._allowance, self._read_at = float(_BURST), network.now()
        self._flooded_at = -math.inf

    @property
    def listening_to(self) -> tuple[str, ...]:
        """The source IDs of the streams whose markers would be heard now."""
        return tuple(s.source for s, one in self._subscriptions.items() if one.is_connected)

    @property
    def objections(self) -> list[Reason]:
        """Why nobody can tell which EEG a stimulus has written into."""
        if self._network.now() - self._flooded_at < _FLOOD_SECONDS:
            return [Reason(Cause.FLOOD)]
        name = self._settings.marker_stream
        heard = (stream.name for stream, one in self._subscriptions.items() if one.is_connected)
        return [waiting_for(Cause.NO_MARKERS, name)] if name and name not in heard else []

    def saw(self, streams: list[Sighting]) -> None:
        """Take a search's result."""
        names = {self._name, self._settings.marker_stream or self._name}
        found = [s for s in streams if s.name in names]
        self._misses = Counter(
            {s: self._misses[s] + 1 for s in self._subscriptions if s not in found}
        )
        for stream, misses in self._misses.items():
            if misses >= _MISSES_TO_FORGET:
                self._subscriptions.pop(stream).close()
        for stream in found:
            if stream in self._subscriptions:
                continue
            if len(self._subscriptions) < _MOST_STREAMS:
                self._subscriptions[stream] = Subscription(self._network, stream, math.inf)
            else:
                words = f"Only {_MOST_STREAMS} streams of stimuli are heard; stop the others."
                self._logbook.note("stimulus streams", words)

    def read(self) -> Iterator[Message]:
        """Call often. Gives each new marker that the scorer does not know of already."""
        now = self._network.now()
        self._allowance = min(self._allowance + _NOTICES_A_SECOND * (now - self._read_at), _BURST)
        self._read_at = now
        for stream, subscription in self._subscriptions.items():
            request = None  # a script waits for one answer at a time, so only its newest counts
            for text, sent_at in subscription.read():
                marker = self._parse(stream, text)
                if isinstance(marker, Ending):
                    request = None  # it has given up waiting
                    # It may have waited for a scorer to come back.
                    ended_at = self._believable(sent_at, now, MAX_STIMULUS_SECONDS)
                    yield Message(marker, stream.uid, ended_at)
                elif marker is None or marker.granted:
                    continue
                elif marker.ask:
                    request = Message(marker, stream.uid, sent_at)
                elif self._has_room(now):
                    yield Message(marker, stream.uid, self._believable(sent_at, now))
            if request is not None and math.isfinite(request.sent_at):
                yield request

    def reconnect(self) -> None:
        """Connections may have died unseen, as they do while a computer sleeps."""
        for subscription in self._subscriptions.values():
            subscription.close()

    def _believable(self, sent_at: float, now: float, oldest: float = _OLDEST_SECONDS) -> float:
        if now - sent_at <= oldest:
            return sent_at
        words = (
            "A stimulus marker is not stamped with LSL's clock, so it is taken as sent just now."
        )
        self._logbook.note("marker stamp", words)
        return now

    def _parse(self, stream: Sighting, marker: str) -> Notice | Ending | None:
        try:
            if stream.name == self._name:
                return read_marker(marker)
            return read_other_marker(marker, self._settings)
        except RtsleepError as error:
            words = f"A marker of '{stream.name}' was passed over: {marker[:40]!r}. {error}"
            self._logbook.note("malformed marker", words)
            return None

    def _has_room(self, now: float) -> bool:
        if self._allowance >= 1:
            self._allowance -= 1
            return True
        self._flooded_at = now
        words = f"Over {_NOTICES_A_SECOND} stimulus markers came a second; announce a train as one."
        self._logbook.note("marker flood", words)
        return False
