import shutil
from pathlib import Path

import pytest

from rtsleep import RtsleepError
from rtsleep.records.outputs import refuse_overwriting

STORED = Path(__file__).parents[1] / "stored"


def test_no_command_writes_over_any_file_of_a_record_but_a_report(tmp_path):
    record = shutil.copytree(STORED / "records-0.2/patients/P020", tmp_path / "P020")
    files = [path for path in record.rglob("*.*") if path.is_file()]
    assert {"corrections.csv", "patient.json", "stimuli.csv"} <= {path.name for path in files}
    assert {"doses", "models"} <= {path.parent.name for path in files}
    for path in files:
        with pytest.raises(RtsleepError, match="would be overwritten"):
            refuse_overwriting(path)
    (report := record / "figures.csv").write_text("table,row")
    refuse_overwriting(report)
