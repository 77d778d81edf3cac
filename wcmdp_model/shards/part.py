"""One part of a sharded model, and the tasks that load it on a worker."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from ..errors import ModelError
from ..loading import load
from ..model import Fixed, Model
from ..support.arrays import Floats
from ..support.digest import digest
from ..support.presentation.text import quoted

Source: TypeAlias = Model | str | os.PathLike[str] | Callable[[], Model]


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


def loaded(name: str, source: Source) -> Part:
    try:
        model = source() if callable(source) else source
        model = load(model) if isinstance(model, str | os.PathLike) else model
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{name} failed to load. {cause}") from error
    if not isinstance(model, Model):
        raise ModelError(f"{name} gave {quoted(model)[:100]}, not a Model.")
    unsupported = {
        "targets": model.targets,
        "commitments": model.commitments,
        "a signal": model.signal,
        "data that vary by step": model.flat.n_variants > 1,
        "jobs that last, or compulsory work": len(model.flat.bound_states),
        "terminal values from the long run": model.terminal,
    }
    refuse(name, unsupported)
    return Part(name, model)


def refuse(owner: str, features: dict[str, Any]) -> None:
    for feature in (feature for feature, present in features.items() if present):
        raise ModelError(
            f"{owner} has {feature}, which a ShardedModel cannot take. Leave that out, or solve "
            "the whole as one Model."
        )


def outline(part: Part) -> Outline:
    flat = part.model.flat
    costs = dict(zip(flat.labels.budgets, flat.largest_costs.tolist(), strict=True))
    sizes = flat.n_arms, flat.n_types, len(flat.rewards)
    return Outline(*sizes, flat.reward_scale, costs, digest([flat.stored()]))


def prepared(part: Part, stamp: str, ledger: Model) -> Part:
    """Under the budgets and the graph of `ledger`. After a worker is lost, this runs again."""
    if outline(part).stamp != stamp:
        raise ModelError(
            f"{part.name} was loaded again after a worker was lost, and it came out differently. "
            "Leave its files alone during the solve, and give any random numbers a seed."
        )
    flat, names = part.model.flat, ledger._names
    if flat.labels.budgets != names:
        known = dict(zip(flat.labels.budgets, flat.costs.T, strict=True))
        costs: Floats = np.zeros((len(flat.rewards), len(names)))
        for column, name in enumerate(names):
            costs[:, column] = known.get(name, 0.0)
        flat = attrs.evolve(flat, costs=costs, labels=attrs.evolve(flat.labels, budgets=names))
    model = ledger._with(flat, _fixed=Fixed(stages=ledger.criterion.n_stages))
    return Part(part.name, model)
