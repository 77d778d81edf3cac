"""The first part of a report: the answer, in the user's own words."""

from __future__ import annotations

import warnings
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..compiled.labels import GROUP
from ..declare.built_labels import condition_of
from ..errors import ModelError, WcmdpWarning
from ..plugins import PRACTICE
from ..studies.forecast import forecast
from ..studies.programme import programme_totals
from ..support.presentation.display import View, number, percent
from ..support.presentation.text import listing, quoted

if TYPE_CHECKING:
    import pandas as pd

    from ..model import Model
    from ..solving.solution import Solution

_CUTS = 0.1, 0.25
_MOST_BUDGETS, _MOST_STATES, _MOST_JOBS, _MOST_GROUPS, _MOST_TRAITS = 2, 8, 25, 40, 3


class Card(NamedTuple):
    name: str
    figure: str
    span: str


class Answer:
    """From a forecast that was set against current practice, and the programme of the same runs."""

    def __init__(self, model: Model, table: pd.DataFrame, work: pd.DataFrame) -> None:
        self._model, self._words, self._table, self._work = model, model._words, table, work
        self._last, self._end = table.iloc[-1], model._words.when(len(table) - 1)
        self.budgets = [budget.name for budget in model.budgets if budget.within is None]
        self._worst = _worst_state(model)

    @property
    def span(self) -> str:
        return f"{self._words.when(0)} to {self._words.when(len(self._table) - 2)}"

    def sentences(self) -> list[str]:
        words, column = self._words, f"state: {self._worst}"
        uses = " and ".join(
            self._spent(name)[0] + f" of {quoted(name)}" * (name not in words.units)
            for name in self.budgets[:3]
        )
        opening = f"From {self.span}, this plan spends about {uses}. " * bool(uses)
        condition = (
            f"At the start of {self._end}, {_share(self._last[column])} of the {words.arms} are "
            f"{quoted(self._worst)}, against {_share(self._table[column].iloc[0])} today and "
            f"{_share(self._last['idle ' + column])} with no work."
        )
        gains = []
        for rival, key in (
            ("serving the worst first", f"gain over {PRACTICE}"),
            ("doing nothing", "gain"),
        ):
            figure, _ = self._gain(key)
            unsure = ", but that may be chance" * bool(self._last[f"low {key}"] <= 0)
            gains.append(
                f"It gains about {figure} over {rival}{unsure}."
                if self._last[key] > 0
                else f"It gains nothing over {rival}."
            )
        return [opening + condition, " ".join(gains)]

    def cards(self) -> list[Card]:
        column = f"state: {self._worst}"
        shares = [_share(self._last[part + column]) for part in ("", "low ", "high ")]
        cards = [Card(f"{quoted(self._worst)} in {self._end}", shares[0], " to ".join(shares[1:]))]
        for name in self.budgets[:_MOST_BUDGETS]:
            cards.append(Card(f"Spending: {name}", *self._spent(name)))
        cards.append(Card("Gain over worst-first", *self._gain(f"gain over {PRACTICE}")))
        return [*cards, Card("Gain over doing nothing", *self._gain("gain"))]

    def conditions(self) -> View:
        columns = [name for name in map(str, self._table) if name.startswith("state: ")]
        rows = [
            (
                name.removeprefix("state: "),
                _share(self._table[name].iloc[0]),
                _share(self._last[name]),
                " to ".join(_share(self._last[f"{part} {name}"]) for part in ("low", "high")),
                _share(self._last[f"idle {name}"]),
            )
            for name in columns * (len(columns) <= _MOST_STATES)
        ]
        return View(
            "", ("condition", "today", self._end, "range", f"{self._end} with no work"), rows
        )

    def groups(self) -> View:
        """Empty unless the arms have groups."""
        if GROUP not in self._work:
            return View("")
        labels, budgets = self._model.flat.labels, self.budgets[:_MOST_BUDGETS]
        sizes = defaultdict[str, int](int)
        for group, count in zip(
            labels.trait(GROUP, labels.groups), self._model.flat.group_counts, strict=True
        ):
            sizes[group] += int(count)
        figures = ["expected jobs", *(f"expected {name}" for name in budgets)]
        totals = (
            programme_totals(self._work)
            .groupby(GROUP)[figures]
            .sum()
            .reindex(sorted(sizes), fill_value=0)
        )
        shares = totals[figures[min(1, len(budgets))]]
        rows = [
            (
                group or "(none)",
                f"{sizes[group]:,}",
                number(jobs, 2),
                *map(self._words.amount, costs, budgets),
                percent(share, 0),
            )
            for (group, jobs, *costs), share in zip(
                totals.itertuples(), shares / (shares.sum() or 1), strict=True
            )
        ]
        notes = [f"Expected totals from {self.span}."]
        notes += [f"... and {len(rows) - _MOST_GROUPS:,} more groups."] * (len(rows) > _MOST_GROUPS)
        return View(
            "", (GROUP, self._words.arms, "jobs", *budgets, "share"), rows[:_MOST_GROUPS], notes
        )

    def first_list(self) -> View:
        first, budgets = self._work[self._work["step"] == 0], self.budgets[:_MOST_BUDGETS]
        traits = [
            name
            for name in self._model.flat.labels.traits
            if name in first and not name.startswith("source id")
        ]
        traits = sorted(traits, key=GROUP.__ne__)[:_MOST_TRAITS]
        headers = list(first.columns)
        costs = [headers[headers.index(f"expected {name}") - 1] for name in budgets]
        first = first.sort_values(["chance", *costs[:1]], ascending=False, kind="stable")
        rows = [
            (*labels, *map(self._words.amount, amounts, budgets), percent(chance, 0))
            for labels, amounts, chance in zip(
                first[["arm", *traits, "action"]].head(_MOST_JOBS).to_numpy(),
                first[costs].to_numpy(),
                first["chance"],
                strict=False,
            )
        ]
        counts = first.groupby("action", sort=False)["chance"].sum()
        summary = ", ".join(
            f"{number(count, 3)} × {quoted(action)}" for action, count in counts.items()
        )
        more = (
            f"These are the {_MOST_JOBS} largest. The command wcmdp programme lists all the work."
        )
        title = f"In all: {summary}." if rows else "No work is planned then."
        columns = self._words.arm, *traits, "work", *budgets, "chance"
        return View(title, columns, rows, [more] * (len(first) > _MOST_JOBS), 2 + len(traits))

    def cuts(self, solution: Solution, policy: str, options: dict[str, Any]) -> View:
        """What each budget's being cut would lose, on the same random numbers."""
        model, column, rows, notes = self._model, f"state: {self._worst}", [], []

        def last_row(own: Solution) -> pd.Series[Any]:
            return forecast(own, policy, by=condition_of, **options).iloc[-1]

        with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
            usual = self._last if policy == self._table.attrs["policy"] else last_row(solution)
            for name in self.budgets[:_MOST_BUDGETS]:
                for cut, smaller in _cut(model, name):
                    label = f"{name}, less {percent(cut, 0)}"
                    try:
                        own = last_row(smaller.solve())
                    except ModelError as error:
                        if not model.targets:
                            notes.append(f"With {label}: {error}")
                            continue
                        own = last_row(smaller._with(targets=()).solve())
                        targets = listing([target.name for target in model.targets])
                        notes.append(f"With {label}, no plan meets {targets}.")
                    loss = self._words.amount(model.n_arms * (usual["total"] - own["total"]))
                    rows.append((label, _share(own[column]), loss))
        rows[:0] = [("as planned", _share(usual[column]), "")] * bool(rows)
        return View(
            "", ("budget", f"{quoted(self._worst)} in {self._end}", "gain lost"), rows, notes
        )

    def _spent(self, budget: str) -> tuple[str, str]:
        mean, low, high = self._table.attrs["spent"][budget]
        return self._amount(mean, low, high, budget)

    def _gain(self, key: str) -> tuple[str, str]:
        mean, low, high = (
            self._model.n_arms * self._last[part + key] for part in ("", "low ", "high ")
        )
        return self._amount(mean, low, high, None)

    def _amount(self, mean: float, low: float, high: float, budget: str | None) -> tuple[str, str]:
        noise = 1e-9 * self._model.n_arms * self._model.flat.reward_scale * (budget is None)
        spread = max(high - low, noise)
        span = self._words.span(low, high, budget, spread) or "the same in every run"
        return self._words.amount(mean, budget, spread), span


def _cut(model: Model, name: str) -> list[tuple[float, Model]]:
    """Whole limits stay whole where the costs are. A cut that commitments forbid is left out."""
    position, found = model._names.index(name), {}
    totals, whole = model._totals[..., position], (model._charged.costs[:, position] % 1 == 0).all()
    for cut in _CUTS if totals.any() else ():
        limits = np.floor(totals * (1 - cut) + 1e-9) if whole else totals * (1 - cut)
        amounts: Any = model.budgets[position]._with_totals(limits, model._calendar.values).limit
        try:
            smaller = model.with_limits({name: amounts})
            smaller._require_payable_jobs()
        except ModelError:
            continue
        found[1 - limits.sum() / totals.sum()] = smaller
    return list(found.items())


def _worst_state(model: Model) -> str:
    """That in which an idle arm earns least, or failing that earns least at the next step."""
    flat, sums = model._declared, defaultdict[str, list[float]](list)
    rewards = flat.rewards[flat.idle_rows]
    for index in np.unique(np.linspace(0, flat.n_types - 1, 500).astype(int)).tolist():
        block = flat.block(index, index + 1)
        own = rewards[block.states]
        own = (
            own
            + 1e-6
            * (flat.transitions(block) @ own)[flat.idle_rows[block.states] - block.rows.start]
        )
        for label, reward in zip(flat.labels.states[index], own - own.max(), strict=True):
            if condition_of(label) == str(label):
                sums[str(label)].append(reward)
    return min(reversed(sums), key=lambda label: float(np.mean(sums[label])))


def _share(share: float) -> str:
    return percent(share, 1 if share < 0.1 else 0)
