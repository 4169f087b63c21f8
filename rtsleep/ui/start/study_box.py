"""Choosing the study that a patient is enrolled in."""

from pathlib import Path

from PyQt6.QtWidgets import QComboBox, QFileDialog, QWidget

from rtsleep.errors import RtsleepError, describe
from rtsleep.files.study_file import Study, read_study
from rtsleep.records.study import known_studies
from rtsleep.ui.parts import theme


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
