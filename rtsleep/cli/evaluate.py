import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from rtsleep.cli import options
from rtsleep.errors import RtsleepError

_PROTOCOLS = (
    "How to split the data. subjects (the default) tests on unseen people. The papers' ways mix "
    "them: epochs (10 folds), holdout (50%), split (80/20)."
)


def command(
    inputs: options.Inputs,
    model: options.Model = None,
    method: options.Method = None,
    protocol: Annotated[str | None, options.text(_PROTOCOLS, "NAME")] = None,
    folds: Annotated[int | None, options.text("How many folds or repeats.", "N", min=1)] = None,
    states: options.States = None,
    option: options.Settings = None,
    json: Annotated[
        Path | None, options.text("Also write the results here, as JSON.", "FILE")
    ] = None,
    plots: Annotated[Path | None, options.text("Also draw plots into this folder.", "DIR")] = None,
    kruskal: Annotated[
        bool, Option("--kruskal", help="Test whether each feature differs between stages.")
    ] = False,
    channel: options.Channel = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    trim_wake: options.TrimWake = None,
    subject_by_folder: options.ByFolder = False,
    seed: options.Seed = 0,
    config: options.Config = None,
    hypnogram: options.Hypnogram = None,
    codes: options.Codes = None,
    step: options.Step = None,
    column: options.Column = None,
    offset: options.Offset = None,
    timezone: options.Timezone = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Test a trained --model against experts' stages, or cross-validate a --method."""
    flags = dict(locals())
    if (model and method) or (not method and (protocol or folds or option or states)):
        raise RtsleepError(
            "Give either --model to judge it as it is, or --method (with any --protocol, --folds, "
            "--states and --option) to cross-validate."
        )
    from json import dumps

    from rtsleep.batch.workers import Workers
    from rtsleep.features.sets import feature_set
    from rtsleep.files.config_file import command_config
    from rtsleep.files.endings import refuse_misnaming
    from rtsleep.models.file import load_model
    from rtsleep.records.outputs import refuse_overwriting
    from rtsleep.signal.channels import split_channels
    from rtsleep.system.disk import replacing
    from rtsleep.training import metrics, protocols
    from rtsleep.training.datasets import load_nights
    from rtsleep.training.fitting import Recipe
    from rtsleep.training.summary import print_summary

    settings = command_config(config).with_values(
        model=model, channel=channel, unit=unit, stream=stream
    )
    log, workers, gate = logging.getLogger(__name__), Workers(jobs, scheduler), settings.gate
    channel = settings.input.channel
    flags.update(channel=channel, unit=settings.input.unit or None, stream=settings.input.stream)
    if json:
        refuse_overwriting(json, *inputs, hypnogram)
        refuse_misnaming(json, "JSON", ".json")
    if plots:
        refuse_misnaming(plots, "a folder of plots")
    if method:
        recipe = Recipe.parse(method, states, option or [], seed).suited_to(inputs)
        protocol = protocol or "subjects"
        reading = options.reading(recipe.feature_set(len(split_channels(channel))), flags)
        nights, states = load_nights(inputs, reading, workers), recipe.states
        judged = protocols.cross_validate(
            recipe, nights, protocols.splits(nights, protocol, folds, seed), gate, workers
        )
        about = {"method": method, "options": recipe.options, "protocol": protocol, "seed": seed}
        if protocol in protocols.SHUFFLED:
            log.warning(
                "Warning: this protocol trains and tests on the same subjects, which flatters."
            )
    else:
        trained = load_model(settings.input.model)
        reading = options.reading(trained.feature_set, flags, trained.channels)
        nights, states = load_nights(inputs, reading, workers), trained.states
        judged = [protocols.judge(trained, night, gate) for night in nights]
        seen = sorted({night.subject for night in nights} & set(trained.subjects))
        about = {"model": trained.name, "subjects_trained_on": seen}
        if seen:
            log.warning(
                "Warning: the model was trained on %d of these subjects (such as %s), so the "
                "figures flatter it. Use other subjects, or --method to cross-validate.",
                len(seen),
                seen[0],
            )
    figures = {
        **about,
        **metrics.summarise(judged, states, None if protocol in protocols.SHUFFLED else gate),
    }
    if kruskal:
        figures["kruskal_wallis"] = metrics.kruskal_wallis(
            nights, feature_set(reading.feature_set).columns, states
        )
    print_summary(figures)
    if json:
        with replacing(json) as scratch:
            scratch.write_text(dumps(figures, indent=1), encoding="utf-8")
    if plots:
        from rtsleep.training.plots import save_plots

        save_plots(judged, figures, states, plots)
