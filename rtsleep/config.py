"""The settings of config.toml."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from rtsleep.errors import RtsleepError, suggest
from rtsleep.limits import MAX_SETTLE_SECONDS
from rtsleep.schedule import Schedule, read_schedule
from rtsleep.stages import COVERS, DAY_SECONDS, HOUR_SECONDS, STATES, WAKE

MAX_STIMULUS_SECONDS = 2 * HOUR_SECONDS
SERIAL_MODES = PULSE, LEVEL, TRIGGER = "pulse", "level", "trigger"
_STAGE_NAMES = {name: name for name in (*STATES[5], "NREM", "SLEEP")} | {"WAKE": WAKE, "R": "REM"}


@dataclass(frozen=True)
class InputSettings:
    """What is scored, and with which model."""

    stream: str = ""
    channel: str = ""
    unit: str = ""
    model: str = "default"
    eyes: str = ""
    eyes_stream: str = ""


@dataclass(frozen=True)
class OutputSettings:
    """Where the results go."""

    session: str = ""
    bed: str = ""
    other_channels_gb_per_day: float = 4.0

    def __post_init__(self) -> None:
        _check_ranges("output", self, {"other_channels_gb_per_day": (0, 1000)})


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
    stages: tuple[str, ...] = (WAKE,)

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", read_stages(self.stages, "gate.stages"))
        ranges = {
            "open_threshold": (0.5, 1),
            "close_threshold": (0.5, self.open_threshold),
            "confirm_seconds": (0, DAY_SECONDS),
            "max_open_seconds": (0, DAY_SECONDS),
            "rest_seconds": (0, DAY_SECONDS),
            "stall_seconds": (0.1, 30),
            "max_lag_seconds": (0.1, 30),
        }
        _check_ranges("gate", self, ranges, close_threshold=" (the open_threshold)")

    @property
    def is_for_wake(self) -> bool:
        """Whether the gate opens in wake, and in nothing else."""
        return self.stages == (WAKE,)


def read_stages(written: str | Iterable[str], what: str) -> tuple[str, ...]:
    """Stages as people name them, in the usual order. NREM and the like stand for their parts."""
    covered: set[str] = set()
    for text in [written] if isinstance(written, str) else written:
        for word in re.split(r"\s*[,+]\s*", str(text).strip()):
            name = _STAGE_NAMES.get(word.upper())
            if name is None:
                raise RtsleepError(
                    f"{what} has '{word[:40]}'; the stages are W, N1, N2, N3 and REM."
                )
            covered |= COVERS[name]
    if not covered:
        raise RtsleepError(
            f'{what} is empty; give the stages in which the gate opens, as in ["W"].'
        )
    return tuple(stage for stage in STATES[5] if COVERS[stage] <= covered)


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
    mode: str = PULSE
    open_code: int = 1
    pulse_seconds: float = 0.01
    allow_replay: bool = False

    def __post_init__(self) -> None:
        if self.mode.lower() not in SERIAL_MODES:
            raise RtsleepError(f"serial.mode is '{self.mode}'; {suggest(self.mode, SERIAL_MODES)}")
        object.__setattr__(self, "mode", self.mode.lower())
        ranges = {
            "baud_rate": (50, 4_000_000),
            "open_code": (1, 255),
            "pulse_seconds": (0.001, 0.25),
        }
        _check_ranges("serial", self, ranges)


@dataclass(frozen=True)
class StimulationSettings:
    """The protocol, and how stimuli are learnt of. config.toml explains each key."""

    hours: tuple[str, ...] = ()
    min_interval_seconds: float = 0.0
    max_stimuli_per_day: int = 0
    max_minutes_per_day: float = 0.0
    min_awake_seconds: float = 0.0
    min_vigilance: float = 0.0
    max_vigilance: float = 100.0
    max_block_seconds: float = 1800.0
    settle_seconds: float = 1.0
    marker_stream: str = ""
    marker_texts: tuple[str, ...] = ()
    stimulus_label: str = "stimulus"
    stimulus_seconds: float = 0.0
    stimulus_electrical: bool = True
    require_check: bool = False
    attended_minutes: float = 0.0
    days: tuple[str, ...] = ()
    day_one: str = ""
    day_starts: str = ""
    target_stimuli_per_day: int = 0
    target_minutes_per_day: float = 0.0
    blinded: bool = False

    def __post_init__(self) -> None:
        ranges = {
            "min_interval_seconds": (0, DAY_SECONDS),
            "max_stimuli_per_day": (0, 1_000_000),
            "max_minutes_per_day": (0, 1440),
            "target_stimuli_per_day": (0, 1_000_000),
            "target_minutes_per_day": (0, 1440),
            "min_awake_seconds": (0, DAY_SECONDS),
            "max_vigilance": (0, 100),
            "min_vigilance": (0, self.max_vigilance),
            "max_block_seconds": (0, MAX_STIMULUS_SECONDS),
            "attended_minutes": (0, 15),
            "settle_seconds": (0, MAX_SETTLE_SECONDS),
            "stimulus_seconds": (0, self.max_block_seconds or MAX_STIMULUS_SECONDS),
        }
        notes = {"min_vigilance": " (max_vigilance)", "stimulus_seconds": " (max_block_seconds)"}
        _check_ranges("stimulation", self, ranges, **notes)
        self._check_target("stimuli")
        self._check_target("minutes")
        _ = self.schedule  # which refuses what it cannot read

    @property
    def seconds_remembered(self) -> float:
        """For how long after its end a stimulus counts against a limit. 0 if none is set."""
        has_daily_limit = self.max_stimuli_per_day or self.max_minutes_per_day
        return DAY_SECONDS if has_daily_limit else self.min_interval_seconds

    @property
    def schedule(self) -> Schedule:
        return read_schedule(tuple(self.hours), tuple(self.days), self.day_starts, self.day_one)

    def _check_target(self, what: str) -> None:
        target, most = (getattr(self, f"{kind}_{what}_per_day") for kind in ("target", "max"))
        if target and not self.day_starts:
            raise RtsleepError(
                f"stimulation.target_{what}_per_day needs days with a start; set day_starts, as in "
                'day_starts = "00:00".'
            )
        if target > most > 0:
            raise RtsleepError(
                f"stimulation.target_{what}_per_day is {target:g}; give no more than "
                f"max_{what}_per_day, which is {most:g}."
            )


def _check_ranges(
    table: str, settings: object, ranges: Mapping[str, tuple[float, float]], **notes: str
) -> None:
    for key, (low, high) in ranges.items():
        if not low <= (value := getattr(settings, key)) <= high:
            raise RtsleepError(
                f"{table}.{key} is {value:.10g}; give a value from {low:.10g} to "
                f"{high:.10g}{notes.get(key, '')}."
            )


@dataclass(frozen=True)
class Config:
    """Every setting, by the table that it stands in."""

    input: InputSettings = field(default_factory=InputSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    gate: GateSettings = field(default_factory=GateSettings)
    serial: SerialSettings = field(default_factory=SerialSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    stimulation: StimulationSettings = field(default_factory=StimulationSettings)

    def __post_init__(self) -> None:
        if self.stimulation.attended_minutes and not self.gate.is_for_wake:
            raise RtsleepError(
                "stimulation.attended_minutes lets open eyes stand in for wake, but gate.stages "
                "has sleep; set it to 0."
            )

    def with_values(self, **values: Any) -> Self:
        """Set keys of any table, as flags do. None leaves a key alone."""
        tables = {}
        for table, settings in vars(self).items():
            own = {k: v for k, v in values.items() if v is not None and TABLE_OF[k] == table}
            tables[table] = replace(settings, **own)
        return replace(self, **tables)


#: The table that each key stands in. No two tables share a key.
TABLE_OF = {key.name: name for name, table in vars(Config()).items() for key in fields(table)}
