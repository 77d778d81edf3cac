"""A long-run model whose data vary, as one whose data do not.

Each arm's state takes in the node of the graph, and each budget becomes one for each node, with
the node's share of the limit. The signal's own chain sets the time that any arm spends at each
node, so this is the same LP, and all that solves or checks a plain long run applies to it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..compiled.flat import FlatModel, narrow_dtype
from ..compiled.variants import BlockData
from ..declare.budgets import Budget
from ..support.arrays import Floats, Ints, offsets, owners, spread
from .solver import Answer

if TYPE_CHECKING:
    from ..model import Model


class Lifted:
    """`Model.lifted`. Solve its `model`, and give the answer to `lowered`."""

    def __init__(self, model: Model) -> None:
        self._source, graph = model, model.graph
        nodes, budgets = np.indices(model.stage_limits.shape)
        keys = (np.where(model._averaged, 0, nodes) * len(model.budgets) + budgets).ravel()
        firsts, self._columns = np.unique(keys, return_inverse=True)  # by [node × budget]
        limits = np.bincount(self._columns, (graph.chances[:, None] * model.stage_limits).ravel())
        named = [
            Budget(f"{place} {own.name}", limits[place], overtime=own.overtime)
            for place, own in enumerate(model.budgets[k] for k in budgets.ravel()[firsts].tolist())
        ]
        flat = self._lift(tuple(budget.name for budget in named))
        warm = model.start_prices
        warm = None if warm is None else (warm / graph.weights[:, None]).ravel()[firsts]
        fixed = type(model._fixed)(limits=limits[None].astype(float))
        plain: dict[str, Any] = {"budgets": named, "signal": None, "commitments": (), "words": None}
        self.model = model._with(flat, **plain, _fixed=fixed, _warm_start=warm)

    def lowered(self, answer: Answer) -> Answer:
        """The answer for the model that was lifted."""
        prices = self.by_node(np.abs(answer.prices)) * self._source.graph.weights[:, None]
        bias = None if answer.bias is None else self.by_state(answer.bias)
        return Answer(self.by_row(answer.frequencies), prices, bias)

    def raised(self, frequencies: Floats, prices: Floats, bias: Floats | None) -> Answer:
        """The reverse, from `prices[node, budget]` that are not discounted to step 0."""
        chances = self._source.graph.chances[:, None]
        weights = np.broadcast_to(chances, prices.shape).ravel()
        totals = np.bincount(self._columns, weights * prices.ravel()).astype(float)
        means = totals / np.bincount(self._columns, weights)
        lifted = None if bias is None else bias.ravel()[self._states]
        return Answer((frequencies * chances).ravel()[self._rows], means, lifted)

    def by_node(self, by_column: Floats) -> Floats:
        return by_column[self._columns].reshape(self._source.stage_limits.shape)

    def by_row(self, frequencies: Floats) -> Floats:
        """[node, row], conditional on the node."""
        graph = self._source.graph
        own = np.zeros((graph.size, len(self._source.flat.rewards)))
        own.ravel()[self._rows] = frequencies
        return own / graph.chances[:, None]

    def by_state(self, values: Floats) -> Floats:
        own = np.empty((self._source.graph.size, self._source.flat.n_states))
        own.ravel()[self._states] = values
        return own

    def _lift(self, budgets: tuple[str, ...]) -> FlatModel:
        """Sort the pooled nodes' one MDP by type."""
        flat, graph = self._source.flat, self._source.graph
        data = BlockData(flat, flat.block(0, flat.n_types), graph)
        rewards, moves, first_row = data.pooled()
        types = np.tile(owners(flat.first_state), graph.size)
        self._states = np.argsort(types, kind="stable")
        places = np.argsort(self._states)
        row_places = spread(places, first_row)
        rows = np.argsort(row_places, kind="stable")
        self._rows = rows = rows[np.isfinite(rewards[rows])]
        first_state, moves = flat.first_state * graph.size, moves[rows]
        moves.eliminate_zeros()
        moves.sort_indices()
        by_node = [data.at(node)[1] for node in range(graph.size)]
        costs, nodes = np.zeros((len(rows), len(budgets))), rows // len(flat.rewards)
        columns = self._columns.reshape(self._source.stage_limits.shape)[nodes]
        np.put_along_axis(costs, columns, np.concatenate(by_node)[rows], axis=1)
        sizes = np.diff(first_state)
        start = graph.chain.first[graph.chain.start] * np.diff(flat.first_state)[flat.group_types]
        numbered = {size: tuple(range(size)) for size in set(sizes.tolist())}
        states = [numbered[size] for size in sizes.tolist()]
        return FlatModel(
            first_state=first_state,
            first_row=offsets(np.bincount(row_places[rows])),
            first_entry=moves.indptr.astype(np.int64),
            actions=flat.actions[rows % len(flat.rewards)],
            rewards=rewards[rows],
            costs=costs,
            targets=(places - first_state[types])[moves.indices].astype(narrow_dtype(sizes.max())),
            probabilities=moves.data,
            group_types=flat.group_types,
            group_counts=flat.group_counts,
            group_starts=flat.group_starts + start,
            labels=attrs.evolve(flat.labels, states=states, budgets=budgets, signals=()),
            defaults=self._default_rows(),
        )

    def _default_rows(self) -> Ints | None:
        flat, graph = self._source.flat, self._source.graph
        if flat._defaults is None:
            return None
        idle = flat._defaults[graph.variants % len(flat._defaults)]
        idle = idle + len(flat.rewards) * np.arange(graph.size)[:, None]
        return np.flatnonzero(np.isin(self._rows, idle))[None]
