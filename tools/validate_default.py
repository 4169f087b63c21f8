"""Cross-validate the recipe of `default`, and print the figures of docs/models.md.

    python tools/validate_default.py ../shared/data FOLDER

There are five folds by subject, and each awake set lies whole in one of them. Their models are kept
in FOLDER, and one that is already there is not trained again.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from rtsleep.batch.extraction import extract
from rtsleep.batch.scoring import score_blocks
from rtsleep.batch.workers import Workers
from rtsleep.config import GateSettings
from rtsleep.files.layout import find_inputs
from rtsleep.files.night import Night
from rtsleep.files.signals import Signals
from rtsleep.models.file import load_model, save_model
from rtsleep.models.model import Model
from rtsleep.stages import OTHER, WAKE, collapse
from rtsleep.training import amplifiers, metrics
from rtsleep.training.protocols import Judged, judge
from rtsleep.training.summary import percent, with_interval

from build_models import Sources, fit_default, load_sources

FOLDS, RATE = 5, 256
GATE = GateSettings()
# Folds 1 and 2 already lose a whole central night each: ucddb018, and dynamo's.
AWAKE_FOLDS = {"eegmat": 0, "ganglion": 3, "muse": 4}


def assign_folds(sources: Sources) -> dict[str, int]:
    folds = {"segment": 2}
    for source, nights in sources.items():
        for number, subject in enumerate(sorted({night.subject for night in nights})):
            folds.setdefault(subject, AWAKE_FOLDS.get(source, number % FOLDS))
    return folds


def fold_model(sources: Sources, folds: dict[str, int], folder: Path, fold: int) -> Model:
    path = folder / f"fold-{fold}.rtsleep"
    if not path.exists():
        kept = {s: [n for n in own if folds[n.subject] != fold] for s, own in sources.items()}
        save_model(fit_default(kept), path)
    return load_model(path)


def report(title: str, judged: Sequence[Judged], states: int = 5) -> None:
    found, gate = metrics.agreement(judged, states), metrics.gate_figures(judged)
    print(
        f"{title:46} n {found['epochs']:6}  acc {with_interval(found['accuracy'])}  "
        f"kappa {with_interval(found['kappa'], False)}  F1 {found['macro_f1']['value']:.3f}  "
        f"unscored {found['unscored']}  open in sleep "
        f"{100 * (gate['open_in_sleep']['value'] or 0):.2f}%  "
        f"in wake {percent(gate['open_in_wake']['value'])}",
        flush=True,
    )


def sensitivity(judged: Sequence[Judged]) -> None:
    stages = metrics.agreement(judged, 5)["stages"]
    print("  sensitivity", {stage: percent(own["sensitivity"]) for stage, own in stages.items()})


def read(path: Path) -> np.ndarray:
    """A recording's first channel at `RATE`."""
    signals = Signals(path, ["1"])
    samples = np.concatenate([block for _, block in signals.blocks()])[:, 0]
    return signal.resample_poly(samples, RATE, round(signals.sampling_frequency), padtype="line")


def epoch_spectra(samples: np.ndarray) -> np.ndarray:
    epochs = samples[: len(samples) // (30 * RATE) * 30 * RATE].reshape(-1, 30 * RATE)
    return signal.welch(epochs, RATE, nperseg=2 * RATE)[1]


def borrow_amplifier(
    samples: np.ndarray, own_wake: np.ndarray, their_wake: np.ndarray
) -> np.ndarray:
    """Colour a signal so that its wake has their spectrum, and add their noise floor and mains."""
    hertz = np.arange(len(own_wake)) / 2
    ratio = np.log(np.median(their_wake, axis=0) / own_wake)
    knots = np.array([0.5, 1, 2, 4, 8, 16, 32, 45])
    smooth = [
        ratio[(hertz >= knot / 1.42) & (hertz <= min(knot * 1.42, 47))].mean() for knot in knots
    ]
    gain = np.exp(np.interp(np.fft.rfftfreq(len(samples), 1 / RATE), knots, smooth) / 2)
    floor = np.percentile(their_wake[:, (hertz >= 35) & (hertz <= 45)].mean(axis=1), 25)
    noise = np.random.default_rng(0).normal(0, np.sqrt(floor * RATE / 2), len(samples))
    hum = [
        np.percentile(their_wake[:, abs(hertz - f) <= 1].sum(axis=1), 95) ** 0.5 for f in (50, 60)
    ]
    time = np.arange(len(samples)) / RATE
    mains = sum(size * np.sin(2 * np.pi * f * time) for f, size in zip((50, 60), hum, strict=True))
    return np.fft.irfft(np.fft.rfft(samples) * gain, len(samples)) + noise + mains


def judge_samples(model: Model, night: Night, samples: np.ndarray) -> Judged:
    found = extract(iter([(0, samples[:, None])]), RATE, model.features)
    measured = {key: getattr(found, key) for key in ("features", "quality", "disturbed")}
    return judge(model, replace(night, **measured), GATE)


def robustness(data: Path, sources: Sources, model_of: dict[str, Model]) -> None:
    nights = [*sources["ucd"], *sources["dynamo"]]
    paths = {path.name: path for path in find_inputs([data / "sleep"])}
    raw = [read(paths[night.name]) for night in nights]
    pairs = list(zip(nights, raw, strict=True))
    wake = np.median(np.concatenate([epoch_spectra(x)[n.stages == WAKE] for n, x in pairs]), axis=0)
    for name in AWAKE_FOLDS:
        theirs = np.concatenate(
            [epoch_spectra(read(p)) for p in find_inputs([data / "awake" / name])]
        )
        judged = [
            judge_samples(model_of[n.subject], n, borrow_amplifier(x, wake, theirs))
            for n, x in pairs
            if sources[name][0].subject in model_of[n.subject].subjects  # it could have learnt it
        ]
        report(f"raw sleep through {name}'s amplifier", judged, 2)
    for gain in (1, 3, 1 / 3):
        report(
            f"raw sleep at gain {gain:.2g}",
            [judge_samples(model_of[n.subject], n, gain * x) for n, x in pairs],
            2,
        )
    live = []
    for night, samples in pairs:
        scores = list(
            score_blocks(iter([(0, samples[:, None])]), RATE, model_of[night.subject], GATE)
        )
        opened = np.array([score.gate == "open" for score in scores])
        live.append(
            replace(judge_samples(model_of[night.subject], night, samples), gate_open=opened)
        )
    report("raw sleep, gate with its 5 s rescoring", live, 2)


def table_variants(nights: Sequence[Night], model_of: dict[str, Model]) -> None:
    own = amplifiers.own_conditioning()
    for title, gain in (
        ("as our conditioning leaves it", own.gain),
        ("at gain 3", 9.0),
        ("at gain 1/3", 1 / 9),
    ):
        judged = []
        for night in nights:
            changed = amplifiers.rerecord(
                night.features, amplifiers.recover_spectra(night.features), gain, own.noise
            )
            judged.append(judge(model_of[night.subject], replace(night, features=changed), GATE))
        report(f"Sleep-EDF {title}", judged)


def one_state(nights: Sequence[Night], model_of: dict[str, Model]) -> None:
    """Repeat one stage of each night for 24 h, from an empty memory."""
    for stage in (WAKE, "N2", "N3", "REM"):
        right = []
        for night in nights:
            rows, model = [collapse(s, 5) == stage for s in night.stages], model_of[night.subject]
            if sum(rows) >= 20:
                called = model.predict(np.resize(night.features[rows], (2880, 20)))[0].argmax(
                    axis=1
                )
                right.append(called == model.classes.index(stage))
        first, last = np.array(right)[:, :20].mean(), np.array(right)[:, -720:].mean()
        print(
            f"a day of {stage}: {first:.0%} right in its first 10 min, {last:.0%} in its last 6 h"
        )


def main() -> None:
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    sources = load_sources(data)
    folds = assign_folds(sources)
    models = Workers().map(partial(fold_model, sources, folds, folder), range(FOLDS), "Folds")
    model_of = {subject: models[fold] for subject, fold in folds.items()}
    judged = {s: [judge(model_of[n.subject], n, GATE) for n in own] for s, own in sources.items()}
    table = judged["sleep-edf-features"]
    report("Sleep-EDF, 78 subjects", table)
    report("  the first 20", [one for one in table if one.night.subject < "SC420"])
    report(
        "  without fold 0, which chose the recipe",
        [one for one in table if folds[one.night.subject]],
    )
    report("  wake/sleep", table, 2)
    sensitivity(table)
    print(f"  calibration error of p_wake {metrics.calibration_error(table):.3f}")
    for point in metrics.gate_trade_off(table, GATE):
        print(
            f"  gate at {point['threshold']}: {point['open_in_sleep']:.2%} of sleep, "
            f"{point['open_in_wake']:.1%} of wake"
        )
    report("ucd, wake/sleep", judged["ucd"], 2)
    good = [
        replace(
            o, night=replace(o.night, stages=np.where(o.night.quality == "ok", o.night.stages, "?"))
        )
        for o in judged["ucd"]
    ]
    report("  epochs with usable signal", good, 2)
    report("ucd, five stages", judged["ucd"])
    sensitivity(judged["ucd"])
    report("ucddb018", [one for one in judged["ucd"] if one.night.subject == "ucddb018"])
    report("dynamo", judged["dynamo"])
    under = np.concatenate([one.stages[one.night.stages == OTHER] for one in judged["anaesthesia"]])
    opened = metrics.gate_figures(judged["anaesthesia"])["open_in_anaesthesia"]["value"]
    print(
        f"anaesthesia: gate open {opened:.2%}, called wake {(under == WAKE).mean():.2%}, '?' "
        f"{(under == '?').mean():.1%}"
    )
    for name in AWAKE_FOLDS:
        for channel in dict.fromkeys(night.channels for night in sources[name]):
            stages = np.concatenate([o.stages for o in judged[name] if o.night.channels == channel])
            print(f"{name} {channel[0]}: wake recognised {(stages == WAKE).mean():.1%}")
    table_variants(sources["sleep-edf-features"], model_of)
    one_state(sources["sleep-edf-features"], model_of)
    robustness(data, sources, model_of)


if __name__ == "__main__":
    main()
