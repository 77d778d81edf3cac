"""When each row's arm was watched, on one clock, and the spells that come of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import SettingError
from ...files.table import Table
from ...support.arrays import Bools, Floats, Ints, offsets
from .labels import without_codes
from .layout import NO_COLUMN, TIME_ROLES, Layout
from .periods import Clock, Periods, read_periods, set_clock

HAIR = 1e-9  # of a step
_NO_TIME = "inf", "+inf", "-inf", "infinity", "∞", "na", "n/a", "nan", "null", "-", "."
_EMPTY = "the cell holds no time."
_FIRST_YEAR, _LAST_YEAR = 1800, 2200


class Spells(NamedTuple):
    """Times are in steps."""

    row: Ints  # in the table
    arm: Ints
    entry: Floats
    end: Floats
    failed: Bools
    unseen: Floats  # a failure came at some time in this many steps before the end

    def take(self, chosen: Ints | Bools) -> "Spells":
        return Spells._make(column[chosen] for column in self)

    @property
    def follows(self) -> Bools:
        """Whether each spell is of the same arm as the one before it."""
        return np.asarray(np.diff(self.arm, prepend=-1) == 0)


class Times(NamedTuple):
    """By row, in steps since the clock's zero. A blank, or a column that is not given, is NaN."""

    entry: Floats
    exit: Floats
    last_ok: Floats
    installed: Floats
    failures: Floats  # by row of the list of failures
    since: float
    until: float


class _Column(NamedTuple):
    filled: Ints  # rows
    periods: Periods


def read_times(
    table: Table, layout: Layout, failures: tuple[Table, str] | None
) -> tuple[Clock, Times]:
    """`failures` is a list of them, and the name of its column of times."""
    columns = {
        role: column
        for role in TIME_ROLES
        if role in layout.columns and (role, layout.name(role)) != ("last_ok", NO_COLUMN)
        if (column := _filled(table, layout.name(role), layout.missing))
    }
    if failures:
        columns["failures"] = _Column(np.arange(len(failures[0])), read_periods(*failures))
    if not columns:
        raise SettingError(f"{table.source}: the columns of times are empty. Name others.")
    periods = _in_one_kind([column.periods for column in columns.values()], table.source)
    counts_from_zero = layout.since is None and not {"entry", "installed"} & layout.columns.keys()
    if periods.dated and counts_from_zero:
        raise SettingError(
            f"{table.source}: the times are dates, so name the date when each spell began with "
            "--entry, or give one for all with --since."
        )
    are_ages = layout.ageing and "installed" not in layout.columns
    if periods.dated and are_ages:
        raise SettingError(
            "With --ageing, --entry and --exit must be ages, not dates. Or name the date when each "
            "arm was new with --installed."
        )
    rows = [np.full(len(c.filled), -1) if r == "failures" else c.filled for r, c in columns.items()]
    name = layout.name("exit" if "exit" in layout.columns else "entry")
    clock, _ = set_clock(periods, np.concatenate(rows), layout.step, name, exact=True)
    since, until = (
        np.nan if given is None else clock.time_of(given, flag, table.reading)
        for flag, given in (("--since", layout.since), ("--until", layout.until))
    )
    zero = 0.0 if are_ages or counts_from_zero else float(np.fmin(clock.zero, since))
    clock = clock._replace(zero=zero)
    steps = np.split(clock.steps(clock.times(periods) - zero), offsets(list(map(len, rows)))[1:-1])
    times = {role: np.full(len(table), np.nan) for role in TIME_ROLES}
    times["failures"] = np.zeros(len(failures[0]) if failures else 0)
    for (role, column), values in zip(columns.items(), steps, strict=True):
        times[role][column.filled] = values
    since, until = clock.steps(np.array([since, until]) - zero)
    return clock, Times(**times, since=since, until=until)


def spells_of_rows(
    table: Table, layout: Layout, times: Times, arm: Ints, flags: Bools | None
) -> Spells:
    """One spell for each row, in the table's order. Problems are noted in the table."""
    entry, end = _entries(table, layout, times), times.exit
    last_ok = end
    if "last_ok" in layout.columns:
        failed = ~np.isnan(end) if flags is None else flags
        last_ok = np.where(np.isnan(times.last_ok), np.where(failed, entry, end), times.last_ok)
        end = np.where(failed, end, last_ok)
        name = layout.name("last_ok")
        table.flag(last_ok > end, name, lambda _: "this is after the failure was found.")
        table.flag(last_ok < entry, name, lambda _: "this is before the spell begins.")
        advice = ""
    else:
        failed = np.zeros(len(table), bool) if flags is None else flags
        end = last_ok = np.where(np.isnan(end) & ~failed, times.until, end)
        advice = " If the arm is still in service, give the end of the records with --until."
        if flags is not None:
            advice += f" If the times are the bounds of a failure, {as_bounds(layout)}."
    name = layout.name("exit")
    table.flag(np.isnan(end), name, lambda _: _EMPTY + advice)
    table.flag(end < entry, name, lambda _: "the spell ends before it begins.")
    return Spells(np.arange(len(table)), arm, entry, end, failed, end - last_ok)


def within_records(spells: Spells, times: Times) -> Spells:
    """The parts of the spells that lie from `--since` to `--until`."""
    entry, end = np.fmax(spells.entry, times.since), np.fmin(spells.end, times.until)
    cut = spells._replace(entry=entry, end=end, failed=spells.failed & (end == spells.end))
    return cut.take(entry <= end)


def as_bounds(layout: Layout) -> str:
    """Advice on how to read --entry and --exit as two inspections."""
    lower = repr(layout.name("entry")) if "entry" in layout.columns else "COLUMN"
    return f"name the last inspection that the arm passed with --last-ok {lower}, not --entry"


def _entries(table: Table, layout: Layout, times: Times) -> Floats:
    """A spell with no entry begins when its arm was installed, or else when the clock does."""
    if "entry" in layout.columns:
        advice = f" If it bounds a failure, {as_bounds(layout)}." * (not layout.register)
        table.flag(np.isnan(times.entry), layout.name("entry"), lambda _: _EMPTY + advice)
    if "installed" in layout.columns:
        table.flag(np.isnan(times.installed), layout.name("installed"), lambda _: _EMPTY)
    entry = np.nan_to_num(np.fmax(times.entry, times.installed))
    table.flag(entry < 0, layout.name("entry"), lambda _: "an age cannot be negative.")
    return np.asarray(entry)


def _filled(table: Table, name: str, missing: Sequence[str]) -> _Column | None:
    table = without_codes(table, name, (*missing, *_NO_TIME))
    filled = np.flatnonzero(~table.labels(name, required=False).blank())
    return _Column(filled, read_periods(table.only(filled), name)) if len(filled) else None


def _in_one_kind(columns: Sequence[Periods], source: str) -> Periods:
    """The columns end to end. Beside calendar years, a date is a year with a fraction."""
    numbers = [column.readings["number"] for column in columns if not column.dated]
    if 0 < len(numbers) < len(columns):
        if not all(_FIRST_YEAR <= each.min() <= each.max() <= _LAST_YEAR for each in numbers):
            raise SettingError(f"{source}: give the times all as dates, or all as numbers.")
        columns = [
            Periods(column.codes, {"number": column.readings["year"]}) if column.dated else column
            for column in columns
        ]
    readings = {
        unit: np.concatenate([column.read(unit) for column in columns])
        for unit in columns[0].readings
    }
    return Periods(np.arange(sum(len(column.codes) for column in columns)), readings)
