"""Choosing a model: one that is fit to gate, one of this patient's own, or a file."""

from PyQt6.QtWidgets import QComboBox, QFileDialog, QWidget

from rtsleep.models.file import RECOMMENDED, SUFFIX, gating_models
from rtsleep.records.patients import Patient
from rtsleep.ui.parts import theme


class ModelBox(QWidget):
    """No other patient's model is ever on offer."""

    def __init__(self, patient: Patient | None, chosen: str) -> None:
        super().__init__()
        self.box = QComboBox()
        self.box.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        for name in gating_models():
            self.box.addItem(f"{name} (recommended)" if name == RECOMMENDED else name, name)
        for path in reversed(patient.models() if patient else []):
            self.box.addItem(f"calibrated: {path.stem}", str(path))
        self.choose(chosen or "default")
        self.setLayout(theme.row((self.box, 1), theme.button("File…", self._browse)))

    def chosen(self) -> str:
        return str(self.box.currentData())

    def choose(self, name: str) -> None:
        if self.box.findData(name) < 0:
            self.box.addItem(name, name)
        self.box.setCurrentIndex(self.box.findData(name))

    def _browse(self) -> None:
        dialog = QFileDialog(self, "Choose a model", "", f"Models (*{SUFFIX});;All files (*)")
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        theme.ask_for_path(dialog, self.choose)
