"""When each row's arm was watched, on one clock, and how an arm's spells follow each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ...errors import SettingError, warn
from ...files.table import Table, header_key
from ...support.arrays import Bools, Floats, Ints, offsets
from ...support.presentation.text import counted, quoted
from .labels import without_codes
from .layout import MINIMAL, NO_COLUMN, RENEWAL, TIME_ROLES, Layout
from .periods import Clock, Periods, like_years, read_periods, set_clock

HAIR = 1e-9  # of a step
_NO_TIME = "inf", "+inf", "-inf", "infinity", "∞", "na", "n/a", "nan", "null", "-", "."
_EMPTY = "the cell holds no time."
HOW = (
    "For a register of arms and a list of their failures, give the register as the history, with "
    "--arm, --entry and --exit, and the list as --events, without --failed."
)
_SURELY, _PERHAPS = 1e-6, 0.1  # the chance that lengths would look like running totals by luck
_FEWEST, _NEARLY_ALL = 10, 0.9
_LOWER_BOUNDS = {"lower", "left", "l", "lo", "low", "lb", "min", "last", "earliest", "ltime"}
_UPPER_BOUNDS = {"upper", "right", "r", "u", "hi", "high", "ub", "max", "found", "latest", "rtime"}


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
        if not like_years(np.concatenate(numbers)):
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


def in_succession(table: Table, layout: Layout, spells: Spells, clock: Clock) -> Spells:
    """The spells by arm, each after the one before it. Overlaps are named."""
    listed = spells.take(np.argsort(spells.arm, kind="stable"))
    from_zero = not spells.entry.any() and clock.zero == 0 and not layout.register
    if layout.cumulative or (from_zero and _are_running_totals(table, layout, listed)):
        spells = spells.take(np.lexsort((~spells.failed, spells.end, spells.arm)))
        entry = np.where(spells.follows, np.roll(spells.end, 1), spells.entry)
        return spells._replace(entry=entry, unseen=np.minimum(spells.unseen, spells.end - entry))
    if from_zero:  # they are lengths, one after another
        return listed
    by_time = spells.take(np.lexsort((spells.end, spells.entry, spells.arm)))
    overlaps = _overlaps(by_time)
    if layout.ageing and "installed" not in layout.columns and not layout.register:
        restarts = np.isin(by_time.arm, by_time.arm[overlaps])  # an age may start again
        spells = spells.take(np.where(restarts, listed.row, by_time.row))
        _name_overlaps(table, layout, spells, _overlaps(spells) & (spells.entry > 0), False)
        return spells
    restarts = (by_time.entry == 0) & (clock.zero == 0) & (not layout.register)
    _name_overlaps(table, layout, by_time, overlaps & ~restarts, True)
    _name_overlaps(table, layout, by_time, overlaps & restarts, False)
    return by_time


def as_ages(table: Table, layout: Layout, spells: Spells, installed: Floats) -> tuple[Spells, bool]:
    """The spells with ages as their times, and whether a repair leaves an arm's age as it was.

    `installed` is by row. Unless `--repair` says what a repair does, the ages show it.
    """
    born = np.nan_to_num(installed[spells.row])
    spells = spells._replace(entry=spells.entry - born, end=spells.end - born)
    repaired, age_before = spells.follows & np.roll(spells.failed, 1), np.roll(spells.end, 1)
    kept = repaired & (spells.entry > age_before / 2)
    renewed = repaired & ~kept & (age_before > 0)
    if layout.repair is None:
        minimal = bool(kept.sum() > renewed.sum())
        if kept.any() and renewed.any():
            warn(
                f"{table.source}: the age goes on after {counted(int(kept.sum()), 'failure')}, and "
                f"starts again after {renewed.sum():,}. The chances by age use both, but in the "
                "model every repair "
                f"{'leaves the age as it was' if minimal else 'makes the arm new'}."
            )
        return spells, minimal
    if layout.repair == MINIMAL:
        shift = _running_sum(np.where(renewed, age_before - spells.entry, 0), ~spells.follows)
    else:
        assert layout.repair == RENEWAL
        restarts = repaired | ~spells.follows | (spells.entry == 0)
        shift = -_running_sum(np.where(kept, age_before, 0), restarts)
    entry, end = (spells.entry + shift).clip(0), (spells.end + shift).clip(0)
    return spells._replace(entry=entry, end=end), layout.repair == MINIMAL


def check_spells(table: Table, layout: Layout, spells: Spells) -> None:
    """Warn of rows that seem to be bounds on a failure, or to lack the time without one."""
    if "last_ok" not in layout.columns:
        _check_exact_times(table, layout, spells)
    last = ~np.roll(spells.follows, -1)
    ever_failed = np.unique(spells.arm[spells.failed])
    repeats = (spells.failed & ~last).sum()
    cut_short = (spells.failed & last).sum() >= _NEARLY_ALL * len(ever_failed)
    if spells.failed.all() or (cut_short and repeats >= _FEWEST):
        which = "every spell" if spells.failed.all() else "nearly every failed arm's last spell"
        warn(
            f"{table.source}: {which} ends in a failure. That is right only if each arm was "
            "watched until its last failure and no longer. If this is a list of failures, the "
            "chance of failure is too high: it lacks the time after each arm's last failure, and "
            f"the arms that never failed. Add those spells. {HOW}"
        )


def _check_exact_times(table: Table, layout: Layout, spells: Spells) -> None:
    lengths, failed = spells.end - spells.entry, spells.failed
    lower, upper = (set(header_key(layout.name(role)).split("_")) for role in ("entry", "exit"))
    named_so = bool(lower & _LOWER_BOUNDS and upper & _UPPER_BOUNDS)
    many, staggered = failed.sum() >= _FEWEST, np.ptp(spells.entry[failed]) > 0
    no_survival = (~failed).any() and not lengths[~failed].any()
    one_length = np.ptp(lengths[failed]) < HAIR and not spells.follows.any()
    if named_so or (staggered and many and (no_survival or one_length)):
        warn(
            f"{table.source}: {quoted(layout.name('entry'))} and {quoted(layout.name('exit'))} "
            "look like bounds on the time of a failure, but are read as a spell that ended exactly "
            "then, which leaves out the time before it. If they are two inspections, "
            f"{as_bounds(layout)}."
        )
    elif many and (lengths[failed] == np.rint(lengths[failed])).all():
        interval = np.gcd.reduce(lengths[failed].astype(np.int64))
        if interval > 1 and interval * failed.sum() > 0.1 * lengths.sum():
            warn(
                f"{table.source}: every failure comes a multiple of {interval} steps into its "
                "spell, and is taken to have come exactly then. If it was only found then, at an "
                "inspection, name the last inspection that the arm passed with --last-ok."
            )


def _are_running_totals(table: Table, layout: Layout, spells: Spells) -> bool:
    """Whether times with no entry surely count from each arm's start. A doubt gets a warning.

    Running totals rise from row to row, and the one without a failure is the arm's greatest.
    """
    follows, sizes = spells.follows, np.bincount(spells.arm)
    greatest = np.zeros(len(sizes))
    np.maximum.at(greatest, spells.arm, spells.end)
    lower = np.bincount(spells.arm, spells.end < greatest[spells.arm])
    survivals = np.bincount(spells.arm, ~spells.failed)
    luck_of_ends = luck_of_order = 1.0
    if (spells.end == greatest[spells.arm])[~spells.failed & (survivals == 1)[spells.arm]].all():
        luck_of_ends = np.prod((1 - lower / sizes.clip(1))[survivals == 1])
    rises = np.diff(spells.end, prepend=0)[follows]
    if (rises >= 0).all():
        distinct = 1 + np.bincount(spells.arm[follows], rises > 0)
        luck_of_order = np.exp(-gammaln(distinct + 1).sum())
    name = quoted(layout.name("exit"))
    if luck_of_ends < _SURELY:
        warn(
            f"{table.source}: each arm's spell without a failure has its greatest {name}, so these "
            "are read as running totals: each spell begins where the arm's last one ended. "
            "--cumulative says so. If they are the lengths of spells, give each one's start and "
            "end with --entry and --exit."
        )
    elif min(luck_of_ends, luck_of_order) < _PERHAPS:
        warn(
            f"{table.source}: {name} is read as the length of each spell, but it rises through "
            "each arm's rows as a running total would. If it is one, the spells overlap and their "
            "time counts twice: give --cumulative."
        )
    return bool(luck_of_ends < _SURELY)


def _overlaps(spells: Spells) -> Bools:
    return np.asarray(spells.follows & (spells.entry < np.roll(spells.end, 1) - HAIR))


def _name_overlaps(
    table: Table, layout: Layout, spells: Spells, overlaps: Bools, refuse: bool
) -> None:
    """Those that may be a clock that starts again get a warning. Others are problems."""
    wrong, before = np.zeros(len(table), bool), np.zeros(len(table), np.int64)
    wrong[spells.row], before[spells.row] = overlaps, np.roll(spells.row, 1)

    def cause(row: int) -> str:
        return (
            f"the spell begins before the end of that in {table.row_name(before[row])}, so the two "
            "overlap, and the time would count twice. Mend it, or name the column that tells arms "
            "apart with --arm."
        ) + " If each row counts from the arm's start, give --cumulative." * (not layout.register)

    if refuse:
        table.flag(wrong, layout.name("entry"), cause)
    elif wrong.any():
        row = int(wrong.argmax())
        warn(
            f"{table.place(row, layout.name('entry'))}: unless the arm was renewed, {cause(row)} "
            f"The log has {counted(int(wrong.sum()), 'such spell')}."
        )


def _running_sum(values: Floats, restarts: Bools) -> Floats:
    totals = values.cumsum()
    return np.asarray(totals - (totals - values)[restarts][restarts.cumsum() - 1]).round(9)
