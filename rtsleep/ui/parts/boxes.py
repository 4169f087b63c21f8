"""Boxes for choosing a setting from a list, or a model."""

from collections.abc import Sequence

from PyQt6.QtWidgets import QComboBox, QFileDialog, QWidget

from rtsleep.models.file import RECOMMENDED, SUFFIX, gating_models
from rtsleep.records.patients import Patient
from rtsleep.ui.parts import theme

# A box for a setting that may be picked from a list, typed, or left empty.


class ChoiceBox(QComboBox):
    """`empty` is the entry that stands for no value."""

    def __init__(self, empty: str, value: str) -> None:
        super().__init__()
        self._empty = empty
        self.offered: Sequence[str] = ()
        self.setEditable(True)
        self.addItem(empty)
        self.choose(value)

    def chosen(self) -> str:
        return "" if self.currentText() == self._empty else self.currentText().strip()

    def choose(self, value: str) -> None:
        self.setCurrentText(value or self._empty)

    def offer(self, values: Sequence[str]) -> None:
        """What was chosen or typed stays."""
        if values != self.offered:
            self.offered, text = values, self.currentText()
            self.clear()
            self.addItems([self._empty, *values])
            self.setCurrentText(text)


# Choosing a model: one that is fit to gate, one of this patient's own, or a file.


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
