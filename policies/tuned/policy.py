"""`TunedPolicy`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, members, room_for

from ..lagrangian import LagrangianPolicy
from .search import UNITS, search, searchable
from .stall import best_pull, pulled
from .valuation import Valuation, best_rows

_FEWEST_TO_STALL = 20  # arms; with fewer, noise hides any stall
_ARRAYS = "values", "couplings", "fades"


class TunedPolicy(LagrangianPolicy):
    """`lagrangian`'s knapsack, on values that were improved and chosen by simulation.

    There is nothing to set. The options hold what it learnt, so that a plan need not train again.
    """

    trains = takes_variation = True

    def __init__(
        self,
        solution: wm.Solution,
        seed: int | None = 0,
        *,
        train: bool = True,
        pull: float | None = None,
        values: ArrayLike | None = None,
        couplings: ArrayLike | None = None,
        fades: ArrayLike | None = None,
        types: ArrayLike | None = None,
        busy_days: bool | ArrayLike = True,
        lookahead: int | None = None,
        bonuses: Mapping[str, float] | None = None,
    ) -> None:
        learnt: Mapping[str, Any] = {}
        if values is not None:
            learnt = {"values": values, "couplings": couplings, "fades": fades, "types": types}
        elif pull is not None:
            learnt = {"pull": pull}
        elif train:
            learnt = solution.whole.derived(_trained)
        busy_days = not learnt and busy_days
        super().__init__(solution, seed, busy_days=busy_days, lookahead=lookahead, bonuses=bonuses)
        self._learnt, self._pull = learnt, _checked_pull(solution.model, learnt.get("pull"))
        self._values = _checked_values(solution.model, learnt) if "values" in learnt else None
        self.acts_as = None if learnt else "lagrangian"

    def choose(self, states: Ints, limits: Floats) -> Ints:
        if self._pull:
            return pulled(self.solution, self._pull, states, limits, self.rng)
        if self._values is None:
            return super().choose(states, limits)
        flat, stage = self.model.flat, self.model.criterion.stage(self.current_step)
        here = (flat.arm_offsets + states)[None]
        (rows,) = best_rows(flat, self._values, stage, here, room_for(limits)[None])
        actions: Ints = flat.actions[rows]
        return actions

    def settings(self) -> Mapping[str, Any]:
        return self._learnt or {"train": False, **self._valuation.options}

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: wm.Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """Each type takes the values of the plan's, in proportion to the size of its rewards."""
        if "values" not in options:
            return super().options_for(options, solution, arms, types)
        (counts, sizes), today = np.transpose(options["types"]), _types(solution.model.flat)
        rows = members(np.append(0, np.cumsum(counts)).astype(np.int64), types)
        sizes = sizes[types]
        ratios = np.divide(today[:, 1], sizes, out=np.ones(len(types)), where=sizes > 0)
        ratios = np.repeat(ratios, today[:, 0].astype(np.int64))
        return {
            "values": options["values"][:, rows] * ratios,
            "couplings": options["couplings"][:, rows] * ratios[:, None],
            "fades": options["fades"],
            "types": today,
        }

    @classmethod
    def options_beside(cls, options: Mapping[str, Any], rows: Ints) -> Mapping[str, Any]:
        """The load of the committed arms is known, so it becomes part of the others' values."""
        if "values" not in options:
            return options
        effects, loads = options["couplings"]
        borne = np.outer(options["fades"], effects @ loads[rows].sum(axis=0))
        return {**options, "values": options["values"] + borne}


def _trained(solution: wm.Solution) -> Mapping[str, Any]:
    """The options that beat `lagrangian`, or none.

    Targets and savings rest on the LP's own ties and prices, which other values would break.
    The search knows neither a signal, nor overtime, nor many districts.
    """
    model = solution.model
    if model.targets or model.carries.any() or model.varies or np.isfinite(model.fines).any():
        return {}
    usual = LagrangianPolicy(solution)
    solution, model = usual.solution, usual.model
    if len(model.flat.sparse_costs.first) or not model.flat.costly.any():
        return {}
    with wm.Progress("Tuning the policy", UNITS) as bar:
        options = {}
        if searchable(solution) and (found := search(solution, usual, bar.advance)):
            options = {
                "values": found.values,
                "couplings": np.array([found.effects, found.loads]),
                "fades": found.fades,
                "types": _types(model.flat),
            }
        if model.criterion.long_run and model.n_arms >= _FEWEST_TO_STALL and model.held is None:
            rival = options or usual.settings()
            if pull := best_pull(solution, {"train": False, **rival}):
                return {"pull": pull}
        return options


def _types(flat: wm.FlatModel) -> Floats:
    """For each type, its number of rows and the size of its rewards."""
    first = flat.first_row[flat.first_state]
    return np.column_stack([np.diff(first), np.add.reduceat(np.abs(flat.rewards), first[:-1])])


def _checked_pull(model: wm.Model, given: object) -> float | None:
    if given is None:
        return None
    if not (isinstance(given, int | float) and 0 < given < np.inf and model.criterion.long_run):
        raise wm.PolicyError(
            f"Policy 'tuned': pull must be a number above 0, in the long run, not {given!r}. "
            "Leave it out, and the policy finds its own."
        )
    return float(given)


def _checked_values(model: wm.Model, learnt: Mapping[str, Any]) -> Valuation:
    values, couplings, fades = (np.array(learnt[key], float) for key in _ARRAYS)
    stages, rows = model.criterion.n_stages, len(model.flat.rewards)
    shapes = values.shape, couplings.shape[:-1], fades.shape
    if shapes != ((stages, rows), (2, rows), (stages,)) or not np.isfinite(values).all():
        raise wm.PolicyError(
            "Policy 'tuned': these values were learnt for another model. Leave the options out, "
            "and it trains for this one."
        )
    return Valuation(values, couplings[0], couplings[1], fades)
