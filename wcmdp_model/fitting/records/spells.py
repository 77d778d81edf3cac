"""Spells and lifetimes: each row is a time in which an arm was watched, up to a failure or not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import ModelError, SettingError
from ...files.reader import read_table
from ...files.table import Column, Problems, Reading, Table
from ...support.arrays import Bools, Floats, Ints, offsets, owners
from ...support.memory import require_memory
from ...support.presentation.text import counted, quoted
from .actions import logged_actions
from .history import History
from .joining import Sources, each_source, joined
from .labels import arm_names, arm_types, categorical, natural_order, warn_of_twins
from .layout import SPELL_ROLES, Layout
from .pairs import Pairs
from .periods import Clock, Periods, read_periods, set_clock
from .readings import Visits
from .unused import warn_of_unused

STATES = OK, FAILED = "ok", "failed"
_ANSWERS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_spells(
    given: Sources, layout: Layout, reading: Reading, extra: Sequence[str] = ()
) -> History:
    """Each spell is a pair that starts in `OK`. With no column of arms, each is its own arm."""
    named = [layout.name(role) for role in SPELL_ROLES if role in layout.columns]
    named += [*layout.columns.get("arm", ()), *layout.named, *extra]
    tables = [read_table(s, "history", named, reading, Problems()) for s in each_source(given)]
    warn_of_unused(tables[-1], layout, named)
    table = joined(tables, [*named, *layout.arm, "id", *map(layout.name, ("action", "type"))])
    table.require_rows()
    arms, failed = _arms(table, layout), _failures(table, layout.name("failed"))
    types = arm_types(table, layout, arms)
    clock, entry, gap = _times(table, layout)
    actions, idle, action = _actions(table, layout, arms)
    names = categorical(arms)
    arm = names.codes.astype(np.int64)
    order = np.lexsort((entry * (not layout.ageing), arm))  # an age may start again at a renewal
    follows = np.diff(arm[order]) == 0
    if not layout.ageing:
        _flag_overlaps(table, layout, order[:-1][follows], order[1:][follows], entry, gap)
    table.problems.raise_any()
    if not (failed.any() and gap.any()):
        raise ModelError(
            f"{table.source}: the spells hold {'no time' if failed.any() else 'no failure'}, so "
            "there is nothing to estimate a rate of failure from. Add more of the records."
        )
    latest = np.flatnonzero(np.append(~follows, True))
    last = order[latest]
    roster = {
        "arm": names[last],
        "type": categorical(Column(types.codes[last], types.labels)),
        "state": pd.Categorical.from_codes(
            failed[last].astype(int), pd.Index(STATES, dtype=object)
        ),
    }
    recurrent = bool((failed[order][:-1] & follows).any())
    meaning = "failed in the last step" if recurrent else "failed for good"
    note = (
        f"Read {counted(len(table), 'spell')} with {counted(int(failed.sum()), 'failure')}. "
        f"The state {FAILED!r} means that the arm has {meaning}."
    )
    return History(
        layout=layout,
        states=STATES,
        ordered=True,
        unbanded="",
        actions=actions,
        idle=idle,
        arms=pd.DataFrame(roster),
        pairs=_pairs(arm[order], failed[order], entry[order], gap[order], action[order], idle),
        columns=pd.DataFrame(
            {n: table.texts(n)[order] for n in extra}, table.rows[order], dtype=object
        ),
        latest=latest,
        clock=clock,
        notes=(note,),
        recurrent=recurrent,
    )


def _arms(table: Table, layout: Layout) -> Column:
    for names in layout.arm, ("id",):
        if table.find(names[0]) is not None:
            warn_of_twins(table, names[0], arms := arm_names(table, names))
            return arms
    return Column(np.arange(len(table)), list(map(str, range(1, len(table) + 1))))


def _failures(table: Table, name: str) -> Bools:
    column = table.labels(name)
    answers = [_ANSWERS.get(label.casefold().removesuffix(".0")) for label in column.labels]
    table.flag(
        np.array([answer is None for answer in answers])[column.codes] & ~column.blank(),
        name,
        lambda row: (
            f"{quoted(column.at(row))} does not say whether the spell ended in a failure. "
            "Write 1 if it did, and 0 if it did not."
        ),
    )
    return np.array(list(map(bool, answers)))[column.codes]


def _times(table: Table, layout: Layout) -> tuple[Clock, Floats, Floats]:
    """The clock, and each spell's beginning and length in steps."""
    name, n = layout.name("exit"), len(table)
    ends = read_periods(table, name)
    if "entry" in layout.columns:
        begins = read_periods(table, layout.name("entry"))
    else:
        begins = Periods(np.zeros(n, np.int64), {"number": np.zeros(1)})
    if begins.dated != ends.dated or (ends.dated and layout.ageing):
        raise SettingError(
            "With --ageing, --entry and --exit must be ages, not dates."
            if layout.ageing
            else f"{table.source}: give --entry and --exit both as dates, or both as numbers."
        )
    both = Periods(
        np.append(begins.codes, ends.codes + begins.codes.max() + 1),
        {unit: np.append(begins.readings[unit], ends.readings[unit]) for unit in ends.readings},
    )
    clock, _ = set_clock(both, np.tile(np.arange(n), 2), layout.step, name, exact=True)
    clock = clock._replace(zero=0.0) if layout.ageing else clock
    entry, end = clock.steps(clock.times(both) - clock.zero).reshape(2, n)
    table.flag(end < entry, name, lambda _: "the spell ends before it begins.")
    table.flag(entry < 0, layout.name("entry"), lambda _: "an age cannot be negative.")
    return clock, entry, end - entry


def _actions(table: Table, layout: Layout, arms: Column) -> tuple[tuple[str, ...], int, Ints]:
    """The labels, the idle one's position, and each spell's."""
    rows, every = np.arange(len(table)), np.ones(len(table), bool)
    logged, _ = logged_actions(table, layout, Visits(rows, rows, arms), every, ~every)
    labels = natural_order({logged.idle, *logged.actions.labels})
    codes = [*map(labels.index, logged.actions.labels), idle := labels.index(logged.idle)]
    table.flag(logged.unknown, layout.name("action"), lambda _: "the cell holds an error.")
    return tuple(labels), idle, np.array(codes)[logged.actions.codes]


def _flag_overlaps(
    table: Table, layout: Layout, earlier: Ints, later: Ints, entry: Floats, gap: Floats
) -> None:
    if "entry" not in layout.columns:  # they are durations, one after another
        return
    overlaps, before = np.zeros(len(table), bool), np.zeros(len(table), np.int64)
    overlaps[later], before[later] = entry[later] < (entry + gap)[earlier] - 1e-9, earlier
    table.flag(
        overlaps & (entry > 0),
        layout.name("entry"),
        lambda row: (
            f"the spell begins before the end of that in {table.row_name(before[row])}, so the "
            "time would count twice. Mend it, or name the column that tells arms apart with --arm."
        ),
    )


def _pairs(arm: Ints, failed: Bools, entry: Floats, gap: Floats, action: Ints, idle: int) -> Pairs:
    """An action lasts one step, so a spell under one has it again at every step."""
    repeats = np.where(action == idle, 0, np.ceil(gap).clip(1))
    require_memory(100 * repeats.sum(), "These spells", "Give a longer --step.")
    first_event = offsets(repeats.astype(np.int64))
    spell = owners(first_event)
    at = (np.arange(len(spell)) - first_event[spell]).astype(float)
    ends = np.zeros(len(arm), np.int64), failed.astype(np.int64)
    return Pairs(
        arm, *ends, gap.clip(1e-5), np.arange(len(arm)), entry, first_event, at, action[spell]
    )
