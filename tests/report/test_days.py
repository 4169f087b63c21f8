"""The figures for each day and night, from made-up sessions without EEG."""

import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.gate.reasons import Cause
from rtsleep.records.session import Event
from rtsleep.report.content import Daytime
from rtsleep.report.findings import summary
from rtsleep.report.withheld import USES, GateUse, seconds_by_use, use_of
from rtsleep.signal.faults import FAULTS
from tests.report.pages import at, figures_of, findings_of
from tools.simulation.made_up import HOUR_EPOCHS, Run, stages_of, wake_in_bouts, write_session


def awake_in(hours, first_hour, length):
    clock = (first_hour + np.arange(length * HOUR_EPOCHS) // HOUR_EPOCHS) % 24
    return ["W" if hour in hours else "N2" for hour in clock]


def test_68_hours_get_figures_for_each_day_and_night_and_no_efficiency_of_the_whole(tmp_path):
    stages = awake_in({*range(7, 22), 3}, 12, 68)
    found = figures_of(write_session(tmp_path / "s", [Run(at("02T12:00+01:00"), stages)]))
    for date in ("Mon 02 Mar", "Tue 03 Mar", "Wed 04 Mar"):
        night = ("sleep", f"Night of {date}")
        assert found[*night, "Asleep"] == 8 * 60
        assert found[*night, "Wake after sleep onset"] == 60
        assert found[*night, "Longest sleep"] == 5 * 60
        assert found[*night, "Sleep efficiency"] == pytest.approx(100 * 8 / 12, abs=0.01)
        assert found["sleep", f"Day of {date}", "Awake, of scored time"] == 100
    assert found["sleep", "Day of Mon 02 Mar", "Recorded"] == 8 * 60
    assert found["sleep", "All nights", "Asleep"] == 24 * 60
    assert found["sleep", "Whole record", "Same as 24 h before"] == 100
    assert not [key for key in found if key[1:] == ("Whole record", "Sleep efficiency")]
    assert found["rhythm", "Sleep and wake", "24 h rhythm"] == "present, strong"


def test_each_run_keeps_its_own_utc_offset(tmp_path):
    runs = [Run(at("28T19:00+01:00"), ["W"] * 120), Run(at("29T08:00+02:00"), ["N2"] * 120)]
    folder = write_session(tmp_path / "s", runs, marks=[(12 * 3600 + 60, "care", "")])
    found, content = figures_of(folder), findings_of(folder).content
    assert found["sleep", "Day of Sun 29 Mar", "Asleep"] == 60
    assert (found["by hour", "Sun 29 Mar", "08:00"], found["by hour", "Sun 29 Mar", "07:00"]) == (
        0,
        None,
    )
    assert content.when(content.marks[0].clock) == "Sun 29 Mar 2026, 08:01"
    assert found["sleep statistics", "Whole record", "Time from first to last epoch"] == 13 * 60


def test_the_hours_of_the_day_can_be_chosen(tmp_path):
    folder = write_session(tmp_path / "s", [Run(at("02T20:00+00:00"), ["W"] * 360)])
    assert (
        figures_of(folder, Daytime.parse("07:00-22"))["sleep", "Day of Mon 02 Mar", "Awake"] == 120
    )
    for wrong in ("", "20-8", "0-24", "7:30-21", "9-25", "day"):
        with pytest.raises(RtsleepError, match="as in 7-21"):
            Daytime.parse(wrong)


def test_time_withheld_is_given_by_reason_and_adds_up(tmp_path):
    stages = ["W"] * 10 + ["?"] * 4 + ["N2"] * 6 + ["W"] * 2
    runs = [Run(at("02T10:00+00:00"), stages), Run(at("02T15:00+00:00"), ["N2"] * 2)]
    found = figures_of(write_session(tmp_path / "s", runs))
    gate = {figure: value for (table, _, figure), value in found.items() if table == "gate"}
    # The first run was killed with its gate open. The hours until the second count as nothing.
    assert gate == {"Open": 5.5, "Asleep": 3.5, "Confirming wake": 1, "Bad signal": 2}
    assert found["no stage", "Day of Mon 02 Mar", "flat"] == 2


def test_a_change_inside_an_epoch_counts_to_the_second():
    changes = [Event(0, "open", "awake"), Event(41.5, "closed", "operator hold")]
    seconds = seconds_by_use(changes, np.array([0.0, 30.0]))
    assert seconds[:, USES.index(GateUse.OPEN)].tolist() == [30, 11.5]
    assert seconds[:, USES.index(GateUse.HOLD)].tolist() == [0, 18.5]


def test_every_reason_of_a_running_gate_has_its_kind():
    of_the_scorer = {
        "TWIN_SCORER",
        "LINE_FAILED",
        "BLOCKED",
        "STOPPED",
        "FAILED",
        "OVERDUE",
        "MODEL_FAILED",
    }
    never_stored = {"AWAKE", "SILENT", "TWO_SCORERS", "OTHER_PATIENT", "OTHER_STAGES"}
    others = {cause.name for cause in Cause if use_of("closed", cause.value) is GateUse.OTHER}
    assert others == of_the_scorer | never_stored
    assert use_of("closed", FAULTS["suppression"]) is GateUse.ABNORMAL_EEG
    assert use_of("closed", Cause.NO_BLINKS.value) is GateUse.EYES
    assert use_of("closed", Cause.DISTRUSTED.value) is GateUse.MARKS
    assert use_of("closed", Cause.STIMULATING.value) is GateUse.STIMULUS
    assert use_of("closed", "confirming wake after a bad signal") is GateUse.CONFIRMING
    assert use_of("closed", "protocol: waiting out the interval") is GateUse.LIMITS


def test_agreement_counts_each_look_once_and_each_model_apart(tmp_path):
    runs = [
        Run(at("02T19:00+00:00"), ["W"] * 240),
        Run(at("02T21:00+00:00"), ["N2"] * 120, model="own"),
    ]
    marks = [
        (600, "eyes open", ""),
        (3540, "eyes open", ""),  # its two minutes reach into the night
        (5000, "eyes closed", ""),
        (8000, "eyes closed", ""),
    ]
    found = figures_of(write_session(tmp_path / "s", runs, marks))
    assert found["agreement", "Day of Mon 02 Mar", "Eyes open: agreed"] == 2
    night = ("agreement", "Night of Mon 02 Mar")
    assert found[*night, "Eyes open: checks"] == 0
    assert (found[*night, "Eyes closed: checks"], found[*night, "Eyes closed: agreed"]) == (2, 1)
    assert found["agreement by model", "default", "Eyes closed: gate open"] == 1
    assert found["agreement by model", "own", "Eyes closed: agreed"] == 1
    assert "“own”: not yet checked" in summary(findings_of(tmp_path / "s"))[1]
    assert found["agreement by model", "own", "Verdict"] == "Not yet checked for this patient"


def week(tmp_path, stages):
    return findings_of(write_session(tmp_path / "s", [Run(at("02T00:00+01:00"), stages)]))


def test_the_best_hours_are_those_awake_with_a_good_signal(tmp_path):
    stages = awake_in({9, 10, 15, 16}, 0, 4 * 24)
    for epoch in range(0, len(stages), 3):
        if epoch // HOUR_EPOCHS % 24 in (9, 10):
            stages[epoch] = "?"
    findings = week(tmp_path, stages)
    best = findings.hours.best
    assert [str(stretch) for stretch in best] == ["15:00 to 17:00", "09:00 to 11:00"]
    assert (best[0].good_days, best[0].days) == (4, 4)
    assert findings.hours.trial == pytest.approx((1, (2 + 4 / 3) / 24))
    assert "best hours to stimulate have been 15:00 to 17:00" in summary(findings)[-1]


def test_a_gate_that_only_the_protocol_closed_counts_for_the_best_hours(tmp_path):
    folder = write_session(tmp_path / "s", [Run(at("02T00:00+01:00"), awake_in({9, 10}, 0, 48))])
    gate = folder / "gate.csv"
    gate.write_text(gate.read_text().replace("open,awake", "closed,protocol: the interval"))
    found = figures_of(folder)
    assert found["gate", "Whole record", "Open"] == 0
    assert found["best hours", "09:00 to 11:00", "Gate open but for limits"] > 99


def test_without_a_rhythm_no_hours_are_recommended(tmp_path):
    findings = week(tmp_path, stages_of(wake_in_bouts(7, 0, seed=0)))
    words = " ".join(summary(findings))
    assert "No 24-hour rhythm of sleep and wake was found" in words
    assert "best hours" not in words
    assert "go by the gate, not the clock" in words
    assert findings.hours.trial.chosen < findings.hours.best[0].ready


def test_a_reversed_rhythm_is_called_so(tmp_path):
    findings = week(tmp_path, stages_of(wake_in_bouts(5, 0.45, seed=0, peak_hour=2)))
    assert "the reverse of the usual" in " ".join(summary(findings))


def test_abnormal_eeg_is_named_at_the_top_and_kept_apart_from_bad_signal(tmp_path):
    folder = write_session(tmp_path / "s", [Run(at("02T10:00+01:00"), ["W"] * 9 + ["?"] * 7)])
    scores = folder / "scores.csv"
    scores.write_text(scores.read_text().replace(",flat,", ",discharges,", 5))
    assert "abnormal, and got no stage: discharges 2.5 min." in summary(findings_of(folder))[1]


def test_a_day_and_a_half_is_too_little_for_a_rhythm(tmp_path):
    said = " ".join(summary(week(tmp_path, awake_in(range(8, 20), 0, 36))))
    assert "too little data" in said
    assert "best hours" not in said


@pytest.mark.parametrize(
    ("stage", "words"),
    [("?", "none of it could be scored"), ("N3", "hardly changed"), ("W", "hardly changed")],
)
def test_days_of_one_state_are_said_plainly(tmp_path, stage, words):
    said = " ".join(summary(week(tmp_path, [stage] * 72 * HOUR_EPOCHS)))
    assert words in said
    assert "nan" not in said.split()
