"""Agreement with the experts, and how the gate behaved. An epoch left unscored is a miss."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.stats import kruskal

from rtsleep.config import GateSettings
from rtsleep.files.feature_tables import Night
from rtsleep.gate import Gate
from rtsleep.signal.faults import Disturbance
from rtsleep.stages import EPOCH_SECONDS, OTHER, STATES, UNSCORED, WAKE, collapse, is_sleep
from rtsleep.training.protocols import Judged

FORMAT_VERSION = 1
_RESAMPLES = 1000
_THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.99)


def _numbered(stages: np.ndarray, states: int) -> np.ndarray:
    """Each stage's place in the scheme; `states` for one that has none."""
    labels, which = np.unique(stages, return_inverse=True)
    scheme = (*STATES[states], UNSCORED)
    return np.array([scheme.index(collapse(label, states)) for label in labels], int)[which]


def confusion(expert: np.ndarray, ours: np.ndarray, states: int) -> np.ndarray:
    """Rows are the expert's states; columns are ours, and then `?`."""
    pairs = _numbered(expert, states) * (states + 1) + _numbered(ours, states)
    return np.bincount(pairs, minlength=(states + 1) ** 2).reshape(states + 1, -1)[:-1]


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def accuracy(matrix: np.ndarray) -> float | None:
    return _ratio(np.trace(matrix), matrix.sum())


def kappa(matrix: np.ndarray) -> float | None:
    """Cohen's. It has no value where the expert saw only one state."""
    if np.count_nonzero(matrix.sum(axis=1)) < 2:
        return None
    total = float(matrix.sum())
    chance = matrix.sum(axis=1) @ matrix.sum(axis=0)[:-1] / total**2
    return _ratio(np.trace(matrix) / total - chance, 1 - chance)


def macro_f1(matrix: np.ndarray) -> float | None:
    """Over the states that the expert used."""
    actual, called = matrix.sum(axis=1), matrix.sum(axis=0)[:-1]
    scores = 2 * np.diag(matrix)[actual > 0] / (actual + called)[actual > 0]
    return _ratio(scores.sum(), len(scores))


def mean_sensitivity(matrix: np.ndarray) -> float | None:
    """The share found of each state that the expert used, averaged over those states."""
    actual = matrix.sum(axis=1)
    shares = np.diag(matrix)[actual > 0] / actual[actual > 0]
    return _ratio(shares.sum(), len(shares))


def mean_stage_accuracy(matrix: np.ndarray) -> float | None:
    """The accuracy of "this state or another?", averaged over the states that the expert used.

    It is far above `accuracy`, since a wrong call is still right about all the other states. An
    unscored epoch is wrong about every one.
    """
    actual, scored = matrix.sum(axis=1), matrix[:, :-1]
    wrong = scored.sum(axis=0) + scored.sum(axis=1) - 2 * np.diag(scored)
    right = (scored.sum() - wrong)[actual > 0]
    return _ratio(right.sum(), len(right) * matrix.sum())


def _with_interval(
    measure: Callable[[np.ndarray], float | None], counts: np.ndarray
) -> dict[str, Any]:
    """The pooled value, and its 95% interval from resampling the subjects of `counts`."""
    interval = None
    if len(counts) > 1:
        draws = np.random.default_rng(0).integers(len(counts), size=(_RESAMPLES, len(counts)))
        values = [
            value for draw in draws if (value := measure(counts[draw].sum(axis=0))) is not None
        ]
        interval = np.percentile(values, [2.5, 97.5]).tolist() if values else None
    return {"value": measure(counts.sum(axis=0)), "interval": interval}


def _by_subject(judged: Sequence[Judged], count: Callable[[Judged], np.ndarray]) -> np.ndarray:
    sums: dict[str, Any] = defaultdict(int)
    for one in judged:
        sums[one.night.subject] += count(one)
    return np.array(list(sums.values()))


def agreement(judged: Sequence[Judged], states: int) -> dict[str, Any]:
    """Every figure for one state count."""
    matrices = _by_subject(judged, lambda one: confusion(one.night.stages, one.stages, states))
    matrix, by_stage = matrices.sum(axis=0), {}
    for index, stage in enumerate(STATES[states]):
        hits, actual, called = matrix[index, index], matrix[index].sum(), matrix[:, index].sum()
        by_stage[stage] = {
            "epochs": int(actual),
            "sensitivity": _ratio(hits, actual),
            "specificity": _ratio(matrix.sum() - actual - called + hits, matrix.sum() - actual),
            "precision": _ratio(hits, called),
        }
    measures = (accuracy, kappa, macro_f1, mean_sensitivity, mean_stage_accuracy)
    return {
        "epochs": int(matrix.sum()),
        "unscored": int(matrix[:, -1].sum()),
        **{m.__name__: _with_interval(m, matrices) for m in measures},
        "stages": by_stage,
        "confusion": matrix.tolist(),
    }


def _gate_counts(night: Night, gate_open: np.ndarray) -> np.ndarray:
    """(open, all) for following epochs of sleep, of wake and of anaesthesia."""
    following, opened = night.stages[1:], gate_open[:-1]
    adjacent = np.diff(night.positions) == 1
    asleep = np.array([is_sleep(stage) for stage in following], bool)
    groups = (asleep & adjacent, (following == WAKE) & adjacent, (following == OTHER) & adjacent)
    return np.array([[opened[group].sum(), group.sum()] for group in groups])


def gate_figures(judged: Sequence[Judged]) -> dict[str, Any]:
    """The share of epochs that began with the gate open: that is where a stimulus lands."""
    counts = _by_subject(judged, lambda one: _gate_counts(one.night, one.gate_open))
    return {
        f"open_in_{name}": _with_interval(lambda pair: _ratio(*pair), counts[:, index])
        for index, name in enumerate(("sleep", "wake", "anaesthesia"))
    }


def gate_trade_off(judged: Sequence[Judged], settings: GateSettings) -> list[dict[str, Any]]:
    """The gate's figures at other opening thresholds, with the same hysteresis."""
    points = []
    for threshold in sorted({*_THRESHOLDS, settings.open_threshold}):
        closing = max(0.5, threshold - (settings.open_threshold - settings.close_threshold))
        tried = {**vars(settings), "open_threshold": threshold, "close_threshold": closing}
        sleep, wake, _ = np.sum(
            [_gate_counts(o.night, _regate(o, Gate(**tried))) for o in judged], axis=0
        )
        points.append(
            {"threshold": threshold, "open_in_sleep": _ratio(*sleep), "open_in_wake": _ratio(*wake)}
        )
    return points


def _regate(one: Judged, gate: Gate) -> np.ndarray:
    after_gap = np.diff(one.night.onsets, prepend=np.inf) > 1.5 * EPOCH_SECONDS
    disturbed = np.where(after_gap, Disturbance.LASTING, one.night.disturbed)
    opened, now = [], 0.0
    for stage, p_wake, disturbance in zip(
        one.stages.tolist(), one.p_wake.tolist(), disturbed.tolist(), strict=True
    ):
        before, now = now, now + EPOCH_SECONDS
        gate.signal(now, since=before)
        gate.disturb(Disturbance(disturbance))
        gate.epoch(now, stage, p_wake)
        opened.append(gate.state(now).is_open)
    return np.array(opened)


def calibration_error(judged: Sequence[Judged]) -> float | None:
    """The mean gap between `p_wake` and the share of epochs that were wake, over ten bins."""
    expert = np.concatenate([one.night.stages for one in judged])
    p_wake = np.concatenate([one.p_wake for one in judged])
    known = (expert != UNSCORED) & np.isfinite(p_wake)
    bins = np.minimum(10 * p_wake[known], 9).astype(int)
    return _ratio(
        np.abs(np.bincount(bins, p_wake[known] - (expert[known] == WAKE))).sum(), known.sum()
    )


def summarise(judged: Sequence[Judged], states: int, gate: GateSettings | None) -> dict[str, Any]:
    """All figures, as `evaluate --json` writes them. `gate` is None where epochs were shuffled."""
    figures: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "subjects": len({one.night.subject for one in judged}),
        "states": {str(count): agreement(judged, count) for count in range(states, 1, -1)},
        "p_wake_calibration_error": calibration_error(judged),
    }
    if gate is not None:
        figures["gate"] = {**gate_figures(judged), "trade_off": gate_trade_off(judged, gate)}
    return figures


def kruskal_wallis(nights: Sequence[Night], columns: Sequence[str], states: int) -> dict[str, Any]:
    """For each feature, the test of whether it differs between stages."""
    rows = np.concatenate([night.features for night in nights])
    labels = _numbered(np.concatenate([night.stages for night in nights]), states)
    labels[~np.isfinite(rows).all(axis=1)] = states
    groups = [rows[labels == label] for label in range(states) if (labels == label).any()]
    tests = {}
    for index, column in enumerate(columns):
        values = [group[:, index] for group in groups]
        varies = len(groups) > 1 and np.ptp(np.concatenate(values)) > 0
        statistic, p_value = map(float, kruskal(*values)) if varies else (None, None)
        tests[column] = {"H": statistic, "p": p_value}
    return tests
