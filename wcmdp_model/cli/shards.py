"""`wcmdp solve` on several parts, across a Dask cluster."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from ..compiled.limits import budget_position
from ..declare.budgets import Budget
from ..declare.signal import Signal
from ..declare.targets import Target
from ..errors import SettingError
from ..model import Model
from ..shards.model import ShardedModel
from ..shards.part import loaded, portable
from ..support.arrays import Floats
from ..support.presentation.display import number
from ..support.presentation.text import printable, quoted
from . import options as opt
from .options import ModelSource

_Budgets: TypeAlias = Sequence[tuple[Budget, Floats]]  # each with its totals[step, signal's value]
_MUST_AGREE = (
    "The parts differ in their {}. Give every part the same, which then holds for all of them "
    "together, or use wm.ShardedModel in Python."
)


class _Declared(NamedTuple):
    time: tuple[int | None, float]  # the horizon and the discount
    targets: tuple[Target, ...]
    signal: Signal | None
    budgets: _Budgets


def solve_parts(
    first: ModelSource,
    others: Sequence[Path],
    scheduler: str | None,
    limits: Mapping[str, Any],
    as_json: bool,
) -> None:
    from ..shards.cluster import Cluster  # which loads Numba

    if scheduler is None:
        raise SettingError(
            "Several parts, and --budget, need --scheduler ADDRESS. To start a cluster, run "
            "`dask scheduler`, and `dask worker ADDRESS` on each machine."
        )
    parts = {
        f"Part {place} ({printable(path)})": functools.partial(_load, portable(path), *first[1:])
        for place, path in enumerate([first.path, *others])
    }
    with opt.cluster(scheduler) as client:
        asking = {name: functools.partial(_declared, name, load) for name, load in parts.items()}
        (cluster := Cluster.of(client, asking)).warn_if_empty()
        declared: list[_Declared] = cluster.results(cluster.parts)
        if len({each.time for each in declared}) > 1:
            raise SettingError(
                "The parts differ in horizon or discount. Give --horizon and --discount."
            )
        time, targets, signal, _ = declared[0]
        if any((each.targets, each.signal) != (targets, signal) for each in declared):
            raise SettingError(_MUST_AGREE.format("targets or their signal"))
        values = signal.values if signal else ()
        budgets = _pooled([each.budgets for each in declared], limits, values)
        model = ShardedModel(parts.values(), budgets, *time, targets, signal)
        solution = model.solve(client)
    totals = dict(zip(model._outline.names, model._outline.limits.tolist(), strict=True))
    if as_json:
        figures = {"bound": solution.bound, "duality_gap": solution.duality_gap}
        opt.print_json(figures | {"prices": solution.prices, "limits": totals})
    else:
        shown = ", ".join(f"{printable(name)} {number(total)}" for name, total in totals.items())
        print(f"{solution}\n\nThe limits for all the parts together, at the first step: {shown}.")


def _load(path: str, *flags: Any) -> Model:
    """On a worker, whose paths may be of another kind than the client's."""
    return ModelSource(Path(path), *flags).load()


def _declared(name: str, load: Any) -> _Declared:
    """On a worker."""
    model = loaded(name, load).model
    pairs = zip(model.budgets, np.moveaxis(model.problem.totals, -1, 0), strict=True)
    return _Declared((model.horizon, model.discount), model.targets, model.signal, list(pairs))


def _pooled(
    by_part: Sequence[_Budgets], limits: Mapping[str, Any], values: Sequence[Hashable]
) -> list[Budget]:
    """Each limit is the sum of the parts', unless `limits` has it. `values` are the signal's."""
    names = tuple(dict.fromkeys(budget.name for listed in by_part for budget, _ in listed))
    for name in limits:
        budget_position(names, name)
    pooled = []
    for name in names:
        alike, tables = zip(
            *(p for listed in by_part for p in listed if p[0].name == name), strict=True
        )
        rules = {attrs.evolve(budget, limit=0, per_arm=None) for budget in alike}
        if len(rules) > 1 or (alike[0].within and len(alike) < len(by_part)):
            raise SettingError(_MUST_AGREE.format(f"rules for the budget {quoted(name)}"))
        steps = np.arange(max(map(len, tables)))
        sums = np.sum([table[steps.clip(max=len(table) - 1)] for table in tables], axis=0)
        budget = alike[0]._with_totals(sums, values)
        pooled.append(attrs.evolve(budget, limit=limits[name]) if name in limits else budget)
    return pooled
