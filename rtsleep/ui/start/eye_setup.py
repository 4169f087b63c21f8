"""Choosing how the eyes are watched, and checking each blink against the patient."""

import re
from collections.abc import Mapping, Sequence

from PyQt6.QtWidgets import QFormLayout, QVBoxLayout, QWidget

from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.network import Network
from rtsleep.signal.channels import Channel, Montage, eye_channels
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.charts import Trace
from rtsleep.ui.start.blink_watch import TRACE_SECONDS, BlinkWatch
from rtsleep.ui.start.choice_box import ChoiceBox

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
