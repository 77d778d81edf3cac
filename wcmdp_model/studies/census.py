"""`Census`: what a forecast counts at each step of a run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..compiled.labels import LabelLists
from ..simulation.attainment import ShareGauge
from ..simulation.replication import Cell, observed
from ..support.arrays import Floats, Ints
from .grouping import By, coded, grouping_of

if TYPE_CHECKING:
    from ..model import Model
    from ..simulation.events import Observer, Step
    from ..simulation.truth import Doubt, Truth
    from ..solution import Solution


class Census:
    """Turns runs into figures by [step, column]. Labels that read the same count as one.

    A label always comes last in its column's name, so no two names can be the same. A census holds
    neither the model nor `by`, so it is cheap to send to another process.
    """

    def __init__(self, model: Model, steps: int, by: By, as_fitted: bool = True) -> None:
        labels, self.steps, self._as_fitted = model.flat.labels, steps, as_fitted
        self.grouping = grouping_of(model.flat, by)
        states, (actions, self._action_codes) = self.grouping.names, coded(labels.actions)
        self._first_action = np.cumsum([0, *map(len, labels.actions)])
        self._n_actions = len(actions)
        targets = [share.name for share in model.shares]
        named = {
            "state": states,
            "action": actions,
            "spent": model.problem.names,
            "target": targets,
        }
        self.columns = [f"{kind}: {name}" for kind, names in named.items() for name in names]
        edges = itertools.pairwise(np.cumsum([0, *map(len, named.values())]).tolist())
        self.states, self.actions, self.spent, self.targets = itertools.starmap(slice, edges)
        self.columns += ["reward", "total"]
        self.shape = steps + 1, len(self.columns)
        self.size = math.prod(self.shape)
        every_state = set().union(*LabelLists.of(labels.states).distinct)
        # The size whatever the grouping and the targets, so that those do not change the runs.
        self.plain_size = (steps + 1) * (len(every_state) + len(actions) + len(model.budgets) + 2)

    def __call__(self, solution: Solution, cell: Cell, observers: Sequence[Observer]) -> Floats:
        """The figures of each of the cell's runs."""
        from ..simulation.loop import run

        doubt = None if self._as_fitted else doubt_about(solution)
        truths: list[Truth] = []  # of the run in hand
        if doubt and doubt.hidden:
            doubt = doubt._replace(on_draw=truths.append)
        runs = (
            run(solution, cell.recipe, self.steps, cell.protocol.seed, number, {}, doubt)
            for number in cell.replications
        )
        model, gauge = solution.model, ShareGauge(solution.model.problem)
        return np.array([self._of(model, observed(r, observers), gauge, truths) for r in runs])

    def balances(self, model: Model, figures: Floats) -> Floats:
        """The limits, with what the spending in `figures` has left to carry over."""
        limits, spent = self._limits(model), figures[:, self.spent]
        balances = model.problem.running_totals(limits - spent) + spent
        return np.where(model.carries, np.maximum(balances, 0), limits)

    def possible(self, model: Model) -> tuple[Floats, Floats]:
        """The least and the most that each figure can be."""
        least, most = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        least[:, : self.spent.stop] = 0
        most[:, self.states], most[:, self.actions] = 1, model.n_arms
        least[:, self.targets], most[:, self.targets] = ShareGauge(model.problem).extremes()
        if np.isinf(model.fines).all() and not (model.signal or len(model.flat.bound_states)):
            limits = self._limits(model)
            most[:, self.spent] = model.problem.running_totals(limits)
        return least, most

    def _limits(self, model: Model) -> Floats:
        listed = [model.limits_at(step) for step in range(self.steps)]
        return np.array([*listed, np.full_like(listed[0], np.nan)])

    def _of(
        self, model: Model, run: Iterable[Step], gauge: ShareGauge, truths: list[Truth]
    ) -> Floats:
        from ..simulation.loop import end_value

        criterion, first_action = model.criterion, self._first_action[model.flat.arm_types]
        figures, total = np.full(self.shape, np.nan), 0.0
        for step in run:
            reward = step.reward + (truths[-1].extra_reward(model.flat, step) if truths else 0)
            total += criterion.discount**step.t * reward
            actions = self._action_codes[first_action + step.actions]
            counts = np.bincount(actions, minlength=self._n_actions)
            parts = self._shares(model, step.states), counts, step.usage, gauge.during(step)
            figures[step.t] = np.concatenate([*parts, [reward, total]])
        if self.steps == criterion.horizon:
            total += criterion.end_weight * end_value(model.problem, step.next_states)
        figures[-1, self.states] = self._shares(model, step.next_states)
        figures[-1, self.targets] = gauge.after(step)
        figures[-1, -1] = total
        truths.clear()
        return figures

    def _shares(self, model: Model, states: Ints) -> Floats:
        return self.grouping.shares(model.flat.arm_offsets + states)


def doubt_about(solution: Solution) -> Doubt | None:
    """The model's evidence, matched to it once."""
    return solution.derived(_doubt) if solution.model.evidence else None


def _doubt(solution: Solution) -> Doubt | None:
    from ..simulation.truth import doubt_of

    return doubt_of(solution.model.flat, solution.model.evidence)
