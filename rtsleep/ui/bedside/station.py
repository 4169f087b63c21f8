"""The bedside window with its scorer, and all that its menu opens."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QMenu, QPushButton

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.live.alarms import Topic
from rtsleep.live.running.job import Job, keep_settings
from rtsleep.models.file import fingerprint, load_model
from rtsleep.records.audit import read_audit
from rtsleep.records.holds import current_hold
from rtsleep.records.marks import ACCEPT, AMENDMENT, EYES_OPEN, UNATTENDED, Hold, Mark, Signature
from rtsleep.records.patient_models import caution_about
from rtsleep.records.patients import Patient
from rtsleep.records.session import is_session
from rtsleep.records.study import is_blinded, study_caution
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.sleep import ON_BATTERY, may_sleep_on_battery
from rtsleep.ui.bedside.calibration import CalibrationDialog
from rtsleep.ui.bedside.observing import ObservationDialog
from rtsleep.ui.bedside.replay_bar import ReplayBar
from rtsleep.ui.bedside.rows import TrustRow
from rtsleep.ui.bedside.scoring import Scoring
from rtsleep.ui.bedside.window import BedsideWindow
from rtsleep.ui.looking_back.record import Record
from rtsleep.ui.looking_back.review import ask_for_session, open_review
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.settings import SettingsDialog
from rtsleep.ui.parts.signing import SignDialog, listed
from rtsleep.ui.parts.tools import Tools, input_flags

_RESTART_NOTE = "Saving starts the scoring again, so the gate closes until wake is confirmed."
_BEFORE_ACCEPTING = (
    "This model has often said awake when the eyes were marked closed. If you accept it, the gate "
    "can open again, perhaps while the patient sleeps, and this alarm will not return for this "
    "model. That is for whoever runs the study to decide. The reason is kept in the record."
)
_REREAD_MS = 30_000


def _about_study(patient: Patient) -> tuple[str, str]:
    """Words for the heading, and a caution. Both are empty for a patient in no study."""
    if (enrolment := patient.enrolment()) is None:
        return "", ""
    facts = [f"Study {enrolment.study.name}"]
    facts.append(f"day {(date.today() - date.fromisoformat(enrolment.day_one)).days + 1}")
    facts += ["blinded"] if is_blinded(patient) else []
    facts += [f"amended {last.time:%d %b}" for last in read_audit(patient.owner, [AMENDMENT])[-1:]]
    departure = listed(enrolment.departure)
    cautions = [departure and f"Departs from the study: {departure}.", study_caution(patient)]
    return ", ".join(facts), " ".join(filter(None, cautions))


class Station:
    """Starts the job. With `may_leave` the menu offers another patient. Call `close` at the end."""

    def __init__(self, job: Job, *, may_leave: bool = False) -> None:
        self.wants_another = False
        self._patient, self._playing = job.patient, job.playing()
        self._model = load_model(job.config.input.model)
        self._study = self._study_caution = ""
        self.scoring, record = Scoring(job), Record(self._correcting, job.patient)
        record.read([] if self._playing else self._stored_sessions())
        self.window = window = BedsideWindow(self.scoring.events, self.scoring.send, record)
        self.tools, self.trust = Tools(window), TrustRow(window.history, self._checked_sessions)
        self.calibration = CalibrationDialog(window, self._use_model)
        self.settings: SettingsDialog | None = None
        self.leaving = theme.question(window, self._leave)
        self.leaving.setText("Stop scoring here, and go to the list of patients?")
        self.again = theme.button("Start again", self._start_again)
        self._mend = theme.button("Settings…", self._open_settings)
        for button in (self.again, self._mend):
            window.alarm.buttons.addWidget(button)
        self.accepting, self.signing = SignDialog(window), SignDialog(window)
        self.offer_calibration = theme.button("Calibrate", self._calibrate)
        self.offer_acceptance = theme.button("Accept with a reason…", self._ask_to_accept)
        for button in (self.offer_calibration, self.offer_acceptance):
            self.trust.line.addWidget(button)
        window.under_signs.addWidget(self.trust)
        self.observing: ObservationDialog | None = None
        if job.patient is not None:
            self.observing = ObservationDialog(window, job.patient, record, window.holding)
        self.observe = theme.button("Observe…", self._observe)
        if record.asks_who:
            window.marking.line.insertWidget(4, self.observe)
        self._reader, self._rereading = threading.Thread(), QTimer(window)
        self._rereading.timeout.connect(self._reread_aside)
        self._rereading.start(_REREAD_MS)
        # On the left, the open menu covers neither the gate's sign nor the hold button.
        window.top_row.insertWidget(0, self._build_menu(may_leave))
        window.top_row.insertWidget(1, theme.button("Marks", window.past.marks_dialog.open))
        self.replay_bar: ReplayBar | None = None
        if self._playing is not None:
            self.replay_bar = ReplayBar(
                window.history, self._playing, self._play, self.scoring.stop
            )
            window.under_charts.addWidget(self.replay_bar)
        window.refreshed.connect(self._refresh)
        self._start(job)

    @property
    def error(self) -> str:
        """Why scoring had stopped when the window closed, if it had failed."""
        ended = self.window.history.ended
        return ended.error if ended else ""

    def close(self) -> None:
        self._rereading.stop()
        self.window.close_now()
        self.calibration.stop()
        self.tools.close()
        self.scoring.close()

    def _build_menu(self, may_leave: bool) -> QPushButton:
        entries = {
            "Observations…": self._observe,
            "Report": self._report,
            "Calibrate to this patient": self._calibrate,
            "Earlier sessions…": self._look_back,
            "Ward": lambda: self.tools.open_ward(self.scoring.job.config),
            "Check the set-up": self._check,
            "Settings…": self._open_settings,
            "Another patient…": self.leaving.show,
        }
        button, menu = QPushButton("Menu"), QMenu(self.window)
        self.actions = {text: QAction(text, menu) for text in entries}
        for text, action in self.actions.items():
            action.triggered.connect(lambda _, act=entries[text]: act())
            menu.addAction(action)
        self.actions["Another patient…"].setVisible(may_leave)
        self.actions["Observations…"].setVisible(self._patient is not None)
        if self._patient is None:
            self.actions["Calibrate to this patient"].setText(
                "Calibrate (needs a patient's record)"
            )
            self.actions["Calibrate to this patient"].setEnabled(False)
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.setMenu(menu)
        return button

    # Starting.

    def _start(self, job: Job) -> None:
        window, self._model = self.window, load_model(job.config.input.model)
        self.scoring.stop()
        job = replace(job, held=window.hold.isChecked())  # and not as it was at the last start
        clock = self._playing.start + job.start_at if self._playing else None
        window.history.start_run(clock, job.config)
        holds = [*map(current_hold, job.owners()[:1]), window.holding.hold_on, Hold()]
        window.holding.show_hold(next(filter(None, holds)) if job.starts_held() else None)
        self.scoring.start(job)
        requires_check = job.config.stimulation.require_check
        self.trust.set_model(fingerprint(self._model), requires_check=requires_check)
        self._reread()
        window.refresh()

    def _start_again(self) -> None:
        self._use_settings(self.scoring.job.config)

    def _play(self, seconds: float) -> None:
        self._start(replace(self.scoring.job, start_at=seconds))

    def _use_settings(self, config: Config) -> None:
        self.signing.attempt(partial(self._start_with, config))

    def _start_with(self, config: Config, signature: Signature | None) -> None:
        job = replace(self.scoring.job, config=config)
        if self._playing is not None:
            if config.serial != self.scoring.job.config.serial:
                raise RtsleepError("A replay drives no trigger box; leave those settings alone.")
            reached = job.start_at + EPOCH_SECONDS * len(self.window.history.scores)
            job = replace(job, start_at=reached if reached < self._playing.duration else 0.0)
        job.check()
        if self._patient is not None:
            job = replace(job, config=keep_settings(self._patient, config, signature))
        self._start(job)

    def _use_model(self, model: Path, electrodes: Sequence[str]) -> None:
        config = self.scoring.job.config
        self._use_settings(config.with_values(model=str(model), channel=",".join(electrodes)))

    def _correcting(self, marked_at: float, kind: str) -> None:
        """A mark of open eyes that is changed must not go on standing in for wake."""
        lasting = 60 * self.scoring.job.config.stimulation.attended_minutes
        before_the_last = self.window.history.record.last_marked(EYES_OPEN) - marked_at
        if kind == EYES_OPEN and lasting and before_the_last < lasting:
            self.scoring.send(Mark(UNATTENDED))

    # Showing.

    def _reread_aside(self) -> None:
        """The study's file may be on a slow network drive, and Esc must not wait for that."""
        if not self._reader.is_alive():
            self._reader = threading.Thread(target=self._reread, daemon=True)
            self._reader.start()

    def _reread(self) -> None:
        """What a command, an editor or midnight may have changed."""
        self.window.history.record.read_observations()
        try:
            if self._patient is not None:
                self._study, self._study_caution = _about_study(self._patient)
        except (RtsleepError, OSError) as error:
            self._study_caution = describe(error)

    def _refresh(self) -> None:
        history = self.window.history
        has_stopped = any(alarm.topic is Topic.SCORER for alarm in history.alarms)
        self.again.setVisible(has_stopped)
        self._mend.setVisible(has_stopped)
        self.offer_calibration.setVisible(history.is_distrusted and self._patient is not None)
        self.offer_acceptance.setVisible(history.is_distrusted)
        if not history.is_distrusted:  # what was typed for one model must not accept another
            self.accepting.hide()
        self.trust.set_caution(self._caution())
        self.trust.refresh()
        if self.replay_bar is not None:
            self.replay_bar.refresh()
        if (heading := "   ·   ".join(self._facts())) != self.window.heading.text():
            self.window.heading.setText(heading)
            self.window.setWindowTitle(f"rtsleep: {', '.join(self._facts()[:2])}")

    def _caution(self) -> str:
        history, model = self.window.history, self._model
        cautions = [
            ON_BATTERY if may_sleep_on_battery() and not self._playing else "",
            self._study_caution,
            caution_about(model, self._patient),
            model.objection(model.patient, history.began.signals if history.began else ()),
            *(f"Not shown: {problem}" for problem in history.record.problems[:1]),
        ]
        return " ".join(filter(None, cautions))

    def _facts(self) -> list[str]:
        job, began = self.scoring.job, self.window.history.began
        facts = [f"Patient {self._patient.id}"] if self._patient else []
        facts += filter(None, [self._study])
        status = self.window.history.status
        if self._playing or (began and began.replay) or (status and status.is_replay):
            facts.append("REPLAY, not a patient")
        if job.config.output.bed and not self._playing:
            facts.append(f"Bed {job.config.output.bed}")
        source = self._playing.name if self._playing else job.config.input.stream
        facts.append(f"{source}: {', '.join(began.signals)}" if began else source)
        facts.append(f"model {self._model.name}")
        if self._patient is None:
            facts.append(f"recording to {job.folder}" if job.folder else "not kept")
        return facts

    def _stored_sessions(self) -> list[Path]:
        if self._patient is not None:
            return self._patient.sessions()
        folder = self.scoring.job.folder
        return [folder] if folder and is_session(folder) else []

    def _checked_sessions(self) -> list[Path]:
        """Those whose marks say how far to trust the flag."""
        own = {part.folder for part in self.window.history.record.parts if part.folder}
        return self._patient.sessions() if self._patient else sorted(own)

    # The menu.

    def _observe(self) -> None:
        if self.observing is not None:
            self.observing.open()

    def _ask_to_accept(self) -> None:
        self.accepting.ask(
            _BEFORE_ACCEPTING,
            "Accept the model",
            lambda signed: self.scoring.send(Mark(ACCEPT, signed.reason, signed.by)),
        )

    def _report(self) -> None:
        job, folder = self.scoring.job, self.window.history.live.folder
        if self._patient is not None:
            self.tools.report_on_patient(self._patient)
        elif job.file is not None:
            self.tools.report_on(job.file, input_flags(job.config))
        elif (folder := folder or job.folder) is not None:
            self.tools.report_on(folder)

    def _calibrate(self) -> None:
        if self._patient is not None:
            self.calibration.calibrate(self._patient)

    def _look_back(self) -> None:
        review = partial(open_review, self.window, correcting=self._correcting)
        if self._patient is not None:
            review(self._patient)
        else:
            ask_for_session(self.window, "Choose a session", review)

    def _check(self) -> None:
        config = Config() if self._playing else self.scoring.job.config
        self.tools.check(config, is_scoring=self.window.history.ended is None)

    def _open_settings(self) -> None:
        if self.settings is None or not self.settings.isVisible():
            config = self.scoring.job.config
            self.settings = SettingsDialog(
                self.window, config, self._patient, self._use_settings, _RESTART_NOTE
            )
        theme.bring_up(self.settings)

    def _leave(self) -> None:
        self.wants_another = True
        self.window.close_now()
