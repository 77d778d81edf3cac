"""The paper's LP, in Pyomo, with one block for each arm type.

With w_i the share of the arms that have type i, and α_k budget k's limit for each arm:

    maximise    Σ_i w_i Σ_{s,a} y_i(s,a) r_i(s,a)
    subject to  Σ_i w_i Σ_{s,a} y_i(s,a) c_{k,i}(s,a) ≤ α_k              budget[k]
                Σ_a y_i(s,a) = Σ_{s',a'} y_i(s',a') P_i(s | s',a')       balance[i,s]
                Σ_{s,a} y_i(s,a) = 1,  y ≥ 0                             total[i]

With a horizon or a discount γ, each stage t has its own y, budget rows and weight γᵗ in the
objective, and the last adds the terminal values. What leaves a state at stage t must have arrived
from stage t − 1, or have started there. In a pooled stage, the share 1 − γ arrives that way, and
the share γ from the stage itself. The long run above is that stage alone, at γ = 1.

A budget that carries over has rows that cap all its spending so far. A target is a budget too;
in what solvers are given, `overdraft` may exceed it at a penalty.

The scaled form changes only the units of w, r and each c_k, to suit absolute tolerances. It also
measures stage t in units of √γᵗ, so that late steps are lost in neither tolerance.
"""

from __future__ import annotations

import itertools
import operator
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from ...compiled.flat import FlatModel
from ...support.arrays import Floats, owners, spread
from ...support.memory import require_memory
from ..solver import Answer

if TYPE_CHECKING:
    from ...model import Model

_MOST_WORTH = 1e15  # solvers abort on a far larger coefficient; the certificate uses the true one


class _Units(NamedTuple):
    arms: float
    reward: float
    costs: Floats
    stages: Floats


def _units(model: Model, scaled: bool) -> _Units:
    flat, weights = model.flat, model.criterion.weights
    if not scaled:
        return _Units(flat.n_arms, 1.0, np.ones_like(flat.cost_scales), np.ones_like(weights))
    typical_count = np.sqrt(float(flat.counts.min()) * float(flat.counts.max()))
    stages = np.sqrt(model.criterion.discount ** np.arange(len(weights))).clip(1e-5)
    return _Units(typical_count, flat.reward_scale, flat.cost_scales, stages)


def build_lp(model: Model, scaled: bool, minimise: bool) -> Any:
    flat, criterion, units = model.flat, model.criterion, _units(model, scaled)
    size = criterion.n_stages * (len(flat.next_states) + flat.costs.size)
    require_memory(400 * size, "The Pyomo LP of this model")
    moves = flat.transitions(flat.block(0, flat.n_types))
    type_keys, budget_keys, state_keys, row_keys = _keys(model)

    lp = pyo.ConcreteModel(name="wcmdp")
    lp.frequency = pyo.Var(row_keys, domain=pyo.NonNegativeReals)
    variables = list(lp.frequency.values())
    penalty = model.fines * units.costs / units.reward
    penalties = np.outer(criterion.weights / units.stages, penalty).ravel()
    elastic = np.flatnonzero(np.isfinite(penalties))
    if len(elastic):
        lp.overdraft = pyo.Var([budget_keys[row] for row in elastic], domain=pyo.NonNegativeReals)
        variables += lp.overdraft.values()

    gains = np.append(_worth(model, moves, units), -penalties[elastic])
    gains *= -1 if minimise else 1
    (reward,) = _sums([gains.clip(-_MOST_WORTH, _MOST_WORTH) if scaled else gains], variables)
    lp.reward = pyo.Objective(expr=reward, sense=pyo.minimize if minimise else pyo.maximize)

    overdrafts = sparse.eye_array(len(penalties)).tocsc()[:, elastic]
    used = _sums(sparse.hstack([_spending(model, units), -overdrafts]), variables)
    limits = model.carried(model.stage_limits) / units.costs / units.arms * units.stages[:, None]
    lp.budget = _constraints(budget_keys, used, operator.le, limits.ravel())

    flows = _sums(_flows(model, moves, units.stages), variables)
    starts = np.zeros(len(state_keys))
    starts[: flat.n_states] = flat.start_shares * (criterion.n_single > 0)
    lp.balance = _constraints(state_keys, flows, operator.eq, starts)

    if criterion.long_run:
        totals = _sums(_members(flat.first_row[flat.first_state]), variables)
        lp.total = _constraints(type_keys, totals, operator.eq, np.ones(flat.n_types))
    return lp


def read_answer(model: Model, lp: Any) -> Answer:
    """The answer held by a solved, scaled LP, in the model's own units."""
    flat, units = model.flat, _units(model, scaled=True)

    def by_stage(values: Iterable[float | None]) -> Floats:
        return np.array([value or 0.0 for value in values], float).reshape(len(units.stages), -1)

    frequencies = by_stage(variable.value for variable in lp.frequency.values())
    prices = by_stage(map(lp.dual.get, lp.budget.values())) * units.reward / units.costs
    if not model.criterion.long_run:
        prices = model.carried(np.abs(prices * units.stages[:, None])[::-1])[::-1]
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


def _worth(model: Model, moves: Any, units: _Units) -> Floats:
    """The [stage, row] coefficients of the objective."""
    flat, criterion = model.flat, model.criterion
    worth = np.outer(criterion.weights, flat.rewards)
    worth[-1] += criterion.end_weight * (moves @ flat.end_values)
    worth *= _row_weights(flat, units) / units.reward / units.stages[:, None]
    return worth


def _spending(model: Model, units: _Units) -> Any:
    """The [stage × budget, stage × row] matrix of what counts against each limit."""
    flat = model.flat
    in_a_stage = sparse.csr_array((flat.costs / units.costs).T * _row_weights(flat, units))
    spending = sparse.kron(sparse.eye_array(len(units.stages)), in_a_stage)
    if model.carries.any():
        earlier = np.tril(units.stages[:, None] / units.stages, -1)
        spending += sparse.kron(earlier, in_a_stage * model.carries[:, None])
    return spending


def _flows(model: Model, moves: Any, units: Floats) -> Any:
    """The [stage × state, stage × row] matrix of what leaves less what arrives."""
    criterion, members = model.criterion, _members(model.flat.first_row)
    size, discount = criterion.n_stages, criterion.discount
    pooled = (np.arange(size) >= criterion.n_single).astype(float)
    fresh = 1 - discount * pooled  # the share that comes from the stage before
    flows = sparse.kron(sparse.diags_array(fresh), members)
    flows += sparse.kron(sparse.diags_array(discount * pooled), _net_outflow(model.flat, moves))
    if size > 1:
        arriving = sparse.diags_array(fresh[1:] * units[1:] / units[:-1], offsets=-1)
        flows -= sparse.kron(arriving, moves.T)
    return flows


def _members(starts: Any) -> Any:
    """The [run, member] matrix of ones."""
    return sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts))


def _net_outflow(flat: FlatModel, moves: Any) -> Any:
    """The [state, row] matrix for a stage that feeds itself, with no 1 − p to lose digits."""
    moves = moves.copy()
    moves.data = moves.data * (moves.indices != spread(owners(flat.first_row), flat.first_entry))
    return _members(flat.first_row) * moves.sum(axis=1) - moves.T


def _keys(model: Model) -> list[list[Any]]:
    """Of the types, budgets, states and rows. In a total, the last three open with the stage."""
    flat, labels = model.flat, model.flat.labels
    types, budgets = (_safe((name,) for name in own) for own in (labels.types, labels.budgets))
    states = _safe((*name, s) for name, own in zip(types, labels.states, strict=True) for s in own)
    row_states = owners(flat.first_row)
    row_types = owners(flat.first_state)[row_states]
    rows = zip(row_types.tolist(), row_states.tolist(), flat.actions.tolist(), strict=True)
    keys: list[list[Any]] = [budgets, states]
    keys.append(_safe((*states[s], labels.actions[t][a]) for t, s, a in rows))
    if not model.criterion.long_run:
        stages = range(model.criterion.n_stages)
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
