"""A column that says whether an arm failed: at the end of a spell, or beside a reading."""

from typing import NamedTuple

import attrs
import numpy as np

from ...errors import SettingError
from ...files.table import Table
from ...support.arrays import Bools, Ints
from ...support.presentation.text import counted, quoted
from .labels import goodness
from .layout import Layout
from .pairs import Marks
from .periods import Clock
from .readings import States, Visits

FAILED = "failed"
_WORKING = "still working"
_ANSWERS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
_DAYS_IN_MONTH = 365.25 / 12


class Flagged(NamedTuple):
    """The readings of a log, with its failures among them."""

    layout: Layout
    visits: Visits
    states: States
    marks: Marks
    note: str


def read_flags(table: Table, name: str, required: bool = True) -> Bools:
    """Whether each row tells of a failure. A blank that is allowed tells of none."""
    column = table.labels(name, required)
    answers = [_answer(label) for label in column.labels]
    table.flag(
        np.array([answer is None for answer in answers])[column.codes] & ~column.blank(),
        name,
        lambda row: (
            f"{quoted(column.at(row))} does not say whether the arm failed. "
            "Write 1 if it did, and 0 if it did not."
        ),
    )
    return np.array(list(map(bool, answers)))[column.codes]


def _answer(text: str) -> bool | None:
    """None for a text that is neither yes nor no. A number may be written as 1.0 or 1e+00."""
    try:
        return {0.0: False, 1.0: True}.get(float(text.replace(",", ".")))
    except ValueError:
        return _ANSWERS.get(text.casefold())


def with_failures(
    table: Table, layout: Layout, clock: Clock, visits: Visits, states: States, marks: Marks
) -> Flagged:
    """Add the state `FAILED`, which an arm is in one step after a reading that has the flag.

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
    return Flagged(layout, visits._replace(row=visits.row[source]), states, marks, note)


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
