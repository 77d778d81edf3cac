"""What `lagrangian` tries in the long run, where the LP's values are known to mislead.

*Busy days.* At a price of 0, "now" ties with "later" in the LP, though later the limit may bind.
So actions are valued against the prices that clear a sample of days.

*Long queues.* The LP values a queue as if it would soon have the server to itself, and so evens the
queues out. Counting only the next step's rewards gives the cμ rule instead. That is far worse where
actions pay late, and the LP cannot tell the two kinds of model apart.

*Bonuses.* To hold a share of actions at every step costs reward where a group's need varies from
day to day. A bonus for each counted action may meet the share on average instead.

Each is kept only if it wins the `race`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, room_for

from ..common.prices import is_steady, lp_prices, planned_arms
from .knapsack import Tables
from .race import SEED, Entry, entry, race, simulated
from .simplex import relax
from .targets import has_quotas
from .values import forgone_reward, values_against

PLAIN: Mapping[str, Any] = {"busy_days": False}
_DAYS = 100
_MOST_ARMS = 50_000  # Busy days cost ever less as the arms grow in number, and a trial ever more.
_FEW_ARMS = 5_000  # These are worth more work.
_NOISE = 1e-9  # of a typical reward
_LOOKAHEADS = 1, 10
_BONUS_STEPS = 1_500
_BONUS_RATE = 0.02  # of a price, for a step that misses by the whole share


def best_options(solution: wm.Solution) -> Mapping[str, Any]:
    """The options of `lagrangian` that do best, with no further search."""
    model, flat, best = solution.model, solution.model.flat, entry("lagrangian", **PLAIN)
    if not is_steady(model):
        return PLAIN
    if model.shares:
        return _with_bonuses(solution, best).keywords
    plain_budgets = not len(flat.sparse_costs.first) and np.isinf(model.fines).all()
    if not (plain_budgets and flat.costly.any() and affordable(flat)):
        return PLAIN
    spacing = math.ceil(np.clip(1_000_000 // flat.n_arms, 200, 2_000) / _DAYS)
    days = np.empty((_DAYS, flat.n_states), np.min_scalar_type(flat.counts.max()))

    def keep_day(step: wm.Step) -> None:
        day, later = divmod(step.t + 1, spacing)
        if not later:
            days[day - 1] = np.bincount(flat.arm_offsets + step.states, minlength=flat.n_states)

    record = simulated(solution, spacing * _DAYS, keep_day)(best, 1, SEED)
    if (prices := busy_prices(solution, days)) is None:
        return PLAIN
    rival = entry("lagrangian", busy_days=prices)
    best = race(best, [rival], simulated(solution, spacing * _DAYS), record=record)
    return _with_lookahead(solution, best).keywords


def affordable(flat: wm.FlatModel) -> bool:
    """Whether busy days take a few seconds at most. A type's LU is at worst cubic."""
    most_rows = 2_000_000 if flat.n_arms <= _FEW_ARMS else 100_000
    small = len(flat.rewards) <= most_rows and len(flat.next_states) <= 10 * most_rows
    return small and flat.n_arms <= _MOST_ARMS and (np.diff(flat.first_state) ** 3.0).sum() <= 1e10


def busy_prices(solution: wm.Solution, days: Ints) -> Floats | None:
    """The prices [day, budget] of `days[day, state]`, unless the LP's prices will do.

    The days come from a run of the policy itself. Days drawn arm by arm from the LP's frequencies
    would hold more unfinished jobs than a policy ever starts. Clearing those would mean breaking a
    job off, at a price so high that no job would seem worth starting.

    Only a budget whose price swings by more than the LP's price itself keeps its spread. Otherwise
    the LP's price is the better guide, since it alone balances the budget over time.
    """
    flat, steady = solution.model.flat, lp_prices(solution)
    typical = flat.reward_scale / flat.cost_scales
    free, found = steady <= _NOISE * typical, None
    # At a price of 0, tied actions would all wait, and no day would look busy.
    guess = np.array([steady + 0.1 * typical * free] + 9 * [steady]) if free.any() else None
    for _ in range(2):  # The new values clear at other prices.
        values = solution.row_values if guess is None else values_against(solution, guess)
        prices = _clearing_prices(Tables(solution, values), days)
        if not (swinging := prices.std(axis=0) > steady + _NOISE * typical).any():
            break  # Any prices of the last round stand, since their values have calmed the days.
        found = guess = np.where(swinging, prices, steady)
    # A budget that has a price, yet is spare on most days, is a sign that starting work ties with
    # idling. One free day in ten breaks that tie.
    spare = ~free & ((prices <= _NOISE * typical).mean(axis=0) >= 0.5)
    if found is None and spare.any():
        return np.array([np.where(spare, 0, steady)] + 9 * [steady])
    return found


def _clearing_prices(tables: Tables, days: Ints) -> Floats:
    """[day, budget]: the prices of each day's knapsack."""
    room = room_for(tables.solution.model.limits) * tables.units
    prices = np.tile(tables.prices, (len(days), 1))
    for sizes, moved in zip(days, prices, strict=True):
        occupied = np.flatnonzero(sizes)
        relax(tables.menu(occupied, sizes[occupied].astype(np.int64), room), room, moved)
    return prices * tables.units


def _with_lookahead(solution: wm.Solution, usual: Entry) -> Entry:
    """Congestion lasts only where few arms have far to go, and it shows as a large regret."""
    flat = solution.model.flat
    if flat.n_arms > 100 or np.diff(flat.first_state).max() < 20:
        return usual
    track = simulated(solution, 10_000)
    record = track(usual, 1, SEED)
    # A fixed income swells the bound, but not its distance below the best rewards.
    stake = min(abs(solution.bound), forgone_reward(solution) / flat.n_arms)
    if not record.regrets.mean() > 0.05 * stake:
        return usual
    rivals = [entry("lagrangian", lookahead=steps) for steps in _LOOKAHEADS]
    return race(usual, rivals, track, 1 / 2, record)


def _with_bonuses(solution: wm.Solution, usual: Entry) -> Entry:
    """They are tried for a few targets on actions, if quotas meet those and lose over 1%."""
    model, track = solution.model, simulated(solution, _BONUS_STEPS)
    small = 50 <= model.n_arms <= _FEW_ARMS and len(model.shares) <= 10
    if not (
        small
        and all(share.states is None and share.uses is None for share in model.shares)
        and has_quotas(solution)
    ):
        return usual
    look = track(usual, 1 / 5, SEED - 1)
    if look.missed or look.losses.mean() <= 0.01 * abs(solution.bound):
        return usual
    return race(usual, [entry("lagrangian", bonuses=_fitted_bonuses(solution))], track)


def _fitted_bonuses(solution: wm.Solution) -> dict[str, float]:
    """Each bonus moves against the miss of its step, and the mean of the later ones is kept."""
    flat, shares = solution.model.flat, solution.model.shares
    names = [share.name for share in shares]
    amounts = np.column_stack([share.amounts(flat) / share.arms(flat) for share in shares])
    least = np.array([-np.inf if share.at_least is None else share.at_least for share in shares])
    most = np.array([np.inf if share.at_most is None else share.at_most for share in shares])
    planned = planned_arms(solution) @ amounts
    floors = abs(planned - least) < abs(planned - most)
    aims, signs = np.where(floors, least, most), np.where(floors, 1, -1)
    prices = np.array([solution.target_prices[name] for name in names])
    rates, path = _BONUS_RATE * prices / np.maximum(abs(aims), 1e-3), [np.zeros(len(names))]
    policy = entry("lagrangian", bonuses=dict.fromkeys(names, 0.0))
    for step in wm.iterate(solution, policy, steps=_BONUS_STEPS, seed=SEED - 2):
        rows = flat.first_row[flat.arm_offsets + step.states]
        while (early := flat.actions[rows] < step.actions).any():
            rows = rows + early
        moved = path[-1] + rates * (aims - amounts[rows].sum(axis=0))
        path.append(signs * np.maximum(signs * moved, 0))  # A target is only ever helped.
        step.policy.bonuses[:] = path[-1]  # type: ignore[union-attr]
    return dict(zip(names, np.mean(path[_BONUS_STEPS // 3 :], axis=0).tolist(), strict=True))
