"""One part of a sharded model, and the tasks that load and compile it on a worker."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from ..compiled.constraints import with_columns
from ..compiled.flat import FlatModel
from ..compiled.problem import Problem
from ..compiled.variants import Varied
from ..declare.budgets import Budget, columns_of
from ..declare.compiling import Declaration
from ..declare.signal import Signal
from ..declare.targets import Target
from ..errors import ModelError
from ..loading import load
from ..model import Model
from ..reductions.lifting import Lifting, lifting_of
from ..reductions.standard import standard_form
from ..support.arrays import Floats, Ints
from ..support.digest import digest
from ..support.presentation.text import quoted, unknown
from .coverage import Cover, Coverage, Rules

Source: TypeAlias = Model | str | os.PathLike[str] | Callable[[], Model]

# Any other field of a Model or of a Budget must be the whole's too, so that none is ever dropped.
_OVERRULED = "budgets", "horizon", "discount", "evidence", "words"
_AMOUNTS = "name", "limit", "per_arm", "arms"
_IN_WORDS = {
    "signal": "a signal",
    "terminal": "terminal values from the long run",
    "within": "a cap within another budget",
}
_NOT_SHARED = "which the ShardedModel has not. Give it to the ShardedModel, or leave it out."
_NOT_TAKEN = "which a ShardedModel cannot take. Leave that out, or solve the whole as one Model."


@attrs.frozen(eq=False)
class Part:
    """As it was loaded."""

    name: str
    model: Model

    def __sizeof__(self) -> int:
        """Dask sends work to where its largest input is, so it must know that this one is large."""
        return sum(array.nbytes for array in self.model.flat.arrays)


@attrs.frozen(eq=False)
class Shard:
    """A part on the whole's graph, under its constraints. The parts' limits sum to the whole's."""

    name: str
    problem: Problem
    standard: Problem

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self.standard.flat.arrays)

    @property
    def lifting(self) -> Lifting | None:
        """For a long run whose data vary."""
        plain = self.standard.steady or self.standard.graph.n_single
        return None if plain else self.standard.derived(lifting_of)

    @property
    def priced(self) -> Problem:
        """The form that the dual driver takes."""
        return self.lifting.problem if self.lifting else self.standard

    def at(self, node: int) -> tuple[FlatModel, Ints | slice]:
        """The arms as they are at a node, and the rows of `problem.flat` that they keep."""
        conditions = self.problem.conditions(int(self.problem.graph.variants[node]))
        return conditions.flat, conditions.rows


class Outline(NamedTuple):
    """What the client learns of a part before it lays out the whole."""

    arms: int
    rows: int
    covers: list[Cover]
    stamp: str
    horizon: int | None
    discount: float
    changing_budgets: list[str]


class Sizes(NamedTuple):
    """What the client learns of a shard."""

    arms: int
    types: int
    reward_scale: float
    least_reward: float  # what every policy earns per arm at the least, after its overtime
    costs: Floats  # [column]: the largest in the standard form
    priced_costs: Floats  # likewise, in the form that is priced
    limits: Floats  # [node, column]: its part of those of the standard form


def loaded(name: str, source: Source) -> Part:
    try:
        model = source() if callable(source) else source
        model = load(model) if isinstance(model, str | os.PathLike) else model
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{name} failed to load. {cause}") from error
    if not isinstance(model, Model):
        raise ModelError(f"{name} gave {quoted(model)[:100]}, not a Model.")
    return Part(name, model)


def portable(path: str | os.PathLike[str]) -> str:
    """A path as text from its root, which a worker can read on any operating system."""
    given = path if isinstance(path, PurePath) else Path(path)
    return (given if given.root else Path(given).absolute()).as_posix()


def outline(part: Part, rules: Rules) -> Outline:
    """It raises an error if the part declares something that the whole would drop."""
    model = part.model
    for refusal in _refusals(model, rules):
        raise ModelError(f"{part.name}{refusal}")
    coverage = _coverage(part, rules)
    changing = changing_budgets(model.problem)
    sizes, time = (model.n_arms, len(coverage.flat.rewards)), (model.horizon, model.discount)
    return Outline(*sizes, coverage.covers, digest([model.flat.stored()]), *time, changing)


def _refusals(model: Model, rules: Rules) -> Iterator[str]:
    """Each follows the part's name."""
    for field, given in Declaration.of(model)._asdict().items():
        if given and field not in _OVERRULED:
            words = _IN_WORDS.get(field, field.replace("_", " "))
            if field not in Rules._fields:
                yield f" has {words}, {_NOT_TAKEN}"
            for name in sorted(_names(given) - _names(getattr(rules, field))):
                yield f" has {words}, with the name {quoted(name)}, {_NOT_SHARED}"
    if model.signal and rules.signal and model.signal.values != rules.signal.values:
        yield f": signal {quoted(model.signal.name)} must have the values of the ShardedModel's."
    if len(model.problem.variants) > 1:
        yield f" has data that vary by step, {_NOT_TAKEN}"
    if len(model.flat.bound_states):
        yield f" has jobs that last, or compulsory work, {_NOT_TAKEN}"
    shared, columns = {budget.name: budget for budget in rules.budgets}, columns_of(rules.budgets)
    for budget in model.budgets:
        for rule in _rules_of(budget).keys() - _rules_of(shared.get(budget.name)):
            words = _IN_WORDS.get(rule, rule)
            yield f": its budget {quoted(budget.name)} has {words}, {_NOT_SHARED}"
    for name, cost in zip(model.flat.labels.budgets, model.flat.largest_costs, strict=True):
        if cost and name not in columns:
            yield f": {unknown('budget', name, columns)}"


def _names(declared: Signal | Sequence[Target] | None) -> set[str]:
    listed = [declared] if isinstance(declared, Signal) else declared or ()
    return {each.name for each in listed}


def _rules_of(budget: Budget | None) -> dict[str, object]:
    """The fields that a budget has set beside its amounts."""
    fields = (field for field in attrs.fields(Budget) if budget and field.name not in _AMOUNTS)
    return {f.name: value for f in fields if (value := getattr(budget, f.name)) != f.default}


def changing_budgets(problem: Problem) -> list[str]:
    """Those whose limits differ from step to step."""
    changes = (problem.totals != problem.totals[0]).any(axis=(0, 1))
    return [problem.names[place] for place in np.flatnonzero(changes)]


def _coverage(part: Part, rules: Rules) -> Coverage:
    try:
        return Coverage(part.model.flat, rules)
    except ModelError as error:
        raise ModelError(f"{part.name}: {error}") from None


def shard_of(
    part: Part, stamp: str, rules: Rules, frame: Problem, totals: Sequence[Cover], arms: int
) -> Shard:
    """`frame` has the graph and the budgets of the whole, whose `arms` have the covers `totals`.

    After a worker is lost this runs again, so `stamp` shows whether the part is still the same.
    """
    if stamp != digest([part.model.flat.stored()]):
        raise ModelError(
            f"{part.name} was loaded again after a worker was lost, and it came out differently. "
            "Leave its files alone during the solve, and give any random numbers a seed."
        )
    coverage, fraction = _coverage(part, rules), part.model.n_arms / arms
    budgets = [
        budget._replace(types=types, totals=frame.totals[..., place] * fraction)
        for place, (budget, types) in enumerate(
            zip(frame.budgets, coverage.capped_types(), strict=True)
        )
    ]
    flat = _with_budgets(coverage.flat, frame.flat.labels.budgets)
    problem = frame.relaid(flat=flat, source=None, budgets=budgets, shares=coverage.shares(totals))
    return Shard(part.name, problem, standard_form(problem))


def _with_budgets(flat: FlatModel, names: tuple[str, ...]) -> FlatModel:
    """With a column of costs for each of `names`, which is 0 where the part has no such budget."""
    if flat.labels.budgets == names:
        return flat
    known = Varied.of(flat).costs
    costs = np.zeros((*known.shape[:2], len(names)))
    for column, name in enumerate(flat.labels.budgets):
        if name in names:
            costs[..., names.index(name)] = known[..., column]
    return with_columns(flat, costs, names)


def sizes_of(part: Shard) -> Sizes:
    problem, flat, priced = part.problem, part.standard.flat, part.priced.flat
    rewards, bought = Varied.of(flat).rewards, np.isfinite(problem.fines)
    overtime = problem.fines[bought] @ problem.charged.largest_costs[bought]
    least = (rewards[np.isfinite(rewards)].min() - overtime) * problem.graph.weights.sum()
    least += problem.criterion.end_weight * flat.end_values.min()
    costs = flat.largest_costs, priced.largest_costs
    counts = flat.n_arms, flat.n_types
    return Sizes(*counts, priced.reward_scale, float(least), *costs, part.standard.stage_limits)
