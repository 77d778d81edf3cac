"""Where the work goes, and the list for the first step."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..adapter import words_of
from ..compiled.labels import GROUP
from ..errors import WcmdpWarning
from ..planning.first_list import first_work_list
from ..studies.programme import programme_totals
from ..support.presentation.display import View, number, percent
from ..support.presentation.text import quoted

if TYPE_CHECKING:
    import pandas as pd

    from ..model import Model
    from ..planning.plan import Plan

_MOST_JOBS, _MOST_GROUPS, _MOST_TRAITS = 25, 40, 3


def groups(model: Model, work: pd.DataFrame, budgets: Sequence[str]) -> View:
    """The expected totals of a programme by group. It is empty unless the arms have groups."""
    if GROUP not in work:
        return View("")
    labels, sizes = model.flat.labels, defaultdict[str, int](int)
    for group, count in zip(
        labels.trait(GROUP, labels.groups), model.flat.group_counts, strict=True
    ):
        sizes[group] += int(count)
    figures = ["expected jobs", *(f"expected {name}" for name in budgets)]
    totals = programme_totals(work).groupby(GROUP)[figures].sum()
    totals = totals.reindex(sorted(sizes), fill_value=0)
    shares = totals[figures[min(1, len(budgets))]]
    rows = [
        (
            group or "(none)",
            f"{sizes[group]:,}",
            number(jobs, 2),
            *map(words_of(model).amount, costs, budgets),
            percent(share, 0),
        )
        for (group, jobs, *costs), share in zip(
            totals.itertuples(), shares / (shares.sum() or 1), strict=True
        )
    ]
    notes = [f"... and {len(rows) - _MOST_GROUPS:,} more groups."] * (len(rows) > _MOST_GROUPS)
    columns = GROUP, words_of(model).arms, "jobs", *budgets, "share"
    return View("", columns, rows[:_MOST_GROUPS], notes)


def first_jobs(plan: Plan, budgets: Sequence[str], seed: int) -> View:
    """The jobs on the first step's work list, the most valuable first."""
    from ..tables.schema import cost_header

    model, words = plan.solution.model, words_of(plan.solution.model)
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # about a day's file
        work = first_work_list(plan, seed=seed)
    spends = (work[list(map(cost_header, model.problem.names))] != 0).any(axis=1)
    jobs = work[spends | (work["advantage"] != 0)]
    if jobs.empty:
        return View("No work is planned then.")

    traits = [
        name
        for name in model.flat.labels.traits
        if name in jobs and not name.startswith("source id")
    ]
    labels = ["arm", *sorted(traits, key=GROUP.__ne__)[:_MOST_TRAITS], "state", "action"]
    costs, shown = jobs[list(map(cost_header, budgets))], jobs.head(_MOST_JOBS)
    rows = [
        (*map(_cell, cells), *map(words.amount, amounts, budgets))
        for cells, amounts in zip(shown[labels].to_numpy(), costs.to_numpy(), strict=False)
    ]
    counts = jobs["action"].value_counts().items()
    summary = ", ".join(f"{count:,} × {quoted(action)}" for action, count in counts if count)
    limits = dict(zip(model.problem.names, model.limits_at(0), strict=True))
    uses = "".join(
        f" Of {quoted(name)} it uses {words.amount(used, name)}, against a limit of "
        f"{words.amount(limits[name], name)}."
        for name, used in zip(budgets, costs.sum(), strict=True)
    )
    notes = []
    if len(jobs) > _MOST_JOBS:
        notes.append(
            f"These are the {_MOST_JOBS} most valuable of {len(jobs):,} jobs. "
            "The work list and the programme have them all."
        )
    if tied := work.attrs["tied"]:
        notes.append(
            f"The model cannot tell {words._counted(tied)} from others that get other work, or "
            "none. Such jobs may be swapped for local reasons."
        )
    columns = words.arm, *labels[1:-2], "condition", "work", *budgets
    return View(f"In all: {summary}.{uses}", columns, rows, notes, len(labels))


def _cell(value: object) -> object:
    """A reading is a figure, and may be missing."""
    return number(value) if isinstance(value, float) else value
