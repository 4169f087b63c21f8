"""Compare the scores and the gate on real recordings with those that release 0.2 gave.

    python -m tools.validation.traces DATA [CASE ...]

A trace has each epoch's stage and quality, and the gate with its reason at every second. It is made
through the public library alone, so `--store` also runs on a release.
docs/validation.md describes DATA.
"""

import argparse
import gzip
import json
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from rtsleep import Gate, Scorer

STORED = Path(__file__).parents[2] / "tests/traces/release-0.2.json.gz"
NIGHT = "sleep/ucd/ucddb018.edf"


class Case(NamedTuple):
    """The first `minutes` of the files that match `pattern`, each scored from a cold start.

    `stimuli` are electrical ones, as (seconds long, seconds apart). One second of signal is lost
    every `gaps_apart` seconds.
    """

    pattern: str
    minutes: int = 1440
    model: str = "default-0.2"
    settings: tuple[tuple[str, float], ...] = ()
    stimuli: tuple[float, int] | None = None
    gaps_apart: int | None = None


CASES = {
    "whole night": Case(NIGHT),
    "wake and deep sleep": Case("sleep/ucd/ucddb00[29].edf"),
    "another laboratory": Case("sleep/dynamo/segment.edf"),
    "two electrodes": Case("sleep/sleep-edf/SC4012_excerpt.edf"),
    "three electrodes": Case("awake/eegmat/*.edf"),
    "coma": Case("patient/coma/*.edf"),
    "first model": Case(NIGHT, 120, "default-0.1"),
    "a paper's model": Case(NIGHT, 60, "jain2021"),
    "limit on open time": Case(NIGHT, 120, settings=(("max_open_seconds", 100),)),
    "pulses": Case(NIGHT, 60, stimuli=(0.001, 1)),
    "short trains": Case(NIGHT, 120, stimuli=(2, 12)),
    "long trains": Case(NIGHT, 120, stimuli=(30, 77)),
    "blocks": Case(NIGHT, 120, stimuli=(200, 500)),
    "gaps": Case(NIGHT, 120, gaps_apart=410),
}


def trace(case: Case, data: Path) -> dict[str, list[str]]:
    epochs, seconds = [], []
    for path in sorted(data.glob(case.pattern)):
        signals = [each for each in edfio.read_edf(path).signals if "EOG" not in each.label]
        rate = round(signals[0].sampling_frequency)
        samples = np.column_stack([each.data for each in signals])[: 60 * case.minutes * rate]
        scorer = Scorer(rate, case.model, gate=Gate(**dict(case.settings)))
        for second in range(len(samples) // rate):
            if case.stimuli and second % case.stimuli[1] == case.stimuli[1] - 1:
                scorer.blank(second + 0.25, case.stimuli[0])
            if case.gaps_apart and second % case.gaps_apart == case.gaps_apart - 1:
                scores = scorer.skip(rate, now=second + 1)
            else:
                scores = scorer.push(samples[second * rate : (second + 1) * rate], now=second + 1)
            epochs += [f"{score.stage} {score.quality}" for score in scores]
            seconds.append(str(scorer.gate.state(second + 1).reason))
    return {"epochs": epochs, "seconds": seconds}


def store(data: Path) -> None:
    """As runs of equal values."""
    traces = {
        name: {
            kind: [(value, len(list(run))) for value, run in groupby(values)]
            for kind, values in trace(case, data).items()
        }
        for name, case in CASES.items()
    }
    STORED.write_bytes(gzip.compress(json.dumps(traces).encode(), mtime=0))


def stored(name: str) -> dict[str, list[str]]:
    runs = json.loads(gzip.decompress(STORED.read_bytes()))[name]
    return {kind: [value for value, count in runs[kind] for _ in range(count)] for kind in runs}


def agreement(name: str, data: Path) -> dict[str, np.ndarray]:
    """Where today's stages, qualities, gate and reasons equal the stored ones."""
    then, now = stored(name), trace(CASES[name], data)
    epochs = [np.array([epoch.split() for epoch in each["epochs"]]) for each in (then, now)]
    reasons = [np.array(each["seconds"]) for each in (then, now)]
    stages, qualities = (epochs[0] == epochs[1]).T
    return {
        "stages": stages,
        "qualities": qualities,
        "gate": (reasons[0] == "awake") == (reasons[1] == "awake"),
        "reasons": reasons[0] == reasons[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--store", action="store_true", help="Replace the stored traces.")
    flags = parser.parse_args()
    if flags.store:
        store(flags.data)
        return
    for name in flags.cases or CASES:
        equal = agreement(name, flags.data)
        shares = (f"{kind} {same.mean():.2%} of {len(same)}" for kind, same in equal.items())
        print(f"{name}: {', '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
