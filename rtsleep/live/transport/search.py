"""One search for streams."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock

from rtsleep.live.transport.liblsl import lsl, own_config

#: liblsl asks its known peers half a second into a search, so a shorter one can miss streams.
SEARCH_SECONDS = 0.8
_LONGEST_WAIT_FOR_A_TURN = 8.0
# pylsl makes up a missing source ID from Python's hash, which differs in every process.
_MADE_UP_ID = re.compile(r"-?[0-9]{14,20}")


@dataclass(frozen=True)
class Sighting:
    """A stream that answered. `uid` is new each time that its program starts it."""

    name: str
    uid: str
    host: str
    source: str
    info: Any = field(default=None, compare=False, repr=False)

    @property
    def origin(self) -> tuple[str, str]:
        """What tells one amplifier from another, if anything does."""
        return self.host, self.source

    def port(self, kind: str) -> str:
        """The number of its `data` port (TCP) or its `service` port (UDP), which gives the time."""
        found = re.search(rf"<v[46]{kind}_port>([1-9][0-9]*)<", self.info.as_xml())
        return found[1] if found else "?"


def search(seconds: float = SEARCH_SECONDS) -> list[Sighting]:
    """Every stream that answers, by name. No user's text goes into the query."""
    found = []
    for info in lsl().resolve_streams(seconds):
        with suppress(UnicodeError):  # a stranger may send bytes that are not text
            source = "" if _MADE_UP_ID.fullmatch(info.source_id()) else info.source_id()
            found.append(Sighting(info.name(), info.uid(), info.hostname(), source, info))
    return sorted(found, key=lambda stream: (stream.name, stream.host, stream.uid))


def named(name: str, streams: list[Sighting]) -> list[Sighting]:
    """The streams with exactly this name."""
    return [stream for stream in streams if stream.name == name]


@contextmanager
def taking_turns() -> Iterator[None]:
    """Wait until no other rtsleep on this computer searches, though not for ever.

    A search holds two of liblsl's 32 ports, and a stream that starts while none is free cannot be
    found through a firewall or as a known peer.
    """
    ports = hashlib.sha256(str(own_config()).encode(errors="replace")).hexdigest()[:12]
    lock = FileLock(Path(tempfile.gettempdir()) / f"rtsleep-search-{ports}.lock", mode=0o666)
    with ExitStack() as stack:
        with suppress(OSError):  # which a time-out is
            stack.enter_context(lock.acquire(_LONGEST_WAIT_FOR_A_TURN))
        yield
