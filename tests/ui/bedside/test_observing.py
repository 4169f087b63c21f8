import pytest
from PyQt6.QtCore import QDateTime

from rtsleep.records.marks import Mark
from rtsleep.records.observations import observations
from rtsleep.records.patients import open_patient
from rtsleep.ui.bedside.observing import ObservationDialog
from rtsleep.ui.bedside.window import BedsideWindow
from rtsleep.ui.looking_back.record import Record
from tests.ui.story import opened


@pytest.fixture
def bedside(qtbot):
    patient, sent = open_patient("P1", create=True), []
    record = Record(patient=patient)
    window = opened(qtbot, BedsideWindow(list, sent.append, record))
    dialog = ObservationDialog(window, patient, record, window.holding)
    dialog.open()
    dialog.initials.setText("AB")
    return window, dialog, patient, sent


def test_a_scale_needs_every_score_and_shows_on_the_timeline_until_withdrawn(bedside, qtbot):
    window, dialog, patient, _ = bedside
    *first, last = dialog.choices["CRS-R"].values()
    assert [len(choice.by_value) for choice in (*first, last)] == [5, 6, 7, 4, 3, 4]
    for choice in first:
        choice.by_value[2].click()
    dialog.save.click()
    assert (observations(patient), "arousal" in dialog.problem.text()) == ([], True)
    last.by_value[0].click()
    dialog.time.setDateTime(QDateTime.currentDateTime().addSecs(-7200))
    dialog.save.click()
    (made,) = observations(patient)
    assert (made.summary, made.by) == ("CRS-R 10 (2-2-2-2-2-0)", "AB")
    assert (made.entered - made.time).total_seconds() == pytest.approx(7200, abs=120)
    points = window.past.night.marks["CRS-R"]
    qtbot.waitUntil(lambda: points.getData()[0].tolist() == [made.time.timestamp()])
    dialog.open()
    assert last.chosen() is None
    dialog.list.setCurrentRow(0)
    dialog.withdraw.click()
    dialog.signing.reason.setText("wrong patient")
    dialog.signing.agree.click()
    assert dialog.list.item(0).text().startswith("(withdrawn by AB: wrong patient)")
    qtbot.waitUntil(lambda: not len(points.data))


@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_an_adverse_event_offers_a_hold(bedside, answer):
    _, dialog, patient, sent = bedside
    dialog.tabs.setCurrentIndex(2)
    dialog.choices["adverse event"]["severity"].by_value["mild"].click()
    dialog.choices["adverse event"]["serious"].by_value[False].click()
    dialog.text.setText("red skin")
    dialog.save.click()
    assert ([one.text for one in observations(patient)], sent) == (["red skin"], [])
    dialog.offer.button(dialog.offer.StandardButton[answer]).click()
    assert sent == [Mark("hold", "adverse event", "AB")] * (answer == "Yes")
