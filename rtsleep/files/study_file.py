"""Reading a study file: the config's tables, and the study's name. docs/study.md explains it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rtsleep.config import TABLE_OF, Config
from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.config_file import by_key, check_trigger, checked_values, parse_toml
from rtsleep.models.file import SUFFIX, fingerprint, load_model
from rtsleep.models.panel import JOIN
from rtsleep.signal.voltage import microvolts_per

#: These differ from one patient to the next, so no study sets them.
_EACH_PATIENTS_OWN = ("stream", "eyes_stream", "session", "bed", "day_one")
#: A study fixes these even if it leaves them out, or a computer's config.toml would set them.
PROTOCOL = {
    key: value
    for key, value in by_key(Config()).items()
    if TABLE_OF[key] in ("gate", "stimulation") or key in ("channel", "model", "eyes")
    if key not in (*_EACH_PATIENTS_OWN, "marker_stream", "stimulus_label")
}
_TABLES = ("study", *vars(Config()))
_LONGEST_NAME = 60


class Study(NamedTuple):
    """The `settings` that a study fixes, by key, and the `fingerprint` of its model."""

    name: str
    file: Path
    settings: dict[str, Any]
    fingerprint: str

    def over(self, config: Config) -> Config:
        return config.with_values(**self.settings)


def read_study(path: Path) -> Study:
    """Refuses all that can be known to be wrong without an amplifier."""
    document = parse_toml(path := path.expanduser().resolve())
    try:
        name, given = _name_and_values(document)
        for key in _EACH_PATIENTS_OWN:
            if given.get(key):
                raise RtsleepError(f"{TABLE_OF[key]}.{key} is each patient's own; remove it.")
        # Equipment that is left empty is each bed's own.
        named = {key: value for key, value in given.items() if value not in ("", ())}
        config = Config().with_values(**named)
        check_trigger(config)
        model, digest = _model(config.input.model, path.parent)
        if config.input.unit and microvolts_per(config.input.unit) is None:
            raise RtsleepError(f"input.unit is '{config.input.unit}'; give uV, mV, V or nV.")
    except RtsleepError as error:
        raise RtsleepError(f"In '{path}': {error}") from None
    settings = {k: v for k, v in by_key(config).items() if k in PROTOCOL or k in named}
    return Study(name, path, {**settings, "model": model}, digest)


def _name_and_values(document: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name stands under [study], or above all tables."""
    own: dict[str, Any] = {}
    tables = {}
    for heading, content in document.items():
        if heading.lower() == "study" and isinstance(content, dict):
            own |= {key.lower(): value for key, value in content.items()}
        elif heading.lower() not in _TABLES and isinstance(content, dict):
            raise RtsleepError(f"there is no table [{heading}]; {suggest(heading, _TABLES)}")
        elif heading.lower() == "name":
            own["name"] = content
        else:
            tables[heading] = content
    name = own.pop("name", "")
    for key in own:
        fix = f"move it to [{TABLE_OF[key]}]." if key in TABLE_OF else suggest(key, ["name"])
        raise RtsleepError(f"'{key}' stands under [study]; {fix}")
    name = " ".join(str(name).split()) if type(name) in (str, int) else ""
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise RtsleepError(
            f'study.name is missing or unfit; under [study], give name = "MY-TRIAL", in up to '
            f"{_LONGEST_NAME} letters."
        )
    return name, checked_values(tables)


def _model(name: str, folder: Path) -> tuple[str, str]:
    """Its name and its fingerprint. A file is looked for from the study file's `folder`."""
    members = [name] if (folder / name).is_file() else map(str.strip, name.split(JOIN))
    name = JOIN.join(
        str(folder / Path(each).expanduser()) if each.endswith(SUFFIX) else each for each in members
    )
    try:
        model = load_model(name)
    except RtsleepError as error:
        raise RtsleepError(f"input.model cannot be used. {error}") from None
    if model.is_personal:
        raise RtsleepError("input.model was calibrated to one patient; give one for all of them.")
    return name, fingerprint(model)
