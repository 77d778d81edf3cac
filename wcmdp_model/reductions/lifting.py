"""A long-run problem whose data vary, as one whose data do not.

Each arm's state takes in the node of the graph, and each budget becomes one for each node, with
the node's share of the limit. The signal's own chain sets the time that any arm spends at each
node, so this is the same LP, and all that solves or checks a plain long run applies to it.
"""

import attrs
import numpy as np

from ..compiled.answers import Answer, Certified
from ..compiled.constraints import Constraint
from ..compiled.criterion import Criterion
from ..compiled.flat import FlatModel, narrow_dtype
from ..compiled.graph import graph_of
from ..compiled.problem import Problem
from ..compiled.variants import BlockData, Varied
from ..support.arrays import Floats, Ints, frozen, offsets, owners, spread
from . import Reduction


def lifting_of(standard: Problem) -> "Lifting":
    """Already applied. Take it from `standard.derived(lifting_of)`."""
    (lifting := Lifting()).apply(standard)
    return lifting


class Lifting(Reduction):
    """For a standard form. `problem` is the lifted one."""

    def apply(self, problem: Problem) -> Problem:
        self._source, graph = problem, problem.graph
        nodes, budgets = np.indices(problem.stage_limits.shape)
        keys = (np.where(problem.averaged, 0, nodes) * len(problem.budgets) + budgets).ravel()
        _, self._firsts, self._columns, _ = np.unique_all(keys)  # by [node × budget]
        limits = np.bincount(self._columns, (graph.chances[:, None] * problem.stage_limits).ravel())
        sources = (problem.budgets[k] for k in budgets.ravel()[self._firsts].tolist())
        columns = tuple(
            Constraint(
                f"{place} {each.name}",
                np.full(1, limits[place], float),
                place,
                penalty=each.penalty,
            )
            for place, each in enumerate(sources)
        )
        flat = self._lift(tuple(column.name for column in columns))
        self.problem = Problem(flat, graph_of(Criterion()), columns)
        return self.problem

    def invert(self, optimum: Certified) -> Certified:
        flat, variants = self._source.flat, self._source.graph.variants
        frequencies, costs = self.by_row(optimum.frequencies[0]), Varied.of(flat).costs
        arms = frequencies * spread(flat.counts, flat.first_row[flat.first_state])
        by_node = zip(arms, variants % len(costs), strict=True)
        return optimum._replace(
            frequencies=frozen(frequencies),
            prices=frozen(self.by_node(optimum.prices[0])),
            usage=frozen(np.array([taking @ costs[variant] for taking, variant in by_node])),
        )

    def start(self, prices: Floats) -> Floats:
        """A warm start for the lifted problem, from the `prices` of an answer to the other."""
        lifted: Floats = (prices / self._source.graph.weights[:, None]).ravel()[self._firsts]
        return lifted

    def lowered(self, answer: Answer) -> Answer:
        """A solver's answer, for the problem that was lifted."""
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
