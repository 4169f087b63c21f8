import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

from rtsleep.files.scores import COLUMNS, csv_line, score_line
from rtsleep.records.marks import CARE, EYES_CLOSED, EYES_OPEN, NOTE
from rtsleep.records.session import Event, Session
from rtsleep.stager import EpochScore
from rtsleep.trust import suggestions
from rtsleep.trust.agreement import (
    LEARNT_UNTIL,
    Agreement,
    Tally,
    Verdict,
    add_up,
    agreement_of,
    session_agreement,
)
from rtsleep.trust.spot_checks import spot_checks

#: W is wake with an open gate and w without; S is sleep, ? neither, and x a bad signal.
KINDS = {
    "W": ("W", 0.99, "ok", "open"),
    "w": ("W", 0.6, "ok", "closed"),
    "S": ("N2", 0.01, "ok", "closed"),
    "?": ("?", 0.1, "ok", "closed"),
    "x": ("?", None, "flat", "closed"),
}


def scored(letters):
    return [EpochScore(n, 30.0 * n, *KINDS[each], "why") for n, each in enumerate(letters)]


def mark(onset, kind):
    return Event(onset, kind, "")


def looks(with_open, with_closed):
    """A check every 5 min, with the flag as each letter says."""
    kinds = [EYES_OPEN] * len(with_open) + [EYES_CLOSED] * len(with_closed)
    scores = scored("".join(letter * 10 for letter in with_open + with_closed))
    return scores, [mark(300 * n, kind) for n, kind in enumerate(kinds)]


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ([(60, EYES_OPEN)], [(True, [2, 3, 4, 5])]),
        ([(60, EYES_OPEN), (120, EYES_CLOSED)], [(True, [2, 3]), (False, [4, 5, 6, 7])]),
        ([(60, EYES_OPEN), (62, EYES_CLOSED)], [(False, [2, 3, 4, 5])]),
        ([(90, EYES_OPEN), (60, EYES_OPEN)], [(True, [2, 3, 4, 5, 6])]),
        ([(60, EYES_OPEN), (130, CARE), (70, NOTE)], [(True, [2, 3])]),
        ([(9000, EYES_OPEN)], []),
    ],
)
def test_a_mark_speaks_for_two_minutes(marks, expected):
    checks = spot_checks([mark(*each) for each in marks], 30.0 * np.arange(40))
    assert [(check.eyes_open, check.rows.tolist()) for check in checks] == expected


@pytest.mark.parametrize(
    ("with_open", "with_closed", "verdict"),
    [
        ("", "", Verdict.UNCHECKED),
        ("W" * 30, "SSSS", Verdict.UNCHECKED),
        ("WWWWx", "SSSSS", Verdict.UNCHECKED),
        ("WWWWS", "SSSS?", Verdict.AGREES),
        ("wwwww", "SSSSS", Verdict.SELDOM_OPENS),
        ("??SSW", "", Verdict.MISSES_WAKE),
        ("SSSSS", "SSSWW", Verdict.FALSE_WAKE),
    ],
)
def test_trust_takes_enough_of_both_kinds(with_open, with_closed, verdict):
    assert agreement_of(*looks(with_open, with_closed)).verdict is verdict


def test_the_words_give_the_counts_and_name_an_open_gate_early():
    agreement = agreement_of(*looks("WWWWWSx", "WWS"))
    assert agreement.headline == "Not yet checked for this patient"
    assert agreement.details == (
        "Eyes open: agreed in 5 of 6 checks. Eyes closed: 3 of the 5 checks needed. In 1 more, "
        "the EEG could not be scored. The gate was open in 2 checks with the eyes closed."
    )


def test_a_change_that_nobody_marked_is_not_held_against_the_flag():
    agreement = agreement_of(scored("W" * 4 + "S" * 100), [mark(0, EYES_OPEN)])
    assert agreement.eyes_open == Tally(checks=1, agreed=1, gate_open=1)


def test_pressing_a_key_again_and_again_is_one_check():
    marks = [mark(second, EYES_OPEN) for second in range(0, 200, 20)]
    assert agreement_of(scored("W" * 20), marks).eyes_open.checks == 1


def test_the_interval_is_wilsons():
    expected = binomtest(7, 9).proportion_ci(method="wilson")
    assert Tally(9, 7).interval == pytest.approx(tuple(expected), abs=1e-4)
    assert Tally(4, 4).interval is None


def test_each_model_has_its_own_record_without_the_marks_it_learnt_from(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/session-1", tmp_path / "session")
    scores, marks = looks("SSWWW", "")
    (folder / "scores.csv").write_text(csv_line(COLUMNS) + "".join(map(score_line, scores)))
    with (folder / "marks.csv").open("a") as file:
        file.writelines(csv_line(["", 0, *each]) for each in marks)
    manifest = json.loads((folder / "manifest.json").read_text())
    first = manifest["runs"][0]
    own = {**first["model"], "sha256": "own", "settings": {LEARNT_UNTIL: {first["start"]: 600}}}
    manifest["runs"].append({**first, "number": 2, "first_epoch": 20, "onset": 600, "model": own})
    (folder / "manifest.json").write_text(json.dumps(manifest))

    by_model = session_agreement(Session(folder))
    assert [each.eyes_open for each in by_model.values()] == [Tally(2, 0), Tally(2, 2, 2)]
    assert add_up([by_model, by_model])["own"].eyes_open == Tally(4, 4, 4)
    assert by_model["own"].model == "default"
    assert "own" not in session_agreement(Session(folder), before=600)


def suggested(letters, agreement, marks=()):
    """The minutes at which a suggestion appears, with its words."""
    suggester, scores, appeared, last = suggestions.Suggester(), scored(letters), {}, ""
    for count in range(1, len(scores) + 1):
        now = 30.0 * count
        so_far = [each for each in marks if each.onset <= now]
        words = suggester.suggestion(now, agreement, scores[:count], so_far)
        if words and not last:
            appeared[now / 60] = words
        last = words
    return appeared


def test_suggestions_that_go_unanswered_grow_rare():
    assert list(suggested("S" * 1700, Agreement())) == [2, 42, 122, 282, 522, 762]


def test_a_mark_answers_a_suggestion_and_earns_a_rest():
    assert list(suggested("S" * 60, Agreement(), [mark(180, EYES_CLOSED)])) == [2, 23]


def test_it_waits_for_the_kind_that_is_missing_or_for_doubt():
    agreement, marks = Agreement(Tally(1, 1), Tally(12, 12)), [mark(0, EYES_CLOSED)]
    assert suggested("S" * 100 + "W" * 9, agreement, marks) == {52: suggestions.FEW_OPEN}
    assert suggested("S" * 100 + "w" * 9, agreement, marks) == {52: suggestions.UNSURE}
    assert suggested("S" * 490, agreement, marks) == {240: suggestions.FEW_OPEN}


def test_a_checked_model_asks_every_four_hours_and_a_bad_signal_never():
    agreement = Agreement(Tally(12, 12, 12), Tally(12, 12))
    assert suggested("W" * 600, agreement, [mark(0, EYES_OPEN)]) == {240: suggestions.ROUTINE}
    assert not suggested("x" * 600, Agreement())
