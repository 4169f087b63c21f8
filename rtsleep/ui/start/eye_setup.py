"""Choosing how the eyes are watched, and checking each blink against the patient."""

import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from PyQt6.QtWidgets import QFormLayout, QVBoxLayout, QWidget

from rtsleep.errors import RtsleepError
from rtsleep.features.base import Band
from rtsleep.live.amplifier.inlet import connect_now
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.network import Network
from rtsleep.signal.channels import Channel, Montage, eye_channels
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.eyes import BlinkDetector
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.signal.frames import DELAY
from rtsleep.signal.units import UnitConverter
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.boxes import ChoiceBox
from rtsleep.ui.parts.charts import Trace

# Finds a stream's blinks in the background, as the scorer would. It holds no Qt.

#: A blink is found up to 2 s after its peak, and must then stay in sight for a while.
TRACE_SECONDS = 15
_BAND = Band(0.3, 20, 2)
_KEPT_SAMPLES = TRACE_SECONDS * SCORING_FREQUENCY
_PULL_SECONDS = 0.2


class Blinks(NamedTuple):
    """The newest `traces`, of shape (signals, samples) in µV at 100 Hz, and every blink so far.

    `peaks` are in seconds from the traces' end. `qualities` has each signal's.
    """

    traces: np.ndarray
    peaks: tuple[float, ...]
    qualities: tuple[str, ...]


class BlinkWatch:
    """The detector needs unbroken samples, so it has its own connection. No method blocks."""

    def __init__(self, stream: str, eyes: Montage, unit: str) -> None:
        self.source = (stream, eyes, unit)
        self.seen = Blinks(np.empty((len(eyes.labels), 0)), (), (OK,) * len(eyes.labels))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, args=self.source, daemon=True)
        self._thread.start()

    @property
    def has_ended(self) -> bool:
        """The stream was lost or refused. The preview of its EEG says why."""
        return not self._thread.is_alive()

    def close(self) -> None:
        self._stopping.set()

    def _follow(self, stream: str, eyes: Montage, unit: str) -> None:
        rate, units = eyes.sampling_frequency, UnitConverter(eyes.channels, unit)
        detector, conditioner = BlinkDetector(rate, len(eyes.labels)), Conditioner(rate, _BAND)
        alone = [BlinkDetector(rate, 1) for _ in eyes.labels]  # to say which electrode is bad
        peaks: list[float] = []
        qualities = list(self.seen.qualities)
        drawn = -DELAY  # samples of trace so far, which lags behind the signal
        with suppress(RtsleepError, StreamLostError):
            inlet = connect_now(stream)
            while not self._stopping.is_set():
                pull = inlet.pull(eyes.indices, inlet.most, _PULL_SECONDS)
                if pull is None or not len(signals := eyes.derive(units.push(pull.samples))):
                    continue
                peaks += [peak for frame in detector.push(signals) for peak in frame.blinks]
                for column, own in enumerate(alone):
                    for frame in own.push(signals[:, [column]]):
                        qualities[column] = frame.quality
                _, new = conditioner.push(np.ascontiguousarray(signals.T))
                drawn += new.shape[1]
                traces = np.hstack([self.seen.traces, new])[:, -_KEPT_SAMPLES:]
                from_end = tuple(at - drawn / SCORING_FREQUENCY for at in peaks)
                self.seen = Blinks(traces, from_end, tuple(qualities))


#: What eye trackers give as their streams' type. Any other can be named in the settings.
_TRACKER_TYPE = re.compile(r"gaze|eye", re.IGNORECASE)
_BLINK_MICROVOLTS = 200


class EyeSetup(QWidget):
    """The eye trace, shown once electrodes are chosen. It adds its boxes to `form`."""

    def __init__(self, form: QFormLayout, last: Mapping[str, str]) -> None:
        super().__init__()
        self._form, self._directory = form, Directory(Network())
        self._watch: BlinkWatch | None = None
        self.electrodes = ChoiceBox("(none: blinks are not watched)", last["eyes"])
        self.tracker = ChoiceBox("(none)", last["eyes_stream"])
        form.addRow("Eye electrodes", self.electrodes)
        form.addRow("Eye tracker", self.tracker)
        form.setRowVisible(self.tracker, bool(self.tracker.chosen()))
        self.trace = Trace(TRACE_SECONDS, least_scale=_BLINK_MICROVOLTS)
        self.count, self.verdict = theme.label(style="title", fits=True), theme.label(wrap=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.trace, 1)
        layout.addLayout(theme.row(self.count, (self.verdict, 1)))
        self.hide()

    def offer_electrodes(self, channels: Sequence[Channel]) -> None:
        """The best two together come first, so that one may fail."""
        names = eye_channels(channels)
        self.electrodes.offer([", ".join(names[:2]), *names] if len(names) > 1 else names)

    def offer_trackers(self) -> None:
        """Call it often."""
        self._directory.refresh(eager=False)
        streams = self._directory.streams
        if names := sorted({s.name for s in streams if _TRACKER_TYPE.search(s.info.type())}):
            self.tracker.offer(names)
        if names or self.tracker.chosen():
            self._form.setRowVisible(self.tracker, True)

    def show_blinks(self, stream: str, eyes: Montage, unit: str) -> None:
        """Call it often."""
        source = (stream, eyes, unit)
        if self._watch is None or self._watch.has_ended or self._watch.source != source:
            self.stop()
            self._watch = BlinkWatch(*source)
        traces, peaks, qualities = self._watch.seen
        shown = qualities.index(OK) if OK in qualities else 0
        self.trace.set_samples(traces[shown])
        self.trace.redraw(live=OK in qualities)
        self.trace.mark(peaks)
        self.count.setText(f"Blinks found: {len(peaks)} ")
        faults = [
            f"{label}: {FAULTS.get(quality, quality)}."
            for label, quality in zip(eyes.labels, qualities, strict=True)
            if quality != OK
        ]
        advice = "Watch the patient: each blink, and nothing else, should soon get a ▼."
        self.verdict.setText(" ".join([f"Showing {eyes.labels[shown]}.", *(faults or [advice])]))
        self.show()

    def stop(self) -> None:
        """No blinks are to be shown. The next ones are counted from 0."""
        if self._watch is not None:
            self._watch.close()
            self._watch = None
            self.hide()
