"""The reductions that a model is compiled with. Neither moves a row, so optima stay as they are."""

import attrs
import numpy as np

from ..compiled.checks import running_states
from ..compiled.excess import best_rows
from ..compiled.flat import FlatModel
from ..compiled.problem import Problem
from ..compiled.variants import Varied, variant_table
from ..compiled.weights import weighting_of
from ..support.arrays import Floats, Ints, owners, spread
from . import Reduction

_SAME_CHANCE = 1e-9


@attrs.frozen(eq=False)
class TerminalValues(Reduction):
    """Values that were worked out for some arms, and hold however their types are split."""

    values: Floats
    starts: Ints  # [arm]: where the values of its states begin

    def apply(self, problem: Problem) -> Problem:
        flat = problem.flat
        leaders = np.unique(flat.arm_types, return_index=True)[1]
        states = np.arange(flat.n_states) - spread(flat.first_state[:-1], flat.first_state)
        values = self.values[spread(self.starts[leaders], flat.first_state) + states]
        valued = attrs.evolve(flat, terminal=values, weighting=weighting_of(flat))
        return attrs.evolve(problem, flat=valued, source=problem.declared)


@attrs.frozen(eq=False)
class Promises(Reduction):
    """Commitments, as rows that are forbidden at some steps."""

    actions: Ints  # [step, type]: the one that is promised, or -1

    def apply(self, problem: Problem) -> Problem:
        flat = _with_promises(problem.flat, self.actions, problem.graph.chain.moves)
        return problem.relaid(flat=flat, source=problem.declared, promises=self.actions)


def _with_promises(flat: FlatModel, actions: Ints, signal_moves: Floats) -> FlatModel:
    """`flat`, without the rows that would break or dodge the promised `actions[step, type]`."""
    table = variant_table(flat, len(flat.labels.signals) or 1)
    steps = np.arange(max(len(table), len(actions)))
    variants = table[steps.clip(max=len(table) - 1)]
    rewards, costs, chances = Varied.of(flat)
    rewards = rewards[variants % len(rewards)]  # [step, value, row]
    row_states, row_types = owners(flat.first_row), owners(flat.first_row[flat.first_state])
    moves, can_begin = flat.transitions(flat.block(0, flat.n_types)), ~running_states(flat)
    kept = np.zeros((table.shape[1], flat.n_states))  # later promises, if the arm is left alone
    for step in reversed(range(len(actions))):
        later = signal_moves @ kept if flat.labels.signals else kept.copy()
        for value, (offered, variant) in enumerate(zip(rewards[step], variants[step], strict=True)):
            promised = (flat.actions == actions[step, row_types]) & np.isfinite(offered)
            is_due = np.logical_or.reduceat(promised, flat.first_row[:-1])
            offered[is_due[row_states] & ~promised] = -np.inf
            moves.data = chances[variant % len(chances)]
            prospects, prices = moves @ later[value], costs[variant % len(costs)].sum(axis=1)
            defaults = best_rows(np.where(np.isfinite(offered), -prices, -np.inf), flat.first_row)
            offered[prospects < prospects[defaults][row_states] - _SAME_CHANCE] = -np.inf
            kept[value] = prospects[defaults] + (is_due & can_begin)
    return attrs.evolve(
        flat,
        varied_rewards=np.concatenate(rewards),
        varied_costs=costs[variants.ravel()] if len(costs) > 1 else None,
        varied_probabilities=chances[variants.ravel()] if len(chances) > 1 else None,
        weighting=weighting_of(flat),
    )
