"""The state at each visit: a label, or the band of a measurement."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, SettingError, warn
from ...files.numbers import numbers, reads_as_number
from ...files.table import Column, Table
from ...support.arrays import Floats, Ints
from ...support.codes import first_rows
from ...support.presentation.text import quoted, sentence, unknown
from ...support.scales import by_number, positions_on_scale
from .labels import natural_order, pass_over_errors, warn_of_twins, without_codes
from .layout import Layout
from .sentinels import about_codes, has_own_band, likely_codes

_MANY_STATES = 20
_USUAL_CODES = {"na", "n/a", "nan", "null", "?", ".", "-"}


class Visits(NamedTuple):
    """The rows of one arm and one period are one visit. Visits are by arm, then by time."""

    of_row: Ints
    row: Ints  # the first of each
    arms: Column  # by row

    def agreed(self, table: Table, codes: Ints, name: str, period: str, advice: str = "") -> Ints:
        """Each visit's code, or -1. The rows of a visit that give one must give the same."""
        given = np.flatnonzero(codes >= 0)[::-1]
        source = self.row.copy()
        source[self.of_row[given]] = given
        table.flag(
            (codes >= 0) & (codes != codes[source][self.of_row]),
            period,
            lambda r: (
                f"arm {quoted(self.arms.at(r))} already has a row for this period, "
                f"{table.row_name(source[self.of_row[r]])}, with another {quoted(name)}. {advice}"
                "If a row is dated when its state began, give --changes. "
                "If they are two arms, give --arm once for each column that tells them apart."
            ),
        )
        return codes[source]


class States(NamedTuple):
    codes: Ints  # by visit; -1 for no reading, and after the labels come those of `either`
    labels: list[str]
    ordered: bool
    unbanded: str = ""  # advice, where the labels look like measurements
    measured: Floats | None = None  # by visit, before it was banded


def read_states(table: Table, layout: Layout, visits: Visits) -> States:
    name = layout.name("state")
    table = without_codes(pass_over_errors(table, name)[0], name, layout.missing)
    column = table.labels(name, required=False)
    if layout.cuts:
        measurements = _measurements(table, name, column)
        _warn_of_codes(table, name, measurements, layout.cuts)
        return _banded_visits(measurements, layout.cuts, visits)
    warn_of_twins(table, name, column)
    labels = _labels(column, layout)
    if code := next((label for label in labels if label.casefold() in _USUAL_CODES), None):
        _warn(
            table, name, f"{quoted(code)} is taken as a state. If it is none, give --missing={code}"
        )
    labels, positions = by_number(labels), positions_on_scale(labels)
    values = np.array(
        [positions[x][0] if x in positions and reads_as_number(x) else np.nan for x in labels]
    )
    numeric = bool(np.isfinite(values).all())
    _warn_of_codes(table, name, np.append(values, np.nan)[column.among(labels)], ())
    codes = column.among([*labels, *layout.either])
    many = numeric and not layout.either and len(labels) > _MANY_STATES
    unbanded = _suggested_cuts(table, name, values, codes) if many else ""
    advice = "To average measurements, give --cuts. " if numeric else ""
    codes = visits.agreed(table, codes, name, layout.name("period"), advice)
    return States(codes, labels, len(positions) == len(labels), unbanded)


def _labels(column: Column, layout: Layout) -> list[str]:
    """The states: every reading that stands for just itself."""
    labels = [label for label in natural_order(column.labels) if label not in layout.either]
    for reading, states in layout.either.items():
        if reading not in column.labels:
            raise SettingError(f"either: {sentence(unknown('reading', reading, labels))}")
        for state in states:
            if state not in labels:
                raise SettingError(f"either: {sentence(unknown('state', state, labels))}")
    return labels


def _warn_of_codes(table: Table, name: str, readings: Floats, cuts: Sequence[float]) -> None:
    """`readings` has NaN for each row without a number."""
    codes = likely_codes(readings)
    if unparted := [c for c in codes if not has_own_band(readings, c, codes, np.array(cuts))]:
        _warn(table, name, about_codes(readings, unparted, cuts))


def _measurements(table: Table, name: str, column: Column) -> Floats:
    """By row, and NaN where there is none."""
    distinct = table.only(first_rows(column.codes))
    distinct.flag(
        np.array([bool(text.strip()) and not reads_as_number(text) for text in column.labels]),
        name,
        lambda code: (
            f"{quoted(column.labels[code])} is not a number, so --cuts cannot band it. If it "
            "stands for no reading, name it with --missing."
        ),
    )
    table.problems.raise_any()
    return np.where(column.blank(), np.nan, numbers(distinct, name, blank=0)[column.codes])


def banded(values: Floats, cuts: Sequence[float]) -> tuple[Ints, list[str]]:
    """Each value's band, and the labels of all the bands. Each cut opens the higher band."""
    ends, dash = [f"{cut:.12g}" for cut in cuts], " to " if cuts[0] < 0 else "-"
    labels = [f"under {ends[0]}", *map(dash.join, itertools.pairwise(ends)), f"{ends[-1]} up"]
    return np.searchsorted(cuts, values + 1e-12 * np.abs(values), "right"), labels


def _banded_visits(values: Floats, cuts: tuple[float, ...], visits: Visits) -> States:
    """A band that no reading falls in is no state."""
    read = ~np.isnan(values)
    counts = np.bincount(visits.of_row[read], minlength=len(visits.row))
    totals = np.bincount(visits.of_row[read], values[read], len(visits.row))
    means = totals / counts.clip(1)
    bands, labels = banded(means, cuts)
    seen = np.bincount(bands[counts > 0], minlength=len(labels)) > 0
    if seen.sum() == 1:
        raise ModelError(
            f"All the readings fall in one band: they run from {values[read].min():g} to "
            f"{values[read].max():g}. Give --cuts between those."
        )
    codes = np.where(counts > 0, seen.cumsum()[bands] - 1, -1)
    return States(codes, list(itertools.compress(labels, seen)), True, measured=means)


def _suggested_cuts(table: Table, name: str, values: Floats, codes: Ints) -> str:
    """Many fractions, or many whole numbers that are each seldom seen, are measurements."""
    readings = values[codes[codes >= 0]]
    if (values == np.rint(values)).all() and len(readings) > len(values) ** 2:
        return ""
    quartiles = np.quantile(readings, [0.25, 0.5, 0.75])
    digits = 1 - int(np.floor(np.log10(np.ptp(quartiles) or np.ptp(values) or 1)))
    cuts = ",".join(f"{cut:.12g}" for cut in np.unique(quartiles.round(digits)))
    return (
        f"{table.source}, {quoted(name)}: {len(values):,} different numbers look like "
        "measurements, and each is taken as a state. To band them at their quartiles, give "
        f"--cuts={cuts}"
    )


def _warn(table: Table, name: str, message: str) -> None:
    warn(f"{table.source}, {quoted(name)}: {message}")
