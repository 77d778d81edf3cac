"""`History`: a log, however it is laid out, as pairs of readings and the actions between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Bools, Floats, Ints, members, offsets, owners
from ...support.presentation.text import counted, quoted
from .labels import labelled
from .layout import Layout
from .periods import Clock, in_order, last_before

UNKNOWN = -1  # the action of a cell that holds an error
EITHER = -2  # less a reading's position in `Layout.either`: its code as an event
OPEN = -1  # the end of a pair whose last reading stands for several states
_HAIR = 1e-9  # of a step
READING = "reading"  # the column of arms that holds the latest measurement, before it was banded
_MOST_WRITTEN_OUT = 500_000  # pairs; beyond that, counts act as weights


class Pairs(NamedTuple):
    """One entry for each two successive readings of an arm.

    A reading that stands for several states ends no pair. It is one of the pair's events.
    """

    arm: Ints
    start: Ints
    end: Ints
    gap: Floats  # in steps; whole where it is on the grid
    row: Ints  # the first reading's position in `History.columns`
    began: Floats  # the time of the first reading, in steps since the log began
    first_event: Ints  # offsets into the next two
    event_at: Floats  # steps after the first reading: 0 <= at < gap
    event_action: Ints  # never the idle one

    def only(self, wanted: Bools) -> "Pairs":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def take(self, kept: Ints) -> "Pairs":
        events = members(self.first_event, kept)
        first_event = offsets(np.diff(self.first_event)[kept])
        of_events = first_event, self.event_at[events], self.event_action[events]
        return Pairs._make([*(column[kept] for column in self[:6]), *of_events])

    def cut_at(self, times: Floats) -> "Pairs":
        """The same pairs with a reading at each of the `times`, if every change is on record."""
        first = np.searchsorted(times, self.began, "right")
        starts = offsets(1 + (np.searchsorted(times, self.ended - _HAIR) - first).clip(0))
        pair = owners(starts)
        turn, last = np.arange(len(pair)) - starts[pair], np.diff(pair, append=-1) != 0
        began = np.where(turn == 0, self.began[pair], times[(first[pair] + turn - 1).clip(0)])
        ended = np.where(last, self.ended[pair], np.roll(began, -1))
        acted = owners(self.first_event)
        moment = self.began[acted] + self.event_at
        piece = starts[acted] + np.searchsorted(times, moment, "right") - first[acted]
        piece = np.minimum(piece, starts[acted + 1] - 1)
        return Pairs(
            self.arm[pair],
            self.start[pair],
            np.where(last, self.end[pair], self.start[pair]),
            ended - began,
            self.row[pair],
            began,
            offsets(np.bincount(piece, minlength=len(pair))),
            moment - began[piece],
            self.event_action,
        )

    def first_action(self, idle: int) -> Ints:
        """The first action in each pair, or `idle` where there is none."""
        return np.where(self.idle, idle, np.append(self.event_action, 0)[self.first_event[:-1]])

    @property
    def changed(self) -> Bools:
        """The pairs that surely end in another state."""
        return np.asarray((self.start != self.end) & (self.end != OPEN))

    @property
    def ended(self) -> Floats:
        return self.began + self.gap

    @property
    def idle(self) -> Bools:
        """The pairs in which nothing was done."""
        return np.asarray(np.diff(self.first_event) == 0)


class Marks(NamedTuple):
    """Readings of states, or actions, on the arms' clock."""

    arm: Ints
    moment: Floats
    time: Floats
    code: Ints

    def only(self, wanted: Bools) -> "Marks":
        return Marks(self.arm[wanted], self.moment[wanted], self.time[wanted], self.code[wanted])


class History(NamedTuple):
    """Labels are in natural order: 25k comes before 100k."""

    layout: Layout
    states: tuple[str, ...]
    ordered: bool  # whether the order of the states means something
    actions: tuple[str, ...]
    idle: int
    arms: pd.DataFrame  # arm, type and latest state, as categories, in the order of the arm codes
    pairs: Pairs
    columns: pd.DataFrame  # the extra columns' text for each reading, by the user's row number
    latest: Ints  # each arm's last position in `columns`
    clock: Clock
    notes: tuple[str, ...]
    unbanded: str = ""  # advice, where the states look like measurements
    recurrent: bool = False  # whether spells go on after a failure
    minimal_repair: bool = False  # whether an arm is then as old as it was
    weights: Floats | None = None  # by position in `columns`, unless all are 1
    unseen: Floats | None = None  # likewise: the steps before its end in which a spell failed

    def weights_of(self, pairs: Pairs) -> Floats:
        """How many observations each pair counts as."""
        return np.ones(len(pairs.row)) if self.weights is None else self.weights[pairs.row]

    def unseen_of(self, pairs: Pairs) -> Floats:
        """The steps between the two inspections that bound each spell's failure, or 0."""
        return np.zeros(len(pairs.row)) if self.unseen is None else self.unseen[pairs.row]

    @property
    def types(self) -> Ints:
        """The code of each arm's type."""
        return self.arms["type"].cat.codes.to_numpy(np.int64)

    @property
    def absorbing(self) -> Bools:
        """The states that no arm was seen to leave."""
        left = np.bincount(self.pairs.start[self.pairs.changed], minlength=len(self.states))
        return np.asarray(left == 0)

    @property
    def watched(self) -> bool:
        """Whether every change is on record, with its time, as against states seen at visits."""
        return self.layout.changes or self.layout.spells

    @property
    def eithers(self) -> Bools:
        """[reading, state]: what each reading that stands for several states may be."""
        listed = [np.isin(self.states, states) for states in self.layout.either.values()]
        return np.array(listed, bool).reshape(-1, len(self.states))


def pair_up(readings: Marks, events: Marks, clock: Clock) -> tuple[Pairs, list[str]]:
    """`readings` are by arm and time. Of two `events` at once, the first one listed counts.

    An event at the moment of a reading comes after it.
    """
    goes_on = np.append(np.diff(readings.arm) == 0, False)
    gaps = clock.steps(np.diff(readings.time, append=readings.time[-1]))
    before = last_before(readings.arm, readings.moment, events.arm, events.moment)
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
    began = clock.steps(readings.time[first] - clock.zero)
    return Pairs(*ends, gaps[first], first, began, first_event, at[kept], action[kept]), notes


def across_eithers(pairs: Pairs, n_states: int) -> Pairs:
    """Join the pairs on each side of a reading that stands for several states.

    Such readings have codes from `n_states` on. Those before an arm's first sure one are dropped.
    """
    opens = (pairs.start < n_states) | (np.diff(pairs.row, prepend=-2) != 1)
    chain, firsts = opens.cumsum() - 1, np.flatnonzero(opens)
    lasts = np.append(firsts[1:], len(chain)) - 1
    before = pairs.gap.cumsum() - pairs.gap
    before -= before[firsts][chain]
    vague, acted = np.flatnonzero(pairs.end >= n_states), owners(pairs.first_event)
    owner = np.append(acted, vague)
    at = before[owner] + np.append(pairs.event_at, pairs.gap[vague])
    events = np.append(pairs.event_action, EITHER - (pairs.end[vague] - n_states))
    order = np.argsort(owner, kind="stable")
    chains = Pairs(
        pairs.arm[firsts],
        pairs.start[firsts],
        np.where(pairs.end[lasts] < n_states, pairs.end[lasts], OPEN),
        np.bincount(chain, pairs.gap).astype(float),
        pairs.row[firsts],
        pairs.began[firsts],
        offsets(np.bincount(chain[owner], minlength=len(firsts))),
        at[order],
        events[order],
    )
    return chains.only(chains.start < n_states)


def _outside(events: Marks, inside: Bools, late: Bools) -> list[str]:
    known = events.code != UNKNOWN
    if inside[known].all():
        return []
    note = (
        f"Used {inside[known].sum():,} of {counted(int(known.sum()), 'action')}. The rest have no "
        "reading before them, or none after."
    )
    if served := len(np.unique(events.arm[late & known])):
        note += (
            f" For {counted(served, 'arm')}, the latest state was read before the latest action, "
            "and may be out of date."
        )
    return [note]


def with_counts(log: History) -> History:
    """The log with its counts applied, and a note that says how.

    Where each arm has one whole count, it is copied that often, so that every estimate and every
    check is that of the rows written out. Other counts stay as weights in the likelihood.
    """
    if log.weights is None:
        return log
    name, weights = quoted(log.layout.name("count")), log.weights_of(log.pairs)
    of_arm = log.weights[log.latest]
    if (of_arm == np.rint(of_arm)).all() and (weights == of_arm[log.pairs.arm]).all():
        note = f"By the column {name}, the rows stand for {counted(int(of_arm.sum()), 'arm')}."
        if max(weights.sum(), of_arm.sum()) <= _MOST_WRITTEN_OUT:
            log = _written_out(log, of_arm)
        else:
            log = log._replace(arms=log.arms.assign(count=of_arm.astype(np.int64)))
    else:
        note = f"Each row is weighted by {name}, and a weight of 1 counts as one observation."
        if weights.mean() < 1:
            note = f"Each row is weighted by {name}, scaled to a mean of 1."
            log = log._replace(weights=log.weights / weights.mean())
    return log._replace(notes=(*log.notes, note))


def _written_out(log: History, of_arm: Floats) -> History:
    """The copies of an arm 'A' are called 'A #1', 'A #2' and so on."""
    first_copy = offsets(of_arm.astype(np.int64))
    original = owners(first_copy)
    first_pair = offsets(np.bincount(log.pairs.arm, minlength=len(of_arm)))
    pairs = log.pairs.take(members(first_pair, original))
    pairs = pairs._replace(arm=owners(offsets(np.diff(first_pair)[original])))
    arms = log.arms.iloc[original].reset_index(drop=True)
    if len(original) > len(of_arm):
        serials = np.arange(len(original)) - first_copy[original] + 1
        names = [f"{arm} #{serial}" for arm, serial in zip(arms["arm"], serials, strict=True)]
        arms["arm"] = labelled(np.arange(len(names)), names)
    return log._replace(arms=arms, pairs=pairs, latest=log.latest[original], weights=None)
