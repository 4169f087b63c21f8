"""Calibrating in the background, and asking the operator whether to use the result."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PyQt6.QtWidgets import QWidget

from rtsleep.errors import RtsleepError, describe
from rtsleep.records.patients import Patient
from rtsleep.trust.proposal import Proposal
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.tasks import TaskDialog

_AFTERWARDS = "Every model is kept, and Settings can go back to any of them."


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class CalibrationDialog(TaskDialog):
    """Nothing changes until the operator presses `accept_model`, which calls `use`."""

    def __init__(self, parent: QWidget, use: Callable[[Path, Sequence[str]], None]) -> None:
        super().__init__(parent, "calibration")
        self._use = use
        self.proposal: Proposal | None = None
        self.accept_model = theme.button("", self._accept)
        self.buttons.insertWidget(1, self.accept_model)
        self.succeeded.connect(self._propose)

    def calibrate(self, patient: Patient) -> None:
        self._offer(None)
        working = "Learning from this patient's eye marks. Scoring goes on meanwhile."
        self.run(["calibrate", "--patient", patient.id, "--json"], working)

    def _offer(self, proposal: Proposal | None) -> None:
        self.proposal = proposal
        self.accept_model.setVisible(proposal is not None)
        self.leave.setText("Keep the present model" if proposal else "Close")

    def _propose(self, output: str) -> None:
        proposal = Proposal.from_json(output)
        self._offer(proposal)
        self.accept_model.setText("Use the new model" if proposal.recommended else "Use it anyway")
        self.status.setText("\n\n".join([proposal.advice, proposal.learnt_from, _AFTERWARDS]))
        self.text.setPlainText(_table(proposal.table()))
        self.text.show()
        theme.fit_to_screen(self, 820, 420)

    def _accept(self) -> None:
        if self.proposal is None:
            return
        try:
            self._use(self.proposal.model, self.proposal.electrodes)
        except (RtsleepError, OSError) as error:
            self.problem.tell(describe(error))
        else:
            self._offer(None)
            self.hide()
