"""`Budget`: a resource that the arms share, or a cap on what some of them take from one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ..compiled.criterion import LONGEST
from ..errors import ModelError
from ..support.arrays import Floats
from ..support.presentation.text import first_repeat, quoted, unknown
from ..support.settings import amount, whole_number
from .scopes import as_labels
from .varying import Calendar, Varying, When, at_the_time, by_signal, by_step, settled

Amounts = float | Sequence[float] | Varying


def _as_amounts(given: Any) -> Any:
    """A list of limits becomes a tuple. Anything else is left for the check."""
    listed = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0
    return tuple(given) if listed else given


@attrs.frozen
class _BySignal:
    """Amounts by the signal's value and then by step, in a form that can be stored."""

    lists: tuple[tuple[str, tuple[float, ...]], ...]

    def varying(self) -> Varying:
        return by_signal({value: by_step(own) for value, own in self.lists})


@attrs.frozen
class Budget:
    """A resource that renews at every step: `limit` in total, or `per_arm` for each arm.

    Either may be a list, with an amount for each step, whose last holds from then on; or
    `by_signal` or `by_step`. With `carry_over`, what is not spent joins the next step's limit;
    that needs a horizon.

    With `overtime`, spending may pass the limit, and each further unit takes that much from the
    reward. A budget `within` another caps what its `arms` take from that one. They are named as a
    `Target` names them, and actions have no cost of their own in it.

    With `every=5`, the limit is for each window of five steps, from step 0. What is unspent at a
    window's end is lost. A list then has an amount for each window.

    Args:
        name: The name by which actions state their costs. Its unit is that of those costs.
    """

    name: str
    limit: Amounts | None = attrs.field(default=None, converter=_as_amounts)
    per_arm: Amounts | None = attrs.field(default=None, converter=_as_amounts)
    carry_over: bool = False
    overtime: float | None = None
    within: str | None = None
    arms: Any = attrs.field(default=None, converter=as_labels)
    every: int = 1

    def __attrs_post_init__(self) -> None:
        where = self._where
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"{where}: the name must be text, and not empty.")
        if (self.limit is None) == (self.per_arm is None):
            raise ModelError(f"{where}: give exactly one of limit and per_arm.")
        if self.carry_over not in (True, False):
            raise ModelError(
                f"{where}: carry_over must be True or False, not {quoted(self.carry_over)}."
            )
        if self.overtime is not None:
            amount(self.overtime, f"{where}: overtime", ModelError)
            if self.carry_over:
                raise ModelError(f"{where}: it cannot have both overtime and carry_over. Drop one.")
        if whole_number(self.every, f"{where}: every", 1, ModelError) > LONGEST:
            raise ModelError(f"{where}: every must be at most {LONGEST:,} steps.")
        if self.every > 1 and (self.carry_over or self.overtime is not None):
            other = "carry_over" if self.carry_over else "overtime"
            raise ModelError(
                f"{where}: it cannot have both every and {other}, since a window has just its own "
                "limit. Drop one."
            )
        if self.arms is not None and self.within is None:
            raise ModelError(
                f"{where}: arms= goes with within=, which names the budget whose use it caps."
            )
        if self._varying is None:
            self._checked(self._given)

    def total(self, n_arms: int, step: int = 0) -> float:
        """What can be spent at `step` by `n_arms` arms, if that does not depend on a signal."""
        step //= self.every
        listed = self._checked(settled(self._varying or self._given, When(step, None)))
        return float(_held(listed, step)) * (n_arms if self.limit is None else 1)

    def _table(self, calendar: Calendar) -> Floats:
        """The amounts by [step, value of the signal], with one of either if it does not matter.

        Where there are windows, each counts as one step.
        """
        if (varying := self._varying) is None:
            return np.array(self._checked(self._given))[:, None]
        lists = [
            [self._at(varying, w) for w in own] for own in calendar.whens(varying, self._where)
        ]
        steps = range(max(len(lists), *(len(listed) for own in lists for listed in own)))
        return np.array([[_held(listed, t) for listed in _held(lists, t)] for t in steps])

    def _at(self, varying: Varying, when: When) -> list[float]:
        try:
            return self._checked(_as_amounts(varying.pick(when)))
        except ModelError as error:
            placed = error if self._where in str(error) else ModelError(f"{self._where}: {error}")
            raise at_the_time(placed, varying, when) from None

    def _storable(self, calendar: Calendar) -> Budget:
        """The same, with no functions in it."""
        if self._varying is None:
            return self
        return attrs.evolve(self, **{self._field: _stored(self._table(calendar), calendar.values)})

    def _with_totals(self, totals: Floats, values: Sequence[Hashable] = ()) -> Budget:
        """With the limits `totals[step, value]`."""
        return attrs.evolve(self, limit=_stored(totals[:: self.every], values), per_arm=None)

    def _uncapped(self) -> Budget:
        """The same, for arms that have a column of costs for it."""
        return attrs.evolve(self, within=None, arms=None)

    def _as_text(self) -> list[Any]:
        """The fields of a storable budget, as a file would hold them."""

        def text(own: Any) -> Any:
            if isinstance(own, _BySignal):
                return {value: list(listed) for value, listed in own.lists}
            return own if own is None else np.array(own, float).tolist()

        fields = [self.name, text(self.limit), text(self.per_arm), bool(self.carry_over)]
        rare = [text(self.overtime), self.within, self.arms and sorted(set(map(str, self.arms)))]
        if self.every > 1:
            return [*fields, *rare, int(self.every)]
        return fields + (rare if rare != [None] * 3 else [])

    @classmethod
    def _from_text(cls, name: str, *fields: Any) -> Budget:
        def read(own: Any) -> Any:
            listed = isinstance(own, dict)
            return _BySignal(tuple((v, tuple(a)) for v, a in own.items())) if listed else own

        return cls(name, *map(read, fields))

    def _checked(self, given: Any) -> list[float]:
        where = f"{self._where}: {self._field}"
        if not isinstance(given, tuple):
            return [amount(given, where, ModelError)]
        if not given:
            raise ModelError(f"{where} is an empty list. Give an amount for each step.")
        return [
            amount(own, f"{where} at step {step}", ModelError) for step, own in enumerate(given)
        ]

    @property
    def _where(self) -> str:
        return f"Budget {quoted(self.name)}"

    @property
    def _field(self) -> str:
        return "per_arm" if self.limit is None else "limit"

    @property
    def _given(self) -> Any:
        return getattr(self, self._field)

    @property
    def _varying(self) -> Varying | None:
        given = self._given.varying() if isinstance(self._given, _BySignal) else self._given
        return given if isinstance(given, Varying) else None


def _held(by_step: Sequence[Any], step: int) -> Any:
    return by_step[min(step, len(by_step) - 1)]


def _stored(table: Floats, values: Sequence[Hashable]) -> Any:
    """Amounts by [step, value], in the plainest form that a `Budget` takes."""
    lists = list(map(tuple, table.T.tolist()))
    if len(set(lists)) > 1:
        return _BySignal(tuple(zip(map(str, values), lists, strict=True)))
    return lists[0] if len(set(lists[0])) > 1 else lists[0][0]


def as_budgets(budgets: Iterable[Budget]) -> tuple[Budget, ...]:
    listed = tuple(budgets) if isinstance(budgets, Iterable) else None
    if listed is None or not all(isinstance(budget, Budget) for budget in listed):
        raise ModelError(
            "budgets must be a list such as [Budget('crew', limit=12)], "
            f"not {quoted(budgets)[:200]}."
        )
    if (repeat := first_repeat(budget.name for budget in listed)) is not None:
        raise ModelError(f"Duplicate budget name {quoted(repeat)}.")
    known = columns_of(listed)
    for cap in listed:
        if cap.within is not None and cap.within not in known:
            nested = any(other.name == cap.within for other in listed)
            cause = f"{quoted(cap.within)} is itself a cap. Name the budget that it is within."
            raise ModelError(
                f"{cap._where}, within: {cause if nested else unknown('budget', cap.within, known)}"
            )
    return listed


def columns_of(budgets: Iterable[Budget]) -> tuple[str, ...]:
    """The budgets in which actions have costs: all but the caps."""
    return tuple(budget.name for budget in budgets if budget.within is None)


def has_overtime(budgets: Iterable[Budget]) -> bool:
    return any(budget.overtime is not None for budget in budgets)
