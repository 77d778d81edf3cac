"""`Model`: arms and budgets, checked and compiled."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .compiled.criterion import Criterion, criterion_for
from .compiled.evidence import Evidence
from .compiled.flat import FlatModel
from .compiled.limits import budget_position
from .compiled.shares import Column, Share, columns
from .declare.built_labels import unknown_label
from .declare.dsl import Arm, Budget, as_budgets
from .declare.from_arms import CompiledArms, as_arms, compile_arms
from .declare.from_arrays import compile_arrays
from .declare.targets import (
    Target,
    as_targets,
    compile_target,
    require_in_time,
    require_within_the_plan,
    with_whole_types,
)
from .errors import ModelError
from .support.arrays import Bools, Floats, Ints, frozen
from .support.memory import require_memory
from .support.presentation.display import MOST_ROWS, View, Viewable, number
from .support.presentation.text import counted, quoted

if TYPE_CHECKING:
    import pandas as pd

    from .files.reader import Source
    from .solving.solution import Solution
    from .solving.solver import Solver


def _as_evidence(given: Evidence | Source | None) -> Evidence | None:
    if given is None or isinstance(given, Evidence):
        return given
    from .tables.evidence import evidence_in

    return evidence_in(given)


@attrs.frozen(eq=False, repr=False)
class Model(Viewable):
    """Arms that share budgets. `flat` is its compiled form.

    The aim is the long-run average reward. With a `horizon` in steps, a `discount` for each step,
    or both, it is the total reward from the arms' start states.

    `evidence` is the table of that name from a fit, as a DataFrame or a path. Forecasts then allow
    for the doubt about each row whose labels and chances are those of the fit.
    """

    arms: Sequence[Arm] = attrs.field(converter=as_arms)
    budgets: tuple[Budget, ...] = attrs.field(
        default=(), converter=as_budgets, metadata={"each": Budget}
    )
    horizon: int | None = None
    discount: float = 1.0
    targets: tuple[Target, ...] = attrs.field(
        default=(), converter=as_targets, metadata={"each": Target}
    )
    evidence: Evidence | None = attrs.field(default=None, converter=_as_evidence)
    _warm_start: Floats | None = attrs.field(default=None, kw_only=True, alias="_warm_start")
    flat: FlatModel = attrs.field(init=False)
    _listed: Floats = attrs.field(init=False)  # [step, budget], as far as any list goes
    criterion: Criterion = attrs.field(init=False)
    stage_limits: Floats = attrs.field(init=False)  # [stage, budget]: the totals in the LP
    limits: Floats = attrs.field(init=False)  # those of its first stage
    shares: tuple[Share, ...] = attrs.field(init=False)  # the targets, compiled
    _last_prices: list[Floats] = attrs.field(init=False, factory=list)  # a cache for `with_limits`

    @flat.default
    def _compiled(self) -> FlatModel:
        names = tuple(budget.name for budget in self.budgets)
        if isinstance(self.arms, CompiledArms) and self.arms.flat.labels.budgets == names:
            return with_whole_types(self.arms.flat, self.targets)
        return with_whole_types(compile_arms(tuple(self.arms), names), self.targets)

    @_listed.default
    def _totals(self) -> Floats:
        steps = range(max((len(budget._amounts) for budget in self.budgets), default=1))
        totals = [[budget.total(self.n_arms, step) for budget in self.budgets] for step in steps]
        return frozen(np.array(totals, float))

    @criterion.default
    def _criterion(self) -> Criterion:
        n_rows = len(self.flat.rewards)
        for target in self.targets if self.horizon is None and self.discount != 1 else ():
            require_within_the_plan(target)
        listed = max([len(self._listed), *(int(target.from_step) + 1 for target in self.targets)])
        criterion = criterion_for(self.horizon, self.discount, n_rows, listed)
        for budget in self.budgets:
            if budget.carry_over and criterion.horizon is None:
                raise ModelError(
                    f"Budget {quoted(budget.name)}: carry_over needs a horizon, or else the "
                    "balance could grow for ever. Give one, or leave carry_over out."
                )
        require_memory(
            32.0 * (criterion.n_stages - 1) * n_rows,
            f"A plan for {criterion.n_stages:,} steps",
            "Use fewer, longer steps.",
        )
        return criterion

    @stage_limits.default
    def _stage_limits(self) -> Floats:
        steps = np.arange(self.criterion.n_stages)
        steps[self.criterion.n_single :] = len(self._listed)  # a pooled stage has the last limits
        return frozen(self._listed[np.minimum(steps, len(self._listed) - 1)])

    @limits.default
    def _first_limits(self) -> Floats:
        first: Floats = self.stage_limits[0]
        return first

    @shares.default
    def _compiled_targets(self) -> tuple[Share, ...]:
        for target in self.targets:
            require_in_time(target, self.criterion.horizon)
        return tuple(compile_target(self.flat, target) for target in self.targets)

    def __eq__(self, other: object) -> bool:
        """Models are equal if they compile alike, with labels compared as text."""
        return (
            isinstance(other, Model)
            and self._as_text() == other._as_text()
            and self.flat.same_as(other.flat)
        )

    def __hash__(self) -> int:
        return hash((self.budgets, self.n_arms, len(self.flat.rewards)))

    def __reduce__(self) -> tuple[type[Model], tuple[object, ...]]:
        arms = CompiledArms(self.flat)  # the declared ones may hold lambdas
        return Model, (arms, *self._declaration().values())

    def _declaration(self) -> dict[str, Any]:
        """All that was declared but the arms. Every copy and every format starts from this."""
        return {field.name: getattr(self, field.name) for field in _declared_fields()}

    def _with(self, flat: FlatModel | None = None, **changes: Any) -> Model:
        """A copy with `changes`, or with the arms of `flat`. No arm is compiled again."""
        return Model(CompiledArms(flat or self.flat), **self._declaration() | changes)

    def _as_text(self) -> dict[str, Any]:
        """The declaration as JSON holds it, without the evidence, which changes no solution."""
        plain = {"horizon": self.criterion.horizon, "discount": self.criterion.discount}
        return {
            name: [each._as_text() for each in value] if isinstance(value, tuple) else value
            for name, value in (self._declaration() | plain).items()
            if name != "evidence"
        }

    @classmethod
    def _from_text(cls, flat: FlatModel, text: Mapping[str, Any]) -> Model:
        """The reverse of `_as_text`. A field that an older file lacks takes its default."""
        declaration: dict[str, Any] = {}
        for field in _declared_fields():
            if field.name in text:
                kind, value = field.metadata.get("each"), text[field.name]
                declaration[field.name] = [kind(*each) for each in value] if kind else value
        return cls(CompiledArms(flat), **declaration)

    @classmethod
    def from_arrays(
        cls,
        transitions: ArrayLike,
        rewards: ArrayLike,
        costs: ArrayLike | None,
        budgets: Iterable[Budget],
        counts: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        starts: ArrayLike | None = None,
        terminal: ArrayLike | None = None,
        horizon: int | None = None,
        discount: float = 1.0,
        targets: Iterable[Target] = (),
    ) -> Model:
        """A model from dense arrays, which are copied. Arms are numbered type by type.

        The axes are `transitions[type, state, action, next]`, `rewards[type, state, action]`,
        `costs[type, state, action, budget]`, `counts[type]` and `allowed[type, state, action]`.
        `rewards` may have a last axis for the next state. A reward of -inf forbids the action.
        `starts[arm]` gives start states, and `terminal[type, state]` their values at the horizon.
        """
        budgets = as_budgets(budgets)
        names = tuple(budget.name for budget in budgets)
        flat = compile_arrays(transitions, rewards, costs, names, counts, allowed, starts, terminal)
        return cls(CompiledArms(flat), budgets, horizon, discount, targets)

    @classmethod
    def from_tables(
        cls,
        transitions: Source,
        actions: Source,
        arms: Source,
        budgets: Source,
        *,
        settings: Source | None = None,
        terminal: Source | None = None,
        targets: Source | None = None,
        evidence: Source | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Model:
        """A model from a DataFrame or a file for each table. All its labels are text."""
        from .files.table import Reading
        from .tables.to_model import compile_tables

        sources = {"transitions": transitions, "actions": actions, "arms": arms, "budgets": budgets}
        optional = {
            "settings": settings,
            "terminal": terminal,
            "targets": targets,
            "evidence": evidence,
        }
        sources |= {name: source for name, source in optional.items() if source is not None}
        flat, declared, keywords = compile_tables(sources, Reading(encoding, decimal))
        return cls(CompiledArms(flat), declared, **keywords)

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """The tables by name, as `from_tables` takes them."""
        from .tables.evidence import evidence_table
        from .tables.from_model import tables_of

        tables = tables_of(self.flat, self.budgets, self.criterion, self.targets)
        return tables | ({"evidence": evidence_table(self.evidence)} if self.evidence else {})

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables to a folder of CSV files, or to a workbook if `path` ends in .xlsx."""
        from .tables.from_model import save_tables

        save_tables(self.to_tables(), Path(path), overwrite)

    @property
    def n_arms(self) -> int:
        return self.flat.n_arms

    @property
    def start_prices(self) -> Floats | None:
        """For a model made by `with_limits`, the last prices found before the change.

        They have the shape and the units of `Answer.prices`. None if the stages changed too.
        """
        shape = self.limits.shape if self.criterion.long_run else self.stage_limits.shape
        return self._warm_start if getattr(self._warm_start, "shape", None) == shape else None

    @property
    def _fit_warnings(self) -> list[str]:
        return [
            f"From the fit: {text}" for text in (self.evidence.warnings if self.evidence else ())
        ]

    @functools.cached_property
    def carries(self) -> Bools:
        """Whether each budget carries over."""
        return frozen(np.array([budget.carry_over for budget in self.budgets], bool))

    @functools.cached_property
    def fines(self) -> Floats:
        """For solvers: what a unit of each budget can be overdrawn for. It caps the price."""
        return frozen(np.array([getattr(b, "penalty", math.inf) for b in self.budgets], float))

    def carried(self, by_stage: Floats) -> Floats:
        """`by_stage[stage, budget]`, as running totals for the budgets that carry over."""
        return np.where(self.carries, np.cumsum(by_stage, axis=0), by_stage)

    @functools.cached_property
    def _columns(self) -> list[Column]:
        steps = np.arange(float(self.criterion.n_stages))
        steps[self.criterion.n_single :] = math.inf
        return list(columns(self.flat, self.shares, steps, self.horizon is not None))

    def limits_at(self, step: int) -> Floats:
        """The budget totals at `step`, counted from 0, without anything carried over."""
        self.criterion.stage(step)
        totals: Floats = self._listed[min(int(step), len(self._listed) - 1)]
        return totals

    def with_time(self, horizon: int | None = None, discount: float = 1.0) -> Model:
        """The same arms and budgets under another criterion, without compiling them again."""
        return self._with(horizon=horizon, discount=discount)

    def with_limits(self, limits: Mapping[str, float | Sequence[float]]) -> Model:
        """The same arms under other budget totals, without compiling them again."""
        budgets = list(self.budgets)
        for name, limit in limits.items():
            position = budget_position(self.flat.labels.budgets, name)
            budgets[position] = attrs.evolve(budgets[position], limit=limit, per_arm=None)
        prices = next(iter(self._last_prices), self._warm_start)
        return self._with(budgets=budgets, _warm_start=prices)

    def to_pyomo(self, *, scaled: bool = False, minimise: bool = False) -> Any:
        """The LP as a Pyomo `ConcreteModel`. Unless `scaled`, its optimum is the bound.

        With `minimise` it minimises minus the reward, which suits MPS: that has no standard way
        to say "maximise".
        """
        from .solving.elastic import with_elastic_targets
        from .solving.lp.builder import build_lp

        return build_lp(with_elastic_targets(self) if self.targets else self, scaled, minimise)

    def solve(
        self,
        solver: str | Solver | None = None,
        *,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> Solution:
        """Solve the LP and check the answer. Options go to the solver under its own names."""
        from .solving.solve import solve

        solution = solve(self, solver, time_limit, {**(options or {}), **more_options})
        prices = solution.step_prices
        self._last_prices[:] = [prices[0] if self.criterion.long_run else prices]
        return solution

    def start_states(self) -> Ints:
        """The state in which each arm begins."""
        return np.repeat(self.flat.group_starts, self.flat.group_counts)

    def encode_states(self, labels: Iterable[Hashable]) -> Ints:
        """One state label for each arm, as the integers that `Policy.act` takes."""
        labels = list(labels)
        if len(labels) != self.n_arms:
            raise ModelError(f"Got {counted(len(labels), 'state')} for {self.n_arms:,} arms.")
        return np.array([self.encode_state(*pair) for pair in enumerate(labels)])

    def encode_state(self, arm: int, label: Hashable) -> int:
        """The position of `label` among the states of arm number `arm`."""
        states = self.flat.labels.states[int(self.flat.arm_types[arm])]
        if label not in states:
            where = f"Arm {quoted(self.flat.arm_name(arm))}"
            raise ModelError(f"{where}: {unknown_label('state', label, states)}")
        return states.index(label)

    def decode_actions(self, actions: Iterable[int]) -> list[Hashable]:
        """The names of the integer actions that `Policy.act` gives."""
        names, types = self.flat.labels.actions, self.flat.arm_types.tolist()
        return [names[index][action] for index, action in zip(types, actions, strict=True)]

    def _view(self) -> View:
        flat, labels = self.flat, self.flat.labels
        rows = [
            (labels.types[i], f"{flat.counts[i]:,}", len(labels.states[i]), len(labels.actions[i]))
            for i in range(min(flat.n_types, MOST_ROWS))
        ]
        hidden = flat.n_types - len(rows)
        notes = [f"... and {counted(hidden, 'more type')}"] if hidden else []
        for budget, totals in zip(self.budgets, self._listed.T, strict=True):
            kept = ", carried over" if budget.carry_over else ""
            notes.append(f"Budget {quoted(budget.name)}: {_by_step(totals)}{kept}")
        notes += [f"Target {quoted(share.name)}: {share.aim}" for share in self.shares]
        if not self.criterion.long_run:
            notes.append(f"The aim is the reward {self.criterion.unit}.")
        notes += self._fit_warnings
        title = f"Model: {counted(self.n_arms, 'arm')} of {counted(flat.n_types, 'type')}"
        return View(title, ("type", "arms", "states", "actions"), rows, notes)


def _declared_fields() -> list[attrs.Attribute[Any]]:
    """The arguments of `Model` that follow the arms, in order."""
    return [field for field in attrs.fields(Model) if field.init and not field.kw_only][1:]


def _by_step(totals: Floats) -> str:
    if (totals == totals[0]).all():
        return f"{number(totals[0])} a step"
    shown = ", ".join(map(number, totals[:-1][:8])) + ", ..." * (len(totals) > 9)
    return f"{shown}, and then {number(totals[-1])} a step"
