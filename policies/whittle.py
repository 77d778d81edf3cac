"""Whittle's index policy, with exact indices for the long-run average or under a discount.

At a price λ, acting in state s beats idling by a(s) − λ·b(s), for as long as the policy stays the
same. Start by acting everywhere, and raise λ. The next state to break even has its index there,
and idles from then on. That changes one row of the policy's equations, so a and b take a rank-one
update. The arm is indexable if no idle state ever wants to act again.

Where some policy on the way has several recurrent classes, the average-reward equations are
singular. Where a state has a = b = 0, "now" ties with "later" over a whole interval of prices. In
both cases the arm's indices are the limit of the discounted ones, taken at a discount of 1 − 10⁻⁷.
A discount only scales the moves, and the equations are then never singular.
"""

from collections.abc import Hashable

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Block, Bools, Floats, Ints, batches, densify, spread

from .common.ranked import IndexPolicy, IndexTables, advantages, index_tables
from .common.refusals import active_rows, beyond_plain_budgets, not_a_bandit

__all__ = ["WhittlePolicy"]

MOST_STATES = 5000  # the work is cubic
_DELAY = 96  # updates, which are then made together as one product of matrices
_TINY, _SINGULAR = 1e-9, 1e13
_TINY_IN_A_TIE = 1e-12  # the discount parts the two sides by only 10⁻⁷ of their size
_DISCOUNT = 1 - 1e-7


class WhittlePolicy(IndexPolicy):
    """Serves arms by falling Whittle index.

    A budget need not be spent. An arm with a negative index is served, after the others, only if
    acting still beats idling at the LP's prices.
    """

    takes_variation = False

    @classmethod
    def refusal(cls, solution: wm.Solution) -> str | None:
        found = beyond_plain_budgets(solution.model) or _indices_or_refusal(solution.model)
        return found if isinstance(found, str) else None

    def indices(self, arm_type: Hashable) -> Floats:
        """The index of each state, as a price of the budget; -inf where the arm cannot act."""
        flat = self.model.flat
        index = flat.type_index(arm_type)
        return _indices(self.solution)[flat.first_state[index] : flat.first_state[index + 1]].copy()

    def _tables(self) -> IndexTables:
        return self.current_solution.derived(_by_index)


def _by_index(solution: wm.Solution) -> IndexTables:
    flat = solution.model.flat
    by_row = spread(_indices(solution), flat.first_row)
    worthwhile = (by_row > 0) | (advantages(flat, solution.row_values) > 0)
    return index_tables(flat, np.where(worthwhile, 1.0, -1.0) * flat.costly, by_row)


def _indices(solution: wm.Solution) -> Floats:
    indices = _indices_or_refusal(solution.model)
    assert not isinstance(indices, str)
    return indices


def _indices_or_refusal(model: wm.Model) -> Floats | str:
    if model.criterion.kind == "horizon":
        return (
            "its indices are for arms that go on for ever, and the model has a horizon. "
            "'priority' has an index for each step."
        )
    known, discount = model.flat.derived(_by_discount), model.criterion.discount
    if discount not in known:
        known[discount] = not_a_bandit(model) or _find_indices(model.flat, discount)
    return known[discount]


def _by_discount(_: wm.FlatModel) -> dict[float, Floats | str]:
    """Indices do not depend on the step or the limits, so all the arms' solutions share them."""
    return {}


def _find_indices(flat: wm.FlatModel, discount: float) -> Floats | str:
    sizes, indices = np.diff(flat.first_state), np.empty(flat.n_states)
    if sizes.max() > MOST_STATES:
        name = flat.labels.types[int(sizes.argmax())]
        return f"arm {name!r} has {sizes.max():,} states, and the limit is {MOST_STATES:,}."
    for block in flat.blocks():
        for types, states in batches(block):
            moves, rewards, costs = _dense(flat, block, states)
            moves *= discount
            found, indexable, singular, tied = _sweep(moves, rewards, costs, _TINY)
            for again, tiny in (singular, _TINY), (tied & ~singular, _TINY_IN_A_TIE):
                if again.any():
                    arms = _DISCOUNT * moves[:, again], rewards[:, again], costs[again]
                    found[again], indexable[again], *_ = _sweep(*arms, tiny)
            if not indexable.all():
                name = flat.labels.types[block.types.start + types[indexable.argmin()]]
                return f"arm {name!r} is not indexable."
            indices[block.states][states] = found
    indices *= flat.reward_scale / flat.cost_scales[0]
    return indices


def _dense(flat: wm.FlatModel, block: Block, states: Ints) -> tuple[Floats, Floats, Floats]:
    """Moves and rewards as [idle or act, type, state, ...], and the costs of acting."""
    both = flat.idle_rows, flat.derived(active_rows)
    rows = np.stack([each[block.states][states] for each in both]) - block.rows.start
    rewards = flat.rewards[block.rows][rows] / flat.reward_scale
    costs = flat.costs[block.rows, 0][rows[1]] / flat.cost_scales[0]
    return densify(flat.transitions(block), rows, states), rewards, costs


def _sweep(
    moves: Floats, rewards: Floats, costs: Floats, tiny: float
) -> tuple[Floats, Bools, Bools, Bools]:
    """For arms of one size: the indices [type, state], and which are indexable, singular or tied.

    A b within `tiny` of 0 is 0.
    """
    types, size = np.arange(len(costs)), costs.shape[1]
    system, change = np.eye(size) - moves[1], moves[1] - moves[0]
    system[..., 0], change[..., 0] = 1, 0  # the gain takes the column of state 0, whose bias is 0
    inverse, singular = _inverted(system)
    effects = change @ inverse  # of a reward in each state, on each state's a
    del system, change, inverse
    a = rewards[1] - rewards[0] + np.einsum("tij,tj->ti", effects, rewards[1])
    b = costs + np.einsum("tij,tj->ti", effects, costs)
    acting, price = costs > 0, np.full(len(costs), -1e12)
    indices = np.where(acting, np.inf, -np.inf)
    indexable = ~(acting & (b < -100 * _TINY)).any(axis=1)  # such a state idles at a very low price
    tied = np.zeros(len(costs), bool)
    delayed = _Delayed(effects)
    for _ in range(size):
        level = np.abs(b) <= tiny
        tied |= (level & (np.abs(a) <= tiny) & (costs > 0)).any(axis=1)
        even = np.divide(a, b, out=np.full_like(a, np.inf), where=acting & (b > tiny))
        even[acting & level & (a <= tiny)] = -np.inf
        state = even.argmin(axis=1)
        price = np.maximum(price, even[types, state])
        at = np.minimum(price, 1e12)[:, None]
        regained = a - at * b > 100 * _TINY * (1 + np.abs(at) + np.abs(a))
        indexable &= ~(regained & (costs > 0) & ~acting).any(axis=1) | ~acting.any(axis=1)
        live = np.isfinite(price)
        indices[types[live], state[live]] = price[live]
        acting[types[live], state[live]] = False
        column, row = delayed.cross(state)
        pivot = np.where(live & acting.any(axis=1), 1 + column[types, state], np.inf)
        singular |= np.abs(pivot) < 1e-11
        column /= np.where(singular, np.inf, pivot)[:, None]
        a, b = a - column * a[types, state, None], b - column * b[types, state, None]
        delayed.subtract(column, row)
    return indices, indexable, singular, tied


def _inverted(systems: Floats) -> tuple[Floats, Bools]:
    """The inverses, with the identity for the matrices that are singular; and which those are."""
    try:
        inverses = np.linalg.inv(systems)
        norms = [np.abs(each).sum(axis=1).max(axis=1) for each in (systems, inverses)]
        singular = ~(norms[0] * norms[1] <= _SINGULAR)
    except np.linalg.LinAlgError:
        singular = np.linalg.cond(systems, 1) > _SINGULAR
        systems[singular] = np.eye(systems.shape[1])
        inverses = np.linalg.inv(systems)
    if singular.any():
        inverses[singular] = np.eye(systems.shape[1])
    return np.asarray(inverses, float), singular


class _Delayed:
    """Matrices [type, row, column] under rank-one updates, which one by one would be slow."""

    def __init__(self, matrices: Floats) -> None:
        count, size, _ = matrices.shape
        self._matrices, self._types, self._held = matrices, np.arange(count), 0
        self._columns, self._rows = np.empty((2, count, min(size, _DELAY), size))

    def cross(self, states: Ints) -> tuple[Floats, Floats]:
        """For each type, the column and the row of one state."""
        types, columns, rows = (
            self._types,
            self._columns[:, : self._held],
            self._rows[:, : self._held],
        )
        column = self._matrices[types, :, states] - (rows[types, None, :, states] @ columns)[:, 0]
        return column, self._matrices[types, states] - (columns[types, None, :, states] @ rows)[
            :, 0
        ]

    def subtract(self, column: Floats, row: Floats) -> None:
        self._columns[:, self._held], self._rows[:, self._held] = column, row
        self._held = (self._held + 1) % self._rows.shape[1]
        if not self._held:
            self._matrices -= self._columns.transpose(0, 2, 1) @ self._rows
