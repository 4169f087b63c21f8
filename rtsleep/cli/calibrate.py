import logging
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsleep.cli import options
from rtsleep.cli.tables import print_table
from rtsleep.errors import RtsleepError

if TYPE_CHECKING:
    from rtsleep.records.patients import Patient
    from rtsleep.trust.proposal import Proposal

#: How long a mark holds in a session that has too few marks to be read as spot checks.
_MINUTES_BETWEEN_CHANGES = 60
_log = logging.getLogger(__name__)


def command(
    sessions: Annotated[
        list[Path] | None,
        Argument(
            help="One patient's sessions, or recordings with hypnograms. Default: all the "
            "sessions of --patient."
        ),
    ] = None,
    patient: Annotated[
        str | None, Option(help="The patient whose model this is.", metavar="ID")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            help="The model file to write. Default: a new one, here or in the patient's record.",
            metavar="FILE",
        ),
    ] = None,
    mark_minutes: Annotated[
        float | None,
        Option(
            help="How long an eye mark counts if no other follows. Default: 2.",
            metavar="MINUTES",
            min=1,
        ),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    model: Annotated[
        str | None,
        options.text(
            "The model to build on, such as default+gssc. Default: the one in use.", "MODEL"
        ),
    ] = None,
    channel: options.Channel = None,
    eyes: options.Eyes = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    hypnogram: options.Hypnogram = None,
    codes: options.Codes = None,
    step: options.Step = None,
    column: options.Column = None,
    offset: options.Offset = None,
    timezone: options.Timezone = None,
) -> None:
    """Fit a model to one patient from the eye marks, and say whether it beats the general one."""
    flags = dict(locals())
    from functools import partial

    from rtsleep.config import Config
    from rtsleep.files.endings import refuse_misnaming
    from rtsleep.models.file import SUFFIX, save_model
    from rtsleep.records.outputs import refuse_overwriting
    from rtsleep.records.patients import open_patient
    from rtsleep.training.calibration import TooFewMarksError, calibrate, to_build_on
    from rtsleep.trust.proposal import Proposal
    from rtsleep.trust.spot_checks import MARK_SECONDS

    record = open_patient(patient) if patient else None
    owner = _owner(sessions or [], record)
    paths = _each_once(sessions or _sessions_of(record))
    if hypnogram and len(paths) > 1:
        raise RtsleepError("--hypnogram goes with one session or recording; give just that one.")
    out = out or (record.new_model() if record else _unused_name(SUFFIX))
    refuse_overwriting(out, *paths, hypnogram)
    refuse_misnaming(out, "a model file", SUFFIX)
    settings = record.configure(Config()) if record else Config()
    general = to_build_on(model or settings.input.model, is_chosen=bool(model))
    fit = partial(
        calibrate,
        paths,
        options.reading(general.feature_set, flags),
        name=out.stem,
        default=general,
        patient=owner.id if owner else "",
        gate=settings.gate,
        replays=bool(sessions),
        eyes=eyes or "",
    )
    try:
        result = fit(lasting=60 * mark_minutes if mark_minutes else MARK_SECONDS)
    except TooFewMarksError:
        if record or mark_minutes or hypnogram or not any(path.is_dir() for path in paths):
            raise
        result = fit(lasting=60 * _MINUTES_BETWEEN_CHANGES)
        _log.warning(
            "The marks are too few for spot checks, so each was taken to hold until the next, for "
            "up to %d min. That is right only if every change was marked.",
            _MINUTES_BETWEEN_CHANGES,
        )
    save_model(result.model, out)
    channels = result.model.channels
    proposal = Proposal(
        out, channels, result.learnt_from, result.patient, result.default, general.name
    )
    if as_json:
        print(proposal.to_json())
    else:
        _print(proposal, result.model.patient, eyes)


def _sessions_of(record: "Patient | None") -> list[Path]:
    """A damaged session must not stand in the way of the others."""
    from rtsleep.records.session import Session

    if record is None:
        raise RtsleepError("There is nothing to learn from; give sessions, or --patient ID.")
    whole = []
    for folder in record.sessions():
        try:
            stored = Session(folder)
            stored.scores()
            stored.marks()
        except RtsleepError as error:
            _log.warning("Left out: %s", error)
        else:
            whole.append(folder)
    return whole


def _owner(paths: list[Path], record: "Patient | None") -> "Patient | None":
    """Whose model it will be. Two patients' sessions are never mixed."""
    from rtsleep.records.patients import owner_of_session

    for path in paths:
        owner = owner_of_session(path if path.is_dir() else path.parent)
        if owner and record and owner.id != record.id:
            raise RtsleepError(
                f"'{path}' belongs to {owner.id}, not {record.id}; give one patient's sessions."
            )
        record = record or owner
    return record


def _each_once(paths: list[Path]) -> list[Path]:
    """A session given twice would be both learnt from and held out."""
    return list({path.resolve(): path for path in paths}.values())


def _unused_name(suffix: str) -> Path:
    names = (f"patient-{number}" if number > 1 else "patient" for number in count(1))
    return next(path for name in names if not (path := Path(name + suffix)).exists())


def _print(proposal: "Proposal", patient: str, eyes: str | None) -> None:
    print(f"Wrote {proposal.model}. {proposal.learnt_from} On held-out blocks of time:\n")
    headings, *rows = proposal.table()
    print_table(headings, rows)
    print(f"\n{proposal.advice}")
    if proposal.recommended:
        whose = f" --patient {patient}" if patient else ""
        where = f' --channel "{",".join(proposal.electrodes)}"' if proposal.electrodes else ""
        watching = f' --eyes "{eyes}"' if eyes else ""
        print(f'rtsleep run{whose} --model "{proposal.model}"{where}{watching}')
