"""`Solution`: the bound, the prices, and what each arm would ideally do."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .adapter import derived_from, for_policies, for_solvers, same_graph, unit_of, words_of
from .compiled.answers import Certified
from .compiled.constraints import instalments
from .compiled.graph import Graph
from .compiled.limits import budget_position
from .compiled.weights import of_arms
from .declare.commitments import require_payable
from .declare.signal import locate
from .errors import ModelError, SettingError, WcmdpWarning
from .model import Model
from .reductions.standard import standard_form
from .solving.by_row import action_chances, action_values, later_values
from .solving.diagnostics.caveats import cannot_rank, ending_types
from .solving.solve import Request
from .solving.solver import Solver
from .support.arrays import Floats, Ints, frozen, members, owners, spread
from .support.memo import Memo
from .support.presentation.display import View, Viewable, number
from .support.presentation.text import counted, quoted

if TYPE_CHECKING:
    import pandas as pd

_Value = TypeVar("_Value")
_ON_AVERAGE = "A target holds on average, while a budget holds at every step."
_BY_SIGNAL = "The figures are means over the signal. For one value, use at(step, signal)."
_BY_WINDOW = " Its price is that of one more unit in each window."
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
    action values are those of the first step. `at(step)` gives the figures of any one step. So
    it is with a signal, and `at(step, signal)`.
    """

    model: Model
    solver: str
    _certified: Certified
    warnings: tuple[str, ...] = ()
    _saved_values: Floats | None = None  # [node, row]
    polished: bool = False  # whether the pricing kernel had to finish the solver's work
    _node: int | None = None  # set by `at`
    _source: Solution | None = None  # that this is a view of
    _committed: Solution | None = None  # that this is, without its commitments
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
        """What one more unit of each budget at every step adds to the reward of all the arms.

        With a horizon or a discount, a budget with windows is given one more unit in each window.
        """
        if self._node is None:
            paid = instalments(self.graph, self.model.problem.every) if self.graph.n_single else 1
            return self._by_budget((self._node_prices * paid).sum(axis=0))
        return self._by_budget(self._certified.prices[self._node])

    @property
    def step_prices(self) -> Floats:
        """[step, budget]: each step's part of `prices`, discounted to the start.

        With no horizon, the last row stands for its step and all later ones.
        """
        return frozen(self.graph.by_stage(self._node_prices))

    @property
    def target_prices(self) -> dict[str, float]:
        """What each target costs: the total reward gained if one arm fewer had to meet it.

        It is in the unit of `prices`, and 0 for a target that would be met anyway. For a side
        constraint, it is what easing it by one of its own units would gain.
        """
        prices, first = {share.name: 0.0 for share in self.model.shares}, len(self.model.budgets)
        by_node = self._certified.prices[:, first:]
        totals = self.graph.weights @ by_node if self._node is None else by_node[self._node]
        for side, price in zip(self.whole.model.constraints[first:], totals.tolist(), strict=True):
            prices[side.name] += price / (side.share.unit if side.share else 1)
        return prices

    @property
    def usage(self) -> dict[str, float]:
        """The mean total that the LP spends from each budget in a step."""
        return self._by_budget(self._mean(self._certified.usage))

    @property
    def whole(self) -> Solution:
        """The solution of the declared model, where this is that of one step or a policy's."""
        return self._source or self

    @property
    def graph(self) -> Graph:
        """That of the declared model."""
        return self.whole.model.graph

    def at(self, step: int, signal: object = None) -> Solution:
        """The same solution, with the frequencies, usage, action values and prices of one step.

        Values and prices are not discounted to step 0. In the long run, all steps are alike unless
        the data vary. `signal` is that step's value, or a list of recent values that ends with it.
        Its `model` has just that step's data.
        """
        model = self.whole.model
        return (
            self
            if model.problem.steady
            else self.whole._at(*locate(model.problem, model.signal, step, signal)[:2])
        )

    def at_node(self, node: int) -> Solution:
        """`at`, for a node of the `graph`."""
        if self.whole.model.problem.steady:
            return self
        return self.whole._at(node, int(self.graph.variants[node]))

    def _at(self, node: int | None, variant: int) -> Solution:
        if (node, variant) not in (views := self.derived(_no_views)):
            model = for_policies(self.model, variant)
            view = attrs.evolve(self, model=model, node=node, source=self, saved_values=None)
            views.setdefault((node, variant), view)
        return views[node, variant]

    @property
    def _seen(self) -> Solution:
        """What a policy is given. Where the data vary, it asks for each step's view."""
        model = self.model
        return self if model.varies or for_policies(model, 0) is model else self._at(None, 0)

    @property
    def _node_prices(self) -> Floats:
        own = self._certified.prices[:, : len(self.model.budgets)]
        return frozen(own * self.graph.weights[:, None])

    @property
    def _rows(self) -> Ints | slice:
        """Those of the declared model that this one has."""
        conditions = self.model.problem.seen
        return conditions.rows if conditions else slice(None)

    def _values_at(self, node: int) -> Floats:
        if self._saved_values is not None:
            return frozen(self._saved_values[node])
        if self._committed:
            return self._committed._values_at(node)
        later = self.derived(_later_values)[node]
        return action_values(
            self.model.problem.derived(standard_form), self._certified, node, later
        )

    def frequencies(self, arm_type: Hashable) -> Floats:
        """The share of steps in each state with each action: the paper's y*.

        Args:
            arm_type: The type's name or position.
        """
        return self.model.flat.table(self.row_frequencies, arm_type, 0.0)

    def single_armed_policy(self, arm_type: Hashable) -> Floats:
        """The chance of each action in each state: the paper's π̄*.

        In a state that is never visited it is uniform over the actions that fit the budgets.

        Args:
            arm_type: The type's name or position.
        """
        return self.model.flat.table(self.row_probabilities, arm_type, 0.0)

    def action_values(self, arm_type: Hashable) -> Floats:
        """Reward plus the next state's value at the LP's prices; -inf for a forbidden action.

        The targets' prices count, but the action's own cost is not taken off.
        Only differences within a state have meaning.

        Args:
            arm_type: The type's name or position.
        """
        own = self.at(0) if self.model.varies else self
        return own.model.flat.table(own.row_values, arm_type, -np.inf)

    @property
    def row_frequencies(self) -> Floats:
        """The share of its type's steps that each row takes. Shape [row]."""
        return self.derived(_frequencies)

    @property
    def row_probabilities(self) -> Floats:
        """The chance of each row's action in its state. Shape [row]."""
        return self.derived(_single_armed_policies)

    @property
    def row_values(self) -> Floats:
        """Each row's reward plus the value of what follows, at the LP's prices. Shape [row]."""
        return self.derived(_action_values)

    def with_values(self, row_values: Floats) -> Solution:
        """A long-run solution with other action values, for a policy that refines the LP's.

        Args:
            row_values: The action values, in units of reward. Shape [row].
        """
        flat = self.model.flat
        if not self.whole.model.problem.steady or np.shape(row_values) != flat.rewards.shape:
            raise SettingError(
                f"with_values takes a long-run solution with no signal, and a value for each of "
                f"its {counted(len(flat.rewards), 'row')}."
            )
        return attrs.evolve(self, saved_values=np.array([row_values], float))

    def for_arms(self, arms: ArrayLike) -> Solution:
        """The same prices and frequencies for these arms, by number, with limits in proportion.

        A policy can train on a sample of a large fleet, or on many copies of a small one.
        """
        return _for_arms(self.whole, np.asarray(arms))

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

    def _mean(self, by_node: Floats) -> Floats:
        weights = self.graph.weights
        if self._node is None and len(weights) > 1:
            by_node = (weights / weights.sum() @ by_node)[None]
        own: Floats = by_node[self._node or 0]
        return own

    def _by_budget(self, values: Floats) -> dict[str, float]:
        """Any values after those of the budgets are the targets', and are left out."""
        return dict(zip(self.model.problem.names, values.tolist(), strict=False))

    def _view(self) -> View:
        rows = [
            (name, number(limit), number(self.usage[name]), number(self.prices[name], 7))
            for name, limit in self._by_budget(self._mean(self.whole.model.stage_limits)).items()
        ]
        criterion = self.model.criterion
        notes = [_MEANINGS[criterion.long_run]] if rows else []
        notes += [
            f"{share.title}, {share.aim}: its price is {number(price)} for each "
            + ("arm." if share.uses is None else "unit.")
            for share, price in zip(self.model.shares, self.target_prices.values(), strict=True)
        ]
        notes += [
            f"{quoted(budget.name)} is for windows of {budget.every:,} steps, though its figures "
            "here are means for a step." + _BY_WINDOW * bool(self.graph.n_single)
            for budget in self.model.budgets
            if budget.every > 1
        ]
        notes += [_BY_SIGNAL] * bool(self.model.signal and rows)
        notes += [_ON_AVERAGE] * bool(self.model.shares)
        polished = ", then polished" * self.polished
        title = (
            f"Bound: {number(self.bound, 7)} {unit_of(self.whole.model)} "
            f"({words_of(self.whole.model)._counted(self.model.n_arms)}, "
            f"solved by {self.solver}{polished})"
        )
        return View(title, ("budget", "limit", "used", "price"), rows, notes)


def solved(
    model: Model, solver: str | Solver | None, time_limit: float | None, options: dict[str, Any]
) -> Solution:
    require_payable(model.problem, words_of(model), to_the_end=True)
    optimum, notes = Request(for_solvers(model), solver, time_limit, options).solve(model.problem)
    for note in notes:
        warnings.warn(note, WcmdpWarning, stacklevel=3)
    return Solution(model, optimum.solver, optimum.certified, notes, polished=optimum.polished)


def least_budget(model: Model, name: str, *, solver: str | Solver | None = None) -> float:
    """The least steady limit of the budget `name` at which the LP meets every target.

    The LP keeps a budget only on average, so a real policy needs a little more.

    Args:
        model: A `Model`.
        solver: A solver's name, or a `Solver`. By default, the fastest.
    """
    position = budget_position(model.problem.names, name)
    if not model.shares:
        raise ModelError("The model has no target, so any budget is enough. Add a Target.")
    return Request(for_solvers(model), solver).least_limit(model.problem, position)


def long_run_caveat(solution: Solution) -> str | None:
    """Why the long-run average cannot rank policies for this model, if it cannot."""
    problem = solution.model.problem
    return cannot_rank(problem.flat, ending_types(problem, solution._certified))


def every_arm_ends(solution: Solution) -> bool:
    return bool(ending_types(solution.model.problem, solution._certified).all())


def _for_arms(solution: Solution, arms: Any) -> Solution:
    """Nothing is solved again. Each limit is scaled by the sample's share of what the LP spends.

    The same prices then still clear the budgets in the long run, and for whole copies they do so
    under any criterion.
    """
    model, certified = solution.model, solution._certified
    listed = arms.ndim == 1 and arms.size and arms.dtype.kind in "iu"
    if not listed or arms.min() < 0 or arms.max() >= model.n_arms or model.shares or model.varies:
        raise SettingError(
            f"for_arms takes a list of arms from 0 to {model.n_arms - 1:,}, and a solution that "
            "has no targets, and whose data do not vary."
        )
    flat, types = of_arms(model.problem.charged, arms.astype(np.int64))
    rows = members(model.flat.first_row[model.flat.first_state], types)
    frequencies = frozen(certified.frequencies.take(rows, axis=1))
    taken = frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    usage, weights = frozen(taken @ flat.costs), model.graph.weights
    whole, shares = weights @ certified.usage, np.full(len(model.budgets), len(arms) / model.n_arms)
    np.divide(weights @ usage, whole, out=shares, where=whole > 0)
    by_budget = zip(model.budgets, (model.problem.totals * shares).T.mT, strict=True)
    budgets = [budget._with_totals(totals)._uncapped() for budget, totals in by_budget]
    steady = model.problem.steady
    bound = float(taken[0] @ flat.rewards) / len(arms) if steady else certified.bound
    return Solution(
        derived_from(model, flat, same_graph(model), budgets=budgets, evidence=None),
        solution.solver,
        certified._replace(frequencies=frequencies, usage=usage, bound=bound, stiff=()),
        saved_values=solution.row_values[None, rows] if steady else None,
    )


def _no_views(_: Solution) -> dict[tuple[int | None, int], Solution]:
    return {}


def _frequencies(solution: Solution) -> Floats:
    return frozen(solution._mean(solution._certified.frequencies)[solution._rows])


def _single_armed_policies(solution: Solution) -> Floats:
    whole, model = solution.whole.model, solution.model
    limits = np.where(np.isinf(whole.fines), solution._mean(whole.problem.most), np.inf)
    return action_chances(model.problem.charged, solution.row_frequencies, limits)


def _later_values(solution: Solution) -> Floats:
    return later_values(solution.model.problem.derived(standard_form), solution._certified)


def _action_values(solution: Solution) -> Floats:
    """In a policy's view, what is held is charged, since its costs leave that out."""
    whole, node, held = solution.whole, solution._node or 0, solution.model.held
    if solution._saved_values is not None:
        return frozen(solution._saved_values[0])
    values = whole._values_at(node)[solution._rows]
    if held is not None:
        charges = held @ solution._certified.prices[node, : held.shape[1]]
        values = values - spread(charges, solution.model.flat.first_row)
    return frozen(values)
