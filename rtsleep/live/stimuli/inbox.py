"""The markers of every stream that tells of stimuli, within bounds."""

import math
from collections import Counter
from collections.abc import Iterator

from rtsleep.config import StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.files.stimulus_markers import Notice, read_notice, read_other_marker
from rtsleep.live.transport import markers
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting
from rtsleep.live.transport.subscription import Subscription
from rtsleep.live.trouble.logbook import Logbook

_MOST_STREAMS = 8
#: These streams have no heartbeat. One that so many searches miss has lost its connection too.
_MISSES_TO_FORGET = 2
_OLDEST_SECONDS = 120.0
_BURST, _NOTICES_A_SECOND, _FLOOD_SECONDS = 100, 20, 5.0


class Inbox:
    """Several scripts may send at once."""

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
    def is_flooded(self) -> bool:
        """Whether stimuli were lately passed over, so that nobody knows what the EEG holds."""
        return self._network.now() - self._flooded_at < _FLOOD_SECONDS

    @property
    def lacks_marker_stream(self) -> bool:
        """Whether the config names a stream that is not being heard."""
        name = self._settings.marker_stream
        heard = (stream.name for stream, one in self._subscriptions.items() if one.is_connected)
        return bool(name) and name not in heard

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

    def read(self) -> Iterator[tuple[Notice, float]]:
        """Call often. Gives each new notice, and when it was sent on the network's clock."""
        now = self._network.now()
        self._allowance = min(self._allowance + _NOTICES_A_SECOND * (now - self._read_at), _BURST)
        self._read_at = now
        for stream, subscription in self._subscriptions.items():
            request = None  # a script waits for one answer at a time, so only its newest counts
            for marker, sent_at in subscription.read():
                notice = self._parse(stream, marker)
                if notice is None or notice.granted:
                    continue
                if notice.ask:
                    request = notice, sent_at
                elif self._has_room(now):
                    yield notice, self._believable(sent_at, now)
            if request is not None and math.isfinite(request[1]):
                yield request

    def reconnect(self) -> None:
        """Connections may have died unseen, as they do while a computer sleeps."""
        for subscription in self._subscriptions.values():
            subscription.close()

    def _believable(self, sent_at: float, now: float) -> float:
        if now - sent_at <= _OLDEST_SECONDS:
            return sent_at
        words = (
            "A stimulus marker is not stamped with LSL's clock, so it is taken as sent just now."
        )
        self._logbook.note("marker stamp", words)
        return now

    def _parse(self, stream: Sighting, marker: str) -> Notice | None:
        try:
            if stream.name == self._name:
                return read_notice(marker)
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
