"""The settings of config.toml."""

import re
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from rtsleep.errors import RtsleepError, suggest


@dataclass(frozen=True)
class InputSettings:
    """What is scored, and with which model."""

    stream: str = ""
    channel: str = ""
    unit: str = ""
    model: str = "default"


@dataclass(frozen=True)
class OutputSettings:
    """Where the results go."""

    session: str = ""
    bed: str = ""


@dataclass(frozen=True)
class GateSettings:
    """The `[gate]` table of config.toml, which explains each key."""

    open_threshold: float = 0.93
    close_threshold: float = 0.88
    confirm_seconds: float = 60.0
    max_open_seconds: float = 0.0
    rest_seconds: float = 60.0
    stall_seconds: float = 1.6
    max_lag_seconds: float = 2.0

    def __post_init__(self) -> None:
        ranges = {
            "open_threshold": (0.5, 1),
            "close_threshold": (0.5, self.open_threshold),
            "confirm_seconds": (0, 86_400),
            "max_open_seconds": (0, 86_400),
            "rest_seconds": (0, 86_400),
            "stall_seconds": (0.1, 30),
            "max_lag_seconds": (0.1, 30),
        }
        for key, (low, high) in ranges.items():
            if not low <= getattr(self, key) <= high:
                bound = " (the open_threshold)" if key == "close_threshold" else ""
                raise RtsleepError(
                    f"gate.{key} is {getattr(self, key):g}; give a value from {low:g} to "
                    f"{high:g}{bound}."
                )


@dataclass(frozen=True)
class NetworkSettings:
    """How streams are found."""

    known_peers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for peer in self.known_peers:
            if not re.fullmatch(r"[A-Za-z0-9._:-]{1,253}", peer):
                raise RtsleepError(
                    f"network.known_peers has '{peer}'; give host names or addresses."
                )


@dataclass(frozen=True)
class SerialSettings:
    """The trigger box. With no port, there is none."""

    port: str = ""
    baud_rate: int = 115_200
    mode: str = "pulse"
    open_code: int = 1
    pulse_seconds: float = 0.01
    allow_replay: bool = False

    def __post_init__(self) -> None:
        if self.mode.lower() not in ("pulse", "level"):
            raise RtsleepError(
                f"serial.mode is '{self.mode}'; {suggest(self.mode, ('pulse', 'level'))}"
            )
        object.__setattr__(self, "mode", self.mode.lower())
        ranges = {
            "baud_rate": (50, 4_000_000),
            "open_code": (1, 255),
            "pulse_seconds": (0.001, 0.25),
        }
        for key, (low, high) in ranges.items():
            if not low <= getattr(self, key) <= high:
                raise RtsleepError(
                    f"serial.{key} is {getattr(self, key)}; give a value from {low} to {high}."
                )


@dataclass(frozen=True)
class Config:
    """Every setting, by the table that it stands in."""

    input: InputSettings = field(default_factory=InputSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    gate: GateSettings = field(default_factory=GateSettings)
    serial: SerialSettings = field(default_factory=SerialSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)

    def with_values(self, **values: Any) -> Self:
        """Set keys of any table, as flags do. None leaves a key alone."""
        tables = {}
        for table, settings in vars(self).items():
            own = {k: v for k, v in values.items() if v is not None and TABLE_OF[k] == table}
            tables[table] = replace(settings, **own)
        return replace(self, **tables)


#: The table that each key stands in. No two tables share a key.
TABLE_OF = {key.name: name for name, table in vars(Config()).items() for key in fields(table)}
