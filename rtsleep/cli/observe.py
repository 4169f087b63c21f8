import re
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtsleep.cli import options
from rtsleep.cli.tables import print_table
from rtsleep.errors import RtsleepError

if TYPE_CHECKING:
    from rtsleep.records.observations import Observation

_SUBSCALES = "auditory, visual, motor, oromotor, communication, arousal"


def command(
    patient: Annotated[str, options.text("The patient's study ID.", "ID")],
    crs_r: Annotated[
        str | None, options.text(f"Six scores, as 2,3,3,1,0,2: {_SUBSCALES}.", "SCORES")
    ] = None,
    seconds: Annotated[int | None, options.text("The SECONDs score, 0 to 8.", "SCORE")] = None,
    adverse_event: Annotated[str | None, options.text("What happened.", "TEXT")] = None,
    severity: Annotated[
        str | None, options.text("The adverse event's: mild, moderate or severe.", "WORD")
    ] = None,
    serious: Annotated[bool, Option("--serious", help="The adverse event is serious.")] = False,
    medication: Annotated[str | None, options.text("The drug and its dose.", "TEXT")] = None,
    time: Annotated[
        str | None, options.text('When, as 14:30 or "2026-01-05 14:30". Default: now.', "TIME")
    ] = None,
    withdraw: Annotated[int | None, options.text("Take back this observation.", "NUMBER")] = None,
    by: options.By = None,
    reason: Annotated[str | None, options.text("Why it is withdrawn.", "TEXT")] = None,
) -> None:
    """Enter a CRS-R, a SECONDs, an adverse event or a medication. With none, list them."""
    from rtsleep.records import observations as kept
    from rtsleep.records.audit import LOSS
    from rtsleep.records.journal_file import has_lost_entries
    from rtsleep.records.marks import Signature
    from rtsleep.records.patients import open_patient

    record = open_patient(patient)
    asked = [each for each in (crs_r, seconds, adverse_event, medication) if each is not None]
    if len(asked) + (withdraw is not None) > 1:
        raise RtsleepError("Several observations are given; enter or withdraw one at a time.")
    if (severity or serious) and adverse_event is None:
        raise RtsleepError("--severity and --serious go with --adverse-event TEXT.")
    if reason is not None and withdraw is None:
        raise RtsleepError("--reason goes with --withdraw NUMBER.")
    if (asked or withdraw is not None) and by is None:
        raise RtsleepError("Say who you are: give --by with your initials.")
    if withdraw is not None:
        kept.withdraw(record, withdraw, Signature(by or "", reason or ""))
    if not asked:
        if has_lost_entries(record.owner):
            print(LOSS)
        _print([each for each in kept.observations(record) if withdraw in (None, each.number)])
        return
    values: dict[str, Any] = {}
    if crs_r is not None:
        kind, values = kept.CRS_R, dict(zip(kept.SCALES[kept.CRS_R], _six(crs_r), strict=True))
    elif seconds is not None:
        kind, values = kept.SECONDS, {"score": seconds}
    elif adverse_event is not None:
        kind, values = (
            kept.ADVERSE_EVENT,
            {"severity": (severity or "").lower(), "serious": serious},
        )
    else:
        kind = kept.MEDICATION
    text = adverse_event or medication or ""
    _print([kept.observe(record, kind, values, by or "", text, _when(time))])
    if kind == kept.ADVERSE_EVENT:
        print("This does not stop stimuli. To stop them: rtsleep hold")


def _six(text: str) -> list[int]:
    if not re.fullmatch(r"\s*[0-9]{1,2}(\s*[-,;/ ]\s*[0-9]{1,2}){5}\s*", text):
        raise RtsleepError(f"--crs-r is {text[:40]!r}; give six scores, in the order {_SUBSCALES}.")
    return [int(score) for score in re.findall("[0-9]+", text)]


def _when(text: str | None) -> datetime | None:
    if text is None:
        return None
    if match := re.fullmatch(r"(?:([0-9-]{10})[ T]+)?([0-9]{1,2})[:.]([0-9]{2}.*)", text.strip()):
        day = match[1] or f"{datetime.now():%Y-%m-%d}"
        with suppress(ValueError):
            return datetime.fromisoformat(f"{day}T{match[2].zfill(2)}:{match[3]}")
    raise RtsleepError(f'--time is {text[:40]!r}; give 14:30 for today, or "2026-01-05 14:30".')


def _print(observations: "list[Observation]") -> None:
    if not observations:
        print("There are no observations yet; rtsleep observe --help says how to enter one.")
        return
    rows = []
    for each in observations:
        taken_back = each.withdrawn and f"WITHDRAWN by {each.withdrawn.by}: {each.withdrawn.text}"
        what = f"{each.summary}: {each.text}" if each.text else each.summary
        rows.append([each.number, f"{each.time:%Y-%m-%d %H:%M}", each.by, what, taken_back or ""])
    print_table(["Number", "Time", "By", "Observation", ""], rows)
