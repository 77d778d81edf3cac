"""A register of arms beside a list of their failures, joined into spells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, warn
from ...files.reader import MissingColumnsError, Source, read_table
from ...files.table import Column, Problems, Reading, Table
from ...support.arrays import Bools, Floats, Ints
from ...support.memory import require_memory
from ...support.presentation.text import counted, listing, quoted
from .joining import joined
from .labels import arm_names
from .layout import Layout
from .periods import Clock, sort_keys
from .quantities import read_counts
from .watches import Spells

HOW = (
    "For a register of arms and a list of their failures, give the register as the history, with "
    "--arm, --entry and --exit, and the list as --events, without --failed."
)
_USUAL_TIMES = "period", "date", "year", "time"
_USUAL_COUNTS = "count", "n", "number", "freq", "frequency", "failures", "breaks", "events"
_TOO_QUIET = 10  # failures that were to be expected in a stretch that has none
_MATERIAL = 0.1  # of the time at risk


class Failures(NamedTuple):
    table: Table
    arm: tuple[str, ...]  # the names of columns
    time: str
    counted: bool  # whether the column of counts is in this list, and not in the register


def read_failures(sources: Sequence[Source], layout: Layout, reading: Reading) -> Failures:
    """The list of failures, whose times are in the column that is named, or in a usual one."""
    arm = layout.columns.get("event_arm", layout.arm)
    try:
        tables = [read_table(source, "events", arm, reading, Problems()) for source in sources]
    except MissingColumnsError as error:
        raise MissingColumnsError(
            f"{error} Name the arm's column with --arm, and with --event-arm if the list of "
            "failures has another name for it."
        ) from None
    names = layout.columns.get("event_period") or layout.columns.get("failed") or _USUAL_TIMES
    time = next((name for name in names if tables[0].find(name) is not None), None)
    if time is None:
        raise MissingColumnsError(
            f"{tables[0].source}: no column {quoted(names[0])}. Its header has "
            f"{listing(tables[0].headers, 12)}. Name the failures' times with --event-period."
        )
    count = [name for name in layout.columns.get("count", ()) if tables[0].find(name) is not None]
    _check_other_columns(tables[0], [*arm, time, *count])
    table = joined(tables, [*arm, time, *count])
    table.require_rows()
    return Failures(_written_out(table, layout) if count else table, arm, time, bool(count))


def _check_other_columns(table: Table, used: Sequence[str]) -> None:
    """Warn of a column which suggests that a row is not just one failure."""

    def labels(name: str) -> set[str]:
        unused = table.find(name) not in (None, *map(table.find, used))
        return set(table.labels(name, required=False).labels) if unused else set()

    for name in "action", "event", "work":
        if len(labels(name)) > 1:
            warn(
                f"{table.source}: every row is taken as a failure, whatever {quoted(name)} says. "
                "Delete the rows that are no failures."
            )
    for name in _USUAL_COUNTS:
        if labels(name) - {"1"}:
            warn(
                f"{table.source}: every row is taken as one failure. If {quoted(name)} says how "
                f"many it stands for, give --count {quoted(name)}."
            )


def _written_out(table: Table, layout: Layout) -> Table:
    """A row for each failure, where the rows have counts."""
    table, counts = read_counts(table, layout)
    table.flag(counts % 1 > 0, layout.name("count"), lambda _: "failures come in whole numbers.")
    table.problems.raise_any()
    require_memory(300 * counts.sum(), f"The failures in {table.source}")
    return table.only(np.repeat(np.arange(len(table)), counts.astype(np.int64)))


def split_at_failures(
    watches: Spells, arms: Column, failures: Failures, times: Floats, clock: Clock
) -> Spells:
    """Each watch, cut into a spell up to each of its failures, and one after the last.

    `watches` are by arm and time, and `arms` has the labels of their arms' codes.
    """
    named = arm_names(failures.table, failures.arm)
    failures.table.problems.raise_any()
    arm = named.among(arms.labels)
    keys = sort_keys(np.append(watches.arm, arm), np.append(watches.entry, times))
    watch = np.searchsorted(keys[: len(watches.arm)], keys[len(watches.arm) :], "right") - 1
    inside = (watch >= 0) & (watches.arm[watch] == arm) & (times <= watches.end[watch])
    _pass_over(failures, named, arm < 0, "is not in the register")
    _pass_over(failures, named, (arm >= 0) & ~inside, "was not being watched at that time")
    if not inside.any():
        raise ModelError(
            f"{failures.table.source}: no failure falls in a time when the register has its arm "
            "watched. Write the arms' names, and the times, in one way in both files."
        )
    watch, times = watch[inside], times[inside]
    _check_cover(watches, watch, times, clock, failures.table.source)
    of_spell, ends = np.append(watch, np.arange(len(watches.arm))), np.append(times, watches.end)
    order = np.lexsort((ends, of_spell))
    spells, ends, failed = watches.take(of_spell[order]), ends[order], order < len(times)
    after_failure = np.roll(failed, 1)
    entry = np.where(after_failure, np.roll(ends, 1), spells.entry)
    spells = spells._replace(entry=entry, end=ends, failed=failed)
    return spells.take(failed | ~after_failure | (ends > entry))


def _pass_over(failures: Failures, named: Column, rows: Bools, reason: str) -> None:
    if rows.any():
        row = int(rows.argmax())
        warn(
            f"{failures.table.place(row)}: arm {quoted(named.at(row))} {reason}. Passed over "
            f"{rows.sum():,} of {counted(len(rows), 'failure')} for that reason."
        )


def _check_cover(watches: Spells, watch: Ints, times: Floats, clock: Clock, source: str) -> None:
    """Warn where the register seems to give more time at risk than the list covers, or less."""
    first, last, at_risk = times.min(), times.max(), (watches.end - watches.entry).sum()
    covered = (np.minimum(watches.end, last + 1) - np.maximum(watches.entry, first - 1)).clip(0)
    quiet = 1 - covered.sum() / max(at_risk, 1e-300)
    if quiet > _MATERIAL and len(times) * quiet > _TOO_QUIET:
        warn(
            f"{source}: the failures run only from {clock.label(first)} to {clock.label(last)}, "
            f"and {quiet:.0%} of the register's time lies outside that. If the list does not cover "
            "that time, the chance of failure is too low: give --since and --until."
        )
    in_years = clock.years and (times * clock.length % 1 == 0).all()
    at_ends = (times == watches.entry[watch]).any() and (times == watches.end[watch]).any()
    if in_years and at_ends:
        warn(
            f"{source}: failures fall in both the first and the last year of a watch, but 2010 to "
            "2020 counts as 10 years. If the last year was watched in full, add 1 to it."
        )
