"""Spells and lifetimes: each row is a time in which an arm was watched, up to a failure or not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.reader import MissingColumnsError, read_table
from ...files.table import Column, Problems, Reading, Table
from ...support.arrays import Floats, Ints, offsets, owners
from ...support.memory import require_memory
from ...support.presentation.text import counted
from .actions import logged_actions
from .flags import FAILED, read_flags
from .history import History
from .joining import Sources, each_source, joined
from .labels import arm_names, arm_types, categorical, natural_order, warn_of_twins
from .layout import NO_COLUMN, TIME_ROLES, Layout
from .pairs import Pairs
from .quantities import read_counts
from .readings import Visits
from .register import HOW, Failures, read_failures, split_at_failures
from .succession import as_ages, check_spells, in_succession
from .unused import warn_of_unused
from .watches import HAIR, Spells, read_times, spells_of_rows, within_records

__all__ = ["FAILED", "OK", "actions_of", "read_spells", "split_at_inspections"]

OK = "ok"
STATES = OK, FAILED
_SHORTEST = 1e-5  # of a step


def read_spells(
    given: Sources, layout: Layout, reading: Reading, extra: Sequence[str] = ()
) -> History:
    """Each spell is a pair that starts in `OK`. With no column of arms, each is its own arm."""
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
        spells = split_at_failures(spells, ranked, failures, times.failures, clock)
    _require_failures_and_time(table, spells)
    if not failures:
        check_spells(table, layout, spells, clock)
    minimal = False
    if layout.ageing:
        spells, minimal = as_ages(table, layout, spells, times.installed)
    latest = np.flatnonzero(~np.roll(spells.follows, -1))
    last = spells.row[latest]
    roster = {
        "arm": names[last].remove_unused_categories(),
        "type": categorical(Column(types.codes[last], types.labels)).remove_unused_categories(),
        "state": pd.Categorical.from_codes(
            spells.failed[latest].astype(int), pd.Index(STATES, dtype=object)
        ),
    }
    recurrent = layout.repair is not None or bool(
        (np.roll(spells.failed, 1) & spells.follows).any()
    )
    notes = _notes(spells, recurrent, minimal, len(names.categories) - len(last))
    spells = spells._replace(arm=(~spells.follows).cumsum() - 1)
    return History(
        layout=layout,
        states=STATES,
        ordered=True,
        unbanded="",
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


def actions_of(pairs: Pairs, idle: int) -> Ints:
    """The one action of each spell."""
    return np.where(pairs.idle, idle, np.append(pairs.event_action, 0)[pairs.first_event[:-1]])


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
    return _pairs(pieces, actions_of(pairs, log.idle)[spell], log.idle), spell


def _tables(
    given: Sources, layout: Layout, reading: Reading, extra: Sequence[str]
) -> tuple[Table, Failures | None, Layout]:
    """The rows, any list of failures, and the layout, which says so if there is such a list.

    Among several files, those that alone have the column of `--failed` are that list.
    """
    roles = [role for role in TIME_ROLES if role in layout.columns]
    named = [layout.name(role) for role in roles if layout.name(role) != NO_COLUMN]
    named += [*layout.columns.get("arm", ()), *layout.named, *extra]
    flag = list(layout.columns.get("failed", ()) if layout.events is None else ())
    tables, lists, sources = [], [], each_source(given)
    lacking = None
    for source in sources:
        try:
            required = named + flag * (len(sources) == 1)
            tables.append(read_table(source, "history", required, reading, Problems()))
        except MissingColumnsError as error:
            lacking = lacking or error
            lists.append(source)
    flagged = [table for table in tables if flag and table.find(flag[0]) is not None]
    if lacking and (flagged or not tables or not flag):
        raise MissingColumnsError(f"{lacking} {HOW}")
    if flag and not flagged and not lists:
        raise MissingColumnsError(f"{tables[0].source}: no column {flag[0]!r}. {HOW}")
    failures = None
    if layout.events is not None:
        lists = each_source(layout.events)
    if lists:
        failures, layout = read_failures(lists, layout, reading), layout.as_register(lists)
    warn_of_unused(tables[-1], layout, named)
    usual = [*layout.arm, "id", *map(layout.name, ("action", "type"))]
    table = joined(tables, [*named, *flag, *usual])
    table.require_rows()
    if failures and table.find(layout.arm[0]) is None:
        raise MissingColumnsError(f"{table.source}: name the register's column of arms with --arm.")
    return table, failures, layout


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
    codes = [*map(labels.index, logged.actions.labels), idle := labels.index(logged.idle)]
    table.flag(logged.unknown, layout.name("action"), lambda _: "the cell holds an error.")
    return tuple(labels), idle, np.array(codes)[logged.actions.codes]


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
