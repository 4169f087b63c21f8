"""The picker: choose a stream, its channels and the eyes, or a recording to replay."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import (
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QInputDialog,
    QLineEdit,
    QListWidget,
    QPushButton,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.files.recordings.formats import ENDINGS, Format, format_by_content
from rtsleep.files.recordings.xdf import SeveralStreamsError, XdfRecording
from rtsleep.live.amplifier.probe import PREVIEW_SECONDS, Preview, look_at_electrodes
from rtsleep.live.recording.folder import session_folder
from rtsleep.live.running.job import DEMO_BED, Job, patient_job
from rtsleep.models.file import load_model
from rtsleep.models.model import Model
from rtsleep.records.journal_file import last_stimulus_end
from rtsleep.records.marks import Signature
from rtsleep.records.patient_models import caution_about
from rtsleep.records.patients import Patient, readable_patients
from rtsleep.records.study import is_blinded, no_study_caution
from rtsleep.system.disk import replacing
from rtsleep.system.folders import data_folder
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.boxes import ChoiceBox, ModelBox
from rtsleep.ui.parts.charts import Trace
from rtsleep.ui.parts.settings import SettingsDialog
from rtsleep.ui.parts.signing import SignDialog
from rtsleep.ui.parts.tools import Tools
from rtsleep.ui.start.eye_setup import EyeSetup

# Asking for a recording, and for its stream if it has several.

_PATTERNS = " ".join(f"*{ending} *{ending.upper()}" for ending in ENDINGS)
_KINDS = f"Recordings ({_PATTERNS});;All files (*)"
_NO_CHOICE = "(choose one)"


def ask_for_recording(parent: QWidget | None, last: str) -> tuple[Path, str] | None:
    """The file and its `--stream`, or None if the user gave up."""
    name, _ = QFileDialog.getOpenFileName(parent, "Replay a recording", last, _KINDS)
    if not name:
        return None
    if not (streams := _streams_to_choose_from(Path(name))):
        return Path(name), ""
    question = "Which stream of this recording is the patient's EEG?"
    words, accepted = QInputDialog.getItem(
        parent, "Choose a stream", question, [_NO_CHOICE, *streams], editable=False
    )
    return (Path(name), streams[words]) if accepted and words in streams else None


def _streams_to_choose_from(path: Path) -> dict[str, str]:
    try:
        if format_by_content(path) is Format.XDF:
            XdfRecording(path)
    except SeveralStreamsError as error:
        return error.choices
    except (RtsleepError, OSError):
        pass  # starting the replay shows it
    return {}


_REFRESH_MS = 300
_MOST_TRACES = 4
_CHOICE = "last-choice.json"


def _remembered() -> dict[str, str]:
    with suppress(OSError, ValueError, AttributeError):
        return {
            k: str(v) for k, v in json.loads((data_folder() / _CHOICE).read_text("utf-8")).items()
        }
    return {}


@lru_cache(maxsize=1)
def _model_to_preview(name: str) -> Model:
    """A model that cannot be loaded is refused only when scoring starts."""
    with suppress(RtsleepError, OSError):
        return load_model(name)
    return load_model()


def _blinded_patients(site: Config) -> list[tuple[Patient, Config]]:
    found = []
    for patient in filter(is_blinded, readable_patients()):
        with suppress(RtsleepError, OSError):
            found.append((patient, patient.configure(site)))
    return found


def _is_personal(name: str) -> bool:
    return _model_to_preview(name).is_personal


class Picker(QWidget):
    """When it has closed, `job` is what was chosen, or None; or it `goes_back` to the patients.

    A patient starts from their own record alone. Without one, the last choice is offered again.
    """

    def __init__(self, config: Config, patient: Patient | None = None) -> None:
        super().__init__()
        self.job: Job | None = None
        self.goes_back = False
        self._blinded, self._no_study = _blinded_patients(config), no_study_caution(patient)
        config = patient.configure(config) if patient else config
        self._config, self._patient, self._preview = config, patient, Preview()
        own = {**vars(config.input), "bed": config.output.bed, "file": ""}
        self._last = {
            **own,
            **({} if patient else _remembered()),
            **{k: v for k, v in own.items() if v not in ("", "default")},
        }
        if patient is None and _is_personal(self._last["model"]):  # it may be anyone's
            self._last["model"] = Config().input.model
        self.tools, self.signing = Tools(self), SignDialog(self)
        self.setWindowTitle(f"rtsleep: set up {patient.id if patient else 'without a record'}")
        self._build()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)

    def _build(self) -> None:
        self.streams, grid = QListWidget(), QGridLayout()
        self.traces = [Trace(PREVIEW_SECONDS) for _ in range(_MOST_TRACES)]
        for place, trace in enumerate(self.traces):
            grid.addWidget(trace, *divmod(place, 2))
            trace.setHidden(place > 0)
        self.streams.currentTextChanged.connect(self._preview.watch)
        self.channel = ChoiceBox("(the best, up to four)", self._last["channel"])
        self.unit = ChoiceBox("(as declared)", self._last["unit"])
        self.unit.offer(["uV", "mV", "V"])
        self.model = ModelBox(self._patient, self._last["model"])
        self.bed = QLineEdit(self._last["bed"])
        self.bed.setPlaceholderText("needed if there are several beds")
        self.verdict, self.problem = theme.label(wrap=True), theme.Problem()
        self.caution = theme.label(style="caution", wrap=True)
        form = QFormLayout()
        form.addRow("Channels, as C3-M2, C4", self.channel)
        form.addRow("Unit", self.unit)
        self.eyes = EyeSetup(form, self._last)
        form.addRow("Model", self.model)
        form.addRow("Bed ID", self.bed)
        whose = f"{self._patient.id}'s" if self._patient else "this patient's"
        page = QVBoxLayout(self)
        page.addWidget(theme.label(f"Click the EEG stream. Check that it is {whose}.", "title"))
        page.addLayout(theme.row((self.streams, 1), (form, 1)), 2)
        page.addLayout(grid, 4)
        page.addWidget(self.verdict)
        page.addWidget(self.eyes, 4)
        for part in (self.caution, self.problem):
            page.addWidget(part)
        page.addLayout(self._buttons())
        self.streams.setMaximumHeight(190)

    def _buttons(self) -> QHBoxLayout:
        self.start = QPushButton("Start scoring")
        self.start.setDefault(True)
        self.start.setEnabled(False)
        self.start.clicked.connect(self._start_live)
        self.back = theme.button("◀ Patients", self._go_back)
        self.settings = theme.button("Settings…", self._open_settings)
        check = theme.button("Check the set-up", lambda: self.tools.check(self._chosen_config()))
        self.demo = theme.button("Synthetic demo", lambda: self.start_replay(None))
        self.replay, self.speed = theme.button("Replay a recording…", self._choose_file), QSpinBox()
        self.speed.setRange(1, 1000)
        self.speed.setValue(30)
        self.speed.setSuffix(" × real time")
        replays = () if self._patient else (self.demo, self.replay, self.speed)
        return theme.row(self.back, self.settings, check, *replays, (theme.label(), 1), self.start)

    def _choices(self) -> dict[str, str]:
        return {key: box.chosen() for key, box in self._boxes().items()}

    def _boxes(self) -> dict[str, ChoiceBox | ModelBox]:
        """By the key that each sets."""
        return {
            "channel": self.channel,
            "unit": self.unit,
            "eyes": self.eyes.electrodes,
            "eyes_stream": self.eyes.tracker,
            "model": self.model,
        }

    def _chosen_config(self) -> Config:
        item = self.streams.currentItem()
        stream, bed = item.text() if item else "", self.bed.text().strip()
        return self._config.with_values(**self._choices(), stream=stream, bed=bed)

    def _go_back(self) -> None:
        self.goes_back = True
        self.close()

    def _open_settings(self) -> None:
        note = "They are used when you start scoring."
        config = self._chosen_config()
        self.dialog = SettingsDialog(self, config, self._patient, self._take_settings, note)
        self.dialog.open()  # what is changed behind it would be undone by saving

    def _take_settings(self, config: Config) -> None:
        self._config = config
        for key, box in self._boxes().items():
            box.choose(getattr(config.input, key))
        self.bed.setText(config.output.bed)

    def _refresh(self) -> None:
        listed = [
            item.text() for n in range(self.streams.count()) if (item := self.streams.item(n))
        ]
        for name in self._preview.names:
            if name not in listed:
                self.streams.addItem(name)
                if name == self._last["stream"] and self.streams.currentRow() < 0:
                    self.streams.setCurrentRow(self.streams.count() - 1)
        self.eyes.offer_trackers()
        try:
            self.verdict.setText(self._look())
            self.start.setEnabled(True)
        except (RtsleepError, OSError) as error:
            self.verdict.setText(str(error))
            self.start.setEnabled(False)
            self.eyes.stop()
        model = _model_to_preview(self.model.chosen())
        self.caution.setText(f"{self._no_study} {caution_about(model, self._patient)}".strip())
        for trace in self.traces:
            trace.redraw(live=self.start.isEnabled())

    def _look(self) -> str:
        stream, samples = self._preview.latest()
        self.channel.offer([channel.label for channel in stream.channels])
        self.eyes.offer_electrodes(stream.channels)
        if self._is_masked(stream.name):
            self.eyes.stop()
            for trace in self.traces:
                trace.set_samples(np.empty(0))
                trace.forget_scale()
            return "A stimulus is being given, and the study is blinded, so the signal is masked."
        choices = self._choices()
        model, unit = _model_to_preview(choices["model"]), choices["unit"]
        montage = stream.montage_for(model, self._config.with_values(**choices).input)
        looks = look_at_electrodes(montage, model.features.kinds, samples, unit)
        for trace, (label, look) in zip(self.traces, looks, strict=False):
            trace.set_name(label)
            trace.set_samples(look.trace)
        for place, trace in enumerate(self.traces):
            trace.setVisible(place < len(looks))
        if montage.eyes is None:
            self.eyes.stop()
        else:
            self.eyes.show_blinks(stream.name, montage.eyes, unit)
        verdicts = [
            f"{label}, {look.amplitude:.0f} µV RMS: {look.problem or 'the signal is good'}."
            for label, look in looks
        ]
        return "   ".join([f"Sampled at {stream.sampling_frequency:g} Hz.", *verdicts])

    def _is_masked(self, stream: str) -> bool:
        """Whether the preview may show a blinded stimulus, whoever is being set up."""
        own, since = self._patient and self._patient.id, time.time() - PREVIEW_SECONDS - 1
        return any(
            last_stimulus_end(patient.owner) + config.stimulation.settle_seconds > since
            for patient, config in self._blinded
            if patient.id == own or config.input.stream == stream
        )

    def _start_live(self) -> None:
        config, patient = self._chosen_config(), self._patient
        if patient is not None:
            self._finish(partial(patient_job, patient, config, None), {})
            return
        job = Job(config, session_folder(config))
        chosen = {**vars(config.input), "bed": config.output.bed}
        self._finish(lambda _: job, chosen)

    def _choose_file(self) -> None:
        if chosen := ask_for_recording(self, self._last["file"]):
            self.start_replay(*chosen)

    def start_replay(self, file: Path | None, stream: str = "") -> None:
        """Replay a file, or the synthetic night. Neither is recorded, or drives a trigger box."""
        choices = {**self._choices(), "eyes_stream": ""} if file else {}
        config = Config(gate=self._config.gate).with_values(bed=DEMO_BED, stream=stream, **choices)
        job = Job(config, None, self.speed.value(), file)
        self._finish(lambda _: job, {"file": str(file)} if file else {})

    def _finish(self, make_job: Callable[[Signature | None], Job], chosen: dict[str, str]) -> None:
        def finish(signature: Signature | None) -> None:
            job = make_job(signature)
            job.check()
            with suppress(OSError, RtsleepError), replacing(data_folder() / _CHOICE) as scratch:
                scratch.write_text(json.dumps({**_remembered(), **chosen}), encoding="utf-8")
            self.job = job
            self.close()

        try:
            self.signing.attempt(finish)
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        self._preview.close()
        self.eyes.stop()
        self.tools.close()
        theme.close_children(self)
