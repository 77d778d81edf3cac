"""A scenario's forecast, and its summary for the page: a few figures, and lines with bands."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

import wcmdp_model as wm

from .differences import settings_of

PRACTICE = "worst-first"
RUNS = "runs.npz"  # in a scenario's results
_MOST_BUDGETS = 8  # that get a chart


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
        "carries": bool(budget.carry_over),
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
