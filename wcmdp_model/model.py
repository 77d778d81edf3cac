"""`Model`: arms and budgets, checked and compiled."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .compiled.conditions import Conditions, conditions_of
from .compiled.constraints import Constraint, sides_of, sums_of, use_of, with_columns
from .compiled.criterion import Criterion, criterion_for
from .compiled.evidence import Evidence
from .compiled.flat import FlatModel
from .compiled.graph import Graph, graph_of
from .compiled.ledger import Ledger, Outlook
from .compiled.limits import budget_position
from .compiled.shares import Share
from .compiled.signal_chain import NO_SIGNAL
from .compiled.variants import variant_table
from .compiled.weights import weighting_of
from .declare.budgets import Amounts, Budget, as_budgets, columns_of, has_overtime
from .declare.built_labels import unknown_label
from .declare.commitments import (
    Commitment,
    as_commitments,
    marks_of,
    promised_actions,
    with_promises,
)
from .declare.dsl import Arm
from .declare.from_arms import CompiledArms, as_arms, compile_arms, follows_a_function
from .declare.from_arrays import compile_arrays
from .declare.limits import constraints_of, limits_by_node, totals_of
from .declare.promised_costs import require_payable, reserves_for
from .declare.scopes import Scopes
from .declare.signal import Signal
from .declare.targets import (
    Target,
    as_targets,
    compile_target,
    require_in_time,
    require_within_the_plan,
    with_listed_states,
    with_whole_types,
)
from .declare.varying import Calendar
from .errors import ModelError
from .solving.terminal import LONG_RUN, Terminal, long_run_terminal
from .support.arrays import Bools, Floats, Ints, frozen
from .support.memory import require_memory
from .support.presentation.display import MOST_ROWS, View, Viewable, number
from .support.presentation.text import counted, listing, quoted, sentence, unknown
from .support.presentation.words import Words

if TYPE_CHECKING:
    import pandas as pd

    from .files.reader import Source
    from .solving.lifting import Lifted
    from .solving.solution import Solution
    from .solving.solver import Solver


_T = TypeVar("_T")
_ALWAYS_STATED = "budgets", "horizon", "discount", "targets"
_OBJECTS: dict[str, Any] = {"signal": Signal, "words": Words}


def _as_evidence(given: Evidence | Source | None) -> Evidence | None:
    if given is None or isinstance(given, Evidence):
        return given
    from .tables.evidence import evidence_in

    return evidence_in(given)


def _as_signal(given: Signal | None) -> Signal | None:
    return _instance(given, Signal)


def _as_words(given: Words | None) -> Words | None:
    return _instance(given, Words)


def _instance(given: _T, kind: type) -> _T:
    if not (given is None or isinstance(given, kind)):
        name = kind.__name__
        raise ModelError(f"{name.lower()} must be a wm.{name}, not {quoted(given)[:100]}.")
    return given


def _as_terminal(given: object) -> str | None:
    if given is not None and re.sub(r"[\s_-]+", " ", str(given).strip().lower()) != LONG_RUN:
        raise ModelError(
            f"terminal must be {LONG_RUN!r} or left out, not {quoted(given)[:100]}. For values of "
            "your own, give each Arm its terminal, or add a table of that name."
        )
    return given and LONG_RUN  # type: ignore[return-value]


class Fixed(NamedTuple):
    """What a model takes over from the one that it was made from, and does not work out again."""

    stages: int | None = None
    memory: int | None = None  # of the signal
    limits: Floats | None = None  # [node, budget], in the standard form
    n_targets: int = 0  # there, the last budgets that stand for targets
    conditions: Conditions | None = None  # in a policy's view
    terminal: Terminal | None = None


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
    signal: Signal | None = attrs.field(default=None, converter=_as_signal)
    commitments: tuple[Commitment, ...] = attrs.field(
        default=(), converter=as_commitments, metadata={"each": Commitment}
    )
    words: Words | None = attrs.field(default=None, converter=_as_words)
    terminal: str | None = attrs.field(default=None, converter=_as_terminal)
    _warm_start: Floats | None = attrs.field(default=None, kw_only=True, alias="_warm_start")
    _fixed: Fixed = attrs.field(default=Fixed(), kw_only=True, alias="_fixed")
    _declared: FlatModel = attrs.field(init=False)  # without commitments or worked-out values
    _promised: Ints | None = attrs.field(init=False)  # [step, type]: an action, or -1
    flat: FlatModel = attrs.field(init=False)
    _scopes: Scopes = attrs.field(init=False)
    _totals: Floats = attrs.field(init=False)  # [step, value of the signal, budget]
    criterion: Criterion = attrs.field(init=False)
    graph: Graph = attrs.field(init=False)
    stage_limits: Floats = attrs.field(init=False)  # [node, budget]: the totals in the LP
    limits: Floats = attrs.field(init=False)  # those of its first node
    shares: tuple[Share, ...] = attrs.field(init=False)  # the targets, compiled
    constraints: tuple[Constraint, ...] = attrs.field(init=False)  # the budgets, then the targets
    _last_prices: list[Floats] = attrs.field(init=False, factory=list)  # a cache for `with_limits`
    _by_variant: dict[int, Model] = attrs.field(init=False, factory=dict)

    @_declared.default
    def _compiled(self) -> FlatModel:
        names, arms = columns_of(self.budgets), self.arms
        if isinstance(arms, CompiledArms) and arms.flat.labels.budgets == names:
            flat = arms.flat
        else:
            flat = compile_arms(tuple(arms), names, self._calendar, has_overtime(self.budgets))
        if flat.labels.signals not in ((), tuple(map(str, self._calendar.values))):
            raise ModelError(
                f"The arms vary with a signal whose values are {listing(flat.labels.signals)}. "
                "Give the model that signal."
            )
        promises = [("commitments", marks_of(flat, self.commitments))] if self.commitments else []
        return with_whole_types(flat, self.targets, self.budgets, promises)

    @_promised.default
    def _promised_actions(self) -> Ints | None:
        horizon = self._calendar.horizon
        return (
            promised_actions(self._declared, self.commitments, horizon)
            if self.commitments
            else None
        )

    @flat.default
    def _completed(self) -> FlatModel:
        flat = self._declared
        if self.terminal and (horizon := self._calendar.horizon):
            found = self._fixed.terminal or long_run_terminal(
                self._endless(), horizon, float(self.discount)
            )
            flat = attrs.evolve(flat, terminal=found.of(flat), weighting=weighting_of(flat))
        if self._promised is None:
            return flat
        moves = np.array(self.signal._moves if self.signal else [[1.0]])
        return with_promises(flat, self._promised, moves)

    def _endless(self) -> Model:
        """The long run that follows the horizon."""
        criterion_for(self.horizon, self.discount, 1, 1)
        budgets = [
            attrs.evolve(b._storable(self._calendar), carry_over=False) for b in self.budgets
        ]
        return Model(
            CompiledArms(self._declared), budgets, targets=self.targets, signal=self.signal
        )

    @_scopes.default
    def _names_of_arms(self) -> Scopes:
        return Scopes(self.flat)

    @_totals.default
    def _listed_totals(self) -> Floats:
        return totals_of(self._scopes, self.budgets, self._calendar)

    @criterion.default
    def _criterion(self) -> Criterion:
        for target in self.targets if self.horizon is None and self.discount != 1 else ():
            require_within_the_plan(target)
        begins = (int(target.from_step) + 1 for target in self.targets)
        listed = max([len(self._totals), len(self._variants), *begins])
        criterion = criterion_for(self.horizon, self.discount, len(self.flat.rewards), listed)
        for budget in self.budgets:
            if budget.carry_over and criterion.horizon is None:
                raise ModelError(
                    f"Budget {quoted(budget.name)}: carry_over needs a horizon, or else the "
                    "balance could grow for ever. Give one, or leave carry_over out."
                )
        stages = self._fixed.stages if criterion.kind == "discount" else None
        return attrs.evolve(criterion, n_stages=stages or criterion.n_stages)

    @graph.default
    def _graph(self) -> Graph:
        rows, chain, advice = len(self.flat.rewards), NO_SIGNAL, "Use fewer, longer steps."
        if self.signal:
            cells = rows * max(len(self.budgets), 1)
            chain = self.signal._chain(self.criterion, cells, self._fixed.memory)
        if chain.is_random:
            advice = "Give the signal less memory, or use fewer, longer steps."
        nodes = self.criterion.n_stages * (chain.size if chain.is_random else 1)
        what = f"A plan for {counted(self.criterion.n_stages, 'step')}"
        require_memory(
            32.0 * (nodes - 1) * rows, what + " of this signal" * chain.is_random, advice
        )
        return graph_of(self.criterion, chain, self._variants)

    @stage_limits.default
    def _stage_limits(self) -> Floats:
        given = self._fixed.limits
        return limits_by_node(self._totals, self.graph) if given is None else frozen(given)

    @limits.default
    def _first_limits(self) -> Floats:
        first: Floats = self.stage_limits[0]
        return first

    @shares.default
    def _compiled_targets(self) -> tuple[Share, ...]:
        listed = tuple(with_listed_states(self.flat, target) for target in self.targets)
        object.__setattr__(self, "targets", listed)
        for target in self.targets:
            require_in_time(target, self.criterion.horizon)
        return tuple(compile_target(self._scopes, target) for target in self.targets)

    @constraints.default
    def _constraints(self) -> tuple[Constraint, ...]:
        budgets = constraints_of(self._scopes, self.budgets, self.stage_limits)
        return *budgets, *sides_of(self.flat, self.graph, self.shares, self.horizon is not None)

    def __attrs_post_init__(self) -> None:
        for name in self._words.units:
            budget_position(self._names, name)
        if self._promised is not None and self._fixed.stages is None:
            require_payable(self, self._promised, to_the_end=False)
        standard = self._fixed.limits is not None
        if not standard and (has_overtime(self.budgets) or len(self.flat.bound_states)):
            for variant in range(self.flat.n_variants):
                self._conditions(variant)  # which refuses a state that could do nothing

    def __eq__(self, other: object) -> bool:
        """Models are equal if they compile alike, with labels compared as text."""
        return (
            isinstance(other, Model)
            and self._as_text() == other._as_text()
            and self._declared.same_as(other._declared)
        )

    def __hash__(self) -> int:
        return hash((self._names, self.n_arms, len(self.flat.rewards)))

    def __reduce__(self) -> tuple[Any, tuple[object, ...]]:
        arms = CompiledArms(self._declared)  # the user's own may hold lambdas
        return functools.partial(Model, _fixed=self._fixed._replace(terminal=self._worked_out)), (
            arms,
            *self._storable().values(),
        )

    def _declaration(self) -> dict[str, Any]:
        """All that was declared but the arms. Every copy and every format starts from this."""
        return {field.name: getattr(self, field.name) for field in _declared_fields()}

    def _storable(self) -> dict[str, Any]:
        """The declaration, with no functions in it."""
        budgets = tuple(budget._storable(self._calendar) for budget in self.budgets)
        return self._declaration() | {"budgets": budgets}

    def _with(self, flat: FlatModel | None = None, **changes: Any) -> Model:
        """A copy with `changes`, or with the arms of `flat`. No arm is compiled again."""
        declared = self.arms.declared if isinstance(self.arms, CompiledArms) else self.arms
        declared = declared if flat is None and follows_a_function(declared) else ()
        anew = declared and changes.get("horizon", self.horizon) != self.horizon
        arms = declared if anew else CompiledArms(flat or self._declared, declared)
        if flat is None and not changes.keys() & {"horizon", "discount", "signal"}:
            changes["_fixed"] = changes.get("_fixed", Fixed())._replace(terminal=self._worked_out)
        return Model(arms, **self._declaration() | changes)

    def _derived(self, flat: FlatModel, fixed: Any = (), **changes: Any) -> Model:
        """`_alike`, for a `flat` that was made from this one's, and so has all that was added."""
        return self._alike(flat, fixed, commitments=(), terminal=None, words=None, **changes)

    def _alike(self, flat: FlatModel | None = None, fixed: Any = (), **changes: Any) -> Model:
        """`_with`, on the same graph. `fixed` has other fields of `Fixed`."""
        shape = self._fixed._replace(stages=self.criterion.n_stages, memory=self._memory)
        return self._with(flat, _fixed=shape._replace(**dict(fixed)), **changes)

    def _as_text(self) -> dict[str, Any]:
        """The declaration as JSON holds it, without the evidence, which changes no solution."""
        plain = {"horizon": self.criterion.horizon, "discount": self.criterion.discount}
        text: dict[str, Any] = {
            name: [each._as_text() for each in value] if isinstance(value, tuple) else value
            for name, value in (self._storable() | plain).items()
            if name != "evidence" and (value or name in _ALWAYS_STATED)
        }
        return text | {name: text[name]._as_text() for name in _OBJECTS if name in text}

    @classmethod
    def _from_text(cls, flat: FlatModel, text: Mapping[str, Any], fixed: Fixed) -> Model:
        """The reverse of `_as_text`. A field that an older file lacks takes its default."""
        declaration: dict[str, Any] = {}
        for field in _declared_fields():
            if field.name in text:
                kind, value = field.metadata.get("each"), text[field.name]
                declaration[field.name] = (
                    [kind._from_text(*own) for own in value] if kind else value
                )
        declaration |= {name: own(*text[name]) for name, own in _OBJECTS.items() if name in text}
        return cls(CompiledArms(flat), **declaration, _fixed=fixed)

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
    ) -> Model:
        """A model from a DataFrame or a file for each table. All its labels are text.

        Args:
            transitions: A DataFrame or a file, with the columns of the table of this name.
            actions: A DataFrame or a file, with the columns of the table of this name.
            arms: A DataFrame or a file, with the columns of the table of this name.
            budgets: A DataFrame or a file, with the columns of the table of this name.
            settings: A DataFrame or a file, with the columns of the table of this name.
            terminal: A DataFrame or a file, with the columns of the table of this name.
            targets: A DataFrame or a file, with the columns of the table of this name.
            evidence: A DataFrame or a file, with the columns of the table of this name.
            signal: A DataFrame or a file, with the columns of the table of this name.
            commitments: A DataFrame or a file, with the columns of the table of this name.
            encoding: Of a file that is not UTF-8, such as 'cp1250'. By default it is guessed.
            decimal: The decimal mark, '.' or ',', where a table is ambiguous.
        """
        from .files.table import Reading
        from .tables.to_model import compile_tables

        sources = {"transitions": transitions, "actions": actions, "arms": arms, "budgets": budgets}
        optional = {
            "settings": settings,
            "terminal": terminal,
            "targets": targets,
            "evidence": evidence,
            "signal": signal,
            "commitments": commitments,
        }
        sources |= {name: source for name, source in optional.items() if source is not None}
        flat, declared, keywords = compile_tables(sources, Reading(encoding, decimal))
        return cls(CompiledArms(flat), declared, **keywords)

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """The tables by name, as `from_tables` takes them."""
        from .tables.evidence import evidence_table
        from .tables.from_model import tables_of

        tables = tables_of(self)
        return tables | ({"evidence": evidence_table(self.evidence)} if self.evidence else {})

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
        shape = self.limits.shape if self._steady else self.stage_limits.shape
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
        """What a unit of each budget can be overdrawn for, or infinity. It caps the price."""
        return frozen(np.array([own.penalty for own in self.constraints[: len(self.budgets)]]))

    @property
    def varies(self) -> bool:
        """Whether the model has a signal, or arms whose data vary by step."""
        return self.signal is not None or self.flat.n_variants > 1

    @property
    def held(self) -> Floats | None:
        """In a policy's model, what is set aside for an arm, by [state, budget], if anything is."""
        return self._fixed.conditions.held if self._fixed.conditions else None

    @functools.cached_property
    def sums(self) -> Any:
        """For solvers: the sparse matrix from use by [node × budget] to what counts as used.

        It is None unless a budget carries over, or a target is averaged over a random signal.
        """
        return sums_of(self.graph, self.carries, self._averaged)

    def carried(self, by_stage: Floats) -> Floats:
        """`by_stage[node, budget]`, as running totals for the budgets that carry over."""
        if self.sums is None or (self.signal is None and len(by_stage) != self.graph.size):
            return np.where(self.carries, np.cumsum(by_stage, axis=0), by_stage)
        return np.reshape(self.sums @ np.ravel(by_stage), self.stage_limits.shape)

    def limits_at(self, step: int, signal: object = None) -> Floats:
        """The budget totals at `step`, counted from 0, without anything carried over.

        Without the value of a random `signal`, they are those to be expected.
        """
        self.criterion.stage(step)
        by_value = self._totals[min(int(step), len(self._totals) - 1)]
        if self.signal is None:
            totals: Floats = by_value[0]
        elif signal is None:
            totals = frozen(self.graph.chain.chances_at(int(step)) @ by_value)
        else:
            totals = by_value[self.signal._positions(signal)[-1]]
        return totals

    def _limits_for(self, step: int, value: int) -> Floats:
        totals: Floats = self._totals[min(step, len(self._totals) - 1), value]
        return totals

    @functools.cached_property
    def lifted(self) -> Lifted:
        """For solvers: a long-run model whose data vary, as one whose data do not."""
        from .solving.lifting import Lifted

        return Lifted(self)

    @functools.cached_property
    def _standard(self) -> Model:
        from .solving.standard import standard_form

        return standard_form(self)

    @property
    def _words(self) -> Words:
        return self.words or Words()

    @property
    def _unit(self) -> str:
        """Of the bound, in the user's words."""
        return self._words._said(self.criterion.unit)

    @property
    def _worked_out(self) -> Terminal | None:
        wanted = self.terminal and self.horizon
        return Terminal(self.flat.end_values, self.flat.arm_offsets) if wanted else None

    @functools.cached_property
    def _reserves(self) -> Floats | None:
        """[step, budget]: the balance to keep for later promises, if any must be."""
        if self._promised is None or not self.carries.any():
            return None
        return reserves_for(self, self._promised)

    def _require_payable_jobs(self) -> None:
        if self._promised is not None and self._ledger.reach:
            require_payable(self, self._promised, to_the_end=True)

    @functools.cached_property
    def _uncommitted(self) -> Model:
        """For a policy that takes no data that vary. Committed arms override its choices."""
        return self._alike(commitments=())

    @property
    def _steady(self) -> bool:
        """Whether all steps are alike to the LP, so that an answer has no axis of nodes."""
        return self.criterion.long_run and not self.varies

    @property
    def _names(self) -> tuple[str, ...]:
        """Of the budgets, caps included."""
        return tuple(budget.name for budget in self.budgets)

    @property
    def _calendar(self) -> Calendar:
        horizon = self.horizon and criterion_for(self.horizon, 1, 1, 1).horizon
        return Calendar(horizon, self.signal.values if self.signal else ())

    @functools.cached_property
    def _variants(self) -> Ints:
        return variant_table(self.flat, len(self._calendar.values) or 1)

    @property
    def _memory(self) -> int:
        return int(np.diff(self.graph.chain.first).max()) - 1

    @property
    def _averaged(self) -> Bools:
        """The budgets that hold on average over a random signal."""
        targets = np.arange(len(self.budgets))[::-1] < self._fixed.n_targets
        return targets & self.graph.chain.is_random

    @functools.cached_property
    def _charged(self) -> FlatModel:
        """`flat`, with a column of costs for each cap too."""
        if self._names == self.flat.labels.budgets:
            return self.flat
        costs = use_of(self.flat, self.constraints[: len(self.budgets)])
        return with_columns(self.flat, costs, self._names)

    @functools.cached_property
    def _known_conditions(self) -> dict[int, Conditions]:
        return {}

    def _conditions(self, variant: int) -> Conditions:
        if variant not in (known := self._known_conditions):
            step = variant // (len(self.flat.labels.signals) or 1)
            promised = None if self._promised is None else self._promised[step:]
            found = conditions_of(self._charged, variant, self.fines, promised)
            known.setdefault(variant, found)
        return known[variant]

    @functools.cached_property
    def _ledger(self) -> Ledger:
        time = self._variants, self._totals, self.graph.chain.moves > 0, self.criterion.horizon
        return Ledger(self._charged, self._conditions, *time, np.isinf(self.fines), self.carries)

    def _outlook(
        self, step: int, value: int, states: Ints, limits: Floats, set_limits: Floats | None = None
    ) -> Outlook | None:
        """What later steps leave for today's work, if long jobs or promises can make it matter."""
        if not (self._ledger.reach or self._reserves is not None):
            return None
        return self._ledger.outlook(step, value, states, limits, self._reserves, set_limits)

    def _seen(self, variant: int) -> Model:
        """What a policy is shown: one variant, with caps as budgets, and costs net of `held`."""
        if (conditions := self._conditions(variant)).net is self.flat and self.signal is None:
            return self
        if variant not in self._by_variant:
            budgets = [
                own._with_totals(totals)._uncapped()
                for own, totals in zip(self.budgets, self._totals.T[:, :1].mT, strict=True)
            ]
            net = attrs.evolve(conditions.net, weighting=self.flat._weighting)
            fixed = {"conditions": conditions}
            seen = self._derived(net, fixed, budgets=budgets, signal=None, evidence=None)
            self._by_variant.setdefault(variant, seen)
        return self._by_variant[variant]

    def with_time(self, horizon: int | None = None, discount: float = 1.0) -> Model:
        """The same arms and budgets under another criterion, without compiling them again.

        Args:
            horizon: The number of steps, or None for no end.
            discount: The factor for each step, above 0 and at most 1.
        """
        return self._with(horizon=horizon, discount=discount)

    def with_changes(self, **changes: Any) -> Model:
        """The same arms, with other arguments of `Model`, such as `targets` or `commitments`.

        Args:
            changes: Arguments of `Model` other than the arms.
        """
        for name in changes.keys() - self._declaration().keys():
            raise ModelError(sentence(unknown("argument", name, self._declaration())))
        return self._with(**changes)

    def with_limits(self, limits: Mapping[str, Amounts]) -> Model:
        """The same arms under other budget totals, without compiling them again.

        Args:
            limits: By budget's name, its total for all the arms: one figure, or a list by step.
        """
        budgets = list(self.budgets)
        for name, limit in limits.items():
            position = budget_position(self._names, name)
            budgets[position] = attrs.evolve(budgets[position], limit=limit, per_arm=None)
        prices = next(iter(self._last_prices), self._warm_start)
        return self._with(budgets=budgets, _warm_start=prices)

    def to_pyomo(self, *, scaled: bool = False, minimise: bool = False) -> Any:
        """The LP as a Pyomo `ConcreteModel`. Unless `scaled`, its optimum is the bound.

        With `minimise` it minimises minus the reward, which suits MPS: that has no standard way
        to say "maximise".
        """
        from .solving.lp.builder import build_lp

        return build_lp(self._standard, scaled, minimise)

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
        from .solving.solve import solve

        self._require_payable_jobs()
        solution = solve(self, solver, time_limit, {**(options or {}), **more_options})
        prices = solution._node_prices
        self._last_prices[:] = [prices[0] if self._steady else prices]
        return solution

    def start_states(self) -> Ints:
        """The state in which each arm begins."""
        return np.repeat(self.flat.group_starts, self.flat.group_counts)

    def encode_states(self, labels: Iterable[Hashable]) -> Ints:
        """One state label for each arm, as the integers that `Policy.act` takes.

        Args:
            labels: The labels, in the order of the arms.
        """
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
        if self.signal:
            notes.append(f"Signal {quoted(self.signal.name)}: {listing(self.signal.values, 12)}")
        notes += map(_described, self.budgets, self._totals.T)
        notes += [f"Target {quoted(share.name)}: {share.aim}" for share in self.shares]
        if not self.criterion.long_run:
            notes.append(f"The aim is the reward {self._unit}.")
        notes += [f"Commitments: {len(self.commitments):,}"] * bool(self.commitments)
        notes += self._fit_warnings
        title = f"Model: {self._words._counted(self.n_arms)} of {counted(flat.n_types, 'type')}"
        return View(title, ("type", "arms", "states", "actions"), rows, notes)


def _declared_fields() -> list[attrs.Attribute[Any]]:
    """The arguments of `Model` that follow the arms, in order."""
    return [field for field in attrs.fields(Model) if field.init and not field.kw_only][1:]


def _described(budget: Budget, totals: Floats) -> str:
    """`totals` are by [value of the signal, step]."""
    first = totals[0]
    if (totals != first).any():
        limit = f"from {number(totals.min())} to {number(totals.max())} a step, by the signal"
    elif (first == first[0]).all():
        limit = f"{number(first[0])} a step"
    else:
        shown = ", ".join(map(number, first[:-1][:8])) + ", ..." * (len(first) > 9)
        limit = f"{shown}, and then {number(first[-1])} a step"
    limit += ", carried over" * bool(budget.carry_over)
    limit += f", within {quoted(budget.within)}" * bool(budget.within)
    limit += f", and overtime at {number(budget.overtime)}" * (budget.overtime is not None)
    return f"Budget {quoted(budget.name)}: {limit}"
