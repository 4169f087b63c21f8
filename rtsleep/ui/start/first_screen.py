"""The first window: which patient?"""

import time
from functools import partial
from typing import Any

from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QFrame, QLineEdit, QPushButton, QScrollArea, QVBoxLayout, QWidget

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.live.running.job import Job, patient_job
from rtsleep.records.holds import is_held
from rtsleep.records.patient_streams import last_users
from rtsleep.records.patients import Patient, open_patient, patient_ids
from rtsleep.ui.looking_back.review import ask_for_session, open_review
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.tools import Tools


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
        self.new_id.setPlaceholderText("Study ID, such as P017. Never a name.")
        self.new_id.returnPressed.connect(self._create)
        self.new = theme.button("New patient", self._create)
        self.no_record = theme.button("No patient record, or a replay…", partial(self._pick, None))
        others = (
            theme.button("Open a session…", self._ask_for_session),
            theme.button("Ward", partial(self.tools.open_ward, config)),
            theme.button("Check the set-up", partial(self.tools.check, config)),
        )
        page = QVBoxLayout(self)
        page.addWidget(theme.label("Which patient?", "title"))
        page.addWidget(self._list(), 1)
        page.addLayout(theme.row((self.new_id, 1), self.new))
        page.addWidget(self.problem)
        page.addSpacing(12)
        page.addLayout(
            theme.row(self.no_record, *others, (theme.label(theme.DISCLAIMER, "dim"), 1))
        )
        self.new_id.setFocus()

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
        facts = [f"bed {settings['bed']}"] if settings.get("bed") else []
        facts.append(f"last scored {theme.clock(last)[:-3]}" if last else "not scored yet")
        if user not in (None, patient.id):
            facts.append(f"{user} has used that amplifier since")
        name = theme.label(patient.id, "title", fits=True)
        name.setMinimumWidth(130)
        held = theme.label("HELD" if is_held(patient.owner) else "", "held", fits=True)
        layout = theme.row(name, held, (theme.label(", ".join(facts), wrap=True), 1))
        if last and user == patient.id:
            button = theme.button("Continue", partial(self._continue, patient))
            button.setObjectName("main")
            self.continue_buttons[patient.id] = button
            layout.addWidget(button)
        layout.addWidget(theme.button("Set up…", partial(self._pick, patient)))
        layout.addWidget(theme.button("Look back", partial(open_review, self, patient)))
        layout.setContentsMargins(12, 8, 8, 8)
        frame = QFrame()
        frame.setObjectName("card")
        frame.setLayout(layout)
        return frame

    def _continue(self, patient: Patient) -> None:
        try:
            self.job = patient_job(patient, patient.configure(self._config))
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))
        else:
            self.close()

    def _create(self) -> None:
        study_id = self.new_id.text().strip()
        try:
            if study_id.lower() in map(str.lower, patient_ids()):
                raise RtsleepError(f"{study_id} has a record; choose it above, or give another ID.")
            self._pick(open_patient(study_id, create=True))
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))

    def _pick(self, patient: Patient | None) -> None:
        self.patient, self.wants_picker = patient, True
        self.close()

    def _ask_for_session(self) -> None:
        ask_for_session(self, "Choose a session's folder", partial(open_review, self))

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.tools.close()
        theme.close_children(self)
