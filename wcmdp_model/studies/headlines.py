"""`headlines`: a forecast's totals and targets, in the model's own words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..adapter import words_of
from ..model import Model
from ..simulation.attainment import within
from ..support.presentation.text import counted
from ..support.presentation.words import Words
from .forecast import running_down

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-9  # of a typical reward; digits below it mean nothing


def headlines(model: Model, table: pd.DataFrame) -> dict[str, Any]:
    """A forecast's figures as text, for all the arms together, as the app and commands show them.

        covers      which steps, discounting, policy and runs the figures are for
        figures     the `name`, `value` and `range` of the spending, the reward and each gain
        end         the same for the value left at the end, which `figures` leave out
        targets     each target's `name`, `aim`, `verdict` and `detail`
        notes       what else a reader must know

    Args:
        model: The model that was solved.
        table: What `forecast` gave.
    """
    words, totals = words_of(model), table.attrs["totals"]

    def figure(name: str, figures: Sequence[float], budget: str | None = None) -> dict[str, str]:
        scale = model.n_arms if budget is None else 1
        mean, low, high = (scale * figure for figure in figures)
        noise = _ROUNDING * scale * model.flat.reward_scale if budget is None else 0.0
        digits = budget, max(high - low, noise)
        value, span = words.amount(mean, *digits), words.span(low, high, *digits)
        return {"name": name, "value": value, "range": span}

    budgets = [budget.name for budget in model.budgets if budget.within is None]
    figures = [figure(f"Spending: {name}", table.attrs["spent"][name], name) for name in budgets]
    titles = {name: name.replace("gain", "Gain", 1) for name in totals}
    titles |= {"reward": "Total reward", "gain": "Gain over doing nothing"}
    figures += [figure(titles[name], parts["steps"]) for name, parts in totals.items()]
    end = [
        figure("Value left" if name == "reward" else f"{titles[name]}, in value left", parts["end"])
        for name, parts in totals.items()
        # Values from the long run are measured from its mean, so only their differences count.
        if parts["end"] and not (name == "reward" and model.terminal)
    ]
    targets = [_target(name, found, model) for name, found in table.attrs["targets"].items()]
    text = {"covers": _covers(model, table), "notes": _notes(model, table)}
    return text | {"figures": figures, "end": end, "targets": targets}


def _period(words: Words, first: int, last: int) -> str:
    return " to ".join(dict.fromkeys([words.when(first), words.when(last)]))


def _covers(model: Model, table: pd.DataFrame) -> str:
    words, steps = words_of(model), len(table) - 1
    discounting = "Nothing is discounted."
    if model.discount < 1:
        discounting = (
            f"Rewards and gains are discounted by a factor of {model.discount:.4g} each "
            f"{words.step}, and spending is not."
        )
    return (
        f"Totals for {words._counted(model.n_arms)}, {_period(words, 0, steps - 1)}. {discounting} "
        f"The policy is {table.attrs['policy']}, in {counted(table.attrs['replications'], 'run')} "
        f"with seed {table.attrs['seed']}. Each range and band holds nine runs in ten."
    )


def _notes(model: Model, table: pd.DataFrame) -> list[str]:
    words, steps, totals = words_of(model), len(table) - 1, table.attrs["totals"]
    notes = []
    if totals["gain"]["steps"][1] <= 0:
        notes.append(
            f"No gain can be claimed in these {words.steps}: its range includes 0 or less."
        )
    if steps != model.horizon:
        notes.append(
            words._said(
                f"The policy aims at the reward {model.criterion._span}, so it may spend now to "
                f"gain after these steps. The totals are for the first {steps:,} alone."
            )
        )
    notes += running_down(model, table)
    notes.append(table.attrs.get("bands", "The bands allow only for random variation."))
    return notes


def _target(name: str, found: dict[str, Any], model: Model) -> dict[str, str]:
    words = words_of(model)
    rule = next(share for share in model.shares if share.name == name)
    aim, what = rule._replace(from_step=0).aim, "share" if rule.uses is None else "sum"
    averaged = model.criterion.long_run
    when = "in the long run" if averaged else f"from {words.when(found['from_step'])}"
    text = {"name": name, "aim": f"{aim}, {when}"}
    if found["met"] is None:
        return text | {"verdict": "Not yet due", "detail": f"It begins after these {words.steps}."}
    (first, last), runs = found["steps"], _of_runs(found["runs_met"])
    period, share = _period(words, first, last), f"{found['share']:.1%}"
    shown = round(found["share"], 3)
    if rule.uses is not None:
        share = rule.shown(shown := float(f"{found['share']:.4g}"))
    if found["met"] and not within(rule, np.array(shown)):
        share += ", which is too close to the target to count as a miss"
    if averaged:
        detail = f"{runs} of runs meet it on average over {period}. The mean {what} is {share}."
    elif first == last:
        detail = f"{runs} of runs meet it in {period}. The mean {what} is {share}."
    else:
        detail = (
            f"{runs} of runs meet it in every {words.step}, {period}. The mean {what} in the worst "
            f"{words.step} is {share}."
        )
    return text | {"verdict": "Met on average" if found["met"] else "Missed", "detail": detail}


def _of_runs(share: float) -> str:
    """A percentage, which is 0% or 100% only if it is exactly that."""
    return f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}"
