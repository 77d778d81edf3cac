"""Priority policies: the LP index, or the user's own scores or ordering."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, owners

from .common.prices import lp_prices
from .common.ranked import IndexPolicy, IndexTables, advantages, index_tables

__all__ = ["PriorityPolicy"]

Scores: TypeAlias = Mapping[Hashable, float] | Callable[[Hashable, Hashable], float] | ArrayLike

_SLACK_PRICE = 1e-9  # a budget that is slack on average can still run out in one step
_REMEMBERED_SCORES = 4  # so that a search over many does not fill the memory


class PriorityPolicy(IndexPolicy):
    """Serves arms by the LP index: an action's advantage over idling, over its priced cost.

    Each arm wants the actions that beat idling, in the order of advantage less priced cost.
    With a horizon or a discount, the advantages and the prices are each step's own.

    To rank the states yourself, give one of:

    - `scores`: a mapping by state or by (type name, state), a function of (type name, state), or
      an array [state] or [type, state]. An arm whose score is negative or missing idles. With an
      array [type, state, action], the scores also choose the action.
    - `order`: states or (type name, state) pairs, most urgent first. Arms in other states idle.
    """

    def __init__(
        self,
        solution: wm.Solution,
        seed: int | None = 0,
        scores: Scores | None = None,
        order: Sequence[Hashable] | None = None,
    ) -> None:
        super().__init__(solution, seed)
        if order is not None:
            if scores is not None:
                raise wm.PolicyError("Policy 'priority': give scores or order, not both.")
            scores = {state: 1 / place for place, state in enumerate(dict.fromkeys(order), 1)}
        self._scores = None if scores is None else _score_table(self.model.flat, scores)
        if self._scores is not None:
            key = self._scores.shape, self._scores.tobytes()
            self._by_step = self.solution.derived(_tables_by_scores)(key)
            self._tables()  # refuses bad scores now

    def settings(self) -> Mapping[str, Any]:
        return {"scores": self._scores, "order": None}

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: wm.Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """Each type keeps its scores."""
        rest = super().options_for({**options, "scores": None}, solution, arms, types)
        if (scores := options.get("scores")) is None:
            return rest
        within = tuple(map(slice, _full_shape(solution.model.flat)[: scores.ndim]))
        return {**rest, "scores": scores[types][within]}

    def _tables(self) -> IndexTables:
        now = self.current_solution
        if self._scores is None:
            return now.derived(_by_lp_index)
        if now not in self._by_step:
            self._by_step[now] = _by_scores(now, self._scores)
        return self._by_step[now]


def _tables_by_scores(_: wm.Solution) -> Callable[[Hashable], dict[wm.Solution, IndexTables]]:
    """Where the replications that have the same scores keep each step's tables."""
    return functools.lru_cache(_REMEMBERED_SCORES)(lambda scores: {})


def _priced_costs(solution: wm.Solution) -> Floats:
    flat = solution.model.flat
    least = _SLACK_PRICE * flat.reward_scale / flat.cost_scales
    return flat.costs @ np.maximum(lp_prices(solution), least)


def _by_lp_index(solution: wm.Solution) -> IndexTables:
    flat = solution.model.flat
    gains, charges = advantages(flat, solution.row_values), _priced_costs(solution)
    useful = (gains > 0) & (charges > 0)
    indices = np.divide(gains, charges, out=np.zeros_like(gains), where=useful)
    # The shift puts free actions last: one that is not worth its price beats not spending.
    values = np.where(useful, gains - charges + charges.max(), gains)
    return index_tables(flat, values, indices)


def _by_scores(solution: wm.Solution, table: Floats) -> IndexTables:
    flat, by_action = solution.model.flat, table.ndim == 3
    states = owners(flat.first_row)
    types = owners(flat.first_state)[states]
    indices = table[(types, states - flat.first_state[types], flat.actions)[: table.ndim]]
    if np.isnan(indices).any():
        where = flat.row_place(int(np.isnan(indices).argmax()))
        raise wm.PolicyError(f"Policy 'priority': a score is NaN. {where}.")
    worth = indices if by_action else solution.row_values - _priced_costs(solution)
    values = np.unique(worth, return_inverse=True)[1].astype(float) + 1
    values[(indices < 0) | ~flat.costly] = -1
    values[flat.idle_rows] = 0
    return index_tables(flat, values, indices)


def _full_shape(flat: wm.FlatModel) -> tuple[int, int, int]:
    return flat.n_types, max(map(len, flat.labels.states)), max(map(len, flat.labels.actions))


def _score_table(flat: wm.FlatModel, scores: Scores) -> Floats:
    """The scores as [type, state] or [type, state, action]."""
    labels = flat.labels
    if hasattr(scores, "to_dict") and np.ndim(scores) == 1:  # type: ignore[arg-type]
        scores = scores.to_dict()  # a Series goes by its labels
    shape = _full_shape(flat)
    if isinstance(scores, Mapping) or callable(scores):
        pairs = [(t, s) for t, each in zip(labels.types, labels.states, strict=True) for s in each]
        if callable(scores):
            by_state = [scores(*pair) for pair in pairs]
        elif strays := set(scores) - set(pairs) - {state for _, state in pairs}:
            raise wm.PolicyError(f"Policy 'priority': no arm has the state {strays.pop()!r}.")
        else:
            by_state = [scores.get(pair, scores.get(pair[1], -1)) for pair in pairs]
        table = np.zeros(shape[:2])
        table[np.arange(shape[1]) < np.diff(flat.first_state)[:, None]] = by_state
        return table
    given = np.array(scores, float)
    if given.shape not in (shape[1:2], shape[:2], shape):
        raise wm.PolicyError(
            f"Policy 'priority': scores has shape {given.shape}; expected [state], [type, state] "
            f"or [type, state, action] = {shape}."
        )
    return np.broadcast_to(given, shape[: max(given.ndim, 2)])
