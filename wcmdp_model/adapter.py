"""`Model` objects that are made from others: copies, and the views that plug-ins are given.

The inner layers see only a `Problem`. A solver or a policy expects a `Model`, so this is the one
place where a problem is dressed as one.
"""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs

from .compiled.answers import Answer
from .compiled.flat import FlatModel
from .compiled.problem import Problem
from .declare.budgets import Budget
from .declare.compiling import Basis, Declaration
from .declare.from_arms import CompiledArms, follows_a_function
from .errors import ModelError, WcmdpWarning
from .reductions.lifting import Lifting, lifting_of
from .reductions.planned import TerminalValues
from .solving.checked import Adapter
from .solving.terminal import long_run_terminal
from .support.arrays import Floats
from .support.presentation.words import Words

if TYPE_CHECKING:
    from .model import Model


def _model(*arguments: Any, **keywords: Any) -> Model:
    from .model import Model  # which imports this module

    return Model(*arguments, **keywords)


def copy_of(
    model: Model, flat: FlatModel | None = None, basis: Basis | None = None, **changes: Any
) -> Model:
    """With `changes` to its arguments, or with the arms of `flat`. No arm is compiled again."""
    declared = model.arms.declared if isinstance(model.arms, CompiledArms) else model.arms
    declared = declared if flat is None and follows_a_function(declared) else ()
    anew = declared and changes.get("horizon", model.horizon) != model.horizon
    arms = declared if anew else CompiledArms(flat or model.problem.declared, declared)
    basis = basis or Basis()
    if flat is None and not changes.keys() & {"horizon", "discount", "signal"}:
        basis = basis._replace(terminal=worked_out(model))
    return _model(arms, **Declaration.of(model)._asdict() | changes, _basis=basis)


def words_of(model: Model) -> Words:
    return model.words or Words()


def unit_of(model: Model) -> str:
    """Of the bound, in the user's words."""
    return words_of(model)._said(model.criterion.unit)


def same_graph(model: Model | Problem, /, **others: Any) -> Basis:
    """The basis of a copy that must have the nodes of `model`."""
    return Basis(model.criterion.n_stages, model.graph.chain.longest_memory, **others)


def derived_from(model: Model, flat: FlatModel, basis: Basis, **changes: Any) -> Model:
    """For a `flat` that was made from the model's own, and so has all that was added to that."""
    return copy_of(model, flat, basis, commitments=(), terminal=None, words=None, **changes)


def worked_out(model: Model) -> TerminalValues | None:
    """The terminal values that came from the long run, if any did."""
    wanted = model.terminal and model.horizon
    return TerminalValues(model.flat.end_values, model.flat.arm_offsets) if wanted else None


def values_after(problem: Problem, declared: Declaration) -> TerminalValues:
    """From the long run under the last limits. Targets that it cannot meet are left out."""
    by_budget = zip(declared.budgets, problem.totals.T.mT, strict=True)
    budgets = [  # Each step has its share of a window.
        attrs.evolve(budget, carry_over=False, every=1)._with_totals(
            totals / budget.every, declared.calendar.values
        )
        for budget, totals in by_budget
    ]
    rules = declared._replace(budgets=tuple(budgets), horizon=None, discount=1.0, terminal=None)
    endless = _model(CompiledArms(problem.flat), *rules._replace(commitments=(), evidence=None))
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        try:
            solution = endless.solve()
        except ModelError:
            solution = copy_of(endless, targets=(), side_constraints=()).solve()
    return long_run_terminal(solution.model.problem, solution._certified, problem.criterion)


def for_solvers(model: Model) -> Adapter:
    """Dresses the standard forms of `model`. A plain one is its own standard form."""

    def adapt(problem: Problem, start: Floats | None = None) -> Model:
        if problem is model.problem and start is None:
            return model
        budgets = [
            Budget(
                each.name,
                each.limits[problem.graph._firsts].tolist(),
                carry_over=each.carries and each.every == 1,
                overtime=float(each.penalty) if each.penalty < math.inf else None,
            )
            for each in problem.budgets
        ]
        return _model(
            CompiledArms(problem.flat),
            budgets,
            problem.criterion.horizon,
            problem.criterion.discount,
            signal=model.signal if problem.graph.chain.labels else None,
            _basis=same_graph(problem, problem=problem, warm_start=start),
        )

    return adapt


class Lifted(NamedTuple):
    """`Model.lifted`. Solve its `model`, and give the answer to `lowered`."""

    model: Model
    lifting: Lifting

    @classmethod
    def of(cls, model: Model) -> Lifted:
        lifting, start = model.problem.derived(lifting_of), model.start_prices
        start = None if start is None else lifting.start(start)
        return cls(for_solvers(model)(lifting.problem, start), lifting)

    def lowered(self, answer: Answer) -> Answer:
        """The answer for the model that was lifted."""
        return self.lifting.lowered(answer)


def for_policies(model: Model, variant: int) -> Model:
    """What a policy is shown: one variant, with caps as budgets, and costs net of `held`."""
    problem = model.problem
    if (conditions := problem.conditions(variant)).net is model.flat and model.signal is None:
        return model
    if variant not in (views := problem.derived(_no_views)):
        by_budget = zip(model.budgets, problem.totals.T[:, :1].mT, strict=True)
        budgets = [budget._with_totals(totals)._uncapped() for budget, totals in by_budget]
        net = attrs.evolve(conditions.net, weighting=model.flat._weighting)
        basis = same_graph(model, seen=conditions)
        seen = derived_from(model, net, basis, budgets=budgets, signal=None, evidence=None)
        views.setdefault(variant, seen)
    return views[variant]


def without_commitments(model: Model) -> Model:
    """For a policy that takes no data that vary. Committed arms override its choices."""
    if None not in (views := model.problem.derived(_no_views)):
        views.setdefault(None, copy_of(model, None, same_graph(model), commitments=()))
    return views[None]


def _no_views(_: Problem) -> dict[int | None, Model]:
    return {}
