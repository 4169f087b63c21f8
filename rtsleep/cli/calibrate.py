from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsleep.cli import options
from rtsleep.cli.tables import print_table
from rtsleep.errors import RtsleepError


def command(
    sessions: Annotated[
        list[Path], Argument(help="One patient's sessions, or recordings with hypnograms.")
    ],
    out: Annotated[Path, Option(help="The model file to write.", metavar="FILE")] = Path(
        "patient.rtsleep"
    ),
    mark_minutes: Annotated[
        float, Option(help="How long an eye mark holds if no other follows.", min=1)
    ] = 60,
    channel: options.Channel = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    hypnogram: options.Hypnogram = None,
    codes: options.Codes = None,
    step: options.Step = None,
    column: options.Column = None,
    offset: options.Offset = None,
    timezone: options.Timezone = None,
) -> None:
    """Train a wake/sleep model for one patient, and say whether it beats the default."""
    flags = dict(locals())
    from rtsleep.files.outputs import refuse_misnaming, refuse_overwriting
    from rtsleep.models.file import SUFFIX, load_model, save_model
    from rtsleep.training.calibration import FEATURES, calibrate

    if hypnogram and len(sessions) > 1:
        raise RtsleepError("--hypnogram goes with one session or recording; give just that one.")
    refuse_overwriting(out, *sessions, hypnogram)
    refuse_misnaming(out, "a model file", SUFFIX)
    result = calibrate(
        sessions, options.reading(FEATURES, flags), 60 * mark_minutes, out.stem, load_model()
    )
    save_model(result.model, out)
    print(f"Wrote {out}, from {result.model.data}. On five held-out blocks of time:\n")
    rows = {
        "wake recognised": "wake_found",
        "sleep recognised": "sleep_found",
        "balanced accuracy": "balanced_accuracy",
        "gate open in sleep": "open_in_sleep",
        "gate open in wake": "open_in_wake",
    }
    both = (result.patient, result.default)
    cells = [(name, *(f"{getattr(one, key):.1%}" for one in both)) for name, key in rows.items()]
    print_table(
        ("", "this patient's", "default"),
        [*cells, ("kappa", *(f"{one.kappa:.2f}" for one in both))],
    )
    if result.is_better:
        print(f'\nUse the patient\'s model, on the same electrodes: rtsleep run --model "{out}"')
    else:
        print(
            "\nKeep using default: the patient's model is not clearly better, or its gate is worse."
        )
