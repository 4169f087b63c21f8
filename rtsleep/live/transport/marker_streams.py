"""The two ends of a stream of text markers, and what every inlet needs to connect."""

import math
import time
import uuid
from collections.abc import Mapping
from typing import Any

from rtsleep.live.transport.liblsl import lsl
from rtsleep.live.transport.search import Sighting

_CALL_SECONDS = 1.5
_CLOCK_SECONDS = 4.0  # liblsl's first estimate of a sender's clock is slow; later ones are not
# liblsl counts markers in hundreds.
_KEPT_FOR_A_SLOW_RECEIVER, _INLET_HUNDREDS = 360, 2
#: Where in its description a scorer's stream gives these facts.
_ABOUT, _FACTS = "rtsleep", ("version", "patient", "stages")
_LINGER_SECONDS = 0.25  # an inlet loses what it has not yet read when its outlet goes


class StreamLostError(Exception):
    """The stream ended or did not answer. The message, if any, says which port is silent."""


def connect(inlet: Any, stream: Sighting) -> tuple[Any, float]:
    """Start an inlet. Gives the full description, and what to add to the sender's clock."""
    silent = f"TCP port {stream.port('data')}"
    try:
        info = inlet.info(_CALL_SECONDS)
        silent = f"UDP port {stream.port('service')}, which gives its clock,"
        correction = inlet.time_correction(_CLOCK_SECONDS)
        silent = f"TCP port {stream.port('data')}"
        inlet.open_stream(_CALL_SECONDS)
    except (RuntimeError, TimeoutError):  # pylsl's errors are of these kinds
        raise StreamLostError(
            f"'{stream.name}' was found on {stream.host}, but its {silent} does not answer; "
            "allow that port in the firewall"
        ) from None
    return info, correction


class MarkerInlet:
    """Never recovers by itself, since liblsl would take a look-alike. Only connecting blocks."""

    def __init__(self, stream: Sighting) -> None:
        self._inlet = lsl().StreamInlet(stream.info, max_buflen=_INLET_HUNDREDS, recover=False)
        info, _ = connect(self._inlet, stream)  # its elements are freed with it, so it needs a name
        about = info.desc().child(_ABOUT)
        self.about = {} if about.empty() else {key: about.child_value(key) for key in _FACTS}

    def read(self) -> list[tuple[str, float]]:
        """The markers that have come, oldest first, each with its age in seconds."""
        try:
            samples, stamps = self._inlet.pull_chunk(0.0, 100 * _INLET_HUNDREDS + 1, as_numpy=True)
            if not len(stamps):
                return []
            now = lsl().local_clock() - self._inlet.time_correction(0.0)
        except (RuntimeError, TimeoutError):
            raise StreamLostError from None
        return [
            (_text(one[0]), float(now - stamp)) for one, stamp in zip(samples, stamps, strict=True)
        ]


def _text(value: object) -> str:
    """A marker may be a number, or bytes in any encoding."""
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


class MarkerOutlet:
    """A marker goes out only when it is sent, so a program that hangs falls silent.

    A scorer's streams say `about` themselves their version, their patient and the gate's stages.
    """

    def __init__(self, name: str, about: Mapping[str, str] | None = None) -> None:
        # A source ID of its own, so that no inlet slips over to another scorer by itself.
        self.source = f"rtsleep-{uuid.uuid4()}"
        info = lsl().StreamInfo(name, "Markers", 1, 0, "string", self.source)
        info.set_channel_labels(["marker"])
        if about:
            facts = info.desc().append_child(_ABOUT)
            for key, value in about.items():
                facts.append_child_value(key, value)
        self._outlet = lsl().StreamOutlet(info, max_buffered=_KEPT_FOR_A_SLOW_RECEIVER)
        self._sent_at = -math.inf

    @property
    def is_heard(self) -> bool:
        return bool(self._outlet.have_consumers())

    def send(self, marker: str, stamp: float = 0.0) -> None:
        """`stamp` is on LSL's clock, and 0 means now."""
        self._outlet.push_sample([marker], stamp)
        self._sent_at = time.monotonic()

    def close(self) -> None:
        """Withdraw the stream, once whoever listens has had time to read its last marker."""
        if self.is_heard:
            time.sleep(max(0.0, self._sent_at + _LINGER_SECONDS - time.monotonic()))
        del self._outlet
