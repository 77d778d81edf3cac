"""Other truths that a fitted model's evidence allows, for a run to move its arms by.

A row counts as fitted if its labels and its chances are those of the fit. A state in which an arm
rests, or is worked on, has the label of its condition. A hidden arm's rows follow from its beliefs.
Any other row is taken as exact.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..compiled.labels import LabelLists
from ..compiled.weights import weighting_of
from ..declare.built_labels import condition_of, is_hidden
from ..kernels import kernel, random_bits, uniform
from ..support.arrays import Bools, Floats, Ints, members, offsets, owners, spread
from .beliefs import Hidden, hidden_in

if TYPE_CHECKING:
    from .events import Step

_SAME_CHANCE = 2e-6  # so that chances may be copied to six decimals
_LEAST_CHANCE = 1e-9  # in a model for the LP


class Truth(NamedTuple):
    """One run's chances. The entries are those of the unweighted types."""

    doubt: Doubt
    odds: Floats  # [entry]: proportional to the chances within each row
    factors: Floats  # [period, cell]
    periods: Ints  # [step]
    extra_rewards: Floats | None = (
        None  # [row of the model], where its beliefs are not the true ones
    )

    def move(self, rows: Ints, key: int, t: int) -> Ints:
        """The states that `rows` lead to, from the stream keyed by (`key`, `t`, arm)."""
        doubt, factors = self.doubt, self.factors[self.periods[t]]
        tables = doubt.rows, doubt.plain.first_entry, doubt.plain.next_states, doubt.cells
        return _move(*tables, self.odds, factors, rows, key, t)

    def extra_reward(self, flat: FlatModel, step: Step) -> float:
        """What the arms of `flat` earn in this truth beyond the step's reward, for each arm."""
        if self.extra_rewards is None:
            return 0.0
        rows = flat.first_row[flat.arm_offsets + step.states].astype(np.int64)
        while (earlier := flat.actions[rows] < step.actions).any():  # a state's rows are by action
            rows += earlier
        return float(self.extra_rewards[rows].mean())

    def on_average(self, flat: FlatModel) -> FlatModel:
        """`flat` with these chances, averaged over the run's steps."""
        doubt, shares = self.doubt, np.bincount(self.periods, minlength=len(self.factors))
        odds = self.odds * (shares @ self.factors)[doubt.cells]
        odds = odds[members(doubt.plain.first_entry, doubt.rows)]
        for least in _LEAST_CHANCE, 0:
            odds /= spread(np.add.reduceat(odds, flat.first_entry[:-1]), flat.first_entry)
            odds = np.maximum(odds, np.minimum(least, flat.probabilities))
        rewards = flat.rewards if self.extra_rewards is None else flat.rewards + self.extra_rewards
        return attrs.evolve(flat, probabilities=odds, rewards=rewards)


class Doubt(NamedTuple):
    """A model's evidence, matched to its entries."""

    evidence: Evidence
    plain: FlatModel  # the unweighted types
    rows: Ints  # of `plain`, for each row of the model
    types: Ints  # [entry], in the evidence
    cells: Ints  # [entry], in the evidence; one past its last cell if the entry is exact
    hidden: Hidden | None
    reward_weights: Floats  # [row of the model]
    on_draw: Callable[[Truth], None] | None = None  # is shown each truth

    @property
    def exact_rows(self) -> int:
        """How many rows with more than one outcome count as exact, as the user wrote them."""
        return int((self._unmatched() & ~self._derived()).sum())

    @property
    def untraced_rows(self) -> int:
        """How many such rows count as exact, though `hidden` or `product` made them."""
        return int((self._unmatched() & self._derived()).sum())

    def _unmatched(self) -> Bools:
        starts = self.plain.first_entry
        exact = (self.cells[starts[:-1]] == len(self.evidence.cells)) & (np.diff(starts) > 1)
        return np.asarray(exact & ~self.hidden.traced if self.hidden else exact)

    def _derived(self) -> Bools:
        firsts = (states[0] for states in self.plain.labels.states)
        by_type = np.array([isinstance(first, tuple) or is_hidden(first) for first in firsts])
        return np.asarray(by_type[owners(self.plain.first_state)[owners(self.plain.first_row)]])

    def draw(self, seed: int, steps: int) -> Truth:
        rng = np.random.default_rng(seed)
        (chances,) = self.evidence.draw_chances(rng, 1)
        (factors,), (periods,) = self.evidence.draw_periods(rng, 1, steps)
        chances, factors = (np.hstack([own, np.ones((len(own), 1))]) for own in (chances, factors))
        odds = self.plain.probabilities * chances[self.types, self.cells]
        extra_rewards = None
        if self.hidden:
            odds[self.hidden.looks], changes = self.hidden.under(self.evidence, chances[:, :-1])
            extra_rewards = changes[self.rows] * self.reward_weights
        truth = Truth(self, odds, factors, periods, extra_rewards)
        if self.on_draw:
            self.on_draw(truth)
        return truth


def doubt_of(flat: FlatModel, evidence: Evidence | None) -> Doubt | None:
    """None if the model has no evidence, or chances that vary, which no evidence is about."""
    if evidence is None or not len(evidence.cells) or flat.varied_probabilities is not None:
        return None
    plain, bases, weights = weighting_of(flat)
    entry_rows, row_states = owners(plain.first_entry), owners(plain.first_row)
    state_types = owners(plain.first_state)
    kind = state_types[row_states][entry_rows]

    def codes(by_type: Sequence[Sequence[Hashable]], known: Sequence[str], own: Ints) -> Ints:
        """The position in `known` of each entry's label, which is its `own` in its type; or -1."""
        lists, places = LabelLists.of(by_type), {label: at for at, label in enumerate(known)}
        found = np.array(
            [
                places.get(str(label), places.get(condition_of(label), -1))
                for labels in lists.distinct
                for label in labels
            ]
        )
        return np.asarray(found[offsets(list(map(len, lists.distinct)))[lists.of_type[kind]] + own])

    labels, here = plain.labels, row_states[entry_rows] - plain.first_state[kind]
    places = {label: at for at, label in enumerate(evidence.types)}
    renamed = 0 if len(places) == 1 else -1  # a fit's only type is known by its chances alone
    fitted_types = np.array([places.get(str(label), renamed) for label in labels.types])
    types = fitted_types[kind]
    moves = (
        codes(labels.actions, evidence.actions, plain.actions[entry_rows]),
        codes(labels.states, evidence.states, here),
        codes(labels.states, evidence.states, plain.next_states),
    )
    known, keys = evidence.keys(*evidence.cells.T), evidence.keys(*moves)
    cells = np.searchsorted(known, keys).clip(max=len(known) - 1)
    same = (np.min([types, *moves], axis=0) >= 0) & (known[cells] == keys)
    same &= np.abs(evidence.fitted[types, cells] - plain.probabilities) <= _SAME_CHANCE
    fitted = np.logical_and.reduceat(same, plain.first_entry[:-1])[entry_rows]
    rows = members(plain.first_row[plain.first_state], bases)
    cells, hidden = np.where(fitted, cells, len(known)), hidden_in(plain, evidence, fitted_types)
    reward_weights = np.repeat(weights[:, 1], np.diff(plain.first_row[plain.first_state])[bases])
    return Doubt(evidence, plain, rows, types.clip(0), cells, hidden, reward_weights)


@kernel
def _move(
    plain_rows: Ints,
    first_entry: Ints,
    next_states: Ints,
    cells: Ints,
    odds: Floats,
    factors: Floats,
    rows: Ints,
    key: int,
    t: int,
) -> Ints:
    """By inverting each row's distribution. Alias tables would have to be built at every step."""
    states, step_key = np.empty(len(rows), np.int64), random_bits(key, t)
    for arm in range(len(rows)):
        row = plain_rows[rows[arm]]
        entry, last, total = first_entry[row], first_entry[row + 1] - 1, 0.0
        for other in range(entry, last + 1):
            total += odds[other] * factors[cells[other]]
        left = total * uniform(step_key, arm)  # type: ignore[arg-type]
        while entry < last:
            left -= odds[entry] * factors[cells[entry]]
            if left < 0:
                break
            entry += 1
        states[arm] = next_states[entry]
    return states
