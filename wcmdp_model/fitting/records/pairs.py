"""Successive readings of an arm, and the actions that fall between them."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Bools, Floats, Ints, offsets
from ...support.presentation.text import counted
from .periods import Clock, in_order, sort_keys

UNKNOWN = -1  # the action of a cell that holds an error


class Pairs(NamedTuple):
    """One entry for each two successive readings of an arm."""

    arm: Ints
    start: Ints
    end: Ints
    gap: Floats  # in steps; whole where it is on the grid
    row: Ints  # the first reading's position in `History.columns`
    first_event: Ints  # offsets into the next two
    event_at: Floats  # steps after the first reading: 0 <= at < gap
    event_action: Ints  # never the idle one


class Marks(NamedTuple):
    """Readings of states, or actions, on the arms' clock."""

    arm: Ints
    moment: Floats
    time: Floats
    code: Ints

    def only(self, wanted: Bools) -> "Marks":
        return Marks(self.arm[wanted], self.moment[wanted], self.time[wanted], self.code[wanted])


def pair_up(readings: Marks, events: Marks, clock: Clock) -> tuple[Pairs, list[str]]:
    """`readings` are by arm and time. Of two `events` at once, the first one listed counts.

    An event at the moment of a reading comes after it.
    """
    goes_on = np.append(np.diff(readings.arm) == 0, False)
    gaps = clock.steps(np.diff(readings.time, append=readings.time[-1]))
    before = _reading_before(readings, events)
    after_one = (before >= 0) & (readings.arm[before] == events.arm)
    inside = after_one & goes_on[before]
    notes = _outside(events, inside, late=after_one & ~inside)
    before, action = before[inside], events.code[inside]
    at = clock.steps(events.time[inside] - readings.time[before])
    at = np.where(at < gaps[before], at, (gaps[before] - 1).clip(0))  # in the next reading's month
    if unknown := len(np.unique(before[action == UNKNOWN])):
        notes.append(f"Left out {counted(unknown, 'pair')} of readings with an unknown action.")
        goes_on[before[action == UNKNOWN]] = False
    first = np.flatnonzero(goes_on)
    slot = np.floor(at) if (gaps[first] == np.rint(gaps[first])).all() else at
    order = in_order(before, slot)
    order = order[goes_on[before[order]]]
    leads = (np.diff(before[order], prepend=-1) != 0) | (np.diff(slot[order], prepend=-1) != 0)
    kept = order[leads]
    if beaten := int((action[order] != action[kept][leads.cumsum() - 1]).sum()):
        notes.append(
            f"Left out {counted(beaten, 'action')} in the same step as one listed earlier."
        )
    first_event = offsets(np.bincount(before[kept], minlength=len(goes_on))[first])
    ends = readings.arm[first], readings.code[first], readings.code[first + 1]
    return Pairs(*ends, gaps[first], first, first_event, at[kept], action[kept]), notes


def _reading_before(readings: Marks, events: Marks) -> Ints:
    """The last reading up to each event, which may be an earlier arm's, or -1."""
    keys = sort_keys(np.append(readings.arm, events.arm), np.append(readings.moment, events.moment))
    return np.searchsorted(keys[: len(readings.arm)], keys[len(readings.arm) :], "right") - 1


def _outside(events: Marks, inside: Bools, late: Bools) -> list[str]:
    known = events.code != UNKNOWN
    if inside[known].all():
        return []
    note = (
        f"{inside[known].sum():,} of {counted(int(known.sum()), 'action')} fall between readings."
    )
    if served := len(np.unique(events.arm[late & known])):
        note += (
            f" For {counted(served, 'arm')}, the latest state was read before the latest action, "
            "and may be out of date."
        )
    return [note]
