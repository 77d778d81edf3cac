"""The state at each visit: a label, or the band of a measurement.

Numbers such as 999 or -1 may stand among the readings for something else, and are pointed out.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, SettingError, warn
from ...files.numbers import numbers, reads_as_number
from ...files.table import Column, Table
from ...support.arrays import Floats, Ints, first_rows
from ...support.presentation.text import counted, quoted, sentence, unknown
from ...support.scales import by_number, positions_on_scale
from .labels import natural_order, pass_over_errors, warn_of_twins, without_codes
from .layout import Layout

_MANY_STATES = 20
_USUAL_CODES = {"na", "n/a", "nan", "null", "?", ".", "-"}
_USUAL = re.compile(r"-?(9+[6-9]|9{2,}\.9+|7{2,}|8{2,}|32767|32768)|-[1-9]|-1{3,}|0|9|255|65535")
_NEIGHBOURS = 10  # distinct readings, against which a code is judged
_APART = 3.0  # times the widest gap between those
_FAR = 0.2  # of the range of the readings
_HEAPED = 5.0  # times the count of the commonest neighbour
_FEW = 5  # readings, or distinct readings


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
    if unparted := [c for c in codes if not _has_own_band(readings, c, codes, np.array(cuts))]:
        _warn(table, name, _about_codes(readings, unparted, cuts))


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


def likely_codes(readings: Floats) -> list[float]:
    """The usual codes that lie far outside the other readings, or are heaped among them."""
    values, counts = np.unique(readings[np.isfinite(readings)], return_counts=True)
    usual = np.abs(values * 100 - np.rint(values * 100)) < 1e-6
    usual[usual] = [bool(_USUAL.fullmatch(f"{value:.12g}")) for value in values[usual].tolist()]
    plain = np.flatnonzero(~usual)
    if len(plain) < (1 if 0 in values else 2):
        return [float(value) for value in values[usual] if value <= -9]
    low, high = plain[0], plain[-1]
    spacing = np.diff(values[low : high + 1][:_NEIGHBOURS]).max(initial=1.0 * (low == high))
    if low > 0 and values[low - 1] == 0 and values[low] <= spacing:
        low -= 1  # the scale runs on down to 0
    rest = values[low : high + 1]

    def is_code(at: int) -> bool:
        if values[at] in (0, 9) and counts[at] < _FEW:
            return False
        if low <= at <= high:
            return _is_heaped(values, counts, at)
        if values[at] == 0 and len(rest) > 2 * _NEIGHBOURS:  # a few true readings may lie near it
            lower, upper = np.quantile(readings[np.abs(readings) > 0], [0.25, 0.75])
            return bool(lower > _APART * (upper - lower)) or _is_apart(values, at, rest)
        return _is_apart(values, at, rest)

    return [float(values[at]) for at in np.flatnonzero(usual).tolist() if is_code(at)]


def _about_codes(readings: Floats, codes: Sequence[float], cuts: Sequence[float]) -> str:
    """What the `codes` were taken for, and the flags that say otherwise."""
    coded = np.isin(readings, codes)
    others = readings[~coded & np.isfinite(readings)]
    low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    beside = f": the other readings run from {low:g} to {high:g}" if len(others) else ""
    texts = [f"{code:.12g}" for code in codes]
    message = (
        f"{' and '.join(texts)} may be a code, in {counted(int(coded.sum()), 'row')}{beside}. "
        "It is taken as a reading. If it stands for no reading, "
        f"give {' '.join(f'--missing={text}' for text in texts)}."
    )
    above = [code for code in codes if code > high]
    below = [code for code in codes if code < low]
    if not (cuts and (above or below)):
        return message
    apart = {*cuts, *above[:1], *([np.floor((below[-1] + low) / 2) + 1] if below else [])}
    return (
        f"{message} If it stands for an event such as a death, give it a band of its own with "
        f"--cuts={','.join(f'{cut:.12g}' for cut in sorted(apart))}."
    )


def _has_own_band(readings: Floats, code: float, codes: Sequence[float], cuts: Floats) -> bool:
    """Whether the cuts already part the `code` from every reading that is none of the `codes`."""
    others = readings[np.isfinite(readings) & ~np.isin(readings, codes)]
    bands = np.searchsorted(cuts, others, "right")
    return len(cuts) > 0 and np.searchsorted(cuts, code, "right") not in bands


def _is_apart(values: Floats, at: int, rest: Floats) -> bool:
    """Whether a wide gap lies between `values[at]` and the `rest`, which are all to one side."""
    code, above = values[at], values[at] > rest[-1]
    if code < 0 <= rest[0] and (values < 0).sum() <= 2 and (len(rest) > _FEW or 0 not in values):
        return True
    if code == 0 and len(rest) <= _FEW:
        return False
    nearest = rest[-_NEIGHBOURS:] if above else rest[:_NEIGHBOURS]
    path = values[(values >= min(code, nearest[0])) & (values <= max(code, nearest[-1]))]
    widest = np.diff(nearest).max() if len(nearest) > 1 else 1.0
    return bool(np.diff(path).max() > max(_APART * widest, _FAR * np.ptp(rest)))


def _is_heaped(values: Floats, counts: Ints, at: int) -> bool:
    """Real readings heap up at 0, so that is no sign of a code."""
    before, after = counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 : at + 1 + _NEIGHBOURS]
    if values[at] == 0 or len(before) + len(after) < _NEIGHBOURS:
        return False
    whole = counts[(values == np.rint(values)) & (np.abs(np.abs(values - values[at]) - 2) <= 1)]
    commonest = np.concatenate([before, after, whole]).max()
    return bool(counts[at] >= max(2 * _FEW, _HEAPED * commonest))
