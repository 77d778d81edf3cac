"""`programme`: each arm's likely work, step by step."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..acting.recipe import PolicyLike, Recipe
from ..adapter import words_of
from ..compiled.labels import GROUP, traits_of
from ..errors import SettingError
from ..model import Model
from ..reductions.standard import standard_form
from ..simulation.events import Observer
from ..simulation.replication import Cell, observed
from ..solution import Solution
from ..support.arrays import Floats, Ints
from ..support.presentation.text import sentence, unknown
from .census import Census, doubt_about
from .dispatch import run_cells
from .forecast import period_column, runs_for, steps_to_show
from .simulate import solved
from .ties import Dealer, shared_offsets, urgency, worst_first

if TYPE_CHECKING:
    import pandas as pd

SHEETS = "programme", "totals", "by step", "by group", "about"


def programme(
    solution: Solution,
    policy: PolicyLike | None = None,
    replications: int | None = None,
    seed: int = 0,
    *,
    steps: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Each arm's likely work: a row for each `arm`, `step` and `action` other than idling.

    `chance` is the share of runs in which that work is done. Each budget has the work's cost, and
    `expected NAME` is that times the chance. The arms' other columns come along, such as `group`.

    The runs are those of `forecast` with the same arguments, so the chances add up to its actions,
    and the expected costs to its spending. The first step is the work list of `decide` for the
    start states, except where the policy draws the number of jobs at random. After that, arms that
    the model cannot tell apart share their work evenly, except that the worst reading comes first.

    Args:
        solution: What `Model.solve` gave.
        policy: A policy's name, its class, or a `functools.partial` of its class.
        replications: The number of independent runs. By default, as many as suit the model.
        seed: A whole number, which fixes the result.
        steps: How far to look. By default, the horizon.
        workers: The most cores to use. By default, all. It does not change the result.
        progress: True or False forces the progress bar on or off. By default it shows in a
            terminal.
    """
    model = (solution := solved(solution)).model
    census, parts = Census(model, steps_to_show(model, steps), None), dict[int, _Work]()
    recipe, protocol = runs_for(solution, policy, census, replications, seed)
    runs = protocol.replications
    cells = [Cell(0, recipe, protocol, share, False, _work_in) for share in protocol.shares()]
    options: dict[str, Any] = {"title": "Programming", "workers": workers, "progress": progress}
    run_cells([solution], dict(enumerate(cells)), parts.__setitem__, **options)
    table = _table(model, _Work.summed([parts[number] for number in sorted(parts)]), runs)
    table.attrs = {"policy": recipe.name, "replications": runs, "seed": seed}
    table.attrs["period"] = period_column(words_of(model))
    table.attrs["units"] = {
        prefix + name: unit
        for name, unit in words_of(model).units.items()
        for prefix in ("", "cost:", "expected ")
    }
    return table


def programme_totals(table: pd.DataFrame, by: str | None = None) -> pd.DataFrame:
    """The expected jobs and costs of a `programme` by step, and by `group` or another column.

    Arms that have no value in that column have rows of their own.

    Args:
        table: What `programme` gave.
    """
    if by is not None and by not in table:
        raise SettingError(sentence(unknown("column", by, list(table))))
    figures = table.select_dtypes("number") if len(table) else table  # 'expected life' is a label
    costs = [name for name in figures if str(name).startswith("expected ")]
    named = [name for name in table.columns[4:5] if table.attrs.get("period") == name]
    keys = list(dict.fromkeys([*([by] if by else [GROUP] * (GROUP in table)), "step", *named]))
    totals = table.groupby(keys, sort=True, dropna=False, observed=True)[["chance", *costs]].sum()
    return totals.rename(columns={"chance": "expected jobs"}).reset_index()


def write_programme(
    table: pd.DataFrame, path: str | os.PathLike[str], by: str | None = None
) -> None:
    """Write a `programme` as CSV; or as a workbook that is ready to filter, with its totals.

    The workbook's sheets are 'programme', 'totals' (by step and `by`), 'by step', 'by group' and
    'about'. Rows that one sheet cannot hold go on in the sheets 'programme 2' and so on.

    Args:
        table: What `programme` gave.
        path: The file to write.
        by: The column for the totals. By default, `group`.
    """
    from ..files.writer import Look, in_sheets, write_table, write_workbook

    if Path(path).suffix.lower() != ".xlsx":
        write_table(path, table)
        return
    totals = programme_totals(table, by)
    sheets, totalled = in_sheets("programme", table) | in_sheets("totals", totals), []
    for title, sums in _sums(totals, table.attrs.get("period")).items():
        sheets |= in_sheets(title, sums)
        totalled.append(list(sheets)[-1])
    if "policy" in table.attrs:
        sheets["about"] = _about(table)
    write_workbook(path, sheets, Look(table.attrs.get("units", {}), ["chance"], totalled))


def _sums(totals: pd.DataFrame, period: str | None) -> dict[str, pd.DataFrame]:
    """Sheets that add up `programme_totals` by step, and by its first column, each with a total."""
    from ..files.writer import with_total

    figures, group = list(totals)[list(totals).index("expected jobs") :], totals.columns[0]
    keys = {"by step": (totals.sort_values("step"), period if period in totals else "step")}
    if group not in ("step", period):
        keys["by group"] = totals, group
    return {
        title: with_total(rows.groupby(key, sort=False, dropna=False, observed=True)[figures].sum())
        for title, (rows, key) in keys.items()
    }


def _about(table: pd.DataFrame) -> pd.DataFrame:
    """Where the figures come from, and what they mean."""
    import pandas as pd

    facts = {name: str(table.attrs.get(name, "")) for name in ("policy", "replications", "seed")}
    facts["chance"] = "The share of the simulated runs in which that work is done."
    facts["expected"] = "The cost of the work, times its chance. It is not discounted."
    return pd.DataFrame(facts.items(), columns=["name", "value"])


class _Work(NamedTuple):
    keys: Ints  # [job]: its step, arm and action as one number
    totals: Floats  # [job, the times that it was done and then its costs]

    @classmethod
    def summed(cls, parts: Sequence[_Work]) -> _Work:
        keys, places = np.unique(np.concatenate([p.keys for p in parts]), return_inverse=True)
        figures = np.vstack([part.totals for part in parts]).T
        return cls(keys, np.column_stack([np.bincount(places, row, len(keys)) for row in figures]))


def _shape(model: Model) -> tuple[int, int]:
    return model.n_arms, int(model.flat.actions.max()) + 1


def _work_in(solution: Solution, cell: Cell, observers: Sequence[Observer]) -> _Work:
    from ..acting.referee import checked_rows
    from ..simulation.loop import run

    model, protocol, doubt = solution.model, cell.protocol, doubt_about(solution)
    n_arms, n_actions = _shape(model)

    offsets = shared_offsets(model.problem.derived(standard_form).flat)
    order, parts = _urgency(solution), []
    listed = _first_rows(solution, cell.recipe, order, protocol.seed)
    for number in cell.replications:
        dealer = Dealer(offsets, order, np.random.default_rng([protocol.seed, number]))
        steps = run(solution, cell.recipe, protocol.steps, protocol.seed, number, {}, doubt)
        for step in observed(steps, observers):
            value = model.signal._position(step.signal) if model.signal else 0
            variant = model.problem.variant_at(step.t, value)
            flat = model.problem.conditions(variant).flat
            rows = checked_rows(flat, step.states, step.actions)
            served = flat.costly[rows] | (rows != flat.row_idles[rows])
            values = solution._seen.at(step.t, step.signal).row_values
            if step.t:
                dealer.deal(step.states, step.actions, values[rows])
            else:
                both = values[np.array([rows, listed])]
                dealer.deal_as_listed(step.states, step.actions, flat.actions[listed], both)
            keys = (step.t * n_arms + dealer.arms[served]) * n_actions + step.actions[served]
            parts.append(
                _Work(keys, np.column_stack([np.ones(len(keys)), flat.costs[rows[served]]]))
            )
            dealer.forget(served | (step.states != step.next_states))
    return _Work.summed(parts)


def _first_rows(solution: Solution, recipe: Recipe, order: Floats, seed: int) -> Ints:
    """Each arm's row on the work list for the start states, as a plan with this seed has it."""
    from ..acting.referee import checked_rows
    from ..simulation.loop import run

    first = next(run(solution, recipe, 1, seed, 0, {}))
    actions, view = first.actions, solution._seen.at(0, first.signal)
    if not recipe.policy.remembers:  # no plan can hold one that does
        policy = recipe.settled(solution, seed).make(solution, seed)
        actions = policy.act(first.states, first.limits, 0, first.signal)
    rows = checked_rows(view.model.flat, first.states, actions)
    readings = order if np.isfinite(order).any() else np.zeros(len(order))
    return worst_first(view, first.states, rows, readings, np.ones(len(rows), bool))[0]


def _urgency(solution: Solution) -> Floats:
    """Of each arm, by the reading that it began with, if the model has those."""
    import pandas as pd

    from ..fitting.records.history import READING

    flat = solution.model.flat
    if READING not in flat.labels.traits:
        return np.full(flat.n_arms, np.inf)
    readings = pd.to_numeric(flat.labels.trait(READING, flat.arm_names()), errors="coerce")
    return urgency(solution._seen.at(0), np.asarray(readings, float))


def _table(model: Model, work: _Work, runs: int) -> pd.DataFrame:
    import pandas as pd

    flat, (n_arms, n_actions) = model.flat, _shape(model)
    order = np.lexsort((-work.totals[:, 0], work.keys // (n_arms * n_actions)))
    places, actions = np.divmod(work.keys[order], n_actions)
    (steps, arms), totals = np.divmod(places, n_arms), work.totals[order]
    names, lists = np.array(flat.arm_names(), object), flat.labels.actions
    labels = [
        lists[t][a] for t, a in zip(flat.arm_types[arms].tolist(), actions.tolist(), strict=True)
    ]
    columns: dict[str, Any] = {
        "arm": names[arms],
        "step": steps,
        "action": np.fromiter(labels, object, len(labels)),
        "chance": totals[:, 0] / runs,
    }
    if model.words and model.words.start is not None:
        periods = np.array(list(map(model.words.when, range(steps.max(initial=0) + 1))), object)
        columns[period_column(model.words)] = periods[steps]
    costs: dict[str, Floats] = {}
    for budget, spent in zip(model.budgets, totals[:, 1:].T, strict=True):
        if budget.within is None:
            name = f"cost:{budget.name}" if budget.name in columns else budget.name
            costs |= {name: spent / totals[:, 0], f"expected {budget.name}": spent / runs}
    traits = {
        k: cells[arms]
        for k, cells in traits_of(flat.labels, names).items()
        if k not in columns | costs
    }
    return pd.DataFrame(columns | traits | costs)
