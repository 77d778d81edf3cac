"""Stalls: a large fleet that settles into a cycle or a rut, well short of the bound.

More arms do not cure a stall, so a run without noise shows it. The cure is a *pull*: a quadratic
penalty on how far the next step's expected counts of arms, by the position of their state in its
type, lie from the LP's. A few Frank-Wolfe steps, each an ordinary knapsack, maximise the result.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, room_for, spread

from ..common.prices import all_moves, lp_prices, net_values, planned_arms
from ..common.ranked import TIE_TOLERANCE
from ..lagrangian.knapsack import deal, round_to_fit
from ..lagrangian.leaning import leaning_menu, sample
from ..lagrangian.race import Entry, entry, race, simulated
from ..lagrangian.simplex import relax

_STEPS, _LAST_STEPS = 600, 200  # of the run without noise; the last ones are judged
_STALLED = 0.005  # of what is at stake
_ARMS_A_TYPE = 1_000_000  # stand for a continuum
_MOST_ENTRIES, _MOST_ARMS = 20_000, 1_000  # in the samples for that run, and for the trials
_FEWEST_TYPES = 20
_PULLS = 1, 4, 16  # times the spread of the states' values
_KNAPSACKS = 10
_TRIAL_STEPS = 400
_BONUS = 0.05  # of the pull


def best_pull(solution: wm.Solution, usual: Entry) -> Mapping[str, Any] | None:
    """The options of a pull that beats the `usual` policy, if there is a stall to cure."""
    flat = solution.model.flat
    types = max(_MOST_ENTRIES * flat.n_types // len(flat.next_states), _FEWEST_TYPES)
    if not stalls(solution if flat.n_types <= types else _some(solution, types)):
        return None
    some = _some(solution, _MOST_ARMS)
    rivals = [entry("tuned", pull=factor * _spread_of_values(some)) for factor in _PULLS]
    best = race(usual, rivals, simulated(some, _TRIAL_STEPS), first_heat=1)
    return None if best is usual else best.keywords


def stalls(solution: wm.Solution) -> bool:
    """Whether the knapsack stays short of the bound when the arms move as a fluid."""
    model, flat = solution.model, solution.model.flat
    onward = all_moves(flat).T.tocsr()
    scale, units = _ARMS_A_TYPE * flat.n_types / flat.n_arms, 1 / flat.cost_scales
    room, prices = room_for(model.stage_limits[-1]) * units * scale, lp_prices(solution) / units
    everyone = flat.idle_rows, np.zeros(flat.n_states)
    menu, _ = leaning_menu(
        flat, solution.row_values, *everyone, room, units, np.random.default_rng(0)
    )
    tie = TIE_TOLERANCE * (abs(solution.row_values[menu.rows]) + flat.reward_scale)
    gaining = menu.values > tie  # The policy leaves an action that merely ties with idling.
    menu = menu._replace(values=np.where(gaining | ~flat.costly[menu.rows], menu.values, -1.0))
    arms = flat.start_shares * spread(flat.counts, flat.first_state) * scale
    taken = np.zeros(len(flat.rewards))
    rewards: list[float] = []
    for _ in range(_STEPS):
        sizes = np.round(arms).astype(np.int64)
        shares, _ = relax(menu._replace(sizes=sizes), room, prices.copy())
        taken[menu.rows] = shares * spread(arms / sizes.clip(1), menu.first)
        rewards.append(taken @ flat.rewards / arms.sum())
        arms, before = onward @ taken, arms
        if abs(arms - before).sum() < 1e-5 * arms.sum():
            rewards = rewards[-1:]
            break
    stake = min(abs(solution.bound) or np.inf, np.ptp(flat.rewards))
    return bool(solution.bound - np.mean(rewards[-_LAST_STEPS:]) > _STALLED * stake)


def pulled(
    solution: wm.Solution, pull: float, states: Ints, limits: Floats, rng: np.random.Generator
) -> Ints:
    """The actions that trade their values against the distance from the LP's counts."""
    flat, (ahead, ideal) = solution.model.flat, solution.derived(_tables)
    units, zeros = 1 / flat.cost_scales, np.zeros(len(states))
    room, prices = room_for(limits) * units, lp_prices(solution) / units
    idle = flat.idle_rows[flat.arm_offsets + states]
    menu, groups = leaning_menu(flat, solution.row_values, idle, zeros, room, units, rng)
    moves, weight = ahead[menu.rows], pull / len(states)
    shares, _ = relax(menu, room, prices)
    excess = shares @ moves - ideal
    for _ in range(_KNAPSACKS):
        slopes = menu.values - weight * (moves @ excess)
        change = relax(menu._replace(values=slopes), room, prices)[0] - shares
        if (gain := slopes @ change) <= TIE_TOLERANCE * pull:
            break
        shift = change @ moves
        length = gain / max(weight * (shift @ shift), gain)
        shares, excess = shares + length * change, excess + length * shift
    leanings = menu.rows[sample(groups, menu.first, shares, rng)]
    menu, groups = leaning_menu(
        flat, solution.row_values, leanings, zeros + _BONUS * pull, room, units, rng
    )
    values = menu.values - weight * (ahead[menu.rows] @ excess)
    menu = menu._replace(values=values - spread(values[menu.first[:-1]], menu.first))
    return deal(menu, round_to_fit(menu, *relax(menu, room, prices), room), groups, flat.actions)


def _tables(solution: wm.Solution) -> tuple[Any, Floats]:
    """The chance of each position after each row, and the LP's count of arms at each."""
    flat = solution.model.flat
    ahead = sparse.csr_array((flat.probabilities, flat.next_states, flat.first_entry))
    return ahead, planned_arms(solution) @ ahead


def _some(solution: wm.Solution, most: int) -> wm.Solution:
    if (n_arms := solution.model.n_arms) <= most:
        return solution
    places = np.arange(most) + np.random.default_rng(0).random(most)
    return solution.for_arms((places * n_arms / most).astype(np.int64))


def _spread_of_values(solution: wm.Solution) -> float:
    """Over the states that the LP visits, so that a penalty elsewhere does not set it."""
    flat, visited = solution.model.flat, solution.row_frequencies > 0
    values, starts = net_values(solution), flat.first_row[flat.first_state[:-1]]
    highs = np.maximum.reduceat(np.where(visited, values, -np.inf), starts)
    lows = np.minimum.reduceat(np.where(visited, values, np.inf), starts)
    return max(float((highs - lows) @ flat.counts) / flat.n_arms, flat.reward_scale)
