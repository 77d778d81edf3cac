"""From what a user declares to a `Problem`. Every copy and every format starts from here."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..compiled.conditions import Conditions
from ..compiled.constraints import Constraint, Share
from ..compiled.criterion import Criterion, criterion_for
from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..compiled.limits import budget_position
from ..compiled.problem import Problem
from ..compiled.signal_chain import NO_SIGNAL, SignalChain
from ..compiled.variants import variant_table
from ..errors import ModelError
from ..reductions.planned import Promises, TerminalValues
from ..support.arrays import Floats, frozen
from ..support.memory import require_memory
from ..support.presentation.display import MOST_ROWS, View, number
from ..support.presentation.text import counted, first_repeat, listing, quoted, sentence, unknown
from ..support.presentation.words import Words
from .budgets import Budget, columns_of, has_overtime
from .commitments import Commitment, marks_of, promised_actions, require_payable
from .dsl import Arm
from .from_arms import CompiledArms, compile_arms
from .scopes import Scopes
from .side_constraints import SideConstraint, compile_side_constraint, written_out
from .signal import Signal
from .targets import (
    Target,
    compile_target,
    require_in_time,
    with_listed_states,
    with_whole_types,
)
from .varying import Calendar

LONG_RUN = "long run"
_ALWAYS_STATED = "budgets", "horizon", "discount", "targets"
_LISTS: dict[str, Any] = {
    "budgets": Budget,
    "targets": Target,
    "commitments": Commitment,
    "side_constraints": SideConstraint,
}
_OBJECTS: dict[str, Any] = {"signal": Signal, "words": Words}


class Basis(NamedTuple):
    """What a model takes over from the one that it was made from, and does not work out again."""

    stages: int | None = None
    memory: int | None = None  # of the signal
    terminal: TerminalValues | None = None
    seen: Conditions | None = None  # in a policy's view
    problem: Problem | None = None  # for a solver's view. A copy with changes is compiled anew
    warm_start: Floats | None = None


class Declaration(NamedTuple):
    """The arguments of `Model` that follow the arms, in order."""

    budgets: tuple[Budget, ...]
    horizon: int | None
    discount: float
    targets: tuple[Target, ...]
    evidence: Evidence | None
    signal: Signal | None
    commitments: tuple[Commitment, ...]
    words: Words | None
    terminal: str | None
    side_constraints: tuple[SideConstraint, ...]

    @classmethod
    def of(cls, model: object) -> Declaration:
        return cls._make(getattr(model, name) for name in cls._fields)

    @classmethod
    def known(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        for name in keywords.keys() - set(cls._fields):
            raise ModelError(sentence(unknown("argument", name, cls._fields)))
        return keywords

    @property
    def calendar(self) -> Calendar:
        horizon = self.horizon and criterion_for(self.horizon, 1, 1, 1).horizon
        return Calendar(horizon, self.signal.values if self.signal else ())

    def storable(self) -> Declaration:
        """The same, with no functions in it."""
        return self._replace(budgets=tuple(each._storable(self.calendar) for each in self.budgets))

    def as_text(self) -> dict[str, Any]:
        """As JSON holds it, without the evidence, which changes no solution."""
        plain = self.storable()._replace(
            horizon=self.calendar.horizon, discount=float(self.discount)
        )
        text: dict[str, Any] = {
            name: [each._as_text() for each in value] if name in _LISTS else value
            for name, value in plain._asdict().items()
            if name != "evidence" and (value or name in _ALWAYS_STATED)
        }
        return text | {name: text[name]._as_text() for name in _OBJECTS if name in text}

    @classmethod
    def read(cls, text: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of `Model`, from `as_text`. What an older file lacks is left out."""
        found = {name: text[name] for name in cls._fields if name in text}
        for name in found.keys() & _LISTS.keys():
            found[name] = [_LISTS[name]._from_text(*fields) for fields in found[name]]
        return found | {name: own(*found[name]) for name, own in _OBJECTS.items() if name in found}


def instance_of(kind: type) -> Callable[[object, Any, object], None]:
    """A validator that lets through only None, or a `kind`."""

    def check(_: object, field: Any, given: object) -> None:
        if not (given is None or isinstance(given, kind)):
            wanted = f"a wm.{kind.__name__}"
            raise ModelError(f"{field.name} must be {wanted}, not {quoted(given)[:100]}.")

    return check


def as_terminal(given: object) -> str | None:
    if given is not None and re.sub(r"[\s_-]+", " ", str(given).strip().lower()) != LONG_RUN:
        raise ModelError(
            f"terminal must be {LONG_RUN!r} or left out, not {quoted(given)[:100]}. For values of "
            "your own, give each Arm its terminal, or add a table of that name."
        )
    return None if given is None else LONG_RUN


def compiled(
    arms: Sequence[Arm],
    declared: Declaration,
    basis: Basis,
    ending: Callable[[Problem, Declaration], TerminalValues],
) -> tuple[Problem, Declaration]:
    """The problem, and the declaration with each rule that was a function written out.

    `ending` works out terminal values from the long run.
    """
    if basis.problem:
        return basis.problem, declared
    scopes = Scopes(flat := _flat(arms, declared))
    horizon, promises = declared.calendar.horizon, None
    if declared.commitments:
        promises = promised_actions(flat, declared.commitments, horizon)
    budgets = [_constraint(scopes, budget, declared.calendar) for budget in declared.budgets]
    declared = declared._replace(
        targets=tuple(with_listed_states(flat, target) for target in declared.targets),
        side_constraints=tuple(written_out(flat, rule) for rule in declared.side_constraints),
    )
    shares = _shares(scopes, declared)
    lists = [own.totals for own in budgets] + [promises, variant_table(flat, _n_values(declared))]
    listed = [len(own) for own in lists if own is not None] + [s.from_step + 1 for s in shares]
    criterion = _criterion(flat, declared, max(listed), basis)
    chain = _chain(flat, declared, criterion, basis)
    problem = Problem.laid_out(flat, criterion, chain, budgets, shares, seen=basis.seen)
    if declared.terminal and horizon:
        problem = (basis.terminal or ending(problem, declared)).apply(problem)
    if promises is not None:
        problem = Promises(promises).apply(problem)
    _check(problem, declared, basis)
    return problem, declared


def _flat(arms: Sequence[Arm], declared: Declaration) -> FlatModel:
    budgets, calendar = declared.budgets, declared.calendar
    if isinstance(arms, CompiledArms) and arms.flat.labels.budgets == columns_of(budgets):
        flat = arms.flat
    else:
        flat = compile_arms(tuple(arms), columns_of(budgets), calendar, has_overtime(budgets))
    if flat.labels.signals not in ((), tuple(map(str, calendar.values))):
        raise ModelError(
            f"The arms vary with a signal whose values are {listing(flat.labels.signals)}. "
            "Give the model that signal."
        )
    marks = [("commitments", marks_of(flat, declared.commitments))] if declared.commitments else []
    return with_whole_types(flat, declared.targets, budgets, marks)


def _n_values(declared: Declaration) -> int:
    return len(declared.calendar.values) or 1


def _constraint(scopes: Scopes, budget: Budget, calendar: Calendar) -> Constraint:
    """Its limits by node are filled in when it is laid out on a graph."""
    flat, totals = scopes.flat, budget._table(calendar)
    covered, every = scopes.covered(budget.arms, budget._where), int(budget.every)
    totals = totals[np.arange((len(totals) - 1) * every + 1) // every]
    return Constraint(
        budget.name,
        np.empty(0),
        flat.labels.budgets.index(budget.within or budget.name),
        None if budget.arms is None else np.bincount(flat.arm_types, covered) > 0,
        penalty=math.inf if budget.overtime is None else float(budget.overtime),
        carries=bool(budget.carry_over) or every > 1,
        every=every,
        totals=frozen(totals if budget.per_arm is None else totals * covered.sum()),
    )


def _shares(scopes: Scopes, declared: Declaration) -> list[Share]:
    shares = [compile_target(scopes, target) for target in declared.targets]
    shares += [compile_side_constraint(scopes.flat, rule) for rule in declared.side_constraints]
    if (repeat := first_repeat(share.name for share in shares)) is not None:
        raise ModelError(f"Two targets or side constraints are named {quoted(repeat)}. Rename one.")
    for share in shares:
        require_in_time(share, declared.calendar.horizon, declared.discount)
    return shares


def _criterion(flat: FlatModel, declared: Declaration, listed: int, basis: Basis) -> Criterion:
    """`listed` is the number of steps for which anything is given by step."""
    horizon, discount = declared.horizon, declared.discount
    criterion = criterion_for(horizon, discount, len(flat.rewards), listed)
    for budget in declared.budgets:
        if budget.carry_over and horizon is None:
            raise ModelError(
                f"{budget._where}: carry_over needs a horizon, or else the "
                "balance could grow for ever. Give one, or leave carry_over out."
            )
        if budget.every > 1 and declared.signal and horizon is None:
            raise ModelError(
                f"{budget._where}: with a signal, every needs a horizon, since a plan with no end "
                "does not tell a window's steps apart. Give one, or leave every out."
            )
    return with_whole_windows(criterion, declared.budgets, basis.stages)


def with_whole_windows(
    criterion: Criterion, budgets: Sequence[Budget], stages: int | None = None
) -> Criterion:
    """Under a discount alone, the steps are pooled only from where every window begins."""
    if criterion.kind != "discount":
        return criterion
    cycle = math.lcm(*(int(budget.every) for budget in budgets))
    return attrs.evolve(criterion, n_stages=stages or -(-criterion.n_single // cycle) * cycle + 1)


def _chain(
    flat: FlatModel, declared: Declaration, criterion: Criterion, basis: Basis
) -> SignalChain:
    """That of the signal, if the graph that it makes fits in memory."""
    rows, chain, advice = len(flat.rewards), NO_SIGNAL, "Use fewer, longer steps."
    if declared.signal:
        cells = rows * max(len(declared.budgets), 1)
        chain = declared.signal._chain(criterion, cells, basis.memory)
    if chain.is_random:
        advice = "Give the signal less memory, or use fewer, longer steps."
    nodes = criterion.n_stages * (chain.size if chain.is_random else 1)
    what = f"A plan for {counted(criterion.n_stages, 'step')}" + " of this signal" * chain.is_random
    require_memory(32.0 * (nodes - 1) * rows, what, advice)
    return chain


def _check(problem: Problem, declared: Declaration, basis: Basis) -> None:
    words = declared.words or Words()
    for name in words.units:
        budget_position(problem.names, name)
    if problem.promises is not None and basis.stages is None:
        require_payable(problem, words, to_the_end=False)
    if has_overtime(declared.budgets) or len(problem.flat.bound_states):
        for variant in range(problem.flat.n_variants):
            problem.conditions(variant)  # which refuses a state that could do nothing


def summary_of(problem: Problem, declared: Declaration) -> View:
    """What a model shows when it is printed."""
    flat, labels, words = problem.flat, problem.flat.labels, declared.words or Words()
    rows = [
        (labels.types[i], f"{flat.counts[i]:,}", len(labels.states[i]), len(labels.actions[i]))
        for i in range(min(flat.n_types, MOST_ROWS))
    ]
    hidden = flat.n_types - len(rows)
    notes = [f"... and {counted(hidden, 'more type')}"] if hidden else []
    if signal := declared.signal:
        notes.append(f"Signal {quoted(signal.name)}: {listing(signal.values, 12)}")
    notes += map(_described, declared.budgets, problem.totals.T)
    notes += [f"{share.title}: {share.aim}" for share in problem.shares]
    if problem.graph.n_single:
        notes.append(f"The aim is the reward {words._said(problem.criterion.unit)}.")
    notes += [f"Commitments: {len(declared.commitments):,}"] * bool(declared.commitments)
    title = f"Model: {words._counted(flat.n_arms)} of {counted(flat.n_types, 'type')}"
    return View(title, ("type", "arms", "states", "actions"), rows, notes + fit_warnings(declared))


def fit_warnings(model: Any) -> list[str]:
    """Those that came with the evidence of a model, or of its declaration."""
    return [f"From the fit: {text}" for text in (model.evidence.warnings if model.evidence else ())]


def _described(budget: Budget, totals: Floats) -> str:
    """`totals` are by [value of the signal, step]."""
    first, each = totals[0, :: budget.every], "a step"
    if budget.every > 1:
        each = f"for each {budget.every:,} steps"
    if (totals != totals[0]).any():
        limit = f"from {number(totals.min())} to {number(totals.max())} {each}, by the signal"
    elif (first == first[0]).all():
        limit = f"{number(first[0])} {each}"
    else:
        shown = ", ".join(map(number, first[:-1][:8])) + ", ..." * (len(first) > 9)
        limit = f"{shown}, and then {number(first[-1])} {each}"
    limit += ", carried over" * bool(budget.carry_over)
    limit += f", within {quoted(budget.within)}" * bool(budget.within)
    limit += f", and overtime at {number(budget.overtime)}" * (budget.overtime is not None)
    return f"Budget {quoted(budget.name)}: {limit}"
