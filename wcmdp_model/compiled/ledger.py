"""`Ledger`: what running jobs and promises will take at later steps, and what that leaves.

A long job cannot pause, so it may start only if every later limit can pay for it. Where later
limits are random, it is enough that the best of them can, and any shortfall is reported as excess.
A budget that carries over can save in advance, so it counts only on the worst.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Floats, Ints, frozen, spread
from .checks import running_states
from .conditions import Conditions
from .flat import FlatModel
from .limits import TOLERANCE, room_for
from .problem import Problem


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


class Bill(NamedTuple):
    """What the promises may cost at one step, under the worst value of the signal."""

    by_group: Floats  # [group, budget]: what one arm may need
    spare: Floats  # [budget]: what the limit leaves


class Ledger:
    """Take it from `problem.derived(Ledger)`, so that its tables are shared."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.flat = problem, problem.charged
        self.hard, self.follows = np.isinf(problem.fines), problem.graph.chain.moves > 0
        self._uses: dict[tuple[int, int, int], Floats] = {}
        self._tables: dict[tuple[int, ...], _Tables] = {}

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
        """Whether work that fits the problem's limit at one step may overdraw a later one."""
        problem = self._problem
        if not self.reach:
            return self.reserves is not None
        varies = self.flat.n_variants > 1 or (problem.totals != problem.totals[0, 0]).any()
        if varies or problem.carries.any():
            return True
        return bool((self._use_after(0, 0, 1) > self._use_after(0, 0, 0)).any())

    def use(self, step: int, value: int, ahead: int) -> Floats:
        """[state, budget]: the most that default actions take, so many steps `ahead` of `step`."""
        key = min(step, len(self._problem.variants) - 1), value, ahead
        if key not in self._uses:
            defaults = self._conditions_at(step, value).net.idle_rows
            self._uses[key] = frozen(self._use_after(step, value, ahead)[defaults])
        return self._uses[key]

    def outlook(
        self, step: int, value: int, states: Ints, limits: Floats, set_limits: Floats | None = None
    ) -> Outlook | None:
        """From the arms' `states` and today's `limits`, which are balances where they carry over.

        `set_limits` replace the problem's own from now on, except where they are NaN. None if
        neither long jobs nor promises can make the later steps matter.
        """
        if not self.reach and self.reserves is None:
            return None
        problem, tables, reserves = self._problem, self._tables_at(step, value), self.reserves
        span = min(self.reach + 1, problem.criterion._steps_from(step))
        steps, possible = step + np.arange(span), tables.values[:span, :, None]
        totals = problem.totals[steps.clip(max=len(problem.totals) - 1)]
        if set_limits is not None:
            totals = np.where(np.isnan(set_limits), totals, set_limits)
        totals = problem.paid(steps[:, None], totals).copy()
        totals[0] = np.where(problem.carries, limits, np.inf)
        best = totals.max(axis=1, where=possible, initial=0)
        assured = problem.running_totals(totals.min(axis=1, where=possible, initial=np.inf), step)
        if reserves is not None:
            assured -= reserves[steps.clip(max=len(reserves) - 1)]
        arms = np.bincount(self.flat.arm_offsets + states, minlength=self.flat.n_states)
        needed = (1 - 1e-3 * TOLERANCE) * np.tensordot(arms, tables.default[:, :span], 1)
        spare = np.maximum(np.where(problem.carries, assured, best) - needed, 0)
        return Outlook(tables.extra[:, :span], spare, tables.least_ratios[:span])

    @cached_property
    def reserves(self) -> Floats | None:
        """[step, budget]: the balance to keep for later promises, if any must be."""
        problem = self._problem
        if problem.promises is None or not problem.carries.any():
            return None
        bills = self.bills(self.reach)
        reserves = np.zeros((len(bills), len(problem.budgets)))
        for step in reversed(range(1, len(bills))):
            lacking = np.maximum(reserves[step] - bills[step].spare, 0)
            reserves[step - 1] = lacking * problem.keeps_at(step - 1)
        return reserves

    def bills(self, reach: int) -> list[Bill]:
        """For each step up to the last promise, and for the `reach` steps that its job may go on.

        An arm may be in any state by its promised step, so a promise counts at its dearest.
        """
        problem, flat = self._problem, self.flat
        assert problem.promises is not None
        count = min(len(problem.promises) - 1 + reach, problem.criterion._steps_from(0))
        values = [np.flatnonzero(problem.graph.chain.chances_at(t)).tolist() for t in range(count)]
        starts = flat.first_state[flat.group_types] + flat.group_starts

        def dearest(step: int, value: int, ahead: int) -> Floats:
            """[group, budget], for work that begins at `step`, or is running at the start."""
            use = self.use(step, value, ahead)
            if step or not reach:
                use = use * ~self.running[:, None]
            by_type: Floats = np.maximum.reduceat(use, flat.first_state[:-1])
            return by_type[flat.group_types] if step else use[starts]

        bills = []
        for step, possible in enumerate(values):
            earlier = range(max(step - reach, 0), step)
            going_on = [dearest(began, v, step - began) for began in earlier for v in values[began]]
            needs = np.array([np.max([dearest(step, v, 0), *going_on], axis=0) for v in possible])
            limits = room_for(np.array([problem.limits_for(step, value) for value in possible]))
            bills.append(Bill(needs.max(axis=0), (limits - flat.group_counts @ needs).min(axis=0)))
        return bills

    def _conditions_at(self, step: int, value: int) -> Conditions:
        return self._problem.conditions(self._problem.variant_at(step, value))

    def _use_after(self, step: int, value: int, ahead: int) -> Floats:
        """[row, budget]: `use`, for an arm that takes each row at `step`."""
        flat = self._conditions_at(step, value).flat
        if not ahead:
            return flat.costs * self.hard
        nexts = np.flatnonzero(self.follows[value]).tolist()
        by_state = np.max([self.use(step + 1, then, ahead - 1) for then in nexts], axis=0)
        return _dearest_next(flat, by_state)

    def _tables_at(self, step: int, value: int) -> _Tables:
        phases = tuple((step % self._problem.every).tolist())
        if (key := (min(step, len(self._problem.variants) - 1), value, *phases)) in self._tables:
            return self._tables[key]
        today, aheads = self._conditions_at(step, value), range(self.reach + 1)
        by_ahead = np.array([self._use_after(step, value, ahead) for ahead in aheads])
        uses = self._problem.running_totals(by_ahead, step).swapaxes(0, 1)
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
