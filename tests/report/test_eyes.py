"""Blinks and eyelids in the report, and their agreement with the EEG and the marks."""

from rtsleep.report.findings import summary
from rtsleep.report.page import render
from tests.report.pages import Page, at, figures_of, findings_of
from tools.simulation.made_up import Run, write_session

START = at("02T10:00+00:00")
#: Ten minutes each: awake and blinking, awake and still, asleep, asleep with blinks, no stage.
STAGES = ["W"] * 40 + ["N2"] * 40 + ["?"] * 20
BLINKS = [6] * 20 + [0] * 40 + [1] * 10 + [None] * 10 + [2] * 20
EYELIDS = [0.9] * 40 + [0.0] * 40 + [None] * 20
MARKS = [
    (60, "eyes open", ""),
    (720, "eyes open", ""),
    (1260, "eyes closed", ""),
    (1740, "eyes closed", ""),  # a tie for the blinks
    (2160, "eyes closed", ""),  # they were not watched
]
OUTCOMES = ("Both say awake", "Neither does", "Only the first", "Only the second")


def test_each_two_witnesses_are_compared_only_where_both_spoke(tmp_path):
    run = Run(START, STAGES, blinks=BLINKS, eyelids=EYELIDS)
    folder = write_session(tmp_path / "s", [run], MARKS)
    found = figures_of(folder)
    pairs = {row for table, row, _ in found if table == "eyes, EEG and marks"}
    assert {row: [found["eyes, EEG and marks", row, n] for n in OUTCOMES] for row in pairs} == {
        "Blinks and EEG": [20, 20, 10, 20],
        "Blinks and eyelids": [20, 20, 10, 20],
        "Eyelids and EEG": [40, 40, 0, 0],
        "Blinks and marks": [1, 1, 1, 1],
        "Eyelids and marks": [2, 3, 0, 0],
        "EEG and marks": [2, 3, 0, 0],
    }
    assert {figure: value for (table, _, figure), value in found.items() if table == "eyes"} == {
        "Blinks watched": 45,
        "Blinks a minute of wake": 6,
        "Blinks a minute of sleep": 0.6667,
        "Eyelids watched": 40,
        "Eyelids open in wake": 90,
        "Eyelids open in sleep": 0,
    }
    said = " ".join(summary(findings_of(folder)))
    assert "Blinks and EEG agreed in 40 of 70 half minutes." in said
    assert "Blinks and marks agreed in 2 of 4 checks." in said


def test_the_page_speaks_only_of_what_was_watched(tmp_path):
    def words(name, **eyes):
        folder = write_session(tmp_path / name, [Run(START, STAGES, **eyes)], MARKS)
        return " ".join(Page("".join(render(findings_of(folder)))).texts)

    with_blinks = words("blinks", blinks=BLINKS)
    assert "Blinks and EEG" in with_blinks
    assert "Eyelids" not in with_blinks
    without = words("none")
    assert not any(word in without for word in ("link", "yelid", "witness"))
