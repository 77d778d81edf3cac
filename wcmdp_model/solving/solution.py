"""`Solution`: the bound, the prices, and what each arm would ideally do."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingError
from ..support.arrays import Floats, frozen, owners
from ..support.memo import Memo
from ..support.presentation.display import View, Viewable, number
from ..support.presentation.text import counted, quoted
from .by_row import action_chances, action_values, later_values
from .certificate.proof import Certified
from .elastic import with_elastic_targets

if TYPE_CHECKING:
    import pandas as pd

    from ..model import Model

_Value = TypeVar("_Value")
_ON_AVERAGE = "A target holds on average over luck, while a budget holds at every step."
_MEANINGS = {
    True: "A price is the total reward per step gained from one more unit.",
    False: "A price is the total reward gained from one more unit at every step. "
    "'Limit' and 'used' are means for a step.",
}


@attrs.frozen(eq=False, repr=False)
class Solution(Viewable):
    """The optimum of a model's LP, checked. `Model.solve` makes it.

    Methods that take an `arm_type`, by position or by name, give a [state, action] array. The
    `row_` properties hold the same figures for every row of `model.flat`.

    With a horizon or a discount, frequencies and usage are (discounted) means over the steps, and
    action values are those of the first step. `at(step)` gives the figures of any one step.
    """

    model: Model
    solver: str
    _certified: Certified
    warnings: tuple[str, ...] = ()
    _saved_values: Floats | None = None  # [stage, row]
    polished: bool = False  # whether the pricing kernel had to finish the solver's work
    _stage: int | None = None  # set by `at`
    _shared: Memo = attrs.field(factory=Memo)  # by the solutions of all the steps
    _memo: Memo = attrs.field(init=False, factory=Memo)

    @property
    def bound(self) -> float:
        """What no policy can beat on average, per arm: per step in the long run, else in total."""
        return self._certified.bound

    @property
    def duality_gap(self) -> float:
        """How far the bound can be from the LP's true optimum, relative to its size."""
        return self._certified.gap

    @property
    def prices(self) -> dict[str, float]:
        """What one more unit of each budget at every step adds to the reward of all the arms."""
        if self._stage is None:
            return self._by_budget(self.step_prices.sum(axis=0))
        return self._by_budget(self._certified.prices[self._stage])

    @property
    def step_prices(self) -> Floats:
        """[step, budget]: each step's part of `prices`, discounted to the start.

        With no horizon, the last row stands for its step and all later ones.
        """
        own = self._certified.prices[:, : len(self.model.budgets)]
        return frozen(own * self.model.criterion.weights[:, None])

    @property
    def target_prices(self) -> dict[str, float]:
        """What each target costs: the total reward gained if one arm fewer had to meet it.

        It is in the unit of `prices`, and 0 for a target that would be met anyway.
        """
        prices, own = {target.name: 0.0 for target in self.model.targets}, self._stage
        by_stage = self._certified.prices[:, len(self.model.budgets) :]
        totals = self.model.criterion.weights @ by_stage if own is None else by_stage[own]
        for column, price in zip(self.model._columns, totals.tolist(), strict=True):
            prices[column.share.name] += price
        return prices

    @property
    def _wide(self) -> Solution:
        """The same solution, with its targets as budgets."""
        return self._shared.get(_widened, self) if self.model.targets else self

    @property
    def usage(self) -> dict[str, float]:
        """The mean total that the LP spends from each budget in a step."""
        return self._by_budget(self._mean(self._certified.usage))

    def at(self, step: int) -> Solution:
        """The same solution, with the frequencies, usage, action values and prices of one step.

        Values and prices are in that step's own money. In the long run, all steps are alike.
        """
        if self.model.criterion.long_run:
            return self
        return self._shared.get(_stages, self)[self.model.criterion.stage(step)]

    def frequencies(self, arm_type: Hashable) -> Floats:
        """The share of steps in each state with each action: the paper's y*."""
        return self.model.flat.table(self.row_frequencies, arm_type, 0.0)

    def single_armed_policy(self, arm_type: Hashable) -> Floats:
        """The chance of each action in each state: the paper's π̄*.

        In a state that is never visited it is uniform over the actions that fit the budgets.
        """
        return self.model.flat.table(self.row_probabilities, arm_type, 0.0)

    def action_values(self, arm_type: Hashable) -> Floats:
        """Reward plus the next state's value at the LP's prices; -inf for a forbidden action.

        The targets' prices count, but the action's own cost is not taken off.
        Only differences within a state have meaning.
        """
        return self.model.flat.table(self.row_values, arm_type, -np.inf)

    @property
    def row_frequencies(self) -> Floats:
        return self.derived(_frequencies)

    @property
    def row_probabilities(self) -> Floats:
        return self.derived(_single_armed_policies)

    @property
    def row_values(self) -> Floats:
        if self._saved_values is not None:
            return frozen(self._saved_values[self._stage or 0])
        return self.derived(_action_values)

    def with_values(self, row_values: Floats) -> Solution:
        """A long-run solution with other action values, for a policy that refines the LP's."""
        flat = self.model.flat
        if not self.model.criterion.long_run or np.shape(row_values) != flat.rewards.shape:
            raise SettingError(
                f"with_values takes a long-run solution, and a value for each of its "
                f"{counted(len(flat.rewards), 'row')}."
            )
        return attrs.evolve(self, saved_values=np.array([row_values], float))

    def for_arms(self, arms: ArrayLike) -> Solution:
        """The same prices and frequencies for these arms, by number, with limits in proportion.

        A policy can train on a sample of a large fleet, or on many copies of a small one.
        """
        from .sample import for_arms

        return for_arms(self, arms)

    def derived(self, derive: Callable[[Solution], _Value]) -> _Value:
        """`derive(self)`, computed once. A policy's replications share their tables this way."""
        return self._memo.get(derive, self)

    def to_frame(self) -> pd.DataFrame:
        """One row for each allowed (type, state, action), under the user's labels."""
        import pandas as pd

        flat, labels = self.model.flat, self.model.flat.labels
        row_states = owners(flat.first_row)
        row_types = owners(flat.first_state)[row_states].tolist()
        states = [state for own in labels.states for state in own]
        actions = zip(row_types, flat.actions.tolist(), strict=True)
        return pd.DataFrame(
            {
                "type": [labels.types[index] for index in row_types],
                "state": [states[state] for state in row_states.tolist()],
                "action": [labels.actions[index][action] for index, action in actions],
                "frequency": self.row_frequencies,
                "probability": self.row_probabilities,
                "advantage": self.row_values - self.row_values[flat.row_idles],
            }
        )

    def _mean(self, by_stage: Floats) -> Floats:
        weights = self.model.criterion.weights
        if self._stage is None and len(weights) > 1:
            by_stage = (weights / weights.sum() @ by_stage)[None]
        own: Floats = by_stage[self._stage or 0]
        return own

    def _by_budget(self, values: Floats) -> dict[str, float]:
        """Any values after those of the budgets are the targets', and are left out."""
        return dict(zip(self.model.flat.labels.budgets, values.tolist(), strict=False))

    def _view(self) -> View:
        rows = [
            (name, number(limit), number(self.usage[name]), number(self.prices[name], 7))
            for name, limit in self._by_budget(self._mean(self.model.stage_limits)).items()
        ]
        criterion = self.model.criterion
        notes = [_MEANINGS[criterion.long_run]] if rows else []
        notes += [
            f"Target {quoted(share.name)}, {share.aim}: its price is {number(price)} for each arm."
            for share, price in zip(self.model.shares, self.target_prices.values(), strict=True)
        ]
        notes += [_ON_AVERAGE] * bool(self.model.targets)
        polished = ", then polished" * self.polished
        title = (
            f"Bound: {number(self.bound, 7)} {criterion.unit} "
            f"({counted(self.model.n_arms, 'arm')}, solved by {self.solver}{polished})"
        )
        return View(title, ("budget", "limit", "used", "price"), rows, notes)


def _stages(solution: Solution) -> list[Solution]:
    stages = range(solution.model.criterion.n_stages)
    return [attrs.evolve(solution, stage=stage) for stage in stages]


def _widened(solution: Solution) -> Solution:
    return Solution(with_elastic_targets(solution.model), solution.solver, solution._certified)


def _frequencies(solution: Solution) -> Floats:
    return frozen(solution._mean(solution._certified.frequencies))


def _single_armed_policies(solution: Solution) -> Floats:
    model = solution.model
    limits = solution._mean(model.carried(model.stage_limits))
    return action_chances(model.flat, solution.row_frequencies, limits)


def _later_values(solution: Solution) -> Floats:
    return later_values(solution._wide.model, solution._certified)


def _action_values(solution: Solution) -> Floats:
    flat, stage, certified = solution._wide.model.flat, solution._stage or 0, solution._certified
    later = solution._shared.get(_later_values, solution)[stage]
    return action_values(flat, certified.prices[stage], certified.frequencies[stage], later)
