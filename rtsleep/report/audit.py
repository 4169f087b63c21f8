"""The lists of what people did and what happened: marks, alarms, observations and the audit."""

from rtsleep.report.content import Content
from rtsleep.report.table import Column, Table, Unit

_TEXT = Column("Text", Unit.TEXT)


def mark_table(content: Content) -> Table:
    rows = []
    for mark in sorted([*content.marks, *content.withdrawn]):
        kind, history = Column("Mark", Unit.TEXT), Column("Since then", Unit.TEXT)
        values = {kind: mark.kind, _TEXT: mark.text, history: mark.history}
        rows.append(content.event(mark.time, mark.clock, {**values}))
    return Table("marks", rows)
