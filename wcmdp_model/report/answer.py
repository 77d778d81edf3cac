"""The first part of a report: the answer, in the user's own words."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..adapter import words_of
from ..declare.built_labels import is_built, last_seen
from ..plugins import PRACTICE
from ..studies.grouping import grouping_of
from ..studies.headlines import headlines
from ..support.presentation.display import View, percent
from ..support.presentation.text import quoted

if TYPE_CHECKING:
    import pandas as pd

    from ..model import Model

_MAIN_BUDGETS = 2
_MOST_TYPES = 500  # that are sampled to find the worst condition
_CERTAIN = "the same in every run"
_BAND = "", "low ", "high "
_RIVALS = {PRACTICE: f"gain over {PRACTICE}", "doing nothing": "gain"}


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
