"""`Words`: what the user calls an arm, a step and the units."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any

import attrs

from ...errors import ModelError
from .display import number
from .text import quoted

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS = {"day": 1, "week": 7, "fortnight": 14}
_SIGNS = "$£€¥₹"  # which come before the figure
_LARGE = (1e9, " billion"), (1e6, " million")


def _as_start(given: Any) -> int | datetime.date | None:
    if isinstance(given, datetime.datetime):
        return given.date()
    if given is None or isinstance(given, datetime.date):
        return given
    text = str(given).strip().removesuffix(".0").removesuffix(" 00:00:00")
    try:
        return (
            int(text)
            if text.isdigit()
            else datetime.date.fromisoformat(text + "-01" * (len(text) == 7))
        )
    except ValueError:
        raise ModelError(
            f"start must be a year such as 2027, or a date such as 2027-04-01, not {quoted(given)}."
        ) from None


@attrs.frozen
class Words:
    """The words in which reports, pictures and tables speak.

    `arm` and `step` are nouns, such as "bridge" and "year". `arms` is the plural, if adding an s
    will not do. `start` is the first step's number, such as 2027, or its date. `reward` is the unit
    of rewards, such as "$", and `units` has that of each budget, by name.
    """

    arm: str = "arm"
    step: str = "step"
    start: int | datetime.date | None = attrs.field(default=None, converter=_as_start)
    reward: str = ""
    units: Mapping[str, str] = attrs.field(factory=dict, hash=False)
    arms: str = attrs.field()

    @arms.default
    def _plural(self) -> str:
        return _plural(str(self.arm))

    def __attrs_post_init__(self) -> None:
        texts = self.units.values() if isinstance(self.units, Mapping) else [None]
        if not all(
            isinstance(text, str) for text in (self.arm, self.arms, self.step, self.reward, *texts)
        ):
            raise ModelError("Words takes text, and for units a mapping of budgets to text.")
        if isinstance(self.start, datetime.date) and self.step not in _MONTHS | _DAYS:
            raise ModelError(
                f"To count from a date, a step must be one of {', '.join(_DAYS | _MONTHS)}, not "
                f"{quoted(self.step)}. Otherwise give start as a number."
            )

    @property
    def steps(self) -> str:
        """The plural of `step`."""
        return _plural(self.step)

    def when(self, step: int) -> str:
        """The name of a step, counted from 0, such as '2027', 'Apr 2027' or 'week 3'."""
        start = self.start
        if not isinstance(start, datetime.date):
            count = (start or 0) + step
            return str(count) if self.step == "year" and start else f"{self.step} {count}"
        if self.step in _DAYS:
            return (start + datetime.timedelta(_DAYS[self.step] * step)).isoformat()
        year, month = divmod(12 * start.year + start.month - 1 + _MONTHS[self.step] * step, 12)
        return (
            str(year) if self.step == "year" else f"{datetime.date(2000, month + 1, 1):%b} {year}"
        )

    def amount(self, value: float, budget: str | None = None, spread: float = 0.0) -> str:
        """A reward, or an amount of a `budget`, with its unit. A `spread` limits its digits.

        Args:
            value: The figure.
        """
        unit = self.reward if budget is None else self.units.get(budget, "")
        if 0 < spread < math.inf:
            value = round(float(value), 1 - math.floor(math.log10(spread)))
        size, name = next((pair for pair in _LARGE if abs(value) >= pair[0]), (1, ""))
        figure = number(abs(value) / size, 3) + name
        text = unit + figure if unit and unit[-1] in _SIGNS else f"{figure} {unit}".strip()
        return f"-{text}" if value < 0 else text

    def span(self, low: float, high: float, budget: str | None = None, spread: float = 0.0) -> str:
        """A range of amounts, such as '3 to 5 days'. It is empty if its ends read the same.

        Args:
            low: The lower end.
            high: The upper end.
            budget: As in `amount`.
            spread: As in `amount`.
        """
        least, most = (self.amount(end, budget, spread) for end in (low, high))
        unit = self.reward if budget is None else self.units.get(budget, "")
        return f"{least.removesuffix(' ' + unit)} to {most}" * (least != most)

    def _counted(self, arms: int) -> str:
        return f"{arms:,} {self.arm if arms == 1 else self.arms}"

    def _said(self, text: str) -> str:
        """One of the library's own phrases, in these words."""
        nouns = {"arm": self.arm, "arms": self.arms, "step": self.step, "steps": self.steps}
        return re.sub(r"\b(arm|step)s?\b", lambda found: nouns[found[0]], text)

    def _as_text(self) -> list[Any]:
        start = self.start if self.start is None else str(self.start)
        return [self.arm, self.step, start, self.reward, dict(self.units), self.arms]


def _plural(noun: str) -> str:
    if re.search(r"[^aeiou]y$", noun):
        return noun[:-1] + "ies"
    return noun + ("es" if re.search(r"(s|x|ch|sh)$", noun) else "s")
