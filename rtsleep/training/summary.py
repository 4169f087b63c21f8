"""The figures of `metrics.summarise` as tables in the terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from rtsleep.stages import UNSCORED


def percent(value: float | None) -> str:
    return "n/a" if value is None else f"{100 * value:.1f}%"


def with_interval(figure: dict[str, Any], as_percent: bool = True) -> str:
    """A value and its 95% interval, such as `81.4% (79.9-82.8)`."""
    if figure["value"] is None:
        return "n/a"
    scale, digits, sign = (100, 1, "%") if as_percent else (1, 3, "")
    value, *ends = (
        f"{scale * x:.{digits}f}" for x in (figure["value"], *(figure["interval"] or ()))
    )
    return value + sign + (f" ({'-'.join(ends)})" if ends else "")


def _table(title: str, *headings: str) -> Table:
    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, min_width=60
    )
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left")
    return table


def print_summary(figures: dict[str, Any]) -> None:
    """Print agreement for each state count, the finest count by stage, and the gate."""
    console = Console(highlight=False, markup=False, width=max(Console().width, 100))
    schemes = {count: one for count, one in figures["states"].items() if one["epochs"]}
    title = f"Agreement on {figures['subjects']} subject(s), with 95% intervals over subjects"
    overall = _table(title, "states", "epochs", "unscored", "accuracy", "kappa", "macro-F1")
    for count, one in schemes.items():
        measures = [
            with_interval(one[m], m == "accuracy") for m in ("accuracy", "kappa", "macro_f1")
        ]
        overall.add_row(count, str(one["epochs"]), str(one["unscored"]), *measures)
    console.print(overall)
    for count, one in schemes.items():
        rates = ("sensitivity", "specificity", "precision")
        title = f"{count} states: the expert's in rows, ours in columns"
        table = _table(title, "expert", *one["stages"], UNSCORED, *rates)
        for (stage, own), row in zip(one["stages"].items(), one["confusion"], strict=True):
            table.add_row(stage, *map(str, row), *(percent(own[rate]) for rate in rates))
        console.print(table)
        console.print(
            f"Mean over stages: sensitivity {with_interval(one['mean_sensitivity'])}, accuracy of "
            f"one stage against the rest {with_interval(one['mean_stage_accuracy'])}\n"
        )
    for name, figure in figures.get("gate", {}).items():
        if name != "trade_off" and figure["value"] is not None:
            console.print(f"Gate {name.replace('_', ' ')}: {with_interval(figure)}")
    if "kruskal_wallis" in figures:
        table = _table("Kruskal-Wallis test of each feature across stages", "feature", "H", "p")
        for name, test in figures["kruskal_wallis"].items():
            table.add_row(name, *("n/a" if test[k] is None else f"{test[k]:.4g}" for k in "Hp"))
        console.print(table)
