from pathlib import Path

import pytest

from rtsleep.config import Config
from rtsleep.files.study_file import read_study
from rtsleep.records.audit import read_audit
from rtsleep.records.marks import STUDY_KINDS
from rtsleep.records.patients import open_patient, patient_ids
from rtsleep.records.study import enrol
from rtsleep.ui.start.first_screen import FirstScreen
from rtsleep.ui.start.picker import Picker
from tests.ui.story import Nurse

TRIAL = '[study]\nname = "<b>TRIAL"\n[stimulation]\nmax_stimuli_per_day = 4\n'


@pytest.fixture
def nurse(qtbot, tidy):
    return Nurse(qtbot, tidy)


def test_a_bad_study_file_is_refused_with_its_key_before_anything_starts(nurse, tmp_path):
    (file := tmp_path / "study.toml").write_text(TRIAL.replace("4", "-4"))
    first = nurse.opens(FirstScreen(Config()))
    first.study.open_file(str(file))
    assert "max_stimuli_per_day is -4" in first.problem.text()
    assert (first.study.has_study, list(patient_ids())) == (False, [])


def test_an_earlier_patient_is_enrolled_and_a_changed_file_is_signed_as_an_amendment(
    nurse, tmp_path
):
    (file := tmp_path / "study.toml").write_text(TRIAL)
    open_patient("P1", create=True)
    first = nurse.opens(FirstScreen(Config()))
    assert not first.enrol_buttons["P1"].isVisible()
    first.study.open_file(str(file))
    nurse.clicks(first.enrol_buttons["P1"])
    nurse.signs(first.signing, "AB")
    assert first.patient.configure(Config()).stimulation.max_stimuli_per_day == 4

    file.write_text(TRIAL.replace("4", "6"))
    first = nurse.opens(FirstScreen(Config()))
    first.new_id.setText("P2")
    nurse.clicks(first.new)
    assert "An amendment" in first.signing.words.text()
    assert "max_stimuli_per_day: 4 to 6" in first.signing.words.text()
    assert (first.signing.initials.text(), first.signing.agree.isEnabled()) == ("AB", False)
    assert list(patient_ids()) == ["P1"]
    nurse.signs(first.signing, reason="version 2")
    logged = [(e.kind, e.by, e.text) for e in read_audit(first.patient.owner, STUDY_KINDS)]
    assert logged[-1] == ("amendment", "AB", "version 2")


def test_the_set_up_warns_of_a_start_outside_the_computers_study(nurse, tmp_path):
    (file := tmp_path / "study.toml").write_text(TRIAL)
    enrol(enrolled := open_patient("P1", create=True), read_study(file))
    for patient in (None, open_patient("P2", create=True), enrolled):
        picker = nurse.opens(Picker(Config(), patient))
        nurse.waits(picker.verdict.text)
        assert ("<b>TRIAL do not apply" in picker.caution.text()) == (patient is not enrolled)
        picker.close()


def test_the_first_study_in_the_manual_is_accepted(tmp_path):
    page = (Path(__file__).parents[3] / "docs/first-stimulus.md").read_text("utf-8")
    (file := tmp_path / "study.toml").write_text(page.split("```ini")[1].split("```")[0])
    assert read_study(file).settings["max_stimuli_per_day"] == 100
