"""Getting, keeping and regaining an inlet on this patient's stream, without blocking the loop."""

import math
from collections.abc import Callable
from concurrent.futures import Future

from rtsleep.errors import RtsleepError
from rtsleep.gate.reasons import Cause, Reason, waiting_for
from rtsleep.live.amplifier.description import check_sampled, check_scorable
from rtsleep.live.amplifier.identity import Identity
from rtsleep.live.amplifier.inlet import Inlet, only_stream
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting, named


class AmplifierSide(Network):
    """What a `Connection` needs of the outside world."""

    def eeg_inlet(self, stream: Sighting) -> Inlet:
        """Connect to an EEG stream. It blocks."""
        return Inlet(stream, check_scorable)

    def tracker_inlet(self, stream: Sighting) -> Inlet:
        """Connect to an eye tracker's stream. It blocks."""
        return Inlet(stream, check_sampled)


class Connection:
    """`inlet` is the one to read, if any. `objection` says why none is, or that it is silent.

    A pulled cable raises no error, and a fresh inlet is the only cure for a dead one. So after
    `patience` seconds of silence another is sought. The old one is kept meanwhile, since the
    amplifier may only have paused. `connect` makes an inlet, and `on_connect` hears of each that
    is taken, and whether its sender was restarted.
    """

    def __init__(
        self,
        world: AmplifierSide,
        name: str,
        patience: float,
        connect: Callable[[Sighting], Inlet],
        on_connect: Callable[[Inlet, bool], None],
    ) -> None:
        self._world, self._name, self._patience = world, name, patience
        self._connect, self._on_connect = connect, on_connect
        self._identity = Identity()
        self._found: list[Sighting] = []
        self._opening: tuple[Sighting, Future[Inlet]] | None = None
        self._refused: tuple[Sighting, Reason] | None = None
        self._heard_at = self._connected_at = -math.inf
        self._vouched_at, self._slept_then = math.inf, 0.0  # by samples, or by the operator
        self.inlet: Inlet | None = None
        self.objection: Reason | None = waiting_for(Cause.WAITING, name)

    @property
    def is_seeking(self) -> bool:
        silence = self._world.now() - max(self._heard_at, self._connected_at)
        return self.inlet is None or silence > self._patience

    @property
    def twin(self) -> Sighting | None:
        """Another stream of our name that runs beside ours."""
        return next(filter(self._identity.was_beside_ours, self._found), None)

    @property
    def in_question(self) -> Sighting | None:
        """The stream that would be read if the operator confirmed it."""
        if self._refused is None or self.objection is not self._refused[1]:
            return None
        return self._refused[0] if self._refused[1].cause is Cause.UNKNOWN_PATIENT else None

    def confirm(self, stream: Sighting) -> None:
        self._identity.confirm(stream)
        self._vouch()
        self._refused = None
        self._open(stream)

    def heard(self) -> None:
        """The inlet gave samples."""
        self._heard_at = self._world.now()
        self._vouch()
        self._identity.heard(self._world.lsl_time())
        self._opening = self.objection = None

    def drop(self) -> None:
        """The inlet is dead, or holds samples from before a break."""
        if self.inlet is not None:
            self._world.discard(self.inlet)
            self.inlet, self.objection = None, Reason(Cause.LOST)

    def saw(self, streams: list[Sighting]) -> None:
        """Take a search's result. What cannot be scored at the first connection is raised."""
        self._found = named(self._name, streams)
        self._identity.saw(self._found, self._world.lsl_time())
        if not self.is_seeking or self._opening is not None:
            return
        ours = self._identity.ours
        if ours is None:
            if self._found:
                self._open(only_stream(self._name, self._found))
            else:
                self.objection = waiting_for(Cause.WAITING, self._name)
        elif ours.stream in self._found:
            self.objection = self.objection or Reason(Cause.LOST)
            self._try(self._found[self._found.index(ours.stream)])
        elif not self._found:
            self.objection = Reason(Cause.LOST)
        elif len(self._found) > 1:
            words = f"two streams are named '{self._name}'; stop the one that is not this patient's"
            self.objection = Reason(Cause.UNKNOWN_PATIENT, words)
        else:
            self._try(self._found[0])

    def step(self) -> None:
        """Call often, to take up an inlet that has become ready."""
        if self._opening is None or not self._opening[1].done():
            return
        (stream, opening), self._opening = self._opening, None
        try:
            inlet = opening.result()
        except StreamLostError as error:
            self.objection = Reason(Cause.UNREACHABLE, str(error))
        except RtsleepError:
            if self._identity.ours is None:
                raise
            self._refuse(
                stream, Reason(Cause.CHANGED, "the stream came back as another kind of stream")
            )
        else:
            self._judge(inlet)

    def _vouch(self) -> None:
        self._vouched_at, self._slept_then = self._world.now(), self._world.slept()

    def _try(self, stream: Sighting) -> None:
        if self._refused is not None and self._refused[0] == stream:
            self.objection = self._refused[1]
        else:
            self._open(stream)

    def _open(self, stream: Sighting) -> None:
        self._opening = stream, self._world.in_background(lambda: self._connect(stream))

    def _judge(self, inlet: Inlet) -> None:
        candidate, before = inlet.candidate, self._identity.ours
        absent_seconds = max(self._world.now() - self._vouched_at, 0.0)
        if before is not None and before.stream == candidate.stream:  # it may have slept with us
            absent_seconds -= self._world.slept() - self._slept_then
        if objection := self._identity.objection(candidate, absent_seconds):
            self.drop()
            self._refuse(candidate.stream, objection)
            self._world.discard(inlet)
            return
        self.drop()
        self._identity.adopt(candidate)
        self.inlet, self._connected_at, self.objection = inlet, self._world.now(), None
        self._on_connect(inlet, before is not None and before.stream != candidate.stream)

    def _refuse(self, stream: Sighting, reason: Reason) -> None:
        self._refused, self.objection = (stream, reason), reason
