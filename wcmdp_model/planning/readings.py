"""Raw readings in today's file, and their bands."""

import warnings

import numpy as np
import pandas as pd

from ..compiled.evidence import Evidence
from ..errors import WcmdpWarning
from ..files.numbers import numbers, reads_as_number
from ..files.table import Column, Table
from ..fitting.records.history import READING
from ..fitting.records.labels import without_codes
from ..fitting.records.readings import banded
from ..model import Model
from ..support.arrays import Floats
from ..support.codes import first_rows
from ..support.presentation.text import counted

_BEYOND_READINGS, _BEYOND_CUTS = 0.5, 3  # times their span: a reading further out is implausible
_ENOUGH_READINGS = 30  # to show the range
_MOST_NAMED = 5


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


def warn_of_implausible(table: Table, column: str, readings: Floats, model: Model) -> None:
    """Name the rows whose reading lies far outside the fit's latest readings and its cuts."""
    if model.evidence is None or np.isnan(readings).all():
        return
    texts = list(model.flat.labels.traits.get(READING, {}).values())
    latest = np.asarray(pd.to_numeric(texts, errors="coerce"), float)
    known = np.append(latest[np.isfinite(latest)], model.evidence.cuts)
    low, high, shows_range = known.min(), known.max(), len(latest) >= _ENOUGH_READINGS
    margin = (_BEYOND_READINGS if shows_range else _BEYOND_CUTS) * (high - low or abs(high))
    far = (readings < low - margin) | (readings > high + margin) | ((readings < 0) & (low > 0))
    far |= (readings > 0) & (readings <= 1) & (model.evidence.cuts[0] >= 10) & (low > 1)
    if not len(rows := np.flatnonzero(far).tolist()):
        return
    seen = "latest readings" if shows_range else "cuts and readings"
    places = [f"{table.place(row, column)}: {readings[row]:.12g}" for row in rows[:_MOST_NAMED]]
    places += ["..."] * (len(rows) > _MOST_NAMED)
    warnings.warn(
        f"Found {counted(len(rows), 'reading')} far outside what the fit saw: its {seen} run "
        f"from {low:.6g} to {high:.6g}. Each was put in the nearest band. Check the unit, and "
        f"clear any code that stands for no reading. {'; '.join(places)}",
        WcmdpWarning,
        stacklevel=4,
    )
