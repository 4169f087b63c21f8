import json
import threading
from contextlib import ExitStack

import pytest

from rtsleep import load_model
from rtsleep.config import Config
from rtsleep.live.running.job import Job, loop_for
from rtsleep.live.world import World
from tests.faults import eeg
from tests.live.boxes import Box, WineBox
from tests.windows import IS_WINDOWS, IS_WINE
from tools.simulation.rig import Amplifier, Markers, wait_for


class Bed:
    """The real run loop in a thread, heard over its real outlets."""

    def __init__(
        self, name, folder=None, stream=None, model=None, listen=True, patient=None, **settings
    ):
        if settings.get("stall_seconds", 0) >= 30:  # it sends bursts, which wait on a busy machine
            settings.setdefault("max_lag_seconds", 30)
        config = Config().with_values(stream=stream or name, bed=name, **settings)
        job = Job(config, folder, patient=patient)
        self.owner = job.owners()[0]
        self.stop, self.marks, self.events, self.error = threading.Event(), job.orders(), [], None
        self._stack = ExitStack()
        making = loop_for(job, model or load_model(), World(), self.marks, self._see, self.stop)
        self.loop = self._stack.enter_context(making)
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()
        self._logs = [Markers(f"rtsleep-{s}-{name}") for s in ("gate", "stage") if listen]
        self.gate, self.stages = self._logs or (None, None)

    def _see(self, event):
        self.events.append(event)

    def _run(self):
        try:
            with self._stack:
                self.loop.run()
        except Exception as error:
            self.error = error

    def scores(self, count):
        wait_for(lambda: len(self.stages.log) >= count)
        return [json.loads(text) for text in self.stages.texts]

    @property
    def alarms(self):
        return [alarm.topic for alarm in self.loop.status.alarms]

    def says(self, words):
        wait_for(lambda: words in self.gate.last)

    def open_with(self, amplifier, channels=1, until="OPEN"):
        amplifier.await_listener()
        amplifier.send(eeg("W", 120, amplifier.rate)[:, None].repeat(channels, axis=1))
        wait_for(lambda: self.loop.position >= 120 * amplifier.rate)
        wait_for(lambda: any(until in text for text in self.gate.texts))

    def close(self):
        self.stop.set()
        self.thread.join()
        for log in self._logs:
            log.close()


@pytest.fixture
def tidy():
    """Closes what it is given when the test ends."""
    with ExitStack() as stack:

        def keep(thing):
            stack.callback(thing.kill if hasattr(thing, "kill") else thing.close)
            return thing

        yield keep


@pytest.fixture
def bed(name, tidy):
    return lambda **settings: tidy(Bed(name, **settings))


@pytest.fixture
def amplifier(name, tidy):
    return lambda *arguments, **options: tidy(
        Amplifier(options.pop("name", name), *arguments, **options)
    )


@pytest.fixture
def box(tidy):
    if IS_WINDOWS and not IS_WINE:
        pytest.skip("needs a pseudo-terminal")
    return tidy(WineBox() if IS_WINE else Box())
