"""An imitation amplifier and a marker log on real LSL streams, for tests and benchmarks."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pylsl

#: Samples that may be sent at once. An outlet drops what its buffer, 360 s by default, cannot hold.
_BURST = 200_000


@contextmanager
def _ports_of_our_own() -> Iterator[int]:
    """The first of a block of ports, so that tests that run side by side do not share theirs."""
    for first in range(17_000, 27_000, 100):
        with socket.socket() as claim:
            try:
                claim.bind(("127.0.0.1", first - 1))
            except OSError:
                continue
            yield first
            return
    raise RuntimeError("no block of ports is free")


@contextmanager
def isolate() -> Iterator[Path]:
    """Keep this process and its children on this machine, and out of the user's own folders.

    Call it before any use of LSL. The session ID hides the streams from other LSL programs here.
    """
    scratch = tempfile.TemporaryDirectory(prefix="rtsleep-", ignore_cleanup_errors=True)
    with scratch as folder, _ports_of_our_own() as first_port:
        config = Path(folder) / "lsl_api.cfg"
        config.write_text(
            "[multicast]\nResolveScope = machine\nInterfaces = {127.0.0.1}\n"
            f"ListenAddress = 127.0.0.1\n[lab]\nSessionID = {uuid.uuid4().hex}\n"
            "KnownPeers = {127.0.0.1}\n[ports]\nIPv6 = disable\n"
            f"BasePort = {first_port}\n"
            "[log]\nlevel = -3\n"
        )
        os.environ.update(LSLAPICFG=str(config), RTSLEEP_HOME=folder)
        yield Path(folder)


def wait_for(condition: Callable[[], Any], seconds: float = 60) -> Any:
    """Give `condition()` once it is true, and fail if it never is."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {seconds} s")
        time.sleep(0.01)
    return result


def launch(*arguments: object, **options: Any) -> subprocess.Popen:
    """Start `rtsleep` as a process of its own."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", "rtsleep", *map(str, arguments)]
    return subprocess.Popen(command, text=True, **{**quiet, **options})


class Amplifier:
    """An outlet. It stamps samples on the nominal grid, so it may run ahead of the clock."""

    def __init__(
        self,
        name: str,
        rate: float = 128,
        labels: Sequence[str] | int = ("C3",),
        unit: str = "microvolts",
        form: str = "float32",
        source: str = "serial-1",
        kind: str = "EEG",
    ) -> None:
        self.name, self.rate = name, rate
        count = labels if isinstance(labels, int) else len(labels)
        info = pylsl.StreamInfo(name, kind, count, rate, form, source)
        if not isinstance(labels, int):
            info.set_channel_labels(list(labels))
            if unit:
                info.set_channel_units(unit)
        self.outlet = pylsl.StreamOutlet(info, max_buffered=max(360, int(_BURST / (rate or 100))))
        self.pushed_at = 0.0
        self.next_stamp: float | None = None

    def await_listener(self) -> None:
        wait_for(self.outlet.have_consumers, 120)

    def send(self, samples: np.ndarray, pace: float = np.inf, chunk: int | None = None) -> None:
        """Send at `pace` times real time, in chunks of 0.1 s or else of 10 s."""
        samples = samples.reshape(len(samples), -1)
        chunk = chunk or round(self.rate * (10 if pace == np.inf else 0.1))
        start = pylsl.local_clock()
        for first in range(0, len(samples), chunk):
            part = samples[first : first + chunk]
            time.sleep(max(0, start + (first + len(part)) / self.rate / pace - pylsl.local_clock()))
            self.next_stamp = (self.next_stamp or start) + len(part) / self.rate
            self.pushed_at = pylsl.local_clock()
            self.outlet.push_chunk(part, self.next_stamp - 1 / self.rate)

    def close(self) -> None:
        self.outlet = None


class Markers:
    """Logs (arrival time, text) of every marker of one stream, until the stream ends."""

    def __init__(self, name: str) -> None:
        (info,) = wait_for(lambda: pylsl.resolve_byprop("name", name, 1, 1.0), 120)
        self._inlet = pylsl.StreamInlet(info, recover=False)
        self._inlet.open_stream(20)
        self.log: list[tuple[float, str]] = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    @property
    def last(self) -> str:
        return self.log[-1][1] if self.log else ""

    @property
    def texts(self) -> list[str]:
        return [text for _, text in self.log]

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _listen(self) -> None:
        with suppress(RuntimeError):
            while not self._stop.is_set():
                if sample := self._inlet.pull_sample(0.1)[0]:
                    self.log.append((pylsl.local_clock(), sample[0]))
        self._inlet = None
