"""The first window: which patient?"""

import time
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFrame,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.files.study_file import Study, read_study
from rtsleep.live.running.job import Job, patient_job
from rtsleep.records.holds import is_held
from rtsleep.records.marks import Signature
from rtsleep.records.patient_streams import last_users
from rtsleep.records.patients import Patient, open_patient, patient_ids
from rtsleep.records.study import UnsignedChange, check_enrolment, enrol, known_studies
from rtsleep.ui.looking_back.review import ask_for_session, open_review
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.signing import SignDialog, changes_to_sign
from rtsleep.ui.parts.tools import Tools

# Choosing the study that a patient is enrolled in.


class StudyBox(QWidget):
    """The newest study on this computer is chosen at first, so that no patient misses it."""

    def __init__(self, problem: theme.Problem) -> None:
        super().__init__()
        self._problem, self.box = problem, QComboBox()
        self._studies: list[Study | None] = [*known_studies(), None]
        self.box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.box.addItems(f"Study {study.name}" if study else "No study" for study in self._studies)
        self.setLayout(theme.row(self.box, theme.button("Study file…", self._browse)))

    @property
    def has_study(self) -> bool:
        return self._studies[self.box.currentIndex()] is not None

    def chosen(self) -> Study | None:
        """As its file stands now, or as it last stood if the file is gone."""
        study = self._studies[self.box.currentIndex()]
        return read_study(study.file) if study and study.file.is_file() else study

    def open_file(self, name: str) -> None:
        try:
            study = read_study(Path(name))
        except (RtsleepError, OSError) as error:
            self._problem.tell(describe(error))
            return
        self._problem.tell("")
        self._studies.append(study)
        self.box.addItem(f"Study {study.name} ({study.file.name})")
        self.box.setCurrentIndex(self.box.count() - 1)

    def _browse(self) -> None:
        dialog = QFileDialog(self, "Choose a study file", "", "Study files (*.toml);;All files (*)")
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        theme.ask_for_path(dialog, self.open_file)


class FirstScreen(QWidget):
    """When it has closed, there is a `job` to continue, or it `wants_picker` for `patient`."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.setWindowTitle("rtsleep: which patient?")
        self._config, self.tools = config, Tools(self)
        self.job: Job | None = None
        self.patient: Patient | None = None
        self.wants_picker = False
        self.continue_buttons: dict[str, QPushButton] = {}
        self.problem, self.new_id = theme.Problem(), QLineEdit()
        self.enrol_buttons: dict[str, QPushButton] = {}
        self.study, self.signing = StudyBox(self.problem), SignDialog(self)
        self.new_id.setPlaceholderText("Study ID, such as P017. Never a name.")
        self.new = theme.button("New patient", partial(self._trying, self._create))
        self.new_id.returnPressed.connect(self.new.click)
        self.no_record = theme.button("No patient record, or a replay…", partial(self._pick, None))
        others = (
            theme.button("Open a session…", self._ask_for_session),
            theme.button("Ward", partial(self.tools.open_ward, config)),
            theme.button("Check the set-up", partial(self.tools.check, config)),
        )
        page = QVBoxLayout(self)
        page.addWidget(theme.label("Which patient?", "title"))
        page.addWidget(self._list(), 1)
        page.addLayout(theme.row((self.new_id, 1), self.study, self.new))
        page.addWidget(self.problem)
        page.addSpacing(12)
        page.addLayout(
            theme.row(self.no_record, *others, (theme.label(theme.DISCLAIMER, "dim"), 1))
        )
        self.new_id.setFocus()
        self.study.box.currentIndexChanged.connect(self._offer_enrolment)
        self._offer_enrolment()

    def _offer_enrolment(self) -> None:
        for button in self.enrol_buttons.values():
            button.setVisible(self.study.has_study)

    def _list(self) -> QScrollArea:
        """The patient who was scored last comes first."""
        known, problems = [], []
        for study_id in patient_ids():
            try:
                patient = open_patient(study_id)
                known.append((patient, patient.settings(), patient.last_scored()))
            except (RtsleepError, OSError) as error:
                problems.append(describe(error))
        self.problem.tell(" ".join(problems))
        known.sort(key=lambda entry: -(entry[2] or time.time()))
        area, board = QScrollArea(), QWidget()
        rows = QVBoxLayout(board)
        rows.setContentsMargins(0, 0, 0, 0)
        users = last_users()
        for patient, settings, last in known:
            rows.addWidget(
                self._row(patient, settings, last, users.get(settings.get("stream", "")))
            )
        if not known:
            rows.addWidget(theme.label("There is no patient yet. Type a study ID below.", "dim"))
        rows.addStretch()
        area.setWidget(board)
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        return area

    def _row(
        self, patient: Patient, settings: dict[str, Any], last: float | None, user: str | None
    ) -> QFrame:
        """`user` was the last to use this patient's stream. If that is another, look first."""
        enrolment = patient.enrolment()
        facts = [f"study {enrolment.study.name}"] if enrolment else []
        facts += [f"bed {settings['bed']}"] if settings.get("bed") else []
        facts.append(f"last scored {theme.clock(last)[:-3]}" if last else "not scored yet")
        if user not in (None, patient.id):
            facts.append(f"{user} has used that amplifier since")
        name = theme.label(patient.id, "title", fits=True)
        name.setMinimumWidth(130)
        held = theme.label("HELD" if is_held(patient.owner) else "", "held", fits=True)
        layout = theme.row(name, held, (theme.label(", ".join(facts), wrap=True), 1))
        if last and user == patient.id:
            button = theme.button("Continue", partial(self._trying, self._continue, patient))
            button.setObjectName("main")
            self.continue_buttons[patient.id] = button
            layout.addWidget(button)
        if enrolment is None:
            button = theme.button("Enrol…", partial(self._trying, self._ask_to_enrol, patient.id))
            self.enrol_buttons[patient.id] = button
            layout.addWidget(button)
        layout.addWidget(theme.button("Set up…", partial(self._pick, patient)))
        layout.addWidget(theme.button("Look back", partial(open_review, self, patient)))
        layout.setContentsMargins(12, 8, 8, 8)
        frame = QFrame()
        frame.setObjectName("card")
        frame.setLayout(layout)
        return frame

    def _trying(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            action(*arguments)
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))

    def _continue(self, patient: Patient) -> None:
        def start(signature: Signature | None) -> None:
            self.job = patient_job(patient, patient.configure(self._config), signature=signature)
            self.close()

        self.signing.attempt(start)

    def _create(self) -> None:
        study_id = self.new_id.text().strip()
        if study_id.lower() in map(str.lower, patient_ids()):
            raise RtsleepError(f"{study_id} has a record; choose it above, or give another ID.")
        if self.study.has_study and study_id:
            self._ask_to_enrol(study_id)
        else:
            self._pick(open_patient(study_id, create=True))

    def _ask_to_enrol(self, study_id: str) -> None:
        if (study := self.study.chosen()) is not None:
            act = partial(self._enrol, study_id, study)
            words = f"Enrol {study_id} in the study {study.name}? Today is then their day 1."
            today = date.today()
            config = study.over(self._config).with_values(day_one=today.isoformat())
            try:
                check_enrolment(study, config, None, today)
            except UnsignedChange as refusal:
                self.signing.ask(f"{words}\n\n{changes_to_sign(refusal)}", "Enrol", act)
            else:
                self.signing.ask(words, "Enrol", act, needs_reason=False)

    def _enrol(self, study_id: str, study: Study, signature: Signature) -> None:
        patient = open_patient(study_id, create=True)
        enrol(patient, study, signature)
        self._pick(patient)

    def _pick(self, patient: Patient | None) -> None:
        self.patient, self.wants_picker = patient, True
        self.close()

    def _ask_for_session(self) -> None:
        ask_for_session(self, "Choose a session's folder", partial(open_review, self))

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.tools.close()
        theme.close_children(self)
