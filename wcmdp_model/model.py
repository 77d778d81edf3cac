"""`Model`: what a user declares, with the `Problem` that it compiles to."""

from __future__ import annotations

import functools
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .adapter import Lifted, copy_of, values_after, worked_out
from .compiled.evidence import Evidence
from .compiled.limits import budget_position
from .compiled.problem import Problem
from .declare.budgets import Amounts, Budget, as_budgets, columns_of, has_overtime
from .declare.built_labels import state_number, state_numbers
from .declare.commitments import Commitment, as_commitments
from .declare.compiling import Basis, Declaration, as_terminal, compiled, instance_of, summary_of
from .declare.dsl import Arm
from .declare.from_arms import CompiledArms, as_arms
from .declare.from_arrays import compile_arrays
from .declare.side_constraints import SideConstraint, as_side_constraints
from .declare.signal import Signal
from .declare.targets import Target, as_targets
from .reductions.standard import standard_form
from .support.arrays import Bools, Floats, Ints, frozen
from .support.presentation.display import View, Viewable
from .support.presentation.words import Words
from .tables import as_evidence

if TYPE_CHECKING:
    import pandas as pd

    from .compiled.constraints import Constraint, Share
    from .compiled.criterion import Criterion
    from .compiled.flat import FlatModel
    from .compiled.graph import Graph
    from .files.reader import Source
    from .solution import Solution
    from .solving.solver import Solver


@attrs.frozen(eq=False, repr=False)
class Model(Viewable):
    """Arms that share budgets. `flat` is its compiled form.

    The aim is the long-run average reward. With a `horizon` in steps, a `discount` for each step,
    or both, it is the total reward from the arms' start states.

    `evidence` is the table of that name from a fit, as a DataFrame or a path. Forecasts then allow
    for the doubt about each row whose labels and chances are those of the fit.

    A `signal`, such as the month or the weather, is shared by all the arms. `commitments` are work
    that is promised for later steps. `words` name the arms, the steps and the units in reports.
    With `terminal="long run"`, the values at the horizon are worked out from the long run.

    Args:
        targets: A list of `Target` objects.
        side_constraints: A list of `SideConstraint` objects.
    """

    arms: Sequence[Arm] = attrs.field(converter=as_arms)
    budgets: tuple[Budget, ...] = attrs.field(default=(), converter=as_budgets)
    horizon: int | None = None
    discount: float = 1.0
    targets: tuple[Target, ...] = attrs.field(default=(), converter=as_targets)
    evidence: Evidence | None = attrs.field(default=None, converter=as_evidence)
    signal: Signal | None = attrs.field(default=None, validator=instance_of(Signal))
    commitments: tuple[Commitment, ...] = attrs.field(default=(), converter=as_commitments)
    words: Words | None = attrs.field(default=None, validator=instance_of(Words))
    terminal: str | None = attrs.field(default=None, converter=as_terminal)
    side_constraints: tuple[SideConstraint, ...] = attrs.field(
        default=(), converter=as_side_constraints
    )
    _basis: Basis = attrs.field(default=Basis(), kw_only=True, alias="_basis")
    problem: Problem = attrs.field(init=False)  # all that the inner layers see
    flat: FlatModel = attrs.field(init=False)
    criterion: Criterion = attrs.field(init=False)
    graph: Graph = attrs.field(init=False)
    stage_limits: Floats = attrs.field(init=False)  # [node, budget]: the totals in the LP
    limits: Floats = attrs.field(init=False)  # those of its first node
    shares: tuple[Share, ...] = attrs.field(init=False)  # the targets, compiled
    constraints: tuple[Constraint, ...] = attrs.field(init=False)  # the budgets, then the targets
    _last_prices: list[Floats] = attrs.field(init=False, factory=list)  # a cache for `with_limits`

    def __attrs_post_init__(self) -> None:
        problem, declared = compiled(self.arms, Declaration.of(self), self._basis, values_after)
        shown = "flat", "criterion", "graph", "stage_limits", "limits", "shares", "constraints"
        found = {name: getattr(problem, name) for name in shown}
        found |= {"problem": problem, "_basis": self._basis._replace(problem=None)}
        for name, value in (declared._asdict() | found).items():
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        """Models are equal if they compile alike, with labels compared as text."""
        return (
            isinstance(other, Model)
            and Declaration.of(self).as_text() == Declaration.of(other).as_text()
            and self.problem.declared.same_as(other.problem.declared)
        )

    def __hash__(self) -> int:
        return hash((self.problem.names, self.n_arms, len(self.flat.rewards)))

    def __reduce__(self) -> tuple[Any, tuple[object, ...]]:
        arms = CompiledArms(self.problem.declared)  # the user's own may hold lambdas
        ready = None if self.flat._defaults is None else self.problem  # in a solver's view
        basis = self._basis._replace(terminal=worked_out(self), problem=ready, warm_start=None)
        return functools.partial(Model, _basis=basis), (arms, *Declaration.of(self).storable())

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

        Args:
            budgets: A list of `Budget` objects.
            discount: The factor for each step, above 0 and at most 1.
            targets: A list of `Target` objects.
        """
        budgets = as_budgets(budgets)
        given = columns_of(budgets), counts, allowed, starts, terminal, has_overtime(budgets)
        flat = compile_arrays(transitions, rewards, costs, *given)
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
        signal: Source | None = None,
        commitments: Source | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        side_constraints: Source | None = None,
    ) -> Model:
        """A model from a DataFrame or a file for each table. All its labels are text.

        It needs `transitions`, `actions`, `arms` and `budgets`. It may have `settings`, `terminal`,
        `targets`, `evidence`, `signal`, `commitments` and `side_constraints`.

        Args:
            encoding: Of a file that is not UTF-8, such as 'cp1250'. By default it is guessed.
            decimal: The decimal mark, '.' or ',', where a table is ambiguous.
        """
        from .files.table import Reading
        from .tables.to_model import compile_tables

        sources = {"transitions": transitions, "actions": actions, "arms": arms, "budgets": budgets}
        optional = {"settings": settings, "terminal": terminal, "targets": targets}
        optional |= {"evidence": evidence, "signal": signal, "commitments": commitments}
        optional["side_constraints"] = side_constraints
        sources |= {name: source for name, source in optional.items() if source is not None}
        flat, declared, keywords = compile_tables(sources, Reading(encoding, decimal))
        return cls(CompiledArms(flat), declared, **keywords)

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """The tables by name, as `from_tables` takes them."""
        from .tables.from_model import tables_of

        return tables_of(self.problem, Declaration.of(self))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables to a folder of CSV files, or to a workbook if `path` ends in .xlsx.

        Args:
            overwrite: Whether to replace files that are not empty.
        """
        from .tables.from_model import save_tables

        save_tables(self.to_tables(), Path(path), overwrite)

    @property
    def n_arms(self) -> int:
        """The number of arms, over all types."""
        return self.flat.n_arms

    @property
    def start_prices(self) -> Floats | None:
        """For a model made by `with_limits`, the last prices found before the change.

        They have the shape and the units of `Answer.prices`. None if the stages changed too.
        """
        start, shape = self._basis.warm_start, self.stage_limits.shape[self.problem.steady :]
        return start if getattr(start, "shape", None) == shape else None

    @property
    def carries(self) -> Bools:
        """Whether each budget carries over, from step to step or within its windows."""
        return self.problem.carries

    @property
    def fines(self) -> Floats:
        """What a unit of each budget can be overdrawn for, or infinity. It caps the price."""
        return self.problem.fines

    @property
    def varies(self) -> bool:
        """Whether the model has a signal, or arms whose data vary by step."""
        return self.problem.varies

    @property
    def held(self) -> Floats | None:
        """In a policy's model, what is set aside for an arm, by [state, budget], if anything is."""
        return self.problem.seen.held if self.problem.seen else None

    @property
    def sums(self) -> Any:
        """For solvers: the sparse matrix from use by [node × budget] to what counts as used.

        It is None unless a budget carries over, or a target is averaged over a random signal.
        """
        return self.problem.sums

    @property
    def lifted(self) -> Lifted:
        """For solvers: a long-run model whose data vary, as one whose data do not."""
        return Lifted.of(self)

    def carried(self, by_stage: Floats) -> Floats:
        """`by_stage[node, budget]`, as running totals for the budgets that carry over."""
        by_step = self.sums is None or (self.signal is None and len(by_stage) != self.graph.size)
        return (self.problem.running_totals if by_step else self.problem.carried)(by_stage)

    def limits_at(self, step: int, signal: object = None) -> Floats:
        """The budget totals at `step`, counted from 0, without anything carried over.

        A window has its whole total at its first step. Without the value of a random `signal`,
        they are those to be expected.
        """
        self.criterion.stage(step)
        chances = self.graph.chain.chances_at(int(step))
        if self.signal and signal is not None:
            chances = np.arange(len(chances)) == self.signal._positions(signal)[-1]
        return frozen(chances @ self.problem.limits_for(int(step), slice(None)))

    def with_time(self, horizon: int | None = None, discount: float = 1.0) -> Model:
        """The same arms and budgets under another criterion, without compiling them again.

        Args:
            horizon: The number of steps, or None for no end.
            discount: The factor for each step, above 0 and at most 1.
        """
        return self.with_changes(horizon=horizon, discount=discount)

    def with_changes(self, **changes: Any) -> Model:
        """The same arms, with other arguments of `Model`, such as `targets` or `commitments`.

        Args:
            changes: Arguments of `Model` other than the arms.
        """
        return copy_of(self, **Declaration.known(changes))

    def with_limits(self, limits: Mapping[str, Amounts]) -> Model:
        """The same arms under other budget totals, without compiling them again.

        Args:
            limits: By budget's name, its total for all the arms: one figure, or a list by step.
        """
        budgets = list(self.budgets)
        for name, limit in limits.items():
            position = budget_position(self.problem.names, name)
            budgets[position] = attrs.evolve(budgets[position], limit=limit, per_arm=None)
        prices = next(iter(self._last_prices), self._basis.warm_start)
        return copy_of(self, None, Basis(warm_start=prices), budgets=budgets)

    def to_pyomo(self, *, scaled: bool = False, minimise: bool = False) -> Any:
        """The LP as a Pyomo `ConcreteModel`. Unless `scaled`, its optimum is the bound.

        With `minimise` it minimises minus the reward, which suits MPS: that has no standard way
        to say "maximise".
        """
        from .solving.lp import build_lp

        return build_lp(self.problem.derived(standard_form), scaled, minimise)

    def solve(
        self,
        solver: str | Solver | None = None,
        *,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> Solution:
        """Solve the LP and check the answer. Options go to the solver under its own names.

        Args:
            time_limit: In seconds.
            options: The solver's own options, under its own names.
            more_options: Further options, as keywords.
        """
        from .solution import solved

        solution = solved(self, solver, time_limit, {**(options or {}), **more_options})
        prices = solution._node_prices
        self._last_prices[:] = [prices[0] if self.problem.steady else prices]
        return solution

    def start_states(self) -> Ints:
        """The state in which each arm begins."""
        return self.problem.start_states()

    def encode_states(self, labels: Iterable[Hashable]) -> Ints:
        """One state label for each arm, as the integers that `Policy.act` takes.

        Args:
            labels: The labels, in the order of the arms.
        """
        return state_numbers(self.flat, list(labels))

    def encode_state(self, arm: int, label: Hashable) -> int:
        """The position of `label` among the states of arm number `arm`."""
        return state_number(self.flat, arm, label)

    def decode_actions(self, actions: Iterable[int]) -> list[Hashable]:
        """The names of the integer actions that `Policy.act` gives."""
        names, types = self.flat.labels.actions, self.flat.arm_types.tolist()
        return [names[index][action] for index, action in zip(types, actions, strict=True)]

    def _view(self) -> View:
        return summary_of(self.problem, Declaration.of(self))
