"""What differs between two solved scenarios, in words."""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

import wcmdp_model as wm

Settings: TypeAlias = dict[str, Any]

_MOST_LISTED = 6  # of one budget's changes, or of commitments


def settings_of(model: wm.Model, table: pd.DataFrame, aims: list[dict[str, str]]) -> Settings:
    """All that a scenario can change, as it was solved. `aims` are the headlines' targets."""
    words = model.words or wm.Words()
    limits = zip(*(model.limits_at(step).tolist() for step in range(len(table) - 1)), strict=True)
    pairs = zip(model.targets, aims, strict=True)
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
