from pathlib import Path
from typing import Annotated

from rtsleep.cli import options


def command(
    inputs: options.Inputs,
    out: Annotated[Path, options.text("The model file to write, such as mine.rtsleep.", "FILE")],
    method: options.Method = None,
    states: options.States = None,
    option: options.Settings = None,
    channel: options.Channel = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    trim_wake: options.TrimWake = None,
    subject_by_folder: options.ByFolder = False,
    seed: options.Seed = 0,
    hypnogram: options.Hypnogram = None,
    codes: options.Codes = None,
    step: options.Step = None,
    column: options.Column = None,
    offset: options.Offset = None,
    timezone: options.Timezone = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train a model on recordings that an expert has scored."""
    flags = dict(locals())
    from rich.console import Console

    from rtsleep.batch.workers import Workers
    from rtsleep.files.endings import refuse_misnaming
    from rtsleep.models.file import SUFFIX, save_model
    from rtsleep.records.outputs import refuse_overwriting
    from rtsleep.signal.channels import split_channels
    from rtsleep.training.datasets import load_nights
    from rtsleep.training.fitting import Recipe

    refuse_overwriting(out, *inputs, hypnogram)
    refuse_misnaming(out, "a model file", SUFFIX)
    recipe = Recipe.parse(method or "default", states, option or [], seed).suited_to(inputs)
    reading = options.reading(recipe.feature_set(len(split_channels(channel))), flags)
    nights = load_nights(inputs, reading, Workers(jobs, scheduler))
    with Console(stderr=True).status(f"Training {recipe.method}"):
        model = recipe.fit(nights, out.stem)
    save_model(model, out)
    print(f"Wrote {out}: {recipe.method}, {model.states} states, from {model.data}.")
