"""Other truths that a fitted model's evidence allows, for a run to move its arms by.

A row counts as fitted if its labels and its chances are those of the fit. Any other row was typed
or edited by the user, and is taken as exact.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..compiled.labels import LabelLists
from ..compiled.weights import weighting_of
from ..kernels import kernel, random_bits, uniform
from ..support.arrays import Floats, Ints, members, offsets, owners, spread

if TYPE_CHECKING:
    from ..model import Model

_SAME_CHANCE = 2e-6  # so that chances may be copied to six decimals
_LEAST_CHANCE = 1e-9  # in a model for the LP


class Truth(NamedTuple):
    """One run's chances. The entries are those of the unweighted types."""

    doubt: Doubt
    odds: Floats  # [entry]: proportional to the chances within each row
    factors: Floats  # [period, cell]
    periods: Ints  # [step]

    def move(self, rows: Ints, key: int, t: int) -> Ints:
        """The states that `rows` lead to, from the stream keyed by (`key`, `t`, arm)."""
        doubt, factors = self.doubt, self.factors[self.periods[t]]
        tables = doubt.rows, doubt.plain.first_entry, doubt.plain.next_states, doubt.cells
        return _move(*tables, self.odds, factors, rows, key, t)

    def on_average(self, flat: FlatModel) -> FlatModel:
        """`flat` with these chances, averaged over the run's steps."""
        doubt, shares = self.doubt, np.bincount(self.periods, minlength=len(self.factors))
        odds = self.odds * (shares @ self.factors)[doubt.cells]
        odds = odds[members(doubt.plain.first_entry, doubt.rows)]
        for least in _LEAST_CHANCE, 0:
            odds /= spread(np.add.reduceat(odds, flat.first_entry[:-1]), flat.first_entry)
            odds = np.maximum(odds, np.minimum(least, flat.probabilities))
        return attrs.evolve(flat, probabilities=odds)


class Doubt(NamedTuple):
    """A model's evidence, matched to its entries."""

    evidence: Evidence
    plain: FlatModel  # the unweighted types
    rows: Ints  # of `plain`, for each row of the model
    types: Ints  # [entry], in the evidence
    cells: Ints  # [entry], in the evidence; one past its last cell if the entry is exact

    @property
    def exact_rows(self) -> int:
        """How many rows with more than one outcome count as exact."""
        starts = self.plain.first_entry
        exact = self.cells[starts[:-1]] == len(self.evidence.cells)
        return int((exact & (np.diff(starts) > 1)).sum())

    def draw(self, seed: int, steps: int) -> Truth:
        rng = np.random.default_rng(seed)
        (chances,) = self.evidence.draw_chances(rng, 1)
        (factors,), (periods,) = self.evidence.draw_periods(rng, 1, steps)
        chances, factors = (np.hstack([own, np.ones((len(own), 1))]) for own in (chances, factors))
        odds = self.plain.probabilities * chances[self.types, self.cells]
        return Truth(self, odds, factors, periods)


def doubt_of(model: Model) -> Doubt | None:
    """None if the model has no evidence, or chances that vary, which no evidence is about."""
    evidence = model.evidence
    if evidence is None or not len(evidence.cells) or model.flat.varied_probabilities is not None:
        return None
    plain, bases, _ = weighting_of(model.flat)
    entry_rows, row_states = owners(plain.first_entry), owners(plain.first_row)
    state_types = owners(plain.first_state)
    kind = state_types[row_states][entry_rows]

    def codes(by_type: Sequence[Sequence[Hashable]], known: Sequence[str], own: Ints) -> Ints:
        """The position in `known` of each entry's label, which is its `own` in its type; or -1."""
        lists, places = LabelLists.of(by_type), {label: at for at, label in enumerate(known)}
        found = np.array([places.get(label, -1) for labels in lists.distinct for label in labels])
        return np.asarray(found[offsets(list(map(len, lists.distinct)))[lists.of_type[kind]] + own])

    labels, here = plain.labels, row_states[entry_rows] - plain.first_state[kind]
    places = {label: at for at, label in enumerate(evidence.types)}
    types = np.array([places.get(str(label), -1) for label in labels.types])[kind]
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
    return Doubt(evidence, plain, rows, types.clip(0), np.where(fitted, cells, len(known)))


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
