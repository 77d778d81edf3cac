"""A forecast as the page shows it: a few figures, and lines with their bands."""

from typing import Any

import pandas as pd

import wcmdp_model as wm

PRACTICE = "worst-first"
_MOST_LINES = 8


def summary_of(model: wm.Model, table: pd.DataFrame) -> dict[str, Any]:
    words, last = model.words or wm.Words(), table.iloc[-1]
    periods = [words.when(step) for step in range(len(table))]
    budgets = [budget.name for budget in model.budgets if budget.within is None]

    def figure(name: str, values: list[float], budget: str | None = None) -> dict[str, str]:
        noise = 1e-9 * model.n_arms * model.flat.reward_scale * (budget is None)
        mean, low, high = values
        digits = budget, max(high - low, noise)
        return {
            "name": name,
            "value": words.amount(mean, *digits),
            "range": words.span(low, high, *digits),
        }

    def gain(rival: str, column: str) -> dict[str, str]:
        totals = [model.n_arms * last[part + column] for part in ("", "low ", "high ")]
        return figure(f"Gain over {rival}", totals)

    spending = [_line(table.iloc[:-1], "spent", name) for name in budgets[:_MOST_LINES]]
    for line in spending:
        line["limit"] = table[f"limit: {line['name']}"].iloc[:-1].tolist()
        line["unit"] = words.units.get(line["name"], "")
    return {
        "periods": periods,
        "figures": [
            *(figure(f"Spending: {name}", table.attrs["spent"][name], name) for name in budgets),
            gain(PRACTICE, f"gain over {PRACTICE}"),
            gain("doing nothing", "gain"),
        ],
        "states": [_line(table, "state", name) for name in _commonest_states(table)],
        "more_states": len(table.filter(regex="^state: ").columns) > _MOST_LINES,
        "spending": spending,
        "notes": [table.attrs.get("bands", "The bands allow only for random variation.")],
        "policy": table.attrs["policy"],
        "runs": table.attrs["replications"],
    }


def _commonest_states(table: pd.DataFrame) -> list[str]:
    shares = table.filter(regex="^state: ").mean()
    kept = set(shares.nlargest(_MOST_LINES).index)
    return [name.removeprefix("state: ") for name in shares.index if name in kept]


def _line(table: pd.DataFrame, kind: str, name: str) -> dict[str, Any]:
    parts = {"mean": "", "low": "low ", "high": "high ", "idle": "idle "}
    return {"name": name} | {k: table[f"{p}{kind}: {name}"].tolist() for k, p in parts.items()}
