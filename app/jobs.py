"""The slow work, which runs in the worker's process, and the summary that it leaves for the page.

A job yields the name of each stage.
"""

import math
from collections.abc import Generator
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

import wcmdp_model as wm

from . import programme, wording
from .changes import Changes, changed
from .comparison import PRACTICE, settings_of
from .scenarios import PLAN, RUNS

Stages: TypeAlias = Generator[str, None, dict[str, Any]]
FILES = {"work": "work list.xlsx", "programme": "programme.xlsx", "report": "report.html"}

_MOST_BUDGETS = 8  # that get a chart


def solve(model: wm.Model, changes: Changes, folder: Path) -> Stages:
    solution = yield from _solved(model := changed(model, changes))
    yield "Forecasting"
    table = forecast_of(solution, folder)
    yield "Listing the work"
    policy, runs = table.attrs["policy"], table.attrs["replications"]
    work = wm.programme(solution, policy, runs, progress=False)
    plan = wm.plan(solution, policy)
    today = wm.first_work_list(plan, why=True)
    yield "Saving"
    plan.save(folder / PLAN)
    programme.store(folder, model, work, today)
    return summary_of(model, table) | {"warnings": list(table.attrs.get("warnings", ()))}


def _solved(model: wm.Model) -> Generator[str, None, wm.Solution]:
    yield "Solving"
    try:
        return model.solve()
    except wm.ModelError as error:
        if not wording.is_out_of_reach(error):
            raise
        yield "A target is out of reach. Finding the least budget that reaches it"
        raise wm.ModelError(wording.explained(model, error)) from None


def decide(_: wm.Model, folder: Path, upload: Path, options: dict[str, Any], out: Path) -> Stages:
    """Write the work list for today's file to `out`. Returns the commonest actions, counted."""
    yield "Deciding"
    work = wm.decide(folder / PLAN, upload, why=True, seed=0, **options)
    programme.store_states(upload, work)
    wm.write_table(work, out / FILES["work"])
    return {"actions": list(work["action"].value_counts().head(8).to_dict().items())}


def write(_: wm.Model, folder: Path, kind: str, report: dict[str, Any]) -> Stages:
    """One of `FILES`. The work list is that for the start states.

    `report` has the keywords of `wm.write_report`.
    """
    yield f"Writing the {Path(FILES[kind]).stem}"
    path = folder / FILES[kind]
    if kind == "programme":
        wm.write_programme(programme.whole(folder), path)
    elif kind == "report":
        wm.write_report(wm.load_plan(folder / PLAN).solution, path, **report)
    else:
        wm.write_table(wm.first_work_list(wm.load_plan(folder / PLAN), why=True), path)
    return {}


def forecast_of(solution: wm.Solution, folder: Path) -> pd.DataFrame:
    """The one forecast behind all of a scenario's figures. Its runs are kept in `folder`."""
    table = wm.forecast(solution, by="condition", against=PRACTICE, keep_runs=True, progress=False)
    table.attrs.pop("runs").save(folder / RUNS)
    return table


def summary_of(model: wm.Model, table: pd.DataFrame) -> dict[str, Any]:
    """The library's `headlines`, with what the charts and a comparison need."""
    words, summary = model.words or wm.Words(), wm.headlines(model, table)
    budgets = sorted(model.budgets, key=lambda budget: budget.within is not None)
    if len(budgets) > _MOST_BUDGETS:
        summary["notes"].append(f"Only {_MOST_BUDGETS} of {len(budgets):,} budgets have a chart.")
    states = [name.removeprefix("state: ") for name in table.columns if name.startswith("state: ")]
    return summary | {
        "periods": [words.when(step) for step in range(len(table))],
        "states": [_line(table, "state", name) for name in states],
        "grouping": table.attrs.get("grouping", ""),
        "spending": [_spending(table, budget, words) for budget in budgets[:_MOST_BUDGETS]],
        "targets": [_target(table, text) for text in summary["targets"]],
        "settings": settings_of(model, table, summary["targets"]),
        "policy": table.attrs["policy"],
        "runs": table.attrs["replications"],
    }


def _spending(table: pd.DataFrame, budget: wm.Budget, words: wm.Words) -> dict[str, Any]:
    return _line(table.iloc[:-1], "spent", budget.name) | {
        "limit": _listed(table[f"limit: {budget.name}"].iloc[:-1]),
        "unit": words.units.get(budget.within or budget.name, ""),
        "carries": bool(budget.carry_over) or budget.every > 1,
        "overtime": budget.overtime is not None,
    }


def _target(table: pd.DataFrame, text: dict[str, str]) -> dict[str, Any]:
    name = text["name"]
    found = table.attrs["targets"][name] | {"met_by_step": _listed(table[f"met: {name}"])}
    return {**text, **found, **_line(table, "target", name)}


def _line(table: pd.DataFrame, kind: str, name: str) -> dict[str, Any]:
    parts = {"mean": "", "low": "low ", "high": "high ", "idle": "idle "}
    return {"name": name} | {k: _listed(table[f"{p}{kind}: {name}"]) for k, p in parts.items()}


def _listed(column: "pd.Series[float]") -> list[float | None]:
    """JSON has no NaN."""
    return [figure if math.isfinite(figure) else None for figure in column.tolist()]
