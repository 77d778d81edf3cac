"""What was done to each arm, and when: from the log's rows, columns of dates, or a second file."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import warn
from ...files.reader import MissingColumnsError, read_table
from ...files.table import Column, Problems, Table
from ...support.arrays import Bools, Floats, Ints, first_rows, joint_codes
from ...support.presentation.text import counted, listing, quoted
from .labels import arm_names, natural_order, pass_over_errors, warn_of_twins, without_codes
from .layout import Layout
from .periods import Clock, read_periods
from .readings import Visits

NO_ACTION = "none"
ONE_EVENT = "event"
_IDLE_WORDS = {"none", "idle", "nothing", "wait", "no action", "do nothing"}


class Logged(NamedTuple):
    """The action column, by visit."""

    actions: Column  # the code is -1 where the cell is blank
    unknown: Bools  # the cell holds an error
    idle: str

    def among(self, labels: list[str]) -> Ints:
        """Each visit's position among other `labels`. A blank is the idle action."""
        return np.array([*map(labels.index, [*self.actions.labels, self.idle])])[self.actions.codes]


class Dated(NamedTuple):
    """Actions with their own dates."""

    arm: Ints  # among the log's arms, in their order of appearance
    moment: Floats
    time: Floats
    actions: Column


def logged_actions(
    table: Table, layout: Layout, visits: Visits, inside: Bools, one_step: Bools
) -> tuple[Logged, list[str]]:
    """`inside` marks the visits that a later reading follows, and `one_step` those whose own
    reading does so one step before it."""
    name, idle = layout.name("action"), layout.idle
    if table.find(name) is None:
        table.warn_of_near_misses(name)
        nothing = Column(np.full(len(inside), -1), [])
        alone = layout.events is None and not layout.work
        note = "There is no action column, so all arms are taken as idle. --action names one."
        return Logged(nothing, np.zeros_like(inside), idle or NO_ACTION), [note] * alone
    table, failed = pass_over_errors(table, name)
    column = table.labels(name, required=False)
    warn_of_twins(table, name, column)
    labels = natural_order(column.labels)
    codes = visits.agreed(table, column.among(labels), name, layout.name("period"))
    unknown = (codes < 0) & (np.bincount(visits.of_row[failed], minlength=len(codes)) > 0)
    blank, notes = inside & (codes < 0) & ~unknown, []
    if idle is None:
        needed = np.zeros(len(table), bool)
        needed[visits.row[blank & one_step]] = True
        advice = f"If a blank means that nothing was done, give --idle {NO_ACTION}."
        table.flag(needed, name, lambda _: f"the cell is empty. {advice}")
        idle = _usual(labels, codes[inside], regular=bool((one_step == inside).all()))
        if blank.any():
            notes.append(f"Took {counted(int(blank.sum()), 'blank action')} as {quoted(idle)}.")
    elif idle not in labels and not blank.any():
        notes.append(f"No row has the idle action {quoted(idle)}. They have {listing(labels)}.")
    if (one_step != inside).any():
        notes.append(f"Between rows, arms are taken to get {quoted(idle)}. --idle names another.")
    return Logged(Column(codes, labels), unknown, idle), notes


def _usual(labels: Sequence[str], codes: Ints, regular: bool) -> str:
    """The commonest action. Uneven rows may be mostly works, so there a name counts for more."""
    named = [label for label in labels if label.casefold() in _IDLE_WORDS]
    if named and not regular:
        return named[0]
    uses = np.bincount(codes[codes >= 0])
    return labels[int(uses.argmax())] if len(uses) else NO_ACTION


def dated_actions(table: Table, layout: Layout, arms: Column, clock: Clock) -> Iterator[Dated]:
    """Each column of works in the order given, and then the file of events."""
    for action, name in layout.work:
        cleared = without_codes(pass_over_errors(table, name)[0], name, layout.missing)
        dates = cleared.labels(name, required=False)
        rows = first_rows(joint_codes(arms.codes, dates.codes))
        rows = rows[~dates.blank()[rows]]
        actions = Column(np.zeros(len(rows), np.int64), [action])
        yield _dated(cleared.only(rows), name, arms.codes[rows], actions, clock)
    if layout.events is not None:
        yield _events(table, layout, arms, clock)


def _events(log: Table, layout: Layout, arms: Column, clock: Clock) -> Dated:
    """Its columns are those that the user names, or have the log's names, or the usual ones."""
    assert layout.events is not None
    arm = layout.columns.get("event_arm", layout.arm)
    try:
        table = read_table(layout.events, "events", arm, log.reading, Problems())
    except MissingColumnsError as error:
        raise MissingColumnsError(f"{error} Name the arm's column with --event-arm.") from None

    def column(role: str, *usual: str) -> str | None:
        names = layout.columns.get(f"event_{role}", (layout.name(role), role, *usual))
        found = next((name for name in names if table.find(name) is not None), None)
        others = len(list(filter(None, table.headers))) > len(arm) + 1
        if found is None and (role == "period" or others or f"event_{role}" in layout.columns):
            raise MissingColumnsError(
                f"{table.source}: no column {quoted(names[0])}. Its header has "
                f"{listing(table.headers, 12)}. Name the {role}'s column with --event-{role}."
            )
        return found

    period, action = column("period", "date", "year"), column("action", "event", "work")
    actions = Column(np.zeros(len(table), np.int64), [ONE_EVENT])
    if action is not None:
        actions = table.labels(action)
        warn_of_twins(table, action, actions)
    named = arm_names(table, arm)
    table.problems.raise_any()
    codes = named.among(arms.labels)
    if (strangers := codes < 0).any():
        row = int(strangers.argmax())
        warn(
            f"{table.place(row)}: the log has no arm {quoted(named.at(row))}. Passed over "
            f"{strangers.sum():,} of {counted(len(table), 'event')} for that reason."
        )
    known = np.flatnonzero(~strangers)
    actions = Column(actions.codes[known], actions.labels)
    return _dated(table.only(known), str(period), codes[known], actions, clock)


def _dated(table: Table, name: str, arm: Ints, actions: Column, clock: Clock) -> Dated:
    if not len(table):
        return Dated(arm, np.zeros(0), np.zeros(0), actions)
    periods = read_periods(table, name)
    clock.require_same_kind(periods, f"{table.source}, column {quoted(name)}")
    return Dated(arm, clock.moments(periods), clock.times(periods), actions)
