"""The column that says how many arms a row stands for."""

import numpy as np

from ...files.numbers import numbers
from ...files.table import Table
from ...support.arrays import Floats
from ...support.presentation.text import quoted
from .layout import Layout


def read_counts(table: Table, layout: Layout) -> tuple[Table, Floats]:
    """The table without the rows whose count is 0, and the count of each row that is left."""
    if "count" not in layout.columns:
        return table, np.ones(len(table))
    name = layout.name("count")
    counts = numbers(table, name)
    table.flag(counts < 0, name, lambda _: "a count or a weight cannot be negative.")
    table.problems.raise_any()
    if not counts.any():
        table.problems.add(f"{table.source}: every {quoted(name)} is 0. Name another column.")
        table.problems.raise_any()
    return table.only(np.flatnonzero(counts)), counts[counts > 0]
