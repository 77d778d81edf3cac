"""The first part of a report, in the user's own words: the answer, the work, and what cuts lose."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..adapter import copy_of, words_of
from ..compiled.labels import GROUP
from ..declare.built_labels import is_built, last_seen
from ..declare.commitments import require_payable
from ..errors import ModelError, WcmdpWarning
from ..model import Model
from ..planning.plan import Plan, first_work_list
from ..plugins import PRACTICE
from ..solution import Solution
from ..studies.census import grouping_of
from ..studies.headlines import headlines
from ..studies.programme import programme_totals
from ..support.presentation.display import View, number, percent
from ..support.presentation.text import listing, quoted

if TYPE_CHECKING:
    import pandas as pd

_MAIN_BUDGETS = 2
_MOST_TYPES = 500  # that are sampled to find the worst condition
_CERTAIN = "the same in every run"
_BAND = "", "low ", "high "
_RIVALS = {PRACTICE: f"gain over {PRACTICE}", "doing nothing": "gain"}

_MOST_JOBS, _MOST_GROUPS, _MOST_TRAITS = 25, 40, 3

_CUTS = 0.1, 0.25


class Card(NamedTuple):
    name: str
    figure: str
    span: str


class Answer:
    """The figures of a forecast by "condition", which was set against current practice."""

    def __init__(self, model: Model, table: pd.DataFrame) -> None:
        self._model, self._words, self.table = model, words_of(model), table
        self._last, self._end = table.iloc[-1], words_of(model).when(len(table) - 1)
        self.budgets = [budget.name for budget in model.budgets if budget.within is None]
        self.main_budgets = self.budgets[:_MAIN_BUDGETS]
        said = headlines(model, table)
        self.covers: str = said["covers"]
        self._targets = said["targets"]
        self._cards = {
            figure["name"]: Card(figure["name"], figure["value"], figure["range"] or _CERTAIN)
            for figure in (*said["figures"], *said["end"])
        }
        self.worst = _worst_condition(model)
        self.headline = f"{quoted(self.worst)} in {self._end}"
        self.span = self._words.when(0) + f" to {self._words.when(len(table) - 2)}" * (
            len(table) > 2
        )

    def sentences(self) -> list[str]:
        words, column = self._words, f"state: {self.worst}"
        uses = " and ".join(
            self._spent(name).figure + f" of {quoted(name)}" * (name not in words.units)
            for name in self.budgets[:3]
        )
        during = f"{'From' if len(self.table) > 2 else 'In'} {self.span}"
        opening = f"{during}, this plan uses about {uses}. " * bool(uses)
        condition = (
            f"At the start of {self._end}, {share(self._last[column])} of the {words.arms} are "
            f"{quoted(self.worst)}, against {share(self.table[column].iloc[0])} today"
        )
        if self.worst.startswith(last_seen("")):
            condition += (
                ". That is not their true condition: with no work, bad cases would go unseen."
            )
        else:
            condition += f" and {share(self._last['idle ' + column])} with no work."
        gains = (
            f"{during}, it {self._verdict(PRACTICE, 'serving the worst first')}. "
            f"It {self._verdict('doing nothing', 'doing nothing')}."
        )
        return [opening + condition, gains]

    def cards(self) -> list[Card]:
        column = f"state: {self.worst}"
        return [
            Card(self.headline, share(self._last[column]), self._range(column)),
            *map(self._spent, self.main_budgets),
            *map(self._gain, _RIVALS),
        ]

    def left_at_the_end(self) -> str:
        """What the arms that are handed on are worth. It is empty if the model values none."""
        if self.table.attrs["totals"]["gain"]["end"] is None:
            return ""
        cards = {rival: self._cards[f"Gain over {rival}, in value left"] for rival in _RIVALS}
        gains = (f"{card.figure} over {rival} ({card.span})" for rival, card in cards.items())
        return (
            f"The gains above leave out the value of the {self._words.arms} that are left at the "
            f"start of {self._end}. In that value, the plan gains {', and '.join(gains)}."
        )

    def targets(self) -> View:
        keys = "name", "aim", "verdict", "detail"
        rows = [[target[key] for key in keys] for target in self._targets]
        return View("", ("target", "asks for", "result", "in detail"), rows, labels=len(keys))

    def conditions(self) -> View:
        columns = [name for name in map(str, self.table) if name.startswith("state: ")]
        rows = [
            (
                name.removeprefix("state: "),
                share(self.table[name].iloc[0]),
                share(self._last[name]),
                self._range(name),
                share(self._last[f"idle {name}"]),
            )
            for name in columns
        ]
        header = "condition", "today", self._end, "range", f"{self._end} with no work"
        return View("", header, rows, [*filter(None, [self.table.attrs.get("grouping")])])

    def spending(self, budget: str) -> View:
        """By step, against the limit, and then in all."""
        words, position = self._words, self._model.problem.names.index(budget)
        steps = range(len(self.table) - 1)
        spent = self.table[[f"{part}spent: {budget}" for part in _BAND]].to_numpy()
        limits = self.table[f"limit: {budget}"].to_numpy()
        rows = [
            (
                words.when(step),
                words.amount(spent[step, 0], budget),
                words.span(spent[step, 1], spent[step, 2], budget),
                words.amount(limits[step], budget),
            )
            for step in steps
        ]
        allowed = sum(self._model.limits_at(step)[position] for step in steps)
        rows.append(("Total", *self._spent(budget)[1:], words.amount(allowed, budget)))
        limit, notes = "limit", []
        if self._model.carries[position]:
            limit = "available"
            notes.append("What is available includes what earlier spending has left, on average.")
        if np.isfinite(self._model.fines[position]):
            notes.append("Spending may pass the limit, at the price of overtime.")
        if any(span for _, _, span, _ in rows[:-1]):
            return View(budget, (words.step, "spent", "range", limit), rows, notes)
        rows_without_range = [(when, amount, most) for when, amount, _, most in rows]
        return View(budget, (words.step, "spent", limit), rows_without_range, notes)

    def _verdict(self, rival: str, name: str) -> str:
        """Such as 'gains about $5 over doing nothing'."""
        mean, low, high = self.table.attrs["totals"][_RIVALS[rival]]["steps"]
        figure = self._gain(rival).figure
        unsure = ", but that may be chance" * (low <= 0 <= high)
        if figure == self._words.amount(0):
            return f"gains nothing over {name}"
        if mean < 0:
            return f"earns about {figure.removeprefix('-')} less than {name}{unsure}"
        return f"gains about {figure} over {name}{unsure}"

    def _range(self, column: str) -> str:
        """Of a share at the end. It is empty if its two ends read the same."""
        low, high = (share(self._last[f"{end} {column}"]) for end in ("low", "high"))
        return f"{low} to {high}" * (low != high)

    def _spent(self, budget: str) -> Card:
        return self._cards[f"Spending: {budget}"]

    def _gain(self, rival: str) -> Card:
        return self._cards[f"Gain over {rival}"]


def _worst_condition(model: Model) -> str:
    """That in which an idle arm earns least, or failing that earns least at the next step."""
    flat, grouping = model.problem.declared, grouping_of(model.flat, "condition")
    rewards, size = flat.rewards[flat.idle_rows], int(grouping.codes.max()) + 1
    losses, counts = np.zeros(size), np.zeros(size)
    for index in np.unique(np.linspace(0, flat.n_types - 1, _MOST_TYPES).astype(int)).tolist():
        block = flat.block(index, index + 1)
        now = rewards[block.states]
        later = (flat.transitions(block) @ now)[flat.idle_rows[block.states] - block.rows.start]
        worth = now + 1e-6 * later
        plain = np.array([not is_built(label) for label in flat.labels.states[index]])
        codes = grouping.codes[block.states][plain]
        np.add.at(losses, codes, worth.max() - worth[plain])
        np.add.at(counts, codes, 1)
    if grouping.chances is not None:
        losses, counts = losses @ grouping.chances, counts @ grouping.chances
    means = np.divide(losses, counts, out=np.full(len(losses), -np.inf), where=counts > 0)
    return grouping.names[int(np.flatnonzero(means == means.max())[-1])]


def share(fraction: float) -> str:
    return percent(fraction, 1 if fraction < 0.1 else 0)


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


def cuts(answer: Answer, solution: Solution, project: Callable[[Solution], pd.DataFrame]) -> View:
    """`project` gives a solution's forecast, always on the same random numbers."""
    model, notes, tables = solution.model, [], {}
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        for name in answer.main_budgets:
            for cut, smaller in _cut(model, name):
                label = f"{name}, less {percent(cut, 0)}"
                try:
                    tables[label] = project(smaller.solve())
                except ModelError as error:
                    if not model.shares:
                        notes.append(f"With {label}: {error}")
                        continue
                    tables[label] = project(
                        copy_of(smaller, targets=(), side_constraints=()).solve()
                    )
                    targets = listing([target.name for target in model.shares])
                    notes.append(f"With {label}, no plan meets {targets}.")
        if not tables:
            return View("", notes=notes)
        usual = project(solution)

    if (policy := usual.attrs["policy"]) != answer.table.attrs["policy"]:
        notes.append(f"This table is for the policy {policy}, which is quicker to work out.")
    earned = usual.attrs["totals"]["reward"]
    parts = {"steps": f"gain lost, {answer.span}"}
    if earned["end"] is not None:
        parts["end"] = "value lost at the end"

    def losses(table: pd.DataFrame) -> list[str]:
        left = table.attrs["totals"]["reward"]
        return [words_of(model).amount(model.n_arms * (earned[p][0] - left[p][0])) for p in parts]

    def condition(table: pd.DataFrame) -> str:
        return share(table[f"state: {answer.worst}"].iloc[-1])

    rows = [("as planned", condition(usual), *[""] * len(parts))]
    rows += [(label, condition(table), *losses(table)) for label, table in tables.items()]
    return View("", ("budget", answer.headline, *parts.values()), rows, notes)


def _cut(model: Model, name: str) -> list[tuple[float, Model]]:
    """Whole limits stay whole where the costs are. A cut that commitments forbid is left out."""
    position, found = model.problem.names.index(name), {}
    totals, whole = (
        model.problem.totals[..., position],
        (model.problem.charged.costs[:, position] % 1 == 0).all(),
    )
    for cut in _CUTS if totals.any() else ():
        limits = np.floor(totals * (1 - cut) + 1e-9) if whole else totals * (1 - cut)
        amounts: Any = model.budgets[position]._with_totals(limits, model.graph.chain.labels).limit
        try:
            smaller = model.with_limits({name: amounts})
            require_payable(smaller.problem, words_of(smaller), to_the_end=True)
        except ModelError:
            continue
        found[1 - limits.sum() / totals.sum()] = smaller
    return list(found.items())
