"""Scenarios side by side: their figures, from `wm.Runs.compare`, and what differs, in words."""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

import wcmdp_model as wm

from .scenarios import RUNS, Scenarios

PRACTICE = "worst-first"
_END = "left at the end"
_REWARDS = {
    "reward": "Total reward",
    "gain": "Gain over doing nothing",
    f"gain over {PRACTICE}": f"Gain over {PRACTICE}",
    _END: "Value left at the end, apart from the totals",
}
_NARROW = 0.005  # a range of shares that needs a second decimal
_ROUNDING = 1e-9  # of a typical reward; digits below it mean nothing

Settings: TypeAlias = dict[str, Any]

_MOST_LISTED = 6  # of one budget's changes, or of commitments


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


def settings_of(model: wm.Model, table: pd.DataFrame, aims: list[dict[str, str]]) -> Settings:
    """All that a scenario can change, as it was solved. `aims` are the headlines' targets."""
    words = model.words or wm.Words()
    limits = zip(*(model.limits_at(step).tolist() for step in range(len(table) - 1)), strict=True)
    pairs = zip(model.targets, aims, strict=False)  # Side constraints follow, and never change.
    return {
        "horizon": model.horizon,
        "limits": {b.name: list(by_step) for b, by_step in zip(model.budgets, limits, strict=True)},
        "targets": {target.name: f"{_counted_by(target)} {text['aim']}" for target, text in pairs},
        "commitments": [f"{c.arm}: {c.action}, {words.when(c.step)}" for c in model.commitments],
        "policy": table.attrs["policy"],
    }


def _counted_by(target: wm.Target) -> str:
    labels = [*(target.states or ()), *(target.actions or ())]
    return " or ".join(f"“{label}”" for label in labels)


def differences(model: wm.Model, before: Settings, after: Settings) -> list[str]:
    """A line for each thing that `after` changes."""
    words, lines = model.words or wm.Words(), []
    if before["horizon"] != after["horizon"]:
        old, new = (settings["horizon"] or "none" for settings in (before, after))
        lines.append(f"Horizon, in {words.steps}: {new} in place of {old}")
    for budget in model.budgets:
        limits = (settings["limits"][budget.name] for settings in (before, after))
        lines += _first_few(list(_limit_changes(words, budget, *limits)))
    for name in before["targets"] | after["targets"]:
        old, new = (settings["targets"].get(name) for settings in (before, after))
        if old != new:
            lines.append(f"Target “{name}”: {new or 'none'}" + f", in place of {old}" * bool(old))
    for verb, having, lacking in ("Committed", after, before), ("Not committed", before, after):
        others = set(lacking["commitments"])
        lines += _first_few(
            [f"{verb}: {job}" for job in having["commitments"] if job not in others]
        )
    if before["policy"] != after["policy"]:
        lines.append(f"Policy: {after['policy']} in place of {before['policy']}")
    return lines


def _limit_changes(
    words: wm.Words, budget: wm.Budget, before: list[float], after: list[float]
) -> Iterator[str]:
    """Steps in a row with the same change share a line. The last old limit holds from then on."""
    held = [before[min(step, len(before) - 1)] for step in range(len(after))]
    for (old, new), run in itertools.groupby(range(len(after)), lambda t: (held[t], after[t])):
        if old == new:
            continue
        steps, unit = list(run), budget.within or budget.name
        period = " to ".join(dict.fromkeys(words.when(step) for step in (steps[0], steps[-1])))
        texts = [words.amount(limit, unit) for limit in (new, old)]
        if texts[0] == texts[1]:
            texts = [f"{limit:,.12g}" for limit in (new, old)]
        yield f"Limit of {budget.name}, {period}: {texts[0]} in place of {texts[1]}"


def _first_few(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return [*lines[:_MOST_LISTED], f"and {more:,} more like these"] if more > 1 else lines
