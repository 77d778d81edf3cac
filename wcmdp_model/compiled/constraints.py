"""The one table of constraints: budgets, caps within them, and each side of a target.

Each says that what the arms use of something is at most a limit, at each node of the graph.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..support.arrays import Bools, Floats, Ints, frozen, spread
from ..support.presentation.text import quoted
from .flat import FlatModel
from .graph import Graph
from .variants import Varied, rows_of_types, variant_of


class Share(NamedTuple):
    """A compiled target, or a side constraint: a sum over the arms that must hold on average.

    A target's figure is a share of the arms. A side constraint's is a total, in its own units.
    """

    name: str
    types: Bools  # those that it covers
    rows: Bools  # those that count toward it
    states: Bools | None  # likewise, if it is on states alone
    from_step: int
    at_least: float | None
    at_most: float | None
    weights: Floats | None = None  # [type], with a mean of 1 over the arms that it covers
    uses: Floats | None = None  # [row] of a side constraint, from -1 to 1
    unit: float = 1.0  # of those uses
    scale: float = 1.0  # the greatest size that its figure could have

    @property
    def title(self) -> str:
        kind = "Target" if self.uses is None else "Side constraint"
        return f"{kind} {quoted(self.name)}"

    def shown(self, figure: float) -> str:
        """As a percentage, or as a total."""
        return f"{100 * figure:.6g}%" if self.uses is None else f"{figure:z,.6g}"

    @property
    def aim(self) -> str:
        """In words."""
        sides = {"at least": self.at_least, "at most": self.at_most}
        given = (f"{word} {self.shown(side)}" for word, side in sides.items() if side is not None)
        how = " by weight" * (self.weights is not None)
        return " and ".join(given) + how + f", from step {self.from_step:,}" * bool(self.from_step)

    @property
    def type_weights(self) -> Floats:
        """What one arm of each type counts for: 0 if it is not covered."""
        return self.types.astype(float) if self.weights is None else self.weights

    def arms(self, flat: FlatModel) -> float:
        """The count for which its figure is 1. For a target, that is the arms that it covers."""
        return int(flat.counts[self.types].sum()) if self.uses is None else 1 / self.unit

    def span(self, flat: FlatModel) -> float:
        """A change in the count that is enough to meet it, whatever the arms do."""
        return self.arms(flat) if self.uses is None else 3.0 * flat.n_arms

    def amounts(self, flat: FlatModel) -> Floats:
        """What an arm that takes each row adds to the count."""
        if self.uses is not None:
            return self.uses
        rows = flat.first_row[flat.first_state]
        amounts: Floats = self.rows * self.type_weights.repeat(rows[1:] - rows[:-1])
        return amounts


class Constraint(NamedTuple):
    """Its use is a `column` of the model's costs, or else its own `amounts`.

    Either counts only for the rows of its `types`, if it has any, so a cap stores no figures.
    """

    name: str  # of its budget or its target
    limits: Floats  # [node]; infinite where it does not hold
    column: int | None = None
    types: Bools | None = None
    amounts: Floats | None = None  # [variant or 1, row of those types]
    penalty: float = math.inf  # for each unit beyond the limit
    carries: bool = False  # whether what is left joins the next step's limit
    share: Share | None = None  # of a target, which holds in expectation and not on every path
    is_floor: bool = False  # whether it is a target's floor, and so has negative amounts
    totals: Floats | None = None  # [step, value of the signal] of a budget; the last step holds on
    every: int = 1  # the steps of a window. Its first has its total, and its last loses the rest

    def rows(self, flat: FlatModel) -> Ints | slice:
        return slice(None) if self.types is None else rows_of_types(flat, self.types.nonzero()[0])

    def use(self, flat: FlatModel) -> Floats:
        """[variant or 1, row]."""
        rows, own = self.rows(flat), self.amounts
        if own is None:
            own = Varied.of(flat).costs[:, rows, self.column]
        use = np.zeros((len(own), len(flat.rewards)))
        use[:, rows] = own
        return use


def limits_by_node(totals: Floats, graph: Graph) -> Floats:
    """[node, budget], from `totals[step, value, budget]`. A pooled node has the last limits."""
    steps = np.where(graph.stages < graph.criterion.n_single, graph.stages, len(totals))
    values = graph.chain.values[graph.memories]
    return frozen(totals[np.minimum(steps, len(totals) - 1), values])


def instalments(graph: Graph, every: Ints) -> Floats:
    """[node, budget]: the part of its total that each node is given.

    A window's first step has it all. A pooled node has the (discounted) mean of a window's steps.
    """
    discount = graph.criterion.discount
    means = 1 / every if discount == 1 else (1 - discount) / (1 - discount**every)
    opening = graph.stages[:, None] % every == 0
    return frozen(np.where(np.arange(graph.size)[:, None] < graph.n_single, opening, means))


def stacked_totals(budgets: Sequence[Constraint], n_values: int) -> Floats:
    """[step, value of the signal, budget], as far as any budget lists its limits."""
    tables = [budget.totals for budget in budgets if budget.totals is not None]
    steps = np.arange(max(map(len, tables), default=1))
    totals = np.empty((len(steps), n_values, len(tables)))
    for place, table in enumerate(tables):
        totals[..., place] = table[np.minimum(steps, len(table) - 1)]
    return frozen(totals)


def sides_of(
    flat: FlatModel, graph: Graph, shares: Sequence[Share], ends: bool
) -> Iterator[Constraint]:
    """The constraints of targets. With `ends`, those on states hold after the last stage too."""
    steps = np.where(graph.stages < graph.criterion.n_single, graph.stages, math.inf)
    for share in shares:
        measures = [(share.amounts(flat)[None], steps >= share.from_step)]
        if ends and share.states is not None:
            variants = range(len(Varied.of(flat).probabilities))
            arriving = [arrivals(variant_of(flat, variant), share.states) for variant in variants]
            weights = spread(share.type_weights, flat.first_row[flat.first_state])
            measures.append((weights * np.array(arriving), steps == steps[-1]))
        rows, arms = rows_of_types(flat, share.types.nonzero()[0]), share.arms(flat)
        far = arms if share.uses is None else share.span(flat) / 2  # more than any count
        for counted, holds in measures:
            for sign, side in (-1, share.at_least), (1, share.at_most):
                if side is not None:
                    limits = np.where(holds, np.clip(sign * side * arms, -far, far), math.inf)
                    own = share.types, sign * counted[:, rows]
                    yield Constraint(share.name, limits, None, *own, share=share, is_floor=sign < 0)


def arrivals(flat: FlatModel, states: Bools) -> Floats:
    """The chance that each row leads to one of `states`."""
    return np.concatenate([flat.transitions(b) @ states[b.states] for b in flat.blocks()])


def use_of(flat: FlatModel, constraints: Sequence[Constraint]) -> Floats:
    """Dense, as [variant or 1, row, constraint]."""
    uses = [constraint.use(flat) for constraint in constraints]
    dense = np.empty((max(map(len, uses), default=1), len(flat.rewards), len(uses)))
    for column, use in enumerate(uses):
        dense[..., column] = use
    return dense


def sums_of(graph: Graph, keeps: Bools, averaged: Bools) -> Any:
    """The sparse matrix from use by [node × constraint] to what counts against each limit.

    A balance flows along the arcs from where `keeps[node, constraint]`. An `averaged` constraint
    holds on average over a stage's nodes. None if each node's own use is what counts.
    """
    carries = keeps.any(axis=0)
    if not (carries.any() or averaged.any()):
        return None
    from scipy import sparse

    own = sparse.eye_array(graph.size)
    sums = sparse.kron(own, np.diag(1.0 * (~carries & ~averaged)))
    for pattern in np.unique(keeps[:, carries], axis=1).T:
        earlier = np.linalg.inv((own - graph.inflow * pattern).toarray())
        sums += sparse.kron(np.tril(earlier), np.diag(1.0 * (pattern == keeps.T).all(axis=1)))
    if averaged.any():
        stages = sparse.csr_array((np.ones(graph.size), (np.arange(graph.size), graph.stages)))
        sums += sparse.kron(stages @ stages.T * graph.chances, np.diag(1.0 * averaged))
    sums = sparse.csr_array(sums)
    sums.eliminate_zeros()
    return sums


def with_columns(flat: FlatModel, costs: Floats, names: Sequence[str], **changes: Any) -> FlatModel:
    """`flat` with other `costs[variant or 1, row, budget]`. All its other arrays are shared."""
    return attrs.evolve(
        flat,
        costs=costs.max(axis=0) if len(costs) > 1 else costs[0],
        varied_costs=costs if len(costs) > 1 else None,
        labels=attrs.evolve(flat.labels, budgets=tuple(names)),
        weighting=None,
        **changes,
    )
