"""Looking back at a patient's record, or at one session, with nothing being scored."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer, QUrl
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QComboBox, QFileDialog, QVBoxLayout, QWidget

from rtsleep.errors import RtsleepError, describe
from rtsleep.records.patients import Patient, owner_of_session
from rtsleep.records.session import Session
from rtsleep.system.folders import earlier_sessions_folders, sessions_folder
from rtsleep.ui.looking_back.look_back import LookBack
from rtsleep.ui.looking_back.record import KEPT_SECONDS, Correcting, Record
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.tools import Tools

_REFRESH_MS = 300


def ask_for_session(parent: QWidget, title: str, then: Callable[[Path], object]) -> None:
    dialog = QFileDialog(parent, title, str(sessions_folder()))
    earlier: list[QUrl] = [QUrl.fromLocalFile(str(folder)) for folder in earlier_sessions_folders()]
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)  # it has the side bar
    dialog.setSidebarUrls([*dialog.sidebarUrls(), *earlier])
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    theme.ask_for_path(dialog, lambda name: then(Path(name)))


class ReviewWindow(QWidget):
    """`source` is a patient, or a session's folder."""

    def __init__(
        self, parent: QWidget | None, source: Patient | Path, correcting: Correcting | None = None
    ) -> None:
        if isinstance(source, Path):
            Session(source)  # so that a wrong folder is refused before any window opens
        super().__init__(parent, Qt.WindowType.Window)  # type: ignore[arg-type]
        self._source, self._correcting, self.tools = source, correcting, Tools(self)
        self._patient = source if isinstance(source, Patient) else owner_of_session(source)
        self._adding: Future[Path] | None = None
        name = f"patient {source.id}" if isinstance(source, Patient) else source.name
        self.setWindowTitle(f"rtsleep: looking back at {name}")
        self.sessions, self.problem = QComboBox(), theme.Problem()
        self.sessions.activated.connect(lambda _: self._open())
        self.add = theme.button("Add an earlier session…", self._ask_to_add)
        self.report = theme.button("Report", self._report)
        marks = theme.button("Marks", lambda: self.past.marks_dialog.open())
        title = theme.label(f"Looking back at {name}. This is not live.", "title")
        self._page = QVBoxLayout(self)
        self._page.addLayout(theme.row((title, 1), self.sessions, self.add, marks, self.report))
        self._page.addWidget(self.problem)
        self.add.setVisible(isinstance(source, Patient))
        self.sessions.setVisible(isinstance(source, Patient))
        self.record = Record()
        self.past = LookBack(self.record)
        self._page.addWidget(self.past, 1)
        self._list_sessions()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)
        theme.fit_to_screen(self, 1300, 620)

    def add_session(self, folder: Path) -> None:
        """Copying days of EEG takes a while, so it is done in the background."""
        if isinstance(self._source, Patient):
            self._adding = ThreadPoolExecutor(1).submit(self._source.add_session, folder)
            self.add.setEnabled(False)

    def _ask_to_add(self) -> None:
        ask_for_session(self, "Choose a session of this same patient", self.add_session)

    def _list_sessions(self) -> None:
        self.sessions.clear()
        if isinstance(self._source, Patient):
            folders = self._source.sessions()
            self.sessions.addItem("The last week", (folders, KEPT_SECONDS))
            for folder in reversed(folders):
                self.sessions.addItem(f"Session {folder.name}", ([folder], math.inf))
        else:
            self.sessions.addItem(self._source.name, ([self._source], math.inf))
        self._open()

    def _open(self) -> None:
        self.record.close()
        self.record = Record(self._correcting, self._patient)
        self.record.read(*self.sessions.currentData())
        before, self.past = self.past, LookBack(self.record, whole=True)
        self._page.replaceWidget(before, self.past)
        before.deleteLater()
        is_empty = not any(part.scores for part in self.record.parts)
        remark = "Nothing is scored yet." if is_empty else ""
        self.problem.tell(" ".join(self.record.problems) or remark)
        self.past.refresh()

    def _refresh(self) -> None:
        self.past.refresh()
        if self._adding is not None and self._adding.done():
            adding, self._adding = self._adding, None
            self.add.setEnabled(True)
            try:
                adding.result()
                self._list_sessions()
            except (RtsleepError, OSError) as error:
                self.problem.tell(describe(error))

    def _report(self) -> None:
        if isinstance(self._source, Patient) and self.sessions.currentIndex() == 0:
            self.tools.report_on_patient(self._source)
        else:
            self.tools.report_on(self.sessions.currentData()[0][0])

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        self.record.close()
        self.tools.close()
        theme.close_children(self)


def open_review(
    parent: QWidget, source: Patient | Path, correcting: Correcting | None = None
) -> ReviewWindow:
    window = ReviewWindow(parent, source, correcting)
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    window.show()
    return window
