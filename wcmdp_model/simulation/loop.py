"""The one loop: apply events, ask the policy, check its actions, move the arms, report a `Step`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..acting.policy import Policy
from ..acting.recipe import Recipe
from ..acting.referee import FAIR, Rules, checked_rows, judge, rules
from ..acting.terms import Terms
from ..compiled.ledger import Ledger
from ..compiled.limits import room_for
from ..compiled.problem import Place, Problem
from ..errors import PolicyError
from ..kernels import kernel
from ..support.arrays import Floats, Ints, frozen
from .events import EXCESS, OVERTIME, Schedule, Step
from .moves import Moves, move, move_tables
from .regret import Regrets, regrets_for
from .truth import Doubt, Truth

if TYPE_CHECKING:
    from ..solution import Solution

_WORLD, _POLICY, _TRUTH, _SIGNAL = range(4)
_STEPS_DRAWN = 1000  # at the least, so that runs of different lengths meet the same truth
_NO_LOSSES = frozen(np.empty(0))


def _stream(seed: int, replication: int, owner: int) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(replication, owner))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


class World:
    """The arms and budgets of one replication, as they stand before step `t`.

    The arms move by the model's chances, or by those of another `truth`.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        replication: int,
        schedule: Schedule,
        regrets: Regrets | None = None,
        truth: Truth | None = None,
    ) -> None:
        self.t = 0
        self.states = frozen(problem.start_states())
        self._problem = problem
        self._replication = replication
        self._schedule = schedule
        self._regrets = regrets
        self._truth = truth
        self._set_limits: Floats | None = None  # by events; NaN where the model's own hold
        self._carries = bool(problem.carries.any())
        self._balance = np.zeros(len(problem.budgets))  # of the budgets that carry over
        self._key = _stream(seed, replication, _WORLD)
        self._chain = chain = problem.graph.chain
        self._memory = int(chain.first[chain.start])
        if chain.size > 1:
            self._weather = np.random.default_rng(_stream(seed, replication, _SIGNAL))
        self._ledger = ledger if (ledger := problem.derived(Ledger)).can_bind else None
        self._variant = -1
        self._begin_step()

    @property
    def ended(self) -> bool:
        """Whether the horizon has been reached."""
        return self.t == self._problem.criterion.horizon

    def advance(self, chosen: Any, policy: Policy | None = None) -> Step:
        t, states, limits, regrets = self.t, self.states, self.limits, self._regrets
        conditions, node = self.conditions, self.place.node
        given = self.terms.carried_out(chosen, policy._planned_values if policy else None)
        allowed = self.terms.allowed
        losses = regrets.by_row[node] if regrets else _NO_LOSSES
        if regrets and isinstance(conditions.rows, np.ndarray):
            losses = frozen(losses[conditions.rows])
        fair, actions, moved, reward, usage, loss = _play(
            *self._tables, losses, states, given, allowed, self._key, t, self._truth is None
        )
        if not fair:
            checked_rows(conditions.flat, states, given, allowed)  # raises, with the reason
        if self._truth:
            declared = conditions.rows[moved] if isinstance(conditions.rows, np.ndarray) else moved
            moved = self._truth.move(declared, self._key, t)
        info = policy.info() if policy else {}
        if allowed is not limits:
            beyond, charge = self._beyond(usage)
            info, reward, loss = {**info, **beyond}, reward - charge, loss + charge
        signal = self._problem.signal_at(self.place)
        self.t, self.states = t + 1, frozen(moved)
        if self._carries:
            self._balance = (self._balance - usage) * self._problem.keeps_at(t)
        if not self.ended:
            self._move_the_signal()
            self._begin_step()
        played = states, actions, moved, reward, usage, limits
        return Step(t, self._replication, *played, info, policy, loss if regrets else None, signal)

    def _beyond(self, usage: Floats) -> tuple[dict[str, float], float]:
        """What is spent beyond each limit that can be passed, and its price for each arm."""
        excess = (usage - self.limits) * (usage > room_for(room_for(self.limits)))
        bought = np.isfinite(prices := self._problem.fines)
        figures = {
            f"{OVERTIME if own else EXCESS}{name}": amount
            for name, amount, own in zip(self._problem.names, excess.tolist(), bought, strict=True)
            if own or amount
        }
        return figures, float(excess[bought] @ prices[bought]) / len(self.states)

    def _move_the_signal(self) -> None:
        if (chain := self._chain).size > 1:
            chances = chain.moves[self.place.value].cumsum()
            value = chances.searchsorted(self._weather.random() * chances[-1], "right")
            self._memory = chain.after(self._memory, int(value))

    def _begin_step(self) -> None:
        problem, place = self._problem, self._problem.place(self.t, self._memory)
        assert place is not None
        if place.variant != self._variant:
            self._variant, self.conditions = place.variant, problem.conditions(place.variant)
            self._tables = rules(self.conditions.flat), self.conditions.flat.derived(move_tables)
        self.place: Place = place
        self.limits: Floats = problem.limits_for(self.t, place.value)
        for of_limits, positions, values in self._schedule.get(self.t, ()):
            if of_limits:
                if self._set_limits is None:
                    self._set_limits = np.full(len(self.limits), np.nan)
                self._set_limits[positions] = values
            else:
                states = self.states.copy()
                states[positions] = values
                self.states = frozen(states)
        if (fixed := self._set_limits) is not None:
            self.limits = frozen(
                np.where(np.isnan(fixed), self.limits, problem.paid(self.t, fixed))
            )
        if self._carries:  # an overdraft within rounding is carried too, so that none adds up
            available = self._balance + self.limits
            self._balance = np.where(self._problem.carries, available, 0.0)
            self.limits = frozen(np.maximum(available, 0))
        outlook = None
        if self._ledger:
            outlook = self._ledger.outlook(self.t, place.value, self.states, self.limits, fixed)
        self.terms = Terms.of(self.conditions, self.states, self.limits, outlook)


def end_value(problem: Problem, states: Ints) -> float:
    """The terminal value per arm, undiscounted."""
    flat = problem.flat
    return 0.0 if flat.terminal is None else float(flat.terminal[flat.arm_offsets + states].mean())


@kernel
def _play(
    rules: Rules,
    moves: Moves,
    losses: Floats,
    states: Ints,
    actions: Ints,
    limits: Floats,
    key: int,
    t: int,
    moving: bool,
) -> tuple[bool, Ints, Ints, float, Floats, float]:
    """Check, then move. One call for both lets go of the GIL once, which threads need.

    Unless it is `moving` the arms, it gives their rows in place of their next states.
    """
    rows, reward, usage, arm, budget = judge(rules, states, actions, limits)
    fair, loss = arm == FAIR and budget == FAIR, 0.0
    if fair and len(losses):
        for row in rows:
            loss += losses[np.uint64(row)]
    moved = move(moves, rows, key, t) if fair and moving else rows
    return fair, actions.copy(), moved, reward / len(states), usage, loss / len(states)


def run(
    solution: Solution,
    recipe: Recipe,
    length: int,
    seed: int,
    replication: int,
    schedule: Schedule,
    doubt: Doubt | None = None,
) -> Iterator[Step]:
    """With a `doubt`, the run draws its own truth, while the policy still believes the model."""
    policy = recipe.make(solution, _stream(seed, replication, _POLICY))
    truth = (
        doubt.draw(_stream(seed, replication, _TRUTH), max(length, _STEPS_DRAWN)) if doubt else None
    )
    regrets = None if truth else regrets_for(solution, schedule)
    world = World(solution.model.problem, seed, replication, schedule, regrets, truth)
    for t in range(length):
        policy._go_to(t, world.place)
        try:
            chosen = policy.choose(world.states, world.terms.offered)
        except PolicyError as error:
            raise PolicyError(f"At step {t}: {error}") from error
        try:
            step = world.advance(chosen, policy)
        except PolicyError as error:
            raise PolicyError(f"At step {t}, policy {recipe.name!r} {error}") from None
        yield step
