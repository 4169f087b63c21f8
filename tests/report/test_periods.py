from rtsleep.records.session import Event
from rtsleep.report.periods import hypnogram_line, stored_open_spans
from rtsleep.scorer import EpochScore


def score(epoch, stage):
    return EpochScore(epoch, 30.0 * epoch, stage, None, "ok", "closed", "x")


def test_the_line_breaks_at_gaps_and_a_killed_runs_gate_ends_with_its_scores():
    scores = [score(0, "W"), score(1, "W"), score(2, "?"), score(3, "N2"), score(100, "N2")]
    x, y = hypnogram_line(scores, ["W", "SLEEP"])
    assert list(zip(x[y == y], y[y == y], strict=True)) == [
        (0, 0),
        (60, 0),
        (90, 1),
        (120, 1),
        (3000, 1),
        (3030, 1),
    ]
    assert stored_open_spans(
        [Event(60, "open", ""), Event(3001, "closed", "")], scores, [0, 3000]
    ) == [(60, 120)]
