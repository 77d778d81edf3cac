"""The paper's LP, in Pyomo, with one block for each arm type.

With w_i the share of the arms that have type i, and α_k budget k's limit for each arm:

    maximise    Σ_i w_i Σ_{s,a} y_i(s,a) r_i(s,a)
    subject to  Σ_i w_i Σ_{s,a} y_i(s,a) c_{k,i}(s,a) ≤ α_k              budget[k]
                Σ_a y_i(s,a) = Σ_{s',a'} y_i(s',a') P_i(s | s',a')       balance[i,s]
                Σ_{s,a} y_i(s,a) = 1,  y ≥ 0                             total[i]

In general each node n of the graph of time has its own y, budget rows and weight in the objective,
and those at a horizon's end add the terminal values. What leaves a state at a node must have
arrived from the nodes before it, or have started there. The long run above is one node with a loop.

A budget that carries over has rows that cap all its spending so far. A target is a budget too.
For those, and for overtime, `overdraft` may exceed the limit at a penalty.

The scaled form changes only the units of w, r and each c_k, to suit absolute tolerances. It also
measures a node in the root of its weight, so that late steps are lost in neither tolerance.
"""

import itertools
import operator
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from ..compiled.answers import Answer
from ..compiled.flat import FlatModel
from ..compiled.problem import Problem
from ..compiled.variants import BlockData
from ..support.arrays import Floats, owners, spread
from ..support.memory import require_memory

_MOST_WORTH = 1e15  # solvers abort on a far larger coefficient; the certificate uses the true one


class _Units(NamedTuple):
    arms: float
    reward: float
    costs: Floats
    stages: Floats


def _units(problem: Problem, scaled: bool) -> _Units:
    flat, weights = problem.flat, problem.graph.weights
    if not scaled:
        return _Units(flat.n_arms, 1.0, np.ones_like(flat.cost_scales), np.ones_like(weights))
    typical_count = np.sqrt(float(flat.counts.min()) * float(flat.counts.max()))
    stages = np.sqrt(problem.criterion.discount**problem.graph.stages * problem.graph.chances).clip(
        1e-5
    )
    return _Units(typical_count, flat.reward_scale, flat.cost_scales, stages)


def build_lp(problem: Problem, scaled: bool, minimise: bool) -> Any:
    flat, graph, units = problem.flat, problem.graph, _units(problem, scaled)
    size = len(graph.heads) * len(flat.next_states) + graph.size * np.count_nonzero(flat.costs)
    require_memory(400 * int(size), "The Pyomo LP of this model")
    data = BlockData(flat, flat.block(0, flat.n_types), graph)
    rewards, costs, moves = zip(*map(data.at, range(graph.size)), strict=True)
    type_keys, budget_keys, state_keys, row_keys = _keys(problem)

    lp = pyo.ConcreteModel(name="wcmdp")
    lp.frequency = pyo.Var(row_keys, domain=pyo.NonNegativeReals)
    variables = list(lp.frequency.values())
    for forbidden in np.flatnonzero(np.isinf(rewards)).tolist():
        variables[forbidden].setub(0)
    penalty = problem.fines * units.costs / units.reward
    penalties = np.outer(graph.weights / units.stages, penalty).ravel()
    elastic = np.flatnonzero(np.isfinite(penalties))
    if len(elastic):
        lp.overdraft = pyo.Var([budget_keys[row] for row in elastic], domain=pyo.NonNegativeReals)
        variables += lp.overdraft.values()

    gains = np.append(_worth(problem, rewards, moves, units), -penalties[elastic])
    gains *= -1 if minimise else 1
    (reward,) = _sums([gains.clip(-_MOST_WORTH, _MOST_WORTH) if scaled else gains], variables)
    lp.reward = pyo.Objective(expr=reward, sense=pyo.minimize if minimise else pyo.maximize)

    overdrafts = sparse.eye_array(len(penalties)).tocsc()[:, elastic]
    used = _sums(sparse.hstack([_spending(problem, costs, units), -overdrafts]), variables)
    limits = (
        problem.carried(problem.stage_limits) / units.costs / units.arms * units.stages[:, None]
    )
    lp.budget = _constraints(budget_keys, used, operator.le, limits.ravel())

    flows = _sums(_flows(problem, moves, units.stages), variables)
    starts = np.zeros(len(state_keys))
    starts[: flat.n_states] = flat.start_shares * (graph.n_single > 0) * units.stages[0]
    lp.balance = _constraints(state_keys, flows, operator.eq, starts)

    if not graph.n_single:  # The balance equations carry one node's totals to the others.
        likeliest = np.eye(1, graph.size, int(graph.chances.argmax())) / units.stages
        members = _members(flat.first_row[flat.first_state])
        totals = _sums(sparse.kron(likeliest, members, "csr"), variables)
        lp.total = _constraints(type_keys, totals, operator.eq, np.ones(flat.n_types))
    return lp


def read_answer(problem: Problem, lp: Any) -> Answer:
    """The answer held by a solved, scaled LP, in the model's own units."""
    flat, units = problem.flat, _units(problem, scaled=True)

    def by_stage(values: Iterable[float | None]) -> Floats:
        return np.array([value or 0.0 for value in values], float).reshape(len(units.stages), -1)

    frequencies = by_stage(variable.value for variable in lp.frequency.values())
    prices = by_stage(map(lp.dual.get, lp.budget.values())) * units.reward / units.costs
    if not problem.steady:
        prices = np.abs(prices * units.stages[:, None])
        if problem.sums is not None:
            prices = (prices.ravel() @ problem.sums).reshape(prices.shape)
        return Answer(frequencies / units.stages[:, None], prices)
    bias = by_stage(map(lp.dual.get, lp.balance.values())) * units.reward
    weights = spread(flat.counts / units.arms, flat.first_state)
    return Answer(frequencies[0], prices[0], bias[0] / weights)


def _sums(matrix: Any, variables: Sequence[Any]) -> Iterator[Any]:
    """Each row of `matrix` times the variables, as a Pyomo expression."""
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    for start, stop in itertools.pairwise(rows.indptr):
        pairs = zip(rows.data[start:stop].tolist(), rows.indices[start:stop], strict=True)
        terms = [MonomialTermExpression((value, variables[column])) for value, column in pairs]
        yield LinearExpression(terms or [MonomialTermExpression((0.0, variables[0]))])


def _constraints(
    keys: Sequence[Any], sums: Iterable[Any], relation: Callable[[Any, float], Any], sides: Floats
) -> Any:
    by_key = dict(zip(keys, map(relation, sums, sides.tolist()), strict=True))
    index = [key if len(key) > 1 else key[0] for key in keys]
    return pyo.Constraint(index, rule=lambda _, *key: by_key[key])


def _row_weights(flat: FlatModel, units: _Units) -> Floats:
    """The w of each row's type."""
    return spread(flat.counts / units.arms, flat.first_row[flat.first_state])


def _worth(
    problem: Problem, rewards: Sequence[Floats], moves: Sequence[Any], units: _Units
) -> Floats:
    """The [node, row] coefficients of the objective."""
    flat, graph = problem.flat, problem.graph
    worth = np.where(np.isinf(rewards), 0, rewards) * graph.weights[:, None]
    for node in np.unique(owners(graph.first_arc)[graph.heads == graph.size]).tolist():
        ending = problem.criterion.end_weight * (moves[node] @ flat.end_values)
        worth[node] += graph.chances[node] * ending
    worth *= _row_weights(flat, units) / units.reward / units.stages[:, None]
    return worth


def _spending(problem: Problem, costs: Sequence[Floats], units: _Units) -> Any:
    """The [node × budget, node × row] matrix of what counts against each limit."""
    weights = _row_weights(problem.flat, units)
    spending = sparse.block_diag([sparse.csr_array(own.T) for own in costs], "csr")
    spending = sparse.diags_array(np.tile(1 / units.costs, len(costs))) @ spending
    if problem.sums is not None:
        scales = np.repeat(units.stages, len(units.costs))
        spending = (
            sparse.diags_array(scales) @ problem.sums @ sparse.diags_array(1 / scales) @ spending
        )
    return spending @ sparse.diags_array(np.tile(weights, len(costs)))


def _flows(problem: Problem, moves: Sequence[Any], units: Floats) -> Any:
    """The [node × state, node × row] matrix of what leaves less what arrives."""
    graph, members = problem.graph, _members(problem.flat.first_row)
    staying = graph.inflow.diagonal()
    others = graph.inflow - sparse.diags_array(staying)
    fresh = np.where(staying > 0, others.sum(axis=1), 1)  # 1 − staying, with no digits lost
    leaving = [
        fresh[node] * members + (own * _net_outflow(problem.flat, moves[node]) if own else 0)
        for node, own in enumerate(staying.tolist())
    ]
    scaled = sparse.diags_array(units) @ others @ sparse.diags_array(1 / units)
    arriving = sparse.kron(scaled, sparse.eye_array(members.shape[0]), "csr")
    return sparse.block_diag(leaving) - arriving @ sparse.block_diag([own.T for own in moves])


def _members(starts: Any) -> Any:
    """The [run, member] matrix of ones."""
    return sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts))


def _net_outflow(flat: FlatModel, moves: Any) -> Any:
    """The [state, row] matrix for a stage that feeds itself, with no 1 − p to lose digits."""
    moves = moves.copy()
    moves.data = moves.data * (moves.indices != spread(owners(flat.first_row), flat.first_entry))
    return _members(flat.first_row) * moves.sum(axis=1) - moves.T


def _keys(problem: Problem) -> list[list[Any]]:
    """Of the types, budgets, states and rows. With several nodes, the last three open with it."""
    flat, labels = problem.flat, problem.flat.labels
    types, budgets = (_safe((name,) for name in own) for own in (labels.types, labels.budgets))
    states = _safe((*name, s) for name, own in zip(types, labels.states, strict=True) for s in own)
    row_states = owners(flat.first_row)
    row_types = owners(flat.first_state)[row_states]
    rows = zip(row_types.tolist(), row_states.tolist(), flat.actions.tolist(), strict=True)
    keys: list[list[Any]] = [budgets, states]
    keys.append(_safe((*states[s], labels.actions[t][a]) for t, s, a in rows))
    if not problem.steady:
        stages = range(problem.graph.size)
        keys = [[(stage, *key) for stage in stages for key in own] for own in keys]
    return [types, *keys]


def _safe(keys: Iterable[tuple[Hashable, ...]]) -> list[tuple[str, ...]]:
    """Labels cut down to what LP and MPS files allow, and still distinct once joined by '_'."""
    taken: set[str] = set()
    safe = []
    for position, key in enumerate(keys):
        parts = [re.sub(r"\W", "_", str(label), flags=re.ASCII)[:60] for label in key]
        parts[-1] = parts[-1][:40]
        while "_".join(parts) in taken:
            parts[-1] += f"_{position}"
        taken.add("_".join(parts))
        safe.append(tuple(parts))
    return safe
