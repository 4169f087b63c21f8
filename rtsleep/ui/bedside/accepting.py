"""Asking why a model that the eye marks distrust may open the gate all the same."""

from collections.abc import Callable

from PyQt6.QtWidgets import QDialog, QLineEdit, QVBoxLayout, QWidget

from rtsleep.records.marks import ACCEPT, Mark
from rtsleep.ui.looking_back.marks_dialog import LONGEST_NOTE
from rtsleep.ui.parts import theme

_WARNING = (
    "This model has often said awake when the eyes were marked closed. If you accept it, the gate "
    "can open again, perhaps while the patient sleeps, and this alarm will not return for this "
    "model. That is for whoever runs the study to decide. The reason is kept in the record."
)


class AcceptDialog(QDialog):
    """Nothing is sent without a reason, and Enter alone sends nothing."""

    def __init__(self, parent: QWidget, send: Callable[[Mark], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("rtsleep: accept this model?")
        self._send = send
        self.reason, self.agree = QLineEdit(), theme.button("Accept the model", self._accept)
        self.reason.setPlaceholderText("Who decided, and why")
        self.reason.setMaxLength(LONGEST_NOTE)
        self.reason.textChanged.connect(lambda text: self.agree.setEnabled(bool(text.strip())))
        self.agree.setEnabled(False)
        layout = QVBoxLayout(self)
        layout.addWidget(theme.label(_WARNING, wrap=True), 1)
        layout.addWidget(self.reason)
        cancel = theme.button("Cancel", self.hide)
        layout.addLayout(theme.row((theme.label(), 1), self.agree, cancel))
        theme.fit_to_screen(self, 640, 180)

    def open(self) -> None:
        self.reason.clear()
        theme.bring_up(self)

    def _accept(self) -> None:
        self._send(Mark(ACCEPT, self.reason.text().strip()))
        self.hide()
