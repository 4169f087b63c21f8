"""Asking who acts, and why. The last initials are remembered, so that signing costs no typing."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QDialog, QLineEdit, QVBoxLayout, QWidget

from rtsleep.errors import RtsleepError, describe
from rtsleep.records.changes import Change
from rtsleep.records.marks import LONGEST_REASON, Signature, initials
from rtsleep.records.study import UnsignedChange
from rtsleep.system.folders import data_folder
from rtsleep.ui.parts import theme

_LAST_INITIALS = "last-initials.txt"
#: In a blinded study, the values of these settings could tell the arm.
SECRET_KEYS = ("stimulus_label", "stimulus_electrical", "marker_texts", "open_code")


def listed(changes: Iterable[Change]) -> str:
    """Changes of a study's settings. Those that could tell an arm go without their values."""
    return "; ".join(each.key if each.key in SECRET_KEYS else str(each) for each in changes)


def changes_to_sign(refusal: UnsignedChange) -> str:
    kinds = {
        "An amendment: the study's file has changed": refusal.amendment,
        "A departure from the study, for this patient": refusal.departure,
    }
    lines = [f"{kind}.\n{listed(changes)}" for kind, changes in kinds.items() if changes]
    return "\n\n".join([*lines, "Your initials and reason go in the record."])


class InitialsBox(QLineEdit):
    """Every one of these shows the initials that were last used on this computer."""

    def __init__(self) -> None:
        super().__init__()
        self.setPlaceholderText("Initials")
        self.setFixedWidth(84)
        with suppress(OSError, ValueError, RtsleepError):
            self.setText(initials((data_folder() / _LAST_INITIALS).read_text("utf-8")))
        self._kept = self.text()

    def signer(self) -> str:
        """Check the initials, and remember them."""
        by = initials(self.text())
        if by != self._kept:
            for box in QApplication.allWidgets():
                if isinstance(box, InitialsBox):
                    box._kept = by
                    box.setText(by)
            with suppress(OSError):
                data_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
                (data_folder() / _LAST_INITIALS).write_text(by, "utf-8")
        return by


class SignDialog(QDialog):
    """Takes initials and a reason for one act at a time. Enter alone does nothing."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("rtsleep: who, and why?")
        self._act: Callable[[Signature], object] = lambda _: None
        self._needs_reason = True
        self.words, self.problem = theme.label(wrap=True), theme.Problem()
        self.initials, self.reason = InitialsBox(), QLineEdit()
        self.reason.setMaxLength(LONGEST_REASON)
        self.agree = theme.button("", self._sign)
        for box in (self.initials, self.reason):
            box.textChanged.connect(self._typed)
        layout = QVBoxLayout(self)
        layout.addWidget(self.words, 1, Qt.AlignmentFlag.AlignTop)
        layout.addLayout(theme.row(self.initials, (self.reason, 1)))
        layout.addWidget(self.problem)
        cancel = theme.button("Cancel", self.hide)
        layout.addLayout(theme.row((theme.label(), 1), self.agree, cancel))

    def ask(
        self, words: str, verb: str, act: Callable[[Signature], object], needs_reason: bool = True
    ) -> None:
        """The button that says `verb` calls `act`, which may refuse with an error."""
        self._act, self._needs_reason = act, needs_reason
        self.words.setText(words)
        self.agree.setText(verb)
        self.reason.clear()
        self.reason.setPlaceholderText("Why" if needs_reason else "Why (may be left empty)")
        self.problem.tell("")
        self._typed()
        theme.fit_to_screen(self, 640, 150)
        theme.bring_up(self)
        (self.reason if self.initials.text() else self.initials).setFocus()

    def attempt(self, act: Callable[[Signature | None], object]) -> None:
        """Call `act` now. If it departs from a study or amends it, call it again once signed."""
        try:
            act(None)
        except UnsignedChange as refusal:
            self.ask(changes_to_sign(refusal), "Sign", act)

    def _typed(self) -> None:
        has_reason = bool(self.reason.text().strip()) or not self._needs_reason
        self.agree.setEnabled(has_reason and bool(self.initials.text().strip()))

    def _sign(self) -> None:
        try:
            signature = Signature(self.initials.signer(), self.reason.text().strip())
            self.hide()
            self._act(signature)
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))
            self.show()
