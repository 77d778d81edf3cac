"""Arms that the model cannot tell apart, and which of them are served first.

A policy takes them in the order of the file, and files are often sorted by region.
"""

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.variants import Varied
from ..solution import Solution
from ..support.arrays import Bools, Floats, Ints, spread


def urgency(solution: Solution, readings: Floats) -> Floats:
    """The readings, signed so that the worst is least. An arm with none comes last.

    Low readings are the bad ones, unless the model values the lowest band above the highest.
    """
    from ..fitting.records.readings import banded

    model = solution.whole.model
    if model.evidence is None or np.isnan(readings).all():
        return np.zeros(len(readings))
    flat, names = solution.model.flat, banded(readings[:0], model.evidence.cuts.tolist())[1]
    bands = [names.index(s) if s in names else np.nan for each in flat.labels.states for s in each]
    known, values = ~np.isnan(bands), solution.row_values[flat.idle_rows]
    types = np.repeat(np.arange(flat.n_types), np.diff(flat.first_state))[known]
    places = np.array(bands, float)[known]
    places -= (np.bincount(types, places) / np.bincount(types).clip(1))[types]
    return np.nan_to_num(readings * (-1 if places @ values[known] < 0 else 1), nan=np.inf)


def worst_first(
    solution: Solution, states: Ints, rows: Ints, order: Floats, free: Bools
) -> tuple[Ints, Bools]:
    """The same `rows`, dealt again among the `free` arms of each type and state by their `order`.

    The least gets the most valuable action. Also gives the arms that tied: those that the model
    cannot tell from an arm that got another action.
    """
    rows = rows.copy()
    arms, here = _tied(solution.model.flat.arm_offsets + states, rows, np.flatnonzero(free))
    if order.any():
        takers, givers = _paired(here, order[arms], solution.row_values[rows[arms]])
        rows[arms[takers]] = rows[arms[givers]]
    tied = np.zeros(len(rows), bool)
    tied[arms] = True
    return rows, tied


class Dealer:
    """Follows one run, and says which of the user's arms each simulated arm stands for.

    Arms with the same data in the same state have the same future, so they may change places. Those
    still as they began are served in the given `order`, and the rest after them, at random.
    """

    def __init__(self, offsets: Ints, order: Floats, rng: np.random.Generator) -> None:
        self._offsets, self._order, self._rng = offsets, order.copy(), rng
        self.arms = np.arange(len(order))

    def deal(self, states: Ints, actions: Ints, values: Floats) -> None:
        """Before a step at which the simulated arms take `actions`, which have these `values`."""
        tied, here = _tied(self._offsets + states, actions, np.arange(len(actions)))
        shuffle = self._rng.permutation(len(tied))
        tied, here = tied[shuffle], here[shuffle]
        order = self._order[self.arms[tied]]
        takers, givers = _paired(here, order, values[tied])
        self.arms[tied[givers]] = self.arms[tied[takers]]

    def deal_as_listed(self, states: Ints, actions: Ints, listed: Ints, values: Floats) -> None:
        """Before the first step: each arm gets its `listed` action, as far as the `actions` allow.

        `values` has those of the `actions`, and then those of the `listed` ones.
        """
        places = self._offsets + states
        givers = np.lexsort((actions, -values[0], places))
        self.arms[givers] = np.lexsort((self._order, listed, -values[1], places))

    def forget(self, changed: Bools) -> None:
        """The first readings of these simulated arms no longer hold."""
        self._order[self.arms[changed]] = np.inf


def shared_offsets(flat: FlatModel) -> Ints:
    """`arm_offsets`, but types with the same data share those of the first, by a fingerprint."""
    rng, first_rows = np.random.default_rng(0), flat.first_row[flat.first_state]
    rewards, costs, chances = Varied.of(flat)
    landings = rng.random(np.diff(flat.first_state).max())[flat.next_states]
    by_row = (
        rng.random(len(rewards)) @ np.nan_to_num(rewards / flat.reward_scale, neginf=-np.pi)
        + np.einsum("vrb,vb->r", costs, rng.random((len(costs), costs.shape[2])))
        + np.add.reduceat(rng.random(len(chances)) @ chances * landings, flat.first_entry[:-1])
        + spread(flat.end_values, flat.first_row)
    )
    places = np.arange(len(by_row)) - spread(first_rows[:-1], first_rows)
    prints = np.add.reduceat(by_row * rng.random(places.max() + 1)[places], first_rows[:-1])
    _, leaders, kinds = np.unique(prints, return_index=True, return_inverse=True)
    return np.asarray(flat.first_state[leaders[kinds]][flat.arm_types])


def _tied(places: Ints, choices: Ints, arms: Ints) -> tuple[Ints, Ints]:
    """Those of `arms` whose like, in the same place, had another choice; and the place of each."""
    here, chosen = places[arms], choices[arms]
    least = np.full(here.max(initial=0) + 1, np.iinfo(np.int64).max)
    np.minimum.at(least, here, chosen)
    split = np.bincount(here, chosen != least[here])[here] > 0
    return arms[split], here[split]


def _paired(here: Ints, order: Floats, values: Floats) -> tuple[Ints, Ints]:
    """Within each state, the first by `order` is paired with the greatest of `values`."""
    return np.lexsort((order, here)), np.lexsort((-values, here))
