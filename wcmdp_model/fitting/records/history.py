"""A log, however it is laid out, as pairs of successive readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.reader import Source
from ...files.table import Column, Reading, Table
from ...support.arrays import Bools, Floats, Ints
from ...support.codes import first_rows
from ...support.presentation.text import counted, listing, quoted
from .actions import Dated, Logged, dated_actions, logged_actions
from .labels import arm_names, categorical, natural_order, warn_of_twins
from .layout import Layout
from .pairs import UNKNOWN, Marks, Pairs, pair_up
from .periods import read_periods, set_clock
from .readings import Visits, read_states
from .shapes import read_rows

__all__ = ["History", "Pairs", "read_history"]

ONE_TYPE = "all"


class History(NamedTuple):
    """Labels are in natural order: 25k comes before 100k."""

    states: tuple[str, ...]
    ordered: bool  # whether the order of the states means something
    unbanded: str  # advice, where the states look like measurements
    cuts: tuple[float, ...]  # that band the measurements
    actions: tuple[str, ...]
    idle: int
    arms: pd.DataFrame  # arm, type and latest state, as categories, in the order of the arm codes
    pairs: Pairs
    columns: pd.DataFrame  # the extra columns' text for each reading, by the user's row number
    latest: Ints  # each arm's last position in `columns`
    step: str
    notes: tuple[str, ...]


def read_history(
    source: Source, layout: Layout, reading: Reading, extra: Sequence[str] = ()
) -> History:
    """`extra` names the columns to carry along, such as features."""
    table, notes = read_rows(source, layout, reading, extra)
    table.require_rows()
    arms = arm_names(table, layout.arm)
    warn_of_twins(table, layout.arm[0], arms)
    types = _types(table, layout.name("type"), arms)
    periods = read_periods(table, layout.name("period"))
    names = categorical(Column(np.arange(len(arms.labels)), arms.labels))
    rank = names.codes.astype(np.int64)
    clock, order = set_clock(periods, rank[arms.codes], layout.step, layout.name("period"))
    visits = _visits(arms, clock.times(periods), order)
    states = read_states(table, layout, visits)
    times = clock.moments(periods)[visits.row], clock.times(periods)[visits.row]
    marks = Marks(rank[arms.codes[visits.row]], *times, states.codes)
    read = states.codes >= 0
    inside = _between_readings(marks.arm, read)
    one_step = inside & read & np.roll(read, -1) & (clock.steps(np.diff(marks.time, append=0)) == 1)
    logged, action_notes = logged_actions(table, layout, visits, inside, one_step)
    table.problems.raise_any()
    if not inside.any():
        lacking = "readings" if len(visits.row) > len(names) else "rows"
        raise ModelError(f"{table.source}: no arm has {lacking} for two periods.")
    dated = [d._replace(arm=rank[d.arm]) for d in dated_actions(table, layout, arms, clock)]
    actions, events = _events(marks, logged, dated)
    readings = marks.only(read)
    pairs, pair_notes = pair_up(readings, events, clock)
    if not len(pairs.gap):
        raise ModelError(f"{table.source}: no arm has readings for two periods with known actions.")
    rows, latest, state = _latest(visits, marks, read)
    roster = {
        "arm": names[arms.codes[rows[latest]]],
        "type": categorical(Column(types.codes[rows[latest]], types.labels)),
        "state": pd.Categorical.from_codes(state, pd.Index(states.labels, dtype=object)),
    }
    if repeats := len(table) - len(visits.row):
        verb = "Averaged" if layout.cuts else "Merged"
        notes.append(f"{verb} {counted(repeats, 'repeat')} of an arm and period with the first.")
    if unread := list(names.categories[state < 0]):
        notes.append(
            f"No reading, so no state, for {counted(len(unread), 'arm')}: {listing(unread, 3)}. "
            "A model starts such an arm in the first state of its type, such as "
            f"{quoted(states.labels[0])}. Fill in its state in the table of arms, or drop its row."
        )
    texts = {name: table.texts(name)[rows] for name in extra}
    return History(
        states=tuple(states.labels),
        ordered=states.ordered,
        unbanded=states.unbanded,
        cuts=layout.cuts,
        actions=tuple(actions),
        idle=actions.index(logged.idle),
        arms=pd.DataFrame(roster),
        pairs=pairs,
        columns=pd.DataFrame(texts, table.rows[rows], dtype=object),
        latest=latest,
        step=clock.step,
        notes=(*notes, *action_notes, *pair_notes),
    )


def _types(table: Table, name: str, arms: Column) -> Column:
    table.warn_of_near_misses(name)
    if table.find(name) is None:
        return Column(np.zeros(len(table), np.int64), [ONE_TYPE])
    types = table.labels(name)
    warn_of_twins(table, name, types)
    first = first_rows(arms.codes)[arms.codes]
    table.flag(
        types.codes != types.codes[first],
        name,
        lambda row: (
            f"arm {quoted(arms.at(row))} has the type {quoted(types.at(first[row]))} "
            f"in row {table.rows[first[row]]}."
        ),
    )
    return types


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


def _latest(visits: Visits, marks: Marks, read: Bools) -> tuple[Ints, Ints, Ints]:
    """The rows of the readings, then one for each arm that has none; each arm's last position among
    those; and its state there, or -1."""
    last = np.flatnonzero(np.diff(marks.arm, append=-1))
    unread = np.bincount(marks.arm[read], minlength=len(last)) == 0
    kept = np.append(np.flatnonzero(read), last[unread])
    latest = np.zeros(len(last), np.int64)
    np.maximum.at(latest, marks.arm[kept], np.arange(len(kept)))
    return visits.row[kept], latest, marks.code[kept[latest]]


def _events(visits: Marks, logged: Logged, dated: list[Dated]) -> tuple[list[str], Marks]:
    """All the actions' labels, and every action that is not the idle one."""
    columns = [logged.actions, *(own.actions for own in dated)]
    labels = natural_order({logged.idle}.union(*(column.labels for column in columns)))
    idle = labels.index(logged.idle)
    codes = np.array([*map(labels.index, logged.actions.labels), idle])[logged.actions.codes]
    sources = [visits._replace(code=np.where(logged.unknown, UNKNOWN, codes))]
    sources += [Marks(own.arm, own.moment, own.time, own.actions.among(labels)) for own in dated]
    busy = [marks.only(marks.code != idle) for marks in sources]
    return labels, Marks(*map(np.concatenate, zip(*busy, strict=True)))
