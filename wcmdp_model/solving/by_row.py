"""What an optimum says of each row: the chance of its action, and the action's value."""

import numpy as np

from ..compiled.answers import Certified
from ..compiled.flat import FlatModel
from ..compiled.limits import oversized_rows
from ..compiled.problem import Problem
from ..compiled.variants import variant_of
from ..reductions.lifting import lifting_of
from ..support.arrays import Floats, frozen, spread
from .certificate.long_run import priced_bias
from .certificate.totals import values_by_node


def action_chances(flat: FlatModel, frequencies: Floats, limits: Floats) -> Floats:
    """In a state that is never visited, they are uniform over the actions that fit `limits`."""
    usable, chances = ~oversized_rows(flat, limits), np.empty(len(flat.rewards))
    for block in flat.blocks():
        own, starts = frequencies[block.rows], block.first_row
        visited = spread(np.add.reduceat(own, starts[:-1]) > 0, starts)
        weights = np.where(visited, own, usable[block.rows])
        chances[block.rows] = weights / spread(np.add.reduceat(weights, starts[:-1]), starts)
    return frozen(chances)


def later_values(standard: Problem, certified: Certified) -> Floats:
    """[node, state]: what it is worth to arrive in each state at the step after each node.

    LP duals are arbitrary in unvisited states, so this comes from the arms' priced MDPs.
    """
    graph, values = standard.graph, state_values(standard, certified)
    if standard.steady:
        return values
    later = np.empty((graph.size, values.shape[1]))
    for node in range(graph.size):
        later[node] = standard.criterion.discount * graph.ahead(node, values)
    return later


def state_values(standard: Problem, certified: Certified) -> Floats:
    """[node, state], at the LP's prices. A horizon's end follows."""
    scale = abs(certified.bound)
    if standard.steady:
        return priced_bias(standard.flat, certified.prices[0], scale)[None]
    if standard.graph.n_single:
        return values_by_node(standard, certified.prices)
    lifted = standard.derived(lifting_of)
    prices = lifted.raised(certified.frequencies, certified.prices, None).prices
    return lifted.by_state(priced_bias(lifted.problem.flat, prices, scale))


def action_values(standard: Problem, certified: Certified, node: int, later: Floats) -> Floats:
    """For one node. The targets are charged, and the budgets are not.

    Where the LP mixes actions they tie exactly, and rounding would choose between them. A nudge,
    far below the solvers' accuracy, leans toward the one that the LP takes more often. A row that
    is forbidden there has the value that it would have if it were not.
    """
    flat = variant_of(standard.flat, int(standard.graph.variants[node]))
    prices, frequencies = certified.prices[node], certified.frequencies[node]
    values = np.where(np.isinf(flat.rewards), standard.flat.rewards, flat.rewards)
    first = np.count_nonzero(~standard.expected)
    for block in flat.blocks():
        values[block.rows] += flat.transitions(block) @ later[block.states]
        if first < len(prices):
            values[block.rows] -= flat.costs[block.rows, first:] @ prices[first:]
        charges = flat.costs[block.rows, :first] @ prices[:first]
        values[block.rows] += 1e-10 * charges * frequencies[block.rows]
    return frozen(values)
