import shutil
from pathlib import Path

import pytest

from rtsleep import RtsleepError
from rtsleep.files.stimuli import Stimulus, read_stimuli
from rtsleep.records.session import MANIFEST, STIMULI, STIMULUS_COLUMNS, Session

HEADINGS = "onset,duration,label,electrical\n"
TWO = [Stimulus(60.5, 30, "vagus, left", True), Stimulus(200, 0.2, "tone", False)]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "stimuli.csv").write_text(text, encoding)
    return read_stimuli(tmp_path / "stimuli.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        HEADINGS + '60.5,30,"vagus, left",true\n200,0.2,tone,false\n',
        HEADINGS + '200,0.2,tone,0\n\n60.5,30,"vagus, left",1',
        "Bed 3\nOnset (s);Duration [s];Label;Electrical;mA\n"
        "60,5;30;vagus, left;WAHR;2\n200;0,2;tone;FALSCH;\n",
        "label\telectrical\tonset_s\tduration\nvagus, left\tYes\t60.5\t30\ntone\tno\t200\t.2\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == TWO


def test_a_table_may_have_no_rows_or_no_labels(tmp_path):
    assert read(tmp_path, HEADINGS) == []
    assert read(tmp_path, "onset,duration,electrical\n1,0,true") == [Stimulus(1, 0, "", True)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("60,30,vagus,true", "not a table of stimuli"),
        ("onset,duration,label\n60,30,vagus", "no column 'electrical'"),
        ("onset,duration (ms),label,electrical\n60,30,vagus,true", "no column 'duration'"),
        (HEADINGS + "60,30,vagus,", "Line 2 .* write true or false"),
        (HEADINGS + "60,-1,vagus,true", "Line 2 .* -1 as the duration"),
        (HEADINGS + "1766000000,1,vagus,true", "1766000000 as the onset"),
        (HEADINGS + "22:10:00,1,vagus,true", "'22:10:00' as the onset"),
        (HEADINGS + "60,nan,vagus,true", "'nan' as the duration"),
        (HEADINGS + '900.25,1,vagus,true\n"1,200",1,vagus,true', "Line 3 .* thousands"),
        (HEADINGS + '"900,25",1,vagus,true\n1.200,1,vagus,true', "Line 3 .* thousands"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(RtsleepError, match=words):
        read(tmp_path, text)


def test_a_session_gives_its_stimuli_with_the_gate_then(tmp_path):
    released = min((Path(__file__).parents[1] / "stored").rglob(MANIFEST)).parent
    folder = shutil.copytree(released, tmp_path / "session")
    assert Session(folder).stimuli() == []
    rows = ['60.5,30,"vagus, left",true,open,awake,t', "200,0.2,tone,false,closed,asleep,t", "30,1"]
    (folder / STIMULI).write_text("\n".join([",".join(STIMULUS_COLUMNS), *rows]))
    given = Session(folder).stimuli()
    assert [each.stimulus for each in given] == TWO
    assert [(each.gate, each.reason) for each in given] == [("open", "awake"), ("closed", "asleep")]
