import numpy as np
import pytest
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication, QComboBox, QFileDialog

from rtsleep.ui.start.picker import ask_for_recording
from tests.files.writers import stream, write_xdf


def pick(monkeypatch, path):
    def dialog(parent, title, last, kinds):
        assert all(f"*.{ending} " in kinds for ending in ("edf", "xdf", "vhdr", "set", "fif"))
        return str(path), ""

    monkeypatch.setattr(QFileDialog, "getOpenFileName", dialog)


def beds(path, count):
    stamps = np.arange(100) / 100
    return write_xdf(path, *(stream(f"<b>bed {n}", stamps, stamps) for n in range(count)))


def test_one_stream_needs_no_question(qtbot, monkeypatch, tmp_path):
    pick(monkeypatch, path := beds(tmp_path / "one.xdf", 1))
    assert ask_for_recording(None, "") == (path, "")


@pytest.mark.parametrize(("row", "expected"), [(2, "#2"), (0, None)])
def test_among_several_streams_none_is_preselected(qtbot, monkeypatch, tmp_path, row, expected):
    def answer():
        dialog = QApplication.activeModalWidget()
        box = dialog.findChild(QComboBox)
        shown.extend([box.currentText(), box.itemText(2)])
        box.setCurrentIndex(row)
        dialog.accept()

    shown = []
    pick(monkeypatch, path := beds(tmp_path / "two.xdf", 2))
    QTimer.singleShot(0, answer)
    assert ask_for_recording(None, "") == (expected and (path, expected))
    assert shown == ["(choose one)", "#2 '<b>bed 1' (1 channel(s) at 100 Hz)"]
