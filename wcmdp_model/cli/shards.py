"""`wcmdp solve` on several parts, across a Dask cluster."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ..compiled.limits import budget_position
from ..declare.budgets import Budget
from ..errors import SettingError
from ..model import Model
from ..shards.cluster import Cluster
from ..shards.model import ShardedModel
from ..shards.part import loaded, portable
from ..support.presentation.display import number
from ..support.presentation.text import printable
from . import options as opt
from .model_source import ModelSource


def solve_parts(
    first: ModelSource,
    others: Sequence[Path],
    scheduler: str | None,
    limits: Mapping[str, Any],
    as_json: bool,
) -> None:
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
        times, own = zip(*cluster.results(cluster.parts), strict=True)
        if len(set(times)) > 1:
            raise SettingError(
                "The parts differ in horizon or discount. Give --horizon and --discount."
            )
        budgets = _pooled(own, limits)
        solution = ShardedModel(parts.values(), budgets, *times[0]).solve(client)
    totals = {budget.name: budget.total(1) for budget in budgets}
    if as_json:
        figures = {"bound": solution.bound, "duality_gap": solution.duality_gap}
        opt.print_json(figures | {"prices": solution.prices, "limits": totals})
    else:
        shown = ", ".join(f"{printable(name)} {number(total)}" for name, total in totals.items())
        print(f"{solution}\n\nThe limits for all the parts together, at the first step: {shown}.")


def _load(path: str, *flags: Any) -> Model:
    """On a worker, whose paths may be of another kind than the client's."""
    return ModelSource(Path(path), *flags).load()


def _declared(name: str, load: Any) -> tuple[tuple[int | None, float], list[Budget]]:
    """On a worker: a part's horizon and discount, and its budgets as totals."""
    model = loaded(name, load).model
    pairs = zip(model.budgets, model.problem.totals.T, strict=True)
    return (model.horizon, model.discount), [own._with_totals(totals.T) for own, totals in pairs]


def _pooled(by_part: Sequence[Sequence[Budget]], limits: Mapping[str, Any]) -> list[Budget]:
    names = tuple(dict.fromkeys(budget.name for own in by_part for budget in own))
    for name in limits:
        budget_position(names, name)
    pooled = []
    for name in names:
        alike = [budget for own in by_part for budget in own if budget.name == name]
        steps = range(max(np.size(np.array(budget.limit)) for budget in alike))
        sums = [sum(budget.total(1, step) for budget in alike) for step in steps]
        pooled.append(attrs.evolve(alike[0], limit=limits.get(name, sums)))
    return pooled
