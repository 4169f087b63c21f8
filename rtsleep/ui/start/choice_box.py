"""A box for a setting that may be picked from a list, typed, or left empty."""

from collections.abc import Sequence

from PyQt6.QtWidgets import QComboBox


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
