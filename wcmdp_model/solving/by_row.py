"""What an optimum says of each row: the chance of its action, and the action's value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.limits import oversized_rows
from ..support.arrays import Floats, frozen, spread
from .certificate.long_run import priced_bias
from .certificate.proof import Certified
from .certificate.totals import values_by_stage

if TYPE_CHECKING:
    from ..model import Model


def action_chances(flat: FlatModel, frequencies: Floats, limits: Floats) -> Floats:
    """In a state that is never visited, they are uniform over the actions that fit `limits`."""
    usable, chances = ~oversized_rows(flat, limits), np.empty(len(flat.rewards))
    for block in flat.blocks():
        own, starts = frequencies[block.rows], block.first_row
        visited = spread(np.add.reduceat(own, starts[:-1]) > 0, starts)
        weights = np.where(visited, own, usable[block.rows])
        chances[block.rows] = weights / spread(np.add.reduceat(weights, starts[:-1]), starts)
    return frozen(chances)


def later_values(elastic: Model, certified: Certified) -> Floats:
    """[stage, state]: what it is worth to arrive in each state at the next step.

    LP duals are arbitrary in unvisited states, so this comes from the arms' priced MDPs.
    `elastic` has any targets as budgets.
    """
    if elastic.criterion.long_run:
        return priced_bias(elastic.flat, certified.prices[0], abs(certified.bound))[None]
    return elastic.criterion.discount * values_by_stage(elastic, certified.prices)[1:]


def action_values(flat: FlatModel, prices: Floats, frequencies: Floats, later: Floats) -> Floats:
    """For one stage. The targets' columns of `flat` are charged, and the real budgets are not.

    Where the LP mixes actions they tie exactly, and rounding would choose between them. A nudge,
    far below the solvers' accuracy, leans toward the one that the LP takes more often.
    """
    values, first = flat.rewards.copy(), len(prices) - flat._n_shares
    for block in flat.blocks():
        values[block.rows] += flat.transitions(block) @ later[block.states]
        if flat._n_shares:
            values[block.rows] -= flat.costs[block.rows, first:] @ prices[first:]
        charges = flat.costs[block.rows, :first] @ prices[:first]
        values[block.rows] += 1e-10 * charges * frequencies[block.rows]
    return frozen(values)
