"""Reading config.toml as people type it."""

import logging
import re
import tomllib
from collections.abc import Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

from rtsleep.config import TABLE_OF, TRIGGER, Config
from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.text import has_doubtful_comma, parse_number, read_text
from rtsleep.limits import MAX_CONFIG_BYTES

_log = logging.getLogger(__name__)
_SETTING = re.compile(r"(\s*[\w.-]+\s*=\s*)(.*)")
_MEANT_AS_SETTING = re.compile(rf"\s*({'|'.join(TABLE_OF)})\b", re.IGNORECASE)
#: A bed, a study day or a date may be written without quotes.
_AS_TEXT = (str, int, date)
_PLAIN_VALUE = re.compile(r"([+-]?[0-9]+,[0-9]+|true|false)(?=\s*(#|$))", re.IGNORECASE)


def load_config(path: str | Path | None = None, base: Config | None = None) -> Config:
    """Read `path`, or else config.toml in the current folder. `base` gives what it leaves out."""
    base = base or Config()
    if path is None:
        if not Path("config.toml").is_file():
            return base
        path = "config.toml"
        _log.info("Settings: %s", Path(path).resolve())
    document = parse_toml(Path(path))
    try:
        return base.with_values(**checked_values(document))
    except RtsleepError as error:
        raise RtsleepError(f"In '{path}': {error}") from None


def over(base: Config, named: Path | None) -> Config:
    """The settings of the file that is `named`, if any, over those of `base`."""
    return base if named is None else load_config(named, base)


def command_config(named: Path | None) -> Config:
    """A command's settings: config.toml in the current folder, and over that the file `named`."""
    return over(load_config(), named)


def by_key(config: Config) -> dict[str, Any]:
    """Every setting, without its table."""
    return {key: value for table in vars(config).values() for key, value in vars(table).items()}


def check_trigger(config: Config) -> None:
    """Refuse what no one table can tell is wrong."""
    limits = config.stimulation
    is_paced = limits.min_interval_seconds and limits.stimulus_seconds
    if config.serial.mode == TRIGGER and not is_paced:
        raise RtsleepError(
            "serial.mode is 'trigger', which needs to know how often and for how long; set "
            "stimulation.min_interval_seconds and stimulation.stimulus_seconds (0.001 for a pulse)."
        )


def parse_toml(path: Path) -> dict[str, Any]:
    """Allows for a title, decimal commas and `True`."""
    lines = read_text(path, MAX_CONFIG_BYTES).replace("\xa0", " ").split("\n")
    first = next((n for n, line in enumerate(lines) if re.match(r"\s*\[|[^#]*=", line)), 0)
    if first and not _MEANT_AS_SETTING.match(lines[0]):
        lines[0] = ""  # a title
    for index, line in enumerate(lines):
        if setting := _SETTING.match(line):
            key, value = setting.groups()
            # TOML would turn the \n of "C:\new" into a line break without a word.
            if re.match(r'"[^"]*\\|[A-Za-z]:\\', re.sub(r'\\[\\"](?!\s*$)', "", value)):
                raise RtsleepError(
                    f"Line {index + 1} of '{path}' has a backslash; write a Windows path in "
                    r"single quotes, as in 'C:\data\night', or with forward slashes."
                )
            if plain := _PLAIN_VALUE.match(value):
                if has_doubtful_comma(plain[1]):
                    raise RtsleepError(
                        f"Line {index + 1} of '{path}' has {plain[1]}, whose comma may mark "
                        "decimals or thousands; write it with a decimal point or with no mark."
                    )
                lines[index] = key + plain[1].lower().replace(",", ".")
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise RtsleepError(
            f"'{path}' is not valid TOML: {str(error)[:120]}; write each setting as key = value, "
            'with text in straight quotes like "this".'
        ) from None


def checked_values(document: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a parsed file by key, each of its right type."""
    values: dict[str, Any] = {}
    defaults = vars(Config())
    for heading, content in document.items():
        table = heading.lower() if isinstance(content, dict) else None
        if table is not None and table not in defaults:
            raise RtsleepError(f"there is no table [{heading}]; {suggest(heading, defaults)}")
        for written, value in content.items() if table else [(heading, content)]:
            key = written.lower().replace("-", "_")
            if key not in TABLE_OF:
                raise RtsleepError(f"there is no key '{written}'; {suggest(key, TABLE_OF)}")
            if table not in (None, TABLE_OF[key]):
                raise RtsleepError(
                    f"'{written}' stands under [{table}]; move it to [{TABLE_OF[key]}]."
                )
            if key in values:
                raise RtsleepError(f"'{key}' is set twice; remove one.")
            values[key] = _typed(key, value, getattr(defaults[TABLE_OF[key]], key))
    return values


def _typed(key: str, value: Any, default: Any) -> Any:
    result: Any
    if isinstance(default, bool):
        wanted, result = "true or false", value if isinstance(value, bool) else None
    elif isinstance(default, int | float):
        number = parse_number(str(value)) if type(value) in (int, float, str) else None
        fits = number is not None and (isinstance(default, float) or number.is_integer())
        wanted = "a number" if isinstance(default, float) else "a whole number"
        result = type(default)(number) if fits else None  # type: ignore[arg-type]
    elif isinstance(default, tuple):
        items = value if isinstance(value, list) else [value]
        fits = all(type(item) in _AS_TEXT for item in items)
        wanted, result = "a list of texts", tuple(str(i).strip() for i in items) if fits else None
    else:
        value = f"{value:%H:%M}" if isinstance(value, time) and not value.second else value
        fits = type(value) in _AS_TEXT
        wanted, result = "text in quotes", str(value).strip() if fits else None
    if result is None:
        raise RtsleepError(f"{TABLE_OF[key]}.{key} is {str(value)[:40]!r}; give {wanted}.")
    return result
