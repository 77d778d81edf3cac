"""The layout of spells: each row is a time in which an arm was watched, up to a failure or not.

A register of arms beside a list of their failures is first cut into such spells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import ModelError, warn
from ...files.reader import MissingColumnsError, Source, read_table
from ...files.table import Column, Problems, Reading, Table
from ...support.arrays import Bools, Floats, Ints, offsets, owners
from ...support.memory import require_memory
from ...support.presentation.text import counted, listing, quoted
from .actions import logged_actions
from .history import History, Pairs
from .labels import (
    FAILED,
    arm_names,
    arm_types,
    categorical,
    labelled,
    natural_order,
    read_counts,
    read_flags,
    warn_of_twins,
)
from .layout import NO_COLUMN, TIME_ROLES, Layout
from .periods import Clock, last_before
from .readings import Visits
from .shapes import Sources, each_source, joined
from .signs import warn_of_unused
from .watches import (
    HAIR,
    HOW,
    Spells,
    as_ages,
    check_spells,
    in_succession,
    read_times,
    spells_of_rows,
    within_records,
)

_USUAL_TIMES = "period", "date", "year", "time"
_USUAL_COUNTS = "count", "n", "number", "freq", "frequency", "failures", "breaks", "events"
_TOO_QUIET = 10  # failures that were to be expected in a stretch that has none
_MATERIAL = 0.1  # of the time at risk
OK = "ok"
_STATES = OK, FAILED
_SHORTEST = 1e-5  # of a step


class _Failures(NamedTuple):
    table: Table
    arm: tuple[str, ...]  # the names of columns
    time: str
    counted: bool  # whether the column of counts is in this list, and not in the register


def read_spells(
    given: Sources, layout: Layout, reading: Reading, extra: Sequence[str] = ()
) -> History:
    """A history with a pair from `OK` for each spell. With no column of arms, each is an arm."""
    table, failures, layout = _tables(given, layout, reading, extra)
    table, counts = read_counts(table, layout)
    arms = _arms(table, layout)
    types, names = arm_types(table, layout, arms), categorical(arms)
    actions, idle, action = _actions(table, layout, arms)
    flags = read_flags(table, layout.name("failed")) if "failed" in layout.columns else None
    clock, times = read_times(table, layout, (failures.table, failures.time) if failures else None)
    spells = spells_of_rows(table, layout, times, names.codes.astype(np.int64), flags)
    table.problems.raise_any()
    spells = within_records(in_succession(table, layout, spells, clock), times)
    table.problems.raise_any()
    if failures and len(spells.arm):
        ranked = Column(spells.arm, list(names.categories))
        spells = _split_at_failures(spells, ranked, failures, times.failures, clock)
    _require_failures_and_time(table, spells)
    if not failures:
        check_spells(table, layout, spells)
    minimal = False
    if layout.ageing:
        spells, minimal = as_ages(table, layout, spells, times.installed)
    latest = np.flatnonzero(~np.roll(spells.follows, -1))
    last = spells.row[latest]
    roster = {
        "arm": names[last].remove_unused_categories(),
        "type": categorical(Column(types.codes[last], types.labels)).remove_unused_categories(),
        "state": labelled(spells.failed[latest].astype(int), _STATES),
    }
    recurrent = layout.repair is not None or bool(
        (np.roll(spells.failed, 1) & spells.follows).any()
    )
    notes = _notes(spells, recurrent, minimal, len(names.categories) - len(last))
    spells = spells._replace(arm=(~spells.follows).cumsum() - 1)
    return History(
        layout=layout,
        states=_STATES,
        ordered=True,
        actions=actions,
        idle=idle,
        arms=pd.DataFrame(roster),
        pairs=_pairs(spells._replace(row=np.arange(len(spells.row))), action[spells.row], idle),
        columns=pd.DataFrame(
            {n: table.texts(n)[spells.row] for n in extra}, table.rows[spells.row], dtype=object
        ),
        latest=latest,
        clock=clock,
        notes=notes,
        recurrent=recurrent,
        minimal_repair=minimal,
        weights=counts[spells.row] if "count" in layout.columns else None,
        unseen=spells.unseen if spells.unseen.any() else None,
    )


def split_at_inspections(log: History, pairs: Pairs) -> tuple[Pairs, Ints]:
    """The spells, cut at the last inspection before a failure, and the spell of each piece."""
    unseen = log.unseen_of(pairs)
    spell = np.repeat(np.arange(len(unseen)), 1 + ((unseen > 0) & (unseen < pairs.gap - HAIR)))
    first, last = np.diff(spell, prepend=-1) != 0, np.diff(spell, append=-1) != 0
    passed = (pairs.ended - unseen)[spell]
    pieces = Spells(
        pairs.row[spell],
        pairs.arm[spell],
        np.where(first, pairs.began[spell], passed),
        np.where(last, pairs.ended[spell], passed),
        last & (pairs.end[spell] == 1),
        unseen[spell] * last,
    )
    return _pairs(pieces, pairs.first_action(log.idle)[spell], log.idle), spell


def _read_failures(sources: Sequence[Source], layout: Layout, reading: Reading) -> _Failures:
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
    return _Failures(_written_out(table, layout) if count else table, arm, time, bool(count))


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


def _split_at_failures(
    watches: Spells, arms: Column, failures: _Failures, times: Floats, clock: Clock
) -> Spells:
    """Each watch, cut into a spell up to each of its failures, and one after the last.

    `watches` are by arm and time, and `arms` has the labels of their arms' codes.
    """
    named = arm_names(failures.table, failures.arm)
    failures.table.problems.raise_any()
    arm = named.among(arms.labels)
    watch = last_before(watches.arm, watches.entry, arm, times)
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


def _pass_over(failures: _Failures, named: Column, rows: Bools, reason: str) -> None:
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


def _tables(
    given: Sources, layout: Layout, reading: Reading, extra: Sequence[str]
) -> tuple[Table, _Failures | None, Layout]:
    """The rows, any list of failures, and the layout, which says so if there is such a list."""
    sources, lists = _without_lists(each_source(given), layout, reading)
    failures = _read_failures(lists, layout, reading) if lists else None
    if failures:
        layout = layout.as_register(lists, failures.counted)
    named = [layout.name(role) for role in (*TIME_ROLES, "failed") if role in layout.columns]
    named = [name for name in named if name != NO_COLUMN]
    named += [*(layout.arm if failures else layout.columns.get("arm", ())), *layout.named, *extra]
    try:
        tables = [read_table(source, "history", named, reading, Problems()) for source in sources]
    except MissingColumnsError as error:
        raise MissingColumnsError(f"{error} {HOW}" if len(sources) > 1 else str(error)) from None
    warn_of_unused(tables, layout, named)
    table = joined(tables, [*named, *layout.arm, "id", *map(layout.name, ("action", "type"))])
    table.require_rows()
    return table, failures, layout


def _without_lists(
    sources: list[Source], layout: Layout, reading: Reading
) -> tuple[list[Source], list[Source]]:
    """The files of spells or of a register, and the lists of failures.

    Those are `--events`, or the files that have the column of `--failed` and not that of `--exit`,
    where all the others have the reverse.
    """
    if layout.events is not None:
        return sources, each_source(layout.events)
    if len(sources) == 1 or "failed" not in layout.columns:
        return sources, []

    def has(source: Source, role: str) -> bool:
        try:
            read_table(source, "history", [layout.name(role)], reading, Problems())
        except MissingColumnsError:
            return False
        return True

    lists = [source for source in sources if not has(source, "exit")]
    registers = [source for source in sources if not has(source, "failed")] if lists else []
    apart = registers and len(registers) + len(lists) == len(sources)
    return (registers, lists) if apart else (sources, [])


def _arms(table: Table, layout: Layout) -> Column:
    for names in layout.arm, ("id",):
        if table.find(names[0]) is not None:
            warn_of_twins(table, names[0], arms := arm_names(table, names))
            return arms
    return Column(np.arange(len(table)), list(map(str, range(1, len(table) + 1))))


def _actions(table: Table, layout: Layout, arms: Column) -> tuple[tuple[str, ...], int, Ints]:
    """The labels, the idle one's position, and each row's."""
    rows, every = np.arange(len(table)), np.ones(len(table), bool)
    logged, _ = logged_actions(table, layout, Visits(rows, rows, arms), every, ~every)
    labels = natural_order({logged.idle, *logged.actions.labels})
    table.flag(logged.unknown, layout.name("action"), lambda _: "the cell holds an error.")
    return tuple(labels), labels.index(logged.idle), logged.among(labels)


def _require_failures_and_time(table: Table, spells: Spells) -> None:
    if not (spells.failed.any() and (spells.end > spells.entry).any()):
        raise ModelError(
            f"{table.source}: the spells hold {'no time' if spells.failed.any() else 'no failure'}"
            ", so there is nothing to estimate a rate of failure from. Add more of the records."
        )
    if (spells.end - spells.unseen <= spells.entry).all():
        raise ModelError(
            f"{table.source}: every arm had failed by its first inspection, so nothing shows how "
            "long one lasts. Add the arms that passed an inspection."
        )


def _notes(spells: Spells, recurrent: bool, minimal: bool, unwatched: int) -> tuple[str, ...]:
    meaning = "failed in the last step" if recurrent else "failed for good"
    read = f"Read {counted(len(spells.arm), 'spell')} with "
    read += f"{counted(int(spells.failed.sum()), 'failure')}."
    notes = [read if minimal else f"{read} The state {FAILED!r} means that the arm has {meaning}."]
    if vague := int((spells.unseen > 0).sum()):
        notes.append(f"The time of {counted(vague, 'failure')} lies between two inspections.")
    if unwatched:
        notes.append(f"Left out {counted(unwatched, 'arm')} with no time from --since to --until.")
    return tuple(notes)


def _pairs(spells: Spells, action: Ints, idle: int) -> Pairs:
    """An action lasts one step, so a spell under one has it again at every step."""
    gap: Floats = spells.end - spells.entry
    repeats = np.where(action == idle, 0, np.ceil(gap).clip(1))
    require_memory(100 * repeats.sum(), "These spells", "Give a longer --step.")
    first_event = offsets(repeats.astype(np.int64))
    spell = owners(first_event)
    at = (np.arange(len(spell)) - first_event[spell]).astype(float)
    return Pairs(
        arm=spells.arm,
        start=np.zeros(len(gap), np.int64),
        end=spells.failed.astype(np.int64),
        gap=gap.clip(_SHORTEST),
        row=spells.row,
        began=spells.entry,
        first_event=first_event,
        event_at=at,
        event_action=action[spell],
    )
