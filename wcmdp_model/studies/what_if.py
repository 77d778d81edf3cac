"""`what_if`: the bound and a policy's reward, as one budget's limit changes."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..acting.recipe import PolicyLike, Recipe
from ..adapter import unit_of
from ..compiled.limits import budget_position
from ..errors import ModelError, SettingError, WcmdpWarning
from ..model import Model
from ..plugins import RECOMMENDED
from ..simulation.length import REPLICATIONS, STEPS
from ..simulation.protocol import Protocol
from ..simulation.result import Result
from ..solution import Solution
from ..support.arrays import Floats
from ..support.presentation.display import View, Viewable, number
from ..support.presentation.text import listing, quoted
from .simulate import Trial, run_study, solved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FACTORS = np.array([0.5, 0.75, 1.25, 1.5, 2])


@attrs.frozen(eq=False, repr=False)
class WhatIf(Viewable):
    """One `Result` for each of `limits`, each with its own `solution`.

    A limit that changes by step is given as its mean, weighted by any discount.
    `left_out` has the limits that are too low for the targets or the commitments, with the reasons.
    """

    budget: str
    present: float
    limits: Sequence[float]
    results: Sequence[Result]
    left_out: Mapping[float, str] = attrs.field(factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """A row for each limit, with the bound and the simulated reward, per arm."""
        import pandas as pd

        return pd.DataFrame(
            self._rows(), columns=["limit", "bound", "price", "mean", "low", "high"]
        )

    def plot(self) -> Figure:
        """The bound and the simulated reward against the limit."""
        from ..drawing.plots import what_if_figure

        policy, unit = self.results[0].policy, unit_of(self.results[0].solution.model)
        table = self.to_frame().assign(misses=[bool(result.missed) for result in self.results])
        return what_if_figure(table, self.budget, self.present, policy, unit)

    def _rows(self) -> list[tuple[float, ...]]:
        return [
            (limit, r.solution.bound, r.solution.prices[self.budget], r.mean, *r.interval)
            for limit, r in zip(self.limits, self.results, strict=True)
        ]

    def _target_notes(self) -> list[str]:
        notes = []
        if self.left_out:
            limits = ", ".join(map(number, self.left_out))
            model = self.results[0].solution.model
            aims = {"meet the targets": model.shares, "keep the commitments": model.commitments}
            aim = " and ".join(text for text, given in aims.items() if given)
            notes.append(f"Limits left out, since no policy can {aim} there: {limits}.")
        for limit, result in zip(self.limits, self.results, strict=True):
            if result.missed:
                notes.append(f"At {number(limit)}, the policy misses {listing(result.missed)}.")
        return notes

    def _view(self) -> View:
        title = f"Budget {quoted(self.budget)}, under policy {quoted(self.results[0].policy)}"
        rows = [list(map(number, row[:4])) for row in self._rows()]
        models = [result.solution.model for result in self.results]
        notes = [f"Rewards are {unit_of(models[0])}.", *self._target_notes()]
        if any(np.ptp(_by_stage(model, self.budget)) for model in models):
            notes.append("A limit that changes by step is shown as its mean.")
        return View(title, ("limit", "bound", "price", "simulated"), rows, notes, labels=0)


def what_if(
    solution: Solution,
    budget: str,
    limits: Iterable[float | Sequence[float]] | None = None,
    *,
    policy: PolicyLike = RECOMMENDED,
    solver: str | None = None,
    steps: int | None = STEPS,
    replications: int | None = REPLICATIONS,
    warmup: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> WhatIf:
    """Solve and simulate again at each of `limits`: by default, from half to twice today's.

    Each may be one number for all steps, or a list by step. By default, every step's is scaled.
    The other options are those of `simulate`. All limits use common random numbers.
    Limits too low for the targets or commitments are left out. If all are, that is a `ModelError`.

    Args:
        solution: What `Model.solve` gave.
        budget: The name of the budget whose limit changes.
        policy: A policy's name, its class, or a `functools.partial` of its class.
        solver: A solver's name, or a `Solver`. By default, the fastest.
        replications: The number of independent runs. By default, as many as suit the model.
        warmup: Steps that are run first and not counted, in the long run only.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run on.
        checkpoint: A folder where finished work is saved, so that the same call can resume.
        progress: True or False forces the progress bar on or off. By default it shows in a
            terminal.
    """
    model, recipe = (solution := solved(solution)).model, Recipe.of(policy)
    position = budget_position(model.problem.names, budget)
    chosen = _around(model, position) if limits is None else list(limits)
    if not chosen:
        raise SettingError("limits is empty.")
    protocol = Protocol.checked(model.problem, steps, replications, warmup, seed)
    uncommitted = model.with_changes(commitments=()) if model.commitments else model
    asked = [uncommitted.with_limits({budget: limit}) for limit in chosen]  # which checks them
    solutions, left_out = [], {}
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # each solution has them
        for limit, each in zip(chosen, asked, strict=True):
            try:
                changed = model.with_limits({budget: limit}) if model.commitments else each
                solutions.append(solution if _same_limits(each, model) else changed.solve(solver))
            except ModelError as error:
                if not (model.shares or model.commitments):
                    raise
                left_out[_mean_limit(each, budget)] = str(error)
    if not solutions:
        most = max(left_out)
        raise ModelError(f"No limit given is enough. At {number(most)}: {left_out[most]}")
    results = run_study(
        [Trial(each, recipe, protocol) for each in solutions],
        workers,
        executor,
        checkpoint,
        progress,
    )
    means = [_mean_limit(each.model, budget) for each in solutions]
    return WhatIf(budget, _mean_limit(model, budget), means, results, left_out)


def _around(model: Model, position: int) -> Sequence[Any]:
    """Whole numbers where the limits and the costs are whole."""
    totals, flat = model.problem.totals[..., position], model.problem.charged
    present, costs = totals.ravel(), flat.costs[:, position]
    limits = np.outer(_FACTORS, present + (not present.any()) * 4 * flat.cost_scales[position])
    if (present % 1 == 0).all() and (costs % 1 == 0).all():
        few = not np.ptp(present) and present[0] < 4  # which scaling would hardly change
        limits = np.vstack([limits.round(), *([present + 1, present + 2] if few else [])])
    ascending = np.unique(np.vstack([present, limits]), axis=0).reshape(-1, *totals.shape)
    budget, values = model.budgets[position], model.graph.chain.labels
    return [budget._with_totals(own, values).limit for own in ascending]


def _same_limits(one: Model, other: Model) -> bool:
    steps = min(
        max(len(one.problem.totals), len(other.problem.totals)),
        one.criterion.horizon or sys.maxsize,
    )
    held = (
        own.problem.totals[np.arange(steps).clip(max=len(own.problem.totals) - 1)]
        for own in (one, other)
    )
    return np.array_equal(*held)


def _by_stage(model: Model, budget: str) -> Floats:
    return model.stage_limits[:, budget_position(model.problem.names, budget)]


def _mean_limit(model: Model, budget: str) -> float:
    limits = _by_stage(model, budget)
    return float(np.average(limits, weights=model.graph.weights) if np.ptp(limits) else limits[0])
