"""Spells and lifetimes: each row is a time in which an arm was watched, up to a failure or not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.reader import MissingColumnsError, Source, read_table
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
        check_spells(table, layout, spells)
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
    """The rows, any list of failures, and the layout, which says so if there is such a list."""
    sources, lists = _without_lists(each_source(given), layout, reading)
    failures = read_failures(lists, layout, reading) if lists else None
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
