"""Scenarios side by side, as the page shows them. The statistics are those of `wm.Runs.compare`."""

from typing import Any

import wcmdp_model as wm

from .differences import differences
from .scenarios import Scenarios
from .summary import PRACTICE, RUNS

_END = "left at the end"
_REWARDS = {
    "reward": "Total reward",
    "gain": "Gain over doing nothing",
    f"gain over {PRACTICE}": f"Gain over {PRACTICE}",
    _END: "Value left at the end, apart from the totals",
}
_NARROW = 0.005  # a range of shares that needs a second decimal
_ROUNDING = 1e-9  # of a typical reward; digits below it mean nothing


def comparison(model: wm.Model, scenarios: Scenarios, keys: list[str]) -> dict[str, Any]:
    """The scenarios with these keys, each beside the first that can be compared."""
    chosen, runs, left_out = [], {}, []
    for scenario in filter(None, (scenarios.get(key) for key in keys if key.isalnum())):
        if kept := _runs_of(scenario, scenarios):
            runs[scenario["name"]] = kept
            chosen.append(scenario)
        else:
            left_out.append(scenario["key"])
    if not chosen:
        return {"columns": [], "rows": [], "notes": [], "left_out": left_out}

    table, base = wm.Runs.compare(runs), chosen[0]
    steps, found, rows = table.attrs["steps"], table.to_dict("index"), []
    for figure, name in _row_names(model, list(table.index.unique("figure")), steps).items():
        cells = [_cell(model, figure, found[each, figure], each == base["name"]) for each in runs]
        rows.append({"name": name, "cells": cells})
    columns = [
        {
            "key": scenario["key"],
            "changes": differences(
                model, base["summary"]["settings"], scenario["summary"]["settings"]
            ),
        }
        for scenario in chosen
    ]
    notes = _notes(model, chosen, steps, table.attrs["replications"])
    return {"columns": columns, "rows": rows, "steps": steps, "notes": notes, "left_out": left_out}


def _runs_of(scenario: dict[str, Any], scenarios: Scenarios) -> wm.Runs | None:
    """None if it was solved for another model, or its runs were not kept."""
    if scenario["stale"] or "settings" not in scenario["summary"]:
        return None
    try:
        return wm.Runs.load(scenarios.results(scenario) / RUNS)
    except wm.ModelError:
        return None


def _row_names(model: wm.Model, figures: list[str], steps: int) -> dict[str, str]:
    """What the page calls each of the `figures` that it shows, in its order."""
    last = (model.words or wm.Words()).when(steps - 1)
    names = {f"spent: {b.name}": f"Spending: {b.name}" for b in model.budgets if b.within is None}
    names |= {figure: name for figure, name in _REWARDS.items() if figure in figures}
    if model.terminal and _END in names:
        names[_END] += ", and measured from the long-run mean"
    states = (figure for figure in figures if figure.startswith("state: "))
    return names | {state: f"“{state.removeprefix('state: ')}” after {last}" for state in states}


def _written(model: wm.Model, figure: str, values: list[float], change: bool) -> tuple[str, str]:
    """A mean and its range as text. Rewards are for all the arms, and shares are percentages."""
    kind, _, name = figure.partition(": ")
    if kind == "state":
        decimals = 2 if change and values[2] - values[1] < _NARROW else 1
        value, low, high = (f"{100 * share:z.{decimals}f}" for share in values)
        unit = " points" if change else "%"
        return value + unit, f"{low} to {high}{unit}" * (low != high)
    words, budget = model.words or wm.Words(), name if kind == "spent" else None
    scale = model.n_arms if budget is None else 1
    mean, least, most = (scale * figure for figure in values)
    noise = _ROUNDING * scale * model.flat.reward_scale if budget is None else 0.0
    digits = budget, max(most - least, noise)
    return words.amount(mean, *digits), words.span(least, most, *digits)


def _cell(model: wm.Model, figure: str, found: Any, is_base: bool) -> dict[str, Any]:
    """`found` is a row of the library's comparison."""
    value, span = _written(model, figure, [found[k] for k in ("mean", "low", "high")], False)
    cell = {"value": value, "range": span}
    if is_base:
        return cell
    if not (found["higher"] or found["lower"]):
        return cell | {"change": "The same in every run", "detail": "", "clear": False}
    values = [found[f"{part}difference"] for part in ("", "low ", "high ")]
    change, span = _written(model, figure, values, True)
    way = "higher" if found["difference"] > 0 else "lower"
    change = "+" * (way == "higher") + change
    if found["within noise"]:
        return cell | {"change": f"Within noise: {change}", "detail": span, "clear": False}
    detail = f"{span}; " * bool(span) + f"{way} in {found[way]:.0%} of runs"
    return cell | {"change": change, "detail": detail, "clear": True}


def _notes(model: wm.Model, chosen: list[dict[str, Any]], steps: int, runs: int) -> list[str]:
    words, summaries = model.words or wm.Words(), [scenario["summary"] for scenario in chosen]
    period = " to ".join(dict.fromkeys([words.when(0), words.when(steps - 1)]))
    discounted = f"Rewards and gains are discounted by a factor of {model.discount:.4g} each "
    notes = [
        f"Totals for {period}, from {runs:,} runs in which every scenario has the same luck. "
        + (f"{discounted}{words.step}." if model.discount < 1 else "Nothing is discounted.")
        + " The range of a figure holds nine runs in ten.",
        f"Below each figure is its mean difference from “{chosen[0]['name']}”, with its 95% "
        "confidence interval. It is within noise if that interval holds 0.",
    ]
    if len({summary["settings"]["horizon"] for summary in summaries}) > 1:
        notes.append(
            f"The horizons differ, so only the {words.steps} that all share are counted, and no "
            "value left at the end. A longer plan may spend then to gain later."
        )
    if any(summary["runs"] != runs for summary in summaries):
        notes.append("Only the runs that all share count, so “Forecast” may differ a little.")
    return notes
