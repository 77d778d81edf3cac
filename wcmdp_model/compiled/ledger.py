"""`Ledger`: what running jobs and promises will take at later steps, and what that leaves.

A long job cannot pause, so it may start only if every later limit can pay for it. Where later
limits are random, it is enough that the best of them can, and any shortfall is reported as excess.
A budget that carries over can save in advance, so it counts only on the worst.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from ..support.arrays import Bools, Floats, Ints, frozen, spread
from .checks import running_states
from .conditions import Conditions
from .flat import FlatModel
from .limits import TOLERANCE


class Outlook(NamedTuple):
    """The steps that a job begun today can reach. `ahead` counts from 0 for today.

    For a budget that carries over, the figures are totals from today up to that step. Any other
    budget has no limit here for today, since the referee sees to that.
    """

    extra: Floats  # [row, ahead, budget]: what the row adds to its state's default action
    spare: Floats  # [ahead, budget]: what is left if every arm takes its default action
    least_ratios: Floats  # [ahead, budget]: the least `extra` for each unit that is spent today

    def most_today(self) -> Floats:
        """[budget]: spending more today would overdraw a later step, whatever it went on."""
        ratios, most = self.least_ratios, np.full(self.spare.shape, np.inf)
        np.divide(self.spare, ratios, out=most, where=ratios > 0)
        least: Floats = most.min(axis=0, initial=np.inf)
        return least

    def overdrawn(self, rows: Ints) -> Bools:
        """[ahead, budget]: the limits that arms taking these `rows` would pass."""
        wanted = np.tensordot(np.bincount(rows, minlength=len(self.extra)), self.extra, 1)
        over: Bools = wanted > self.spare * (1 + 2 * TOLERANCE)
        return over


class _Tables(NamedTuple):
    default: Floats  # [state, ahead, budget]
    extra: Floats  # [row, ahead, budget]
    least_ratios: Floats  # [ahead, budget]
    values: Bools  # [ahead, value]: those that the signal may have by then


@attrs.frozen(eq=False)
class Ledger:
    flat: FlatModel  # with a column of costs for each budget, caps included
    conditions: Callable[[int], Conditions]  # by variant
    variants: Ints  # [step, value of the signal]; the last step holds from then on
    totals: Floats  # [step, value, budget]; likewise
    follows: Bools  # [value, next value]
    horizon: int | None
    hard: Bools  # [budget]: whether it has no overtime
    carries: Bools  # [budget]
    _uses: dict[tuple[int, int, int], Floats] = attrs.field(init=False, factory=dict)
    _tables: dict[tuple[int, int], _Tables] = attrs.field(init=False, factory=dict)

    @cached_property
    def running(self) -> Bools:
        """[state]: whether a job goes on there, and draws on a budget that has no overtime."""
        if not len(self.flat.bound_states):
            return frozen(np.zeros(self.flat.n_states, bool))
        drawing = self.flat.costs[self.flat.first_row[:-1]][:, self.hard].any(axis=1)
        return frozen(drawing & running_states(self.flat))

    @cached_property
    def reach(self) -> int:
        """The most steps for which a job goes on after its first."""
        flat, still, steps = self.flat, self.running, 0
        while still.any() and steps < np.diff(flat.first_state).max():
            leads_on = _dearest_next(flat, still[:, None])[:, 0]
            still = self.running & np.logical_or.reduceat(leads_on, flat.first_row[:-1])
            steps += 1
        return steps

    @cached_property
    def can_bind(self) -> bool:
        """Whether a job that fits the model's limit at one step may not fit it at a later one."""
        if not self.reach:
            return False
        varies = self.flat.n_variants > 1 or (self.totals != self.totals[0, 0]).any()
        if varies or self.carries.any():
            return True
        return bool((self._use_after(0, 0, 1) > self._use_after(0, 0, 0)).any())

    def use(self, step: int, value: int, ahead: int) -> Floats:
        """[state, budget]: the most that default actions take, so many steps `ahead` of `step`."""
        key = min(step, len(self.variants) - 1), value, ahead
        if key not in self._uses:
            defaults = self._conditions_at(step, value).net.idle_rows
            self._uses[key] = frozen(self._use_after(step, value, ahead)[defaults])
        return self._uses[key]

    def outlook(
        self,
        step: int,
        value: int,
        states: Ints,
        limits: Floats,
        reserves: Floats | None,
        set_limits: Floats | None,
    ) -> Outlook:
        """From the arms' `states` and today's `limits`, which are balances where they carry over.

        `reserves[step, budget]` must be left in those balances. `set_limits` replace the model's
        own from now on, except where they are NaN.
        """
        tables = self._tables_at(step, value)
        span = self.reach + 1 if self.horizon is None else min(self.reach + 1, self.horizon - step)
        steps, possible = step + np.arange(span), tables.values[:span, :, None]
        totals = self.totals[steps.clip(max=len(self.totals) - 1)]
        if set_limits is not None:
            totals = np.where(np.isnan(set_limits), totals, set_limits)
        totals[0] = np.where(self.carries, limits, np.inf)
        best = totals.max(axis=1, where=possible, initial=0)
        assured = totals.min(axis=1, where=possible, initial=np.inf).cumsum(axis=0)
        if reserves is not None:
            assured -= reserves[steps.clip(max=len(reserves) - 1)]
        arms = np.bincount(self.flat.arm_offsets + states, minlength=self.flat.n_states)
        needed = (1 - 1e-3 * TOLERANCE) * np.tensordot(arms, tables.default[:, :span], 1)
        spare = np.maximum(np.where(self.carries, assured, best) - needed, 0)
        return Outlook(tables.extra[:, :span], spare, tables.least_ratios[:span])

    def _conditions_at(self, step: int, value: int) -> Conditions:
        return self.conditions(int(self.variants[min(step, len(self.variants) - 1), value]))

    def _use_after(self, step: int, value: int, ahead: int) -> Floats:
        """[row, budget]: `use`, for an arm that takes each row at `step`."""
        flat = self._conditions_at(step, value).flat
        if not ahead:
            return flat.costs * self.hard
        nexts = np.flatnonzero(self.follows[value]).tolist()
        by_state = np.max([self.use(step + 1, then, ahead - 1) for then in nexts], axis=0)
        return _dearest_next(flat, by_state)

    def _tables_at(self, step: int, value: int) -> _Tables:
        if (key := (min(step, len(self.variants) - 1), value)) in self._tables:
            return self._tables[key]
        today, aheads = self._conditions_at(step, value), range(self.reach + 1)
        uses = np.stack([self._use_after(step, value, ahead) for ahead in aheads], axis=1)
        uses = np.where(self.carries, uses.cumsum(axis=1), uses)
        default = uses[today.net.idle_rows]
        extra = np.maximum(uses - spread(default, today.flat.first_row), 0)
        spent, ratios = today.net.costs[:, None], np.full(extra.shape, np.inf)
        least = np.divide(extra, spent, out=ratios, where=spent > 0).min(axis=0)
        values = [np.arange(len(self.follows)) == value]
        for _ in range(self.reach):
            values.append(values[-1] @ self.follows)
        tables = _Tables(default, extra, np.where(np.isinf(least), 0, least), np.array(values))
        return self._tables.setdefault(key, tables)


def _dearest_next(flat: FlatModel, by_state: Floats | Bools) -> Floats:
    """[row, budget]: the greatest of `by_state[state, budget]` where each row may lead."""
    type_entries = flat.first_entry[flat.first_row[flat.first_state]]
    nexts = spread(flat.first_state[:-1], type_entries) + flat.next_states
    dearest: Floats = np.maximum.reduceat(by_state[nexts], flat.first_entry[:-1], axis=0)
    return dearest
