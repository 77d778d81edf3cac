"""Raw readings in today's file, and their bands."""

import numpy as np

from ..compiled.evidence import Evidence
from ..files.numbers import numbers, reads_as_number
from ..files.table import Column, Table
from ..fitting.records.history import READING
from ..fitting.records.labels import without_codes
from ..fitting.records.readings import banded
from ..support.arrays import Floats
from ..support.codes import first_rows


def without_missing(table: Table, column: str, evidence: Evidence | None) -> Table:
    """The fit's codes for no reading are blanks today too."""
    return without_codes(table, column, evidence.missing) if evidence else table


def with_bands(table: Table, column: str, cuts: Floats) -> tuple[Column, Floats]:
    """Each row's state, where a number stands for its band; and its reading, or NaN.

    Beside a state that is a band already, a column `READING` may hold the number.
    """
    given = table.labels(column, required=False)
    if not len(cuts):
        return given, np.full(len(table), np.nan)
    numeric = np.flatnonzero(list(map(reads_as_number, given.labels)))
    values, labels = np.full(len(given.labels), np.nan), list(given.labels)
    values[numeric] = numbers(table.only(first_rows(given.codes)[numeric]), column)
    bands, names = banded(values[numeric], cuts.tolist())
    for code, band in zip(numeric.tolist(), bands.tolist(), strict=True):
        labels[code] = names[band]
    distinct = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    states = Column(np.array([distinct[label] for label in labels])[given.codes], list(distinct))
    readings = values[given.codes]
    if column != READING and table.find(READING) is not None:
        readings = np.where(np.isnan(readings), numbers(table, READING, blank=np.nan), readings)
    return states, readings
