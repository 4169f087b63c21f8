"""The line under the signs that says how far to trust them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from PyQt6.QtWidgets import QVBoxLayout, QWidget

from rtsleep.trust.agreement import Agreement, Verdict, agreement_in
from rtsleep.trust.suggestions import Suggester
from rtsleep.ui.bedside.history import History
from rtsleep.ui.parts import theme

_COLOURS = {
    Verdict.UNCHECKED: theme.TEXT,
    Verdict.AGREES: theme.OPEN,
    Verdict.SELDOM_OPENS: theme.AWAKE,
    Verdict.MISSES_WAKE: theme.AWAKE,
    Verdict.FALSE_WAKE: theme.WARNING,
}
#: For this long after a mark, new scores and the mark's own row may still change the agreement.
_SETTLING_SECONDS = 240


class TrustRow(QWidget):
    """It reads the agreement from the sessions in `folders`, away from the window's thread."""

    def __init__(self, history: History, folders: Callable[[], Sequence[Path]]) -> None:
        super().__init__()
        self._history, self._folders = history, folders
        self._reader = ThreadPoolExecutor(1)
        self._reading: Future[Agreement] | None = None
        self._model = ""
        self._read_for: object = None
        self._shown_for: object = None
        self._suggester = Suggester()
        self.agreement = Agreement()
        self.headline, self.details = theme.label(fits=True), theme.label(style="dim")
        self.caution = theme.label(style="caution", wrap=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 0, 0, 0)
        layout.addWidget(self.caution)
        layout.addLayout(theme.row(self.headline, (self.details, 1)))

    def set_model(self, fingerprint: str) -> None:
        self._model, self.agreement, self._reading = fingerprint, Agreement(), None
        self._read_for = self._shown_for = None
        self._suggester = Suggester()

    def set_caution(self, caution: str) -> None:
        self.caution.setText(caution)
        self.caution.setVisible(bool(caution))

    def refresh(self) -> None:
        if self._reading is not None and self._reading.done():
            self.agreement, self._reading = self._reading.result(), None
        state = (self._history.record.changes, self.agreement, self._reading, self.isVisible())
        if state == self._shown_for:
            return
        self._shown_for = state
        may_read = self._reading is None and self.isVisible()  # the window opens first
        if may_read and (evidence := self._evidence()) != self._read_for:
            self._read_for = evidence
            self._reading = self._reader.submit(self._read, self._model)
        self._show()

    def _read(self, model: str) -> Agreement:
        return agreement_in(self._folders(), model)

    def _evidence(self) -> tuple[int, float]:
        """It changes whenever the agreement may have."""
        live, parts = self._history.live, self._history.record.parts
        marked_at = max((mark.onset for mark in live.marks), default=-_SETTLING_SECONDS)
        scored_to = live.scores[-1].onset if live.scores else 0.0
        versions = sum(len(own) for part in parts for own in part.versions)
        return versions, min(scored_to, marked_at + _SETTLING_SECONDS)

    def _show(self) -> None:
        history, suggestion = self._history, ""
        if history.status and history.status.onset and history.clock is None:
            marks = [
                mark._replace(onset=part.zero + mark.onset - history.live.zero)
                for part in history.record.parts
                for mark in part.marks
            ]
            suggestion = self._suggester.suggestion(
                history.status.onset, self.agreement, history.scores, marks
            )
        self.headline.setText(f"{self.agreement.headline}.")
        self.headline.setStyleSheet(
            f"font-weight: bold; color: {_COLOURS[self.agreement.verdict]};"
        )
        self.details.setText(suggestion or self.agreement.details)
        self.details.setStyleSheet(f"color: {theme.AWAKE if suggestion else theme.DIM};")
        self.setToolTip(self.agreement.details)
