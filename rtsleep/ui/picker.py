"""The first window: choose a stream and a channel by eye, or a recording to replay."""

import json
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QPushButton,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.files.atomic import replacing
from rtsleep.live.amplifier.preview import PREVIEW_SECONDS, Preview
from rtsleep.live.amplifier.probe import look_at_electrodes
from rtsleep.live.job import DEMO_BED, Job
from rtsleep.live.recording.folder import session_folder
from rtsleep.models.file import SHIPPED, SUFFIX, load_model
from rtsleep.models.model import Model
from rtsleep.signal.channels import choose_montage, split_channels
from rtsleep.system.folders import data_folder
from rtsleep.ui import theme
from rtsleep.ui.charts import Trace
from rtsleep.ui.recording_dialog import ask_for_recording

_CHOICE = "last-choice.json"
_BEST, _DECLARED = "(the best, up to four)", "(as declared)"


def _remembered() -> dict[str, str]:
    with suppress(OSError, ValueError, AttributeError):
        return {
            k: str(v) for k, v in json.loads((data_folder() / _CHOICE).read_text("utf-8")).items()
        }
    return {}


@lru_cache(maxsize=1)
def _model_to_preview(name: str) -> Model:
    """A name that is half typed, or wrong, is refused only when scoring starts."""
    with suppress(RtsleepError, OSError):
        return load_model(name)
    return load_model()


class Picker(QWidget):
    """When it has closed, `job` is what was chosen, or None."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.job: Job | None = None
        self._config, self._preview = config, Preview()
        own = {**vars(config.input), "bed": config.output.bed, "file": ""}
        self._last = {
            **own,
            **_remembered(),
            **{k: v for k, v in own.items() if v not in ("", "default")},
        }
        self._offered: tuple[str, ...] = ()
        self.setWindowTitle("rtsleep: choose what to score")
        self._build()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(300)

    def _build(self) -> None:
        self.streams, self.trace = QListWidget(), Trace(PREVIEW_SECONDS)
        self.streams.currentTextChanged.connect(self._preview.watch)
        self.channel, self.unit, self.model = QComboBox(), QComboBox(), QComboBox()
        self.unit.addItems([_DECLARED, "uV", "mV", "V"])
        self.model.addItems(sorted(path.stem for path in SHIPPED.glob(f"*{SUFFIX}")))
        for box, text in (
            (self.channel, self._last["channel"] or _BEST),
            (self.unit, self._last["unit"] or _DECLARED),
            (self.model, self._last["model"]),
        ):
            box.setEditable(True)
            box.setCurrentText(text)
        self.bed, self.speed = QLineEdit(self._last["bed"]), QSpinBox()
        self.bed.setPlaceholderText("needed if there are several beds")
        self.speed.setRange(1, 1000)
        self.speed.setValue(30)
        self.speed.setSuffix(" × real time")
        self.verdict, self.problem = theme.label(wrap=True), theme.label(style="alarm", wrap=True)
        self.problem.hide()
        self.start, self.replay, self.demo, browse = map(
            QPushButton, ("Start scoring", "Replay a recording…", "Synthetic demo", "File…")
        )
        self.start.setDefault(True)
        self.start.setEnabled(False)
        self.start.clicked.connect(self._start_live)
        self.replay.clicked.connect(self._choose_file)
        self.demo.clicked.connect(lambda: self.start_replay(None))
        browse.clicked.connect(self._choose_model)
        model, form, middle, buttons = QHBoxLayout(), QFormLayout(), QHBoxLayout(), QHBoxLayout()
        model.addWidget(self.model, 1)
        model.addWidget(browse)
        form.addRow("Channels, as C3-M2, C4", self.channel)
        form.addRow("Unit", self.unit)
        form.addRow("Model", model)
        form.addRow("Bed ID", self.bed)
        middle.addWidget(self.streams, 1)
        middle.addLayout(form, 1)
        for widget in (
            self.demo,
            self.replay,
            self.speed,
            theme.label(theme.DISCLAIMER, "dim"),
            self.start,
        ):
            buttons.addWidget(widget, int(widget.objectName() == "dim"))
        page = QVBoxLayout(self)
        page.addWidget(theme.label("EEG streams on the network. Check that it is this patient's."))
        page.addLayout(middle, 2)
        page.addWidget(self.trace, 3)
        page.addWidget(self.verdict)
        page.addWidget(self.problem)
        page.addLayout(buttons)
        self.streams.setMaximumHeight(190)

    def _choices(self) -> dict[str, str]:
        boxes = {"channel": self.channel, "unit": self.unit, "model": self.model}
        texts = {key: box.currentText().strip() for key, box in boxes.items()}
        return {key: "" if text in (_BEST, _DECLARED) else text for key, text in texts.items()}

    def _refresh(self) -> None:
        listed = [
            item.text() for n in range(self.streams.count()) if (item := self.streams.item(n))
        ]
        for name in self._preview.names:
            if name not in listed:
                self.streams.addItem(name)
                if name == self._last["stream"] and self.streams.currentRow() < 0:
                    self.streams.setCurrentRow(self.streams.count() - 1)
        try:
            self.verdict.setText(self._look())
            self.start.setEnabled(True)
        except RtsleepError as error:
            self.verdict.setText(str(error))
            self.start.setEnabled(False)
        self.trace.redraw(live=self.start.isEnabled())

    def _look(self) -> str:
        stream, samples = self._preview.latest()
        if (labels := tuple(channel.label for channel in stream.channels)) != self._offered:
            self._offered, text = labels, self.channel.currentText()
            self.channel.clear()
            self.channel.addItems([_BEST, *labels])
            self.channel.setCurrentText(text)
        choices = self._choices()
        model, unit = _model_to_preview(choices["model"]), choices["unit"]
        montage = choose_montage(
            stream.channels,
            f"the stream '{stream.name}'",
            split_channels(choices["channel"]),
            model.features.kinds,
            model.channels,
            unit,
            most=model.most_electrodes,
        )
        looks = look_at_electrodes(montage, model.features.kinds, samples, unit)
        shown, best = min(looks, key=lambda named: bool(named[1].problem))
        self.trace.add(best.trace)
        verdicts = [
            f"{label}, {look.amplitude:.0f} µV RMS: {look.problem or 'the signal is good'}."
            for label, look in looks
        ]
        return "   ".join([f"Showing {shown} at {stream.sampling_frequency:g} Hz.", *verdicts])

    def _start_live(self) -> None:
        item = self.streams.currentItem()
        chosen = {
            **self._choices(),
            "stream": item.text() if item else "",
            "bed": self.bed.text().strip(),
        }
        config = self._config.with_values(**chosen)
        self._finish(Job(config, session_folder(config)), chosen)

    def _choose_file(self) -> None:
        if chosen := ask_for_recording(self, self._last["file"]):
            self.start_replay(*chosen)

    def _choose_model(self) -> None:
        if name := QFileDialog.getOpenFileName(
            self, "Choose a model", "", f"Models (*{SUFFIX});;All files (*)"
        )[0]:
            self.model.setCurrentText(name)

    def start_replay(self, file: Path | None, stream: str = "") -> None:
        """Replay a file, or the synthetic night. Neither is recorded, or drives a trigger box."""
        choices = self._choices() if file else {}
        config = Config(gate=self._config.gate).with_values(bed=DEMO_BED, stream=stream, **choices)
        self._finish(
            Job(config, None, self.speed.value(), file), {"file": str(file)} if file else {}
        )

    def _finish(self, job: Job, chosen: dict[str, str]) -> None:
        try:
            job.check()
        except (RtsleepError, OSError) as error:
            self.problem.setText(describe(error))
            self.problem.show()
            return
        with suppress(OSError, RtsleepError), replacing(data_folder() / _CHOICE) as scratch:
            scratch.write_text(json.dumps({**_remembered(), **chosen}), encoding="utf-8")
        self.job = job
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        self._preview.close()


def pick(config: Config, stop: threading.Event) -> Job | None:
    """Show the picker until something is chosen or it is closed."""
    theme.application()
    picker = Picker(config)
    theme.fit_to_screen(picker, 1000, 560)
    theme.run_until_closed(picker, stop)
    return picker.job
