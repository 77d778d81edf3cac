"""One part of a sharded model, and the tasks that load it on a worker."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from ..adapter import copy_of
from ..declare.budgets import Budget
from ..declare.compiling import Basis, Declaration
from ..declare.varying import Varying
from ..errors import ModelError
from ..loading import load
from ..model import Model
from ..support.arrays import Floats
from ..support.digest import digest
from ..support.presentation.text import quoted

Source: TypeAlias = Model | str | os.PathLike[str] | Callable[[], Model]

# Any other field of a Model or of a Budget is refused, so that a new one is never dropped.
_TAKEN = "arms", "budgets", "horizon", "discount", "evidence", "words"
_AMOUNTS = "name", "limit", "per_arm"
_IN_WORDS = {
    "signal": "a signal",
    "terminal": "terminal values from the long run",
    "within": "a cap within another budget",
}


@attrs.frozen(eq=False)
class Part:
    """Its `model` has the whole model's limits and graph."""

    name: str
    model: Model

    def __sizeof__(self) -> int:
        """Dask sends work to where its largest input is, so it must know that this one is large."""
        return sum(own.nbytes for own in self.model.flat.arrays)


class Outline(NamedTuple):
    """All that the client learns of a part."""

    arms: int
    types: int
    rows: int
    reward_scale: float
    largest_costs: dict[str, float]
    stamp: str
    horizon: int | None
    discount: float
    changing_budgets: list[str]


def loaded(name: str, source: Source) -> Part:
    try:
        model = source() if callable(source) else source
        model = load(model) if isinstance(model, str | os.PathLike) else model
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{name} failed to load. {cause}") from error
    if not isinstance(model, Model):
        raise ModelError(f"{name} gave {quoted(model)[:100]}, not a Model.")
    declared = {k: v for k, v in Declaration.of(model)._asdict().items() if k not in _TAKEN}
    unsupported = {_IN_WORDS.get(k, k.replace("_", " ")): v for k, v in declared.items()} | {
        "data that vary by step": model.flat.n_variants > 1,
        "jobs that last, or compulsory work": len(model.flat.bound_states),
    }
    refuse_rules(model.budgets, f"{name}: its budget")
    _refuse(name, [feature for feature, present in unsupported.items() if present])
    return Part(name, model)


def portable(path: str | os.PathLike[str]) -> str:
    """A path as text from its root, which a worker can read on any operating system."""
    given = path if isinstance(path, PurePath) else Path(path)
    return (given if given.root else Path(given).absolute()).as_posix()


def refuse_rules(budgets: Iterable[Budget], owner: str = "Budget") -> None:
    """A budget may have its amounts, and no rule beside them."""
    for budget in budgets:
        rules = [
            _IN_WORDS.get(field.name, field.name)
            for field in attrs.fields(Budget)
            if field.name not in _AMOUNTS and getattr(budget, field.name) != field.default
        ]
        if budget._varying and budget._varying.by_signal:
            rules.append("a limit by signal")
        _refuse(f"{owner} {quoted(budget.name)}", rules)


def _refuse(owner: str, features: Sequence[str]) -> None:
    if features:
        raise ModelError(
            f"{owner} has {features[0]}, which a ShardedModel cannot take. Leave that out, or "
            "solve the whole as one Model."
        )


def changes_by_step(budget: Budget) -> bool:
    amounts = budget.per_arm if budget.limit is None else budget.limit
    return len(set(amounts)) > 1 if isinstance(amounts, tuple) else isinstance(amounts, Varying)


def outline(part: Part) -> Outline:
    model, flat = part.model, part.model.flat
    costs = dict(zip(flat.labels.budgets, flat.largest_costs.tolist(), strict=True))
    sizes = flat.n_arms, flat.n_types, len(flat.rewards)
    changing = [budget.name for budget in model.budgets if changes_by_step(budget)]
    time = model.horizon, model.discount, changing
    return Outline(*sizes, flat.reward_scale, costs, digest([flat.stored()]), *time)


def prepared(part: Part, stamp: str, ledger: Model) -> Part:
    """Under the budgets and the graph of `ledger`. After a worker is lost, this runs again."""
    if outline(part).stamp != stamp:
        raise ModelError(
            f"{part.name} was loaded again after a worker was lost, and it came out differently. "
            "Leave its files alone during the solve, and give any random numbers a seed."
        )
    flat, names = part.model.flat, ledger.problem.names
    if flat.labels.budgets != names:
        known = dict(zip(flat.labels.budgets, flat.costs.T, strict=True))
        costs: Floats = np.zeros((len(flat.rewards), len(names)))
        for column, name in enumerate(names):
            costs[:, column] = known.get(name, 0.0)
        flat = attrs.evolve(flat, costs=costs, labels=attrs.evolve(flat.labels, budgets=names))
    model = copy_of(ledger, flat, basis=Basis(stages=ledger.criterion.n_stages))
    return Part(part.name, model)
