"""Whether a stream is this patient's, from everything seen since the start. It is pure.

The first stream is the patient's, since the operator named it. A later one is taken unasked only
as that amplifier's program started again. Names and source IDs can be shared, so when it was made
counts too: a stream that was there while ours still sent is never ours come back.
"""

import math
from typing import NamedTuple

from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.transport.search import Sighting
from rtsleep.stages import HOUR_SECONDS

#: After so many seconds without samples, its amplifier may have gone to the next patient.
LONGEST_ABSENCE = HOUR_SECONDS
_MOST_REMEMBERED = 1000


class Candidate(NamedTuple):
    """A stream of our name, and when it was made on this computer's LSL clock."""

    stream: Sighting
    description: StreamDescription
    made_at: float


class Identity:
    """Every time is on this computer's LSL clock."""

    def __init__(self) -> None:
        self.ours: Candidate | None = None
        self._heard_at = -math.inf
        self._others: dict[Sighting, float] = {}  # and the earliest time that each was there
        self._shared_origins: set[tuple[str, str]] = set()
        self._together: set[Sighting] = set()  # what the last search listed, if it listed ours
        self._confirmed: Sighting | None = None

    def heard(self, at: float) -> None:
        """Our stream sent samples."""
        self._heard_at = at

    def saw(self, streams: list[Sighting], at: float) -> None:
        """A search that ended `at` found these streams of our name."""
        for stream in streams:
            if self.ours is not None and stream != self.ours.stream:
                self._others.setdefault(stream, at)
        # Ours may be there but silent. One search alone can straddle a restart, and list both.
        together = set(streams) if self.ours is not None and self.ours.stream in streams else set()
        self._others.update((s, -math.inf) for s in together & self._together if s in self._others)
        self._together = together
        self._note_shared_origins()
        while len(self._others) > _MOST_REMEMBERED:
            del self._others[next(iter(self._others))]

    def was_beside_ours(self, stream: Sighting) -> bool:
        since = self._others.get(stream, math.inf)
        return since == -math.inf or since < self._heard_at

    def objection(self, candidate: Candidate, absent_seconds: float) -> Reason | None:
        """Why it may not be read. The operator can overrule `UNKNOWN_PATIENT`, and nothing else."""
        stream, ours = candidate.stream, self.ours
        if ours is None:
            return None
        if stream != ours.stream:
            self._others[stream] = min(self._others.get(stream, math.inf), candidate.made_at)
            self._note_shared_origins()
        if change := _change(ours.description, candidate.description):
            return Reason(Cause.CHANGED, change)
        if stream == self._confirmed:
            return None
        if stream.origin != ours.stream.origin:
            doubt = f"the stream came back from another source ('{stream.source}' on {stream.host})"
        elif self.was_beside_ours(stream):
            doubt = "only a second stream of the same name is left, which may be another patient's"
        elif stream != ours.stream and stream.origin in self._shared_origins:
            doubt = "the stream came back, but two amplifiers here cannot be told apart"
        elif absent_seconds > LONGEST_ABSENCE:
            doubt = "no EEG came for over an hour, so the amplifier may be on another patient now"
        else:
            return None
        return Reason(Cause.UNKNOWN_PATIENT, doubt)

    def confirm(self, stream: Sighting) -> None:
        """The operator says that this very stream is the patient's."""
        self._confirmed = stream

    def adopt(self, candidate: Candidate) -> None:
        """Follow a stream to which there was no objection."""
        if self.ours is not None and self.ours.stream != candidate.stream:
            # What came and went while ours was away was never beside it.
            self._others = {s: at for s, at in self._others.items() if self.was_beside_ours(s)}
            self._others[self.ours.stream] = math.inf
        self._others.pop(candidate.stream, None)
        self.ours, self._confirmed = candidate, None

    def _note_shared_origins(self) -> None:
        self._shared_origins.update(s.origin for s in self._others if self.was_beside_ours(s))


def _change(before: StreamDescription, after: StreamDescription) -> str:
    if after.sampling_frequency != before.sampling_frequency:
        rates = f"{after.sampling_frequency:g} Hz, not {before.sampling_frequency:g} Hz"
        return f"the stream came back at another rate ({rates})"
    if after.replay != before.replay:
        return "the stream came back as " + ("a replay" if after.replay else "a live one")
    if after.channels != before.channels:
        return "the stream came back with other channels or units"
    return ""
