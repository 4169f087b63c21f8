"""Sessions that the scorer's own recorder writes, at any date and without a stream."""

import threading
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np

from rtsleep import Scorer, load_model
from rtsleep.config import Config
from rtsleep.gate import GateState
from rtsleep.gate.grants import Details, Dose
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.recording.recorder import Recorder, RecordSide
from rtsleep.signal.channels import Channel, choose_montage
from rtsleep.signal.synthetic import synthetic_eeg

RATE, HOST = 100, "ward7-laptop"
OPEN = GateState(True, Reason(Cause.AWAKE))
_UNITS = {"SpO2": "%", "Aux 1": "-6", "Température": "°C", "Acc, x": "m/s^2"}
model = cache(load_model)


def stream_of(bouts, seed=0):
    """Two electrodes, a heart, a trigger and two clocks."""
    eeg = synthetic_eeg(bouts, RATE, seed)
    seconds = np.arange(len(eeg)) / RATE
    return {
        "C3": eeg,
        "C4": synthetic_eeg(bouts, RATE, seed + 1),
        "ECG": 900 * np.sin(7 * seconds),
        "Trigger": np.ones(len(eeg)),
        "Timestamp": seconds,
        "Aux": 1.77e9 + seconds,
    }


class _Day(RecordSide):
    def __init__(self, start):
        self.start, self.queues = start, []

    def local_time(self):
        return self.start

    def lsl_time(self):
        return 0.0

    def disk_queue(self, name, patience=1.0):
        self.queues.append(super().disk_queue(name))
        return self.queues[-1]


class Run:
    def __init__(self, recorder, world, stream, scored):
        self.recorder, self._world, self._keys = recorder, world, iter(range(1000))
        montage = choose_montage(stream.channels, "", scored)
        self._first_epoch, self.onset = recorder.begin(stream, montage, 0)
        self._used, self._position = list(montage.indices), 0
        self.scorer = Scorer(RATE, model(), channels=scored)

    def send(self, signals, missing=0, drift=0.0):
        samples = np.column_stack(list(signals.values()))
        used, others = samples[:, self._used], np.delete(samples, self._used, axis=1)
        self.recorder.samples(missing, used, drift)
        self.recorder.other_samples(self._position + missing, others.astype("<f4"), drift)
        self._position += missing + len(samples)
        for score in self.scorer.skip(missing) + self.scorer.push(used):
            epoch, onset = self._first_epoch + score.epoch, self.onset + score.onset + drift
            self.recorder.score(replace(score, epoch=epoch, onset=onset), lambda: None)
            self.recorder.gate(GateState(score.gate == "open", score.reason), onset + 30)

    def stimulus(self, onset, seconds, delivered, label, electrical=True, **details):
        time = (self._world.start + timedelta(seconds=onset)).isoformat(timespec="milliseconds")
        dose = Dose(next(self._keys), 0, seconds, delivered, electrical, label, time=time)
        dose = dose._replace(details=Details(**details).to_json())
        self.recorder.stimulus(dose, self.onset + onset, OPEN)

    def await_disk(self):
        for queue in self._world.queues:
            queue.submit((done := threading.Event()).set)
            assert done.wait(120)


@contextmanager
def running(patient, start, labels, scored=("C3", "C4"), session="a", replay=False, **settings):
    channels = tuple(Channel(label, _UNITS.get(label, "uV"), RATE) for label in labels)
    stream = StreamDescription("Smith's amplifier", (HOST, "serial-1"), RATE, channels, replay)
    config, world = Config().with_values(bed="Bed Smith", **settings), _Day(start)
    with Recorder(world, patient.sessions_folder / session, config, model()) as recorder:
        run = Run(recorder, world, stream, scored)
        yield run
        run.await_disk()
