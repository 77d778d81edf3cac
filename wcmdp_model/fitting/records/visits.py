"""The layout of visits: each row has an arm's state in a period, and perhaps a flag of failure."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ...errors import ModelError, SettingError
from ...files.table import Column, Reading, Table
from ...support.arrays import Bools, Floats, Ints
from ...support.presentation.text import counted, listing, quoted
from .actions import Dated, Logged, dated_actions, logged_actions
from .history import READING, UNKNOWN, History, Marks, across_eithers, pair_up
from .labels import (
    FAILED,
    arm_names,
    arm_types,
    categorical,
    goodness,
    labelled,
    natural_order,
    read_counts,
    read_flags,
    warn_of_twins,
)
from .layout import Layout
from .periods import Clock, check_for_strays, read_periods, set_clock
from .readings import States, Visits, read_states
from .shapes import Sources, read_rows
from .signs import check_visits

_MOMENT = 1e-5  # of a step: what parts two changes that have the same date
_WORKING = "still working"
_DAYS_IN_MONTH = 365.25 / 12


def read_history(
    source: Sources, layout: Layout, reading: Reading, extra: Sequence[str] = ()
) -> History:
    """The history in a log of visits. `extra` names columns to carry along, such as features."""
    table, notes = read_rows(source, layout, reading, extra)
    table.require_rows()
    table, counts = read_counts(table, layout)
    arms, period = arm_names(table, layout.arm), layout.name("period")
    warn_of_twins(table, layout.arm[0], arms)
    types, periods = arm_types(table, layout, arms), read_periods(table, period)
    check_for_strays(table, period, periods)
    names = categorical(Column(np.arange(len(arms.labels)), arms.labels))
    rank = names.codes.astype(np.int64)
    clock, order = set_clock(periods, rank[arms.codes], layout.step, period, layout.changes)
    moments, times = clock.moments(periods), clock.times(periods)
    if layout.changes:
        moments = times = _parted(arms, times, order, _MOMENT * clock.length)
    visits = _visits(arms, times, order)
    states = read_states(table, layout, visits)
    marks = Marks(
        rank[arms.codes[visits.row]], moments[visits.row], times[visits.row], states.codes
    )
    read = states.codes >= 0
    inside = _between_readings(marks.arm, read)
    one_step = inside & read & np.roll(read, -1) & (clock.steps(np.diff(marks.time, append=0)) == 1)
    logged, action_notes = logged_actions(table, layout, visits, inside, one_step)
    table.problems.raise_any()
    if not inside.any() and layout.until is None:
        lacking = "readings" if len(visits.row) > len(names) else "rows"
        raise ModelError(f"{table.source}: no arm has {lacking} for two periods.")
    dated = [d._replace(arm=rank[d.arm]) for d in dated_actions(table, layout, arms, clock)]
    actions, events = _events(marks, logged, dated)
    repeats = len(table) - len(visits.row)
    if "failed" in layout.columns:
        layout, visits, states, marks, note = _with_failures(
            table, layout, clock, visits, states, marks
        )
        read, notes = marks.code >= 0, [*notes, note]
    if layout.until is None:
        kept: Ints = np.flatnonzero(read)
        readings = marks.only(read)
    else:
        kept, readings = _held_until(table, layout, clock, visits, marks)
    pairs, pair_notes = pair_up(readings, events, clock)
    if layout.either:
        pairs = across_eithers(pairs, len(states.labels))
    if not len(pairs.gap):
        raise ModelError(f"{table.source}: no arm has readings for two periods with known actions.")
    check_visits(table, layout, states.labels, pairs)
    kept, latest = _latest(marks, kept)
    rows, last = visits.row[kept], kept[latest]
    state, state_notes = _latest_states(states, layout, marks, last, names)
    roster: dict[str, Any] = {
        "arm": names[arms.codes[rows[latest]]],
        "type": categorical(Column(types.codes[rows[latest]], types.labels)),
        "state": labelled(state, states.labels),
    }
    if states.measured is not None:
        roster[READING] = np.where(state < 0, np.nan, states.measured[last])
    if repeats:
        verb = "Averaged" if layout.cuts else "Merged"
        notes.append(f"{verb} {counted(repeats, 'repeat')} of an arm and period with the first.")
    if layout.changes and layout.until is None:
        notes.append("Each arm's record ends at its last row. If that state held on, give --until.")
    texts = {name: table.texts(name)[rows] for name in extra}
    return History(
        layout=layout,
        states=tuple(states.labels),
        ordered=states.ordered,
        unbanded=states.unbanded,
        actions=tuple(actions),
        idle=actions.index(logged.idle),
        arms=pd.DataFrame(roster),
        pairs=pairs,
        columns=pd.DataFrame(texts, table.rows[rows], dtype=object),
        latest=latest,
        clock=clock,
        notes=(*notes, *state_notes, *action_notes, *pair_notes),
        weights=counts[rows] if "count" in layout.columns else None,
    )


def _parted(arms: Column, times: Floats, order: Ints, moment: float) -> Floats:
    """The times, with an arm's rows of one date a `moment` apart, in the order of the file."""
    visits, parted = _visits(arms, times, order), times.copy()
    visit = visits.of_row[order]
    parted[order] += moment * (np.arange(len(order)) - np.searchsorted(visit, visit))
    return parted


def _held_until(
    table: Table, layout: Layout, clock: Clock, visits: Visits, marks: Marks
) -> tuple[Ints, Marks]:
    """The visits that are readings, with each arm's last again at `until`, and their marks."""
    end = clock.time_of(layout.until, "--until", table.reading)
    read = np.flatnonzero(marks.code >= 0)
    late = np.zeros(len(table), bool)
    late[visits.row[marks.time > end + 100 * _MOMENT * clock.length]] = True
    advice = "Give the date up to which the log is complete."
    table.flag(late, layout.name("period"), lambda _: f"this is after --until. {advice}")
    table.problems.raise_any()
    again = (np.diff(marks.arm[read], append=-1) != 0) & (marks.time[read] < end)
    kept = np.repeat(read, 1 + again)
    times = np.where(np.diff(kept, prepend=-1) == 0, end, marks.time[kept])
    return kept, Marks(marks.arm[kept], times, times, marks.code[kept])


def _visits(arms: Column, times: Floats, order: Ints) -> Visits:
    new = np.append(True, (np.diff(arms.codes[order]) != 0) | (np.diff(times[order]) != 0))
    of_row = np.empty_like(order)
    of_row[order] = new.cumsum() - 1
    return Visits(of_row, order[new], arms)


def _between_readings(arm: Ints, read: Bools) -> Bools:
    """The visits from each arm's first reading up to, but without, its last."""
    totals = np.bincount(arm[read], minlength=arm[-1] + 1)
    so_far = read.cumsum() - (totals.cumsum() - totals)[arm]
    return np.asarray((so_far > 0) & (so_far < totals[arm]))


def _latest(marks: Marks, readings: Ints) -> tuple[Ints, Ints]:
    """The visits of the `readings` and one for each arm with none, and each arm's last of those."""
    last = np.flatnonzero(np.diff(marks.arm, append=-1))
    unread = np.bincount(marks.arm[readings], minlength=len(last)) == 0
    kept = np.append(readings, last[unread])
    latest = np.zeros(len(last), np.int64)
    np.maximum.at(latest, marks.arm[kept], np.arange(len(kept)))
    return kept, latest


def _latest_states(
    states: States, layout: Layout, marks: Marks, last: Ints, names: pd.Categorical
) -> tuple[Ints, list[str]]:
    """Each arm's state at its `last` visit, or -1; and notes on those that are in doubt."""
    state, n, notes = marks.code[last], len(states.labels), []
    if unread := list(names.categories[state < 0]):
        notes.append(
            f"No reading, so no state, for {counted(len(unread), 'arm')}: {listing(unread, 3)}. "
            "A model starts such an arm in the first state of its type, such as "
            f"{quoted(states.labels[0])}. Fill in its state in the table of arms, or drop its row."
        )
    for code, (reading, meant) in enumerate(layout.either.items(), n):
        if (vague := state == code).any():
            codes = [states.labels.index(label) for label in meant]
            known, fitting = np.full(len(state), codes[0]), np.isin(marks.code, codes)
            known[marks.arm[fitting]] = marks.code[fitting]
            state = np.where(vague, known, state)
            if "failed" in layout.columns:  # the reading is implied by the flag, and not the user's
                continue
            notes.append(
                f"The last reading of {counted(int(vague.sum()), 'arm')} is {quoted(reading)}. The "
                f"table of arms has the latest of {listing(meant)} that each was seen in."
            )
    return state, notes


def _events(visits: Marks, logged: Logged, dated: list[Dated]) -> tuple[list[str], Marks]:
    """All the actions' labels, and every action that is not the idle one."""
    columns = [logged.actions, *(each.actions for each in dated)]
    labels = natural_order({logged.idle}.union(*(column.labels for column in columns)))
    idle = labels.index(logged.idle)
    sources = [visits._replace(code=np.where(logged.unknown, UNKNOWN, logged.among(labels)))]
    sources += [Marks(d.arm, d.moment, d.time, d.actions.among(labels)) for d in dated]
    busy = [marks.only(marks.code != idle) for marks in sources]
    return labels, Marks(*map(np.concatenate, zip(*busy, strict=True)))


def _with_failures(
    table: Table, layout: Layout, clock: Clock, visits: Visits, states: States, marks: Marks
) -> tuple[Layout, Visits, States, Marks, str]:
    """Add the state `FAILED`, which an arm is in one step after a reading that has the flag.

    Returns the layout, visits, states and marks with those failures among them, and a note.
    An arm's last row without the flag shows that it lasted that step, in some working state.
    Leaving that out would count the last steps that failed, and not those that did not.
    If no flagged row has a reading, or rows are changes, the arm is `FAILED` at the row itself.
    """
    name = layout.name("failed")
    if layout.either:
        raise SettingError("--failed does not go with --either. Write a failure as a state.")
    flags = read_flags(table, name, required=False)
    table.problems.raise_any()
    flagged = np.bincount(visits.of_row[flags], minlength=len(visits.row)) > 0
    _require_new_state(states, flagged, name)
    failed, labels = len(states.labels), [*states.labels, FAILED]
    opening = f"The column {quoted(name)} gives {counted(int(flagged.sum()), 'failure')}."
    if layout.changes or (marks.code[flagged] < 0).all():
        marks = marks._replace(code=np.where(flagged, failed, marks.code))
        source: Ints = np.arange(len(flagged))
        note = f"{opening} An arm is in the state {FAILED!r} at each such row."
    else:
        source, marks = _a_step_later(marks, flagged, clock, failed)
        note = f"{opening} An arm is in the state {FAILED!r} one step after each such row."
        if (marks.code > failed).any():
            layout = attrs.evolve(layout, either={_WORKING: states.labels})
    measured = states.measured
    if measured is not None:
        measured = np.where(marks.code == failed, np.nan, measured[source])
    states = states._replace(codes=marks.code, labels=labels, measured=measured)
    return layout, visits._replace(row=visits.row[source]), states, marks, note


def _require_new_state(states: States, flagged: Bools, name: str) -> None:
    if not flagged.any():
        raise SettingError(f"No row has a failure in {quoted(name)}. Leave out --failed.")
    only_flagged = np.setdiff1d(states.codes[flagged], np.append(states.codes[~flagged], -1))
    for code, label in enumerate(states.labels):
        if label == FAILED or (code in only_flagged and goodness(label) == 0):
            raise SettingError(
                f"The state {quoted(label)} already shows the failures, so {quoted(name)} would "
                "count them twice. Leave out --failed."
            )


def _a_step_later(marks: Marks, flagged: Bools, clock: Clock, failed: int) -> tuple[Ints, Marks]:
    """The visit that each mark comes from, and the marks. The code after `failed` is `_WORKING`."""
    last = np.diff(marks.arm, append=-1) != 0
    soon = ~last & (clock.steps(np.diff(marks.time, append=0)) <= 1)
    codes = np.where(np.roll(flagged & soon, 1), failed, marks.code)
    source = np.repeat(np.arange(len(codes)), 1 + (flagged & ~soon | last & (codes >= 0)))
    added = np.diff(source, prepend=-1) == 0
    later = added * clock.length
    return source, Marks(
        marks.arm[source],
        marks.moment[source] + later * (_DAYS_IN_MONTH if clock.unit == "month" else 1),
        marks.time[source] + later,
        np.where(added, np.where(flagged[source], failed, failed + 1), codes[source]),
    )
