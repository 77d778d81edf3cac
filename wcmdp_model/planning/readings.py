"""Raw readings in today's file: their bands, and the order in which equal arms are served."""

import numpy as np

from ..compiled.evidence import Evidence
from ..files.numbers import numbers, reads_as_number
from ..files.table import Column, Table
from ..fitting.records.history import READING
from ..fitting.records.labels import without_codes
from ..fitting.records.readings import banded
from ..solving.solution import Solution
from ..support.arrays import Bools, Floats, Ints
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


def urgency(solution: Solution, readings: Floats) -> Floats:
    """The readings, signed so that the worst is least. An arm with none comes last.

    Low readings are the bad ones, unless the model values the lowest band above the highest.
    """
    model = solution.whole.model
    if model.evidence is None or np.isnan(readings).all():
        return np.zeros(len(readings))
    flat, names = solution.model.flat, banded(readings[:0], model.evidence.cuts.tolist())[1]
    bands = [names.index(s) if s in names else np.nan for own in flat.labels.states for s in own]
    known, values = ~np.isnan(bands), solution.row_values[flat.idle_rows]
    types = np.repeat(np.arange(flat.n_types), np.diff(flat.first_state))[known]
    places = np.array(bands, float)[known]
    places -= (np.bincount(types, places) / np.bincount(types).clip(1))[types]
    return np.nan_to_num(readings * (-1 if places @ values[known] < 0 else 1), nan=np.inf)


def worst_first(
    solution: Solution, states: Ints, rows: Ints, order: Floats, free: Bools
) -> tuple[Ints, Bools]:
    """The same `rows`, dealt again among the `free` arms of each type and state by their `order`.

    The least gets the most valuable action. Also gives the arms that tied: those that the model
    cannot tell from an arm that got another action.
    """
    arms, rows = np.flatnonzero(free), rows.copy()
    here = (solution.model.flat.arm_offsets + states)[arms]
    least = np.full(solution.model.flat.n_states, np.iinfo(np.int64).max)
    np.minimum.at(least, here, rows[arms])
    split = np.bincount(here, rows[arms] != least[here])[here] > 0
    arms, here = arms[split], here[split]
    if order.any():
        by_value = np.lexsort((-solution.row_values[rows[arms]], here))
        rows[arms[np.lexsort((order[arms], here))]] = rows[arms[by_value]]
    tied = np.zeros(len(rows), bool)
    tied[arms] = True
    return rows, tied
