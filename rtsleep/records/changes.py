"""What differs between two sets of settings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

#: Beside the config's keys: that of the model, since its file can change and keep its name.
FINGERPRINT = "fingerprint"


class Change(NamedTuple):
    """A setting's value before and after. None is one that was not set."""

    key: str
    before: Any
    after: Any

    def __str__(self) -> str:
        if self.key == FINGERPRINT:
            return f"the model's content: {str(self.before)[:8]} to {str(self.after)[:8]}"
        return f"{self.key}: {as_text(self.before)} to {as_text(self.after)}"


def changes_between(before: Mapping[str, Any], after: Mapping[str, Any]) -> tuple[Change, ...]:
    """Of every key in either. A model with another name is not also said to have other content."""
    pairs = {key: (before.get(key), after.get(key)) for key in {**before, **after}}
    differing = {key: pair for key, pair in pairs.items() if _plain(pair[0]) != _plain(pair[1])}
    if "model" in differing:
        differing.pop(FINGERPRINT, None)
    return tuple(Change(key, *pair) for key, pair in differing.items())


def as_text(value: Any) -> str:
    """A setting's value, for people."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.10g}"
    return (", ".join(value) if isinstance(value, list | tuple) else value) or "(none)"


def _plain(value: Any) -> Any:
    """JSON gives a tuple back as a list."""
    return list(value) if isinstance(value, tuple) else value
