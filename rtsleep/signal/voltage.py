"""The names that amplifiers and users give to units of voltage."""

from rtsleep.errors import RtsleepError

_FACTORS = {
    **dict.fromkeys(("v", "volt", "volts", "0"), 1e6),
    **dict.fromkeys(("mv", "millivolt", "millivolts", "-3"), 1e3),
    **dict.fromkeys(("uv", "μv", "microv", "microvolt", "microvolts", "uvolt", "uvolts", "-6"), 1),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts", "-9"), 1e-3),
}
_BLANK = {"", "?", "-", "n/a", "na", "none", "unknown", "a.u.", "au"}


def microvolts_per(unit: str) -> float | None:
    """Microvolts in one `unit`, or None if it is no voltage. Exponents are MNE-LSL's habit."""
    return _FACTORS.get("".join(unit.split()).casefold())


def may_be_voltage(unit: str) -> bool:
    """Tell whether `unit` is a voltage or left blank."""
    return microvolts_per(unit) is not None or unit.strip().casefold() in _BLANK


def validate_unit(unit: str) -> float:
    """Microvolts in the unit that the user named."""
    factor = microvolts_per(unit)
    if factor is None:
        raise RtsleepError(f"'{unit}' is not a unit of voltage; give --unit as uV, mV, V or nV.")
    return factor
