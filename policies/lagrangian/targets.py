"""Meeting targets, and not only pricing them.

At the LP's prices the groups that a target trades off tie, and a fixed tie-break would serve one
of them only. So each arm *leans* toward a row, drawn in the LP's own proportions, and that row
gets a small bonus in the knapsack.

Noise still moves a share of actions, when few arms are in the tied states. So a first, fractional
knapsack holds each such share to the LP's, by moving that target's price. The arms then lean
toward its answer. That would upset the balance of a target on states, even many steps later, so
it is done only if no such target has a price at any step. In the long run, `bonuses` that were
fitted by simulation may meet the shares on average instead (`refinements`).
"""

from typing import Any, NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Bools, Floats, Ints, members, offsets, owners, spread

from ..common.prices import all_moves, is_steady, lp_prices, planned_arms
from .knapsack import Menu, Tables
from .leaning import ideal_rows, leaning_menu, rows_from, sample
from .limits import start_bonus
from .simplex import relax

_BONUS = 0.1  # of the step's highest target price
_LEAST_BONUS = 1e-4  # of a typical reward; it breaks ties at steps where no target has a price
_AT_LIMIT = 1e-4  # as a share


class _Quotas(NamedTuple):
    """One step's targets on actions, those that bind."""

    targets: list[int]  # [quota]
    counts: Floats  # [row, quota]
    totals: Floats  # [quota] in the LP
    grains: Floats  # [quota] to which it is rounded: one arm, or a side constraint's least use
    reach: Floats  # [quota] how far its price may move
    floors: Bools  # [quota] whether it may be passed freely


def meeting_targets(
    tables: Tables,
    step: int,
    states: Ints,
    room: Floats,
    rng: np.random.Generator,
    remainders: Floats,
    bonuses: Floats | None,
) -> Ints:
    """The actions at `step`, from its `tables`. `room` is in their units.

    The last two are by target. A quota is rounded down, and `remainders` carries the rest to the
    next call. They start at random, so a policy made afresh each day meets the same shares.
    """
    solution, units, prices = tables.solution, tables.units, tables.prices
    whole, flat = solution.whole, tables.flat
    quotas = solution.derived(_quotas) if bonuses is None and has_quotas(whole) else None
    narrow = solution.derived(narrow_targets)
    barred = narrow and narrow.barred(step, rng)
    leanings = ideal_rows(solution, states, rng, evenly=narrow is not None)
    slight, planned = _LEAST_BONUS * flat.reward_scale, solution.row_frequencies[leanings] > 0
    firm = max(_BONUS * max(count_prices(solution).values()), solution.derived(start_bonus), slight)

    def menu_for(rows: Ints, bonus: Floats) -> tuple[Menu, Ints]:
        return leaning_menu(flat, tables.values, rows, bonus, room, units, rng, barred)

    if quotas is None:
        menu, groups = menu_for(leanings, np.where(planned, firm, 0.0))
        if bonuses is not None:
            counts = np.column_stack([s.amounts(flat)[menu.rows] for s in solution.model.shares])
            menu = menu._replace(values=menu.values + _added(menu, counts) @ bonuses)
    else:
        unheld = narrow.types[flat.arm_types] if narrow else False
        first = np.where(unheld, firm, max(slight, solution.derived(start_bonus)))
        menu, groups = menu_for(leanings, np.where(planned, first, 0.0))
        due = quotas.totals / quotas.grains + remainders[quotas.targets]
        owed, remainders[quotas.targets] = np.divmod(due, 1)
        wanted, changes = _fill_quotas(menu, quotas, owed * quotas.grains, room, prices)
        outbidding = np.full(len(states), firm + 3 * first.max())  # `changes` hold those bonuses
        menu, groups = menu_for(menu.rows[sample(groups, menu.first, wanted, rng)], outbidding)
        menu = menu._replace(values=menu.values - _added(menu, quotas.counts[menu.rows]) @ changes)
    rows = rows_from(menu, groups, room, prices)
    if whole.graph.n_single:
        catch_up(solution, step, rows, room / units)
    actions: Ints = flat.actions[rows]
    return actions


def count_prices(solution: wm.Solution) -> dict[str, float]:
    """By name, the price of each unit of a target's `amounts`."""
    prices = solution.target_prices
    return {share.name: prices[share.name] * share.unit for share in solution.model.shares}


def has_quotas(solution: wm.Solution) -> bool:
    """Whether shares of actions may be held at every step."""
    return not solution.derived(_prices_states)


def _prices_states(solution: wm.Solution) -> bool:
    prices = solution.target_prices
    return any(prices[each.name] > 0 for each in solution.model.shares if each.states is not None)


def _quotas(solution: wm.Solution) -> _Quotas | None:
    flat, prices = solution.model.flat, count_prices(solution)
    arms = planned_arms(solution)
    held = [
        share
        for share in solution.model.shares
        if prices[share.name] > 0 or (share.states is None and _binds(share, arms, flat))
    ]
    if narrow := solution.derived(narrow_targets):
        held = [share for share in held if share.name not in narrow.names]
    totals, names = [arms @ share.amounts(flat) for share in held], {share.name for share in held}
    for share in _floors_at_risk(solution):
        if share.name not in names:
            held.append(share)
            totals.append(share.at_least * share.arms(flat))
    if not held:
        return None
    counts = np.column_stack([share.amounts(flat) for share in held])
    charges = flat.costs @ lp_prices(solution)
    reach = np.array([max(prices[share.name], flat.reward_scale) for share in held])
    reach += ((counts != 0) * charges[:, None]).max(
        axis=0
    )  # An arm that counts must outbid others.
    reach += [_dearest_start(solution, share.rows) for share in held]
    least = abs(counts).min(axis=0, where=counts != 0, initial=1)
    grains = np.where([share.uses is None for share in held], 1, least)
    places = [list(prices).index(share.name) for share in held]
    floors = np.arange(len(held)) >= len(names)
    return _Quotas(places, counts, np.array(totals), grains, reach / least, floors)


def _on_actions(share: Any) -> bool:
    """Whether it counts the arms that get some actions, as a side constraint does not."""
    return share.states is None and share.uses is None


def _floors_at_risk(solution: wm.Solution) -> list[Any]:
    """Floors on actions for types that the LP splits among several recurrent classes.

    A real arm is in only one of them, and so may miss a floor that the LP passes by far.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    model, flat = solution.model, solution.model.flat
    floors = [share for share in model.shares if _on_actions(share) and share.at_least]
    if not (floors and is_steady(solution.whole.model)):
        return []
    used = csr_array((solution.row_frequencies, np.arange(len(flat.rewards)), flat.first_row))
    _, classes = connected_components(used @ all_moves(flat) > 0)
    visited = np.flatnonzero(used.sum(axis=1))
    leaders = visited[np.unique(classes[visited], return_index=True)[1]]
    split = np.bincount(owners(flat.first_state)[leaders], minlength=flat.n_types) > 1
    return [share for share in floors if (split & share.types).any()]


def _dearest_start(solution: wm.Solution, counts: Bools) -> float:
    """What counting loses in the worst state that the LP visits. A quota must outbid that."""
    starts, values = solution.model.flat.first_row[:-1], solution.row_values
    counting = np.maximum.reduceat(np.where(counts, values, -np.inf), starts)
    visited = np.add.reduceat(solution.row_frequencies, starts) > 0
    losses = (np.maximum.reduceat(values, starts) - counting)[visited & np.isfinite(counting)]
    return float(losses.max(initial=0))


def _binds(share: Any, arms: Floats, flat: wm.FlatModel) -> bool:
    """Whether the LP's share is at a side that rules something out. Its price may still be 0."""
    planned = arms @ share.amounts(flat) / share.arms(flat)
    idle = (0, 1) if share.uses is None else (None, None)  # sides that every share meets
    sides = zip((share.at_least, share.at_most), idle, strict=True)
    near = _AT_LIMIT * share.scale
    return any(side not in (None, free) and abs(planned - side) < near for side, free in sides)


def _added(menu: Menu, counts: Floats) -> Floats:
    """[option, target]: what an arm adds to each count by leaving its group's first option."""
    added: Floats = counts - counts[menu.first[owners(menu.first)]]
    return added


def _fill_quotas(
    menu: Menu, quotas: _Quotas, owed: Floats, room: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """Each option's arms, and the change in each quota's charge for an arm that counts.

    A quota is one more budget. Each arm that counts is paid its `reach`, so that arms are drawn in
    until it is full. An extra group can overdraw it: for twice the reach, or once for a floor.
    """
    counted, n, k = _added(menu, quotas.counts[menu.rows]), len(quotas.reach), len(room)
    left = owed - menu.sizes @ quotas.counts[menu.rows[menu.first[:-1]]]
    costs = np.zeros((len(counted) + 2 * n, k + n))
    costs[: len(counted)] = np.hstack([menu.costs, counted])
    costs[len(counted) + 1 :: 2, k:] = -np.eye(n)
    overdraft = quotas.reach * np.where(quotas.floors, 1, 2)
    widened = Menu(
        np.append(menu.sizes, np.full(n, menu.sizes.sum() + 1)),
        np.append(menu.first, len(counted) + 2 * np.arange(1, n + 1)),
        menu.rows,
        np.append(menu.values + counted @ quotas.reach, np.outer(overdraft, [0, -1])),
        costs,
    )
    moved = np.append(prices, quotas.reach)
    arms, _ = relax(widened, np.append(room, left), moved)
    return arms[: len(counted)], moved[k:] - quotas.reach


class Narrow(NamedTuple):
    """Targets on actions that cover so few arms that they allow under one action a step.

    A quota for each step would fall on days when the arm has no need, and be lost. So such arms
    lean toward the LP's proportions for their state, which meet the target on average. Spare budget
    must not then take them over a cap: an action that was not planned is open on just as many days
    as the cap has room for.
    """

    names: set[str]
    types: Bools  # those that any of them covers
    counted: Any  # sparse [row, target]: the work that counts toward each
    chances: Floats  # [target]: the share of days on which unplanned work is open
    from_steps: Ints  # [target]

    def barred(self, step: int, rng: np.random.Generator) -> Bools:
        """The rows that only arms that lean toward them may take today."""
        closed = (rng.random(len(self.chances)) >= self.chances) & (step >= self.from_steps)
        rows: Bools = self.counted @ closed > 0
        return rows


def narrow_targets(solution: wm.Solution) -> Narrow | None:
    """Those of one step's solution, if there are any."""
    from scipy.sparse import csc_array, hstack

    model, flat = solution.model, solution.model.flat
    arms = planned_arms(solution)
    shares, chances = [], []
    for share in model.shares:
        asked = share.at_least if share.at_most is None else share.at_most
        if _on_actions(share) and 0 < (asked or 0) * share.arms(flat) < 1:
            planned = arms @ share.amounts(flat) / share.arms(flat)
            most = 1 if share.at_most is None else share.at_most
            shares.append(share)
            chances.append((most - planned) / (1 - planned) if planned < 1 else 1)
    if not shares:
        return None
    return Narrow(
        {share.name for share in shares},
        np.any([share.types for share in shares], axis=0),
        hstack([csc_array((share.rows & flat.costly)[:, None], dtype=float) for share in shares]),
        np.array(chances),
        np.array([share.from_step * (solution.graph.n_single > 0) for share in shares]),
    )


def catch_up(solution: wm.Solution, step: int, rows: Ints, room: Floats) -> None:
    """Change `rows`, within `room`, until the next step is expected to meet each target.

    With a horizon or a discount, the LP spends just enough to meet a target from the states that it
    expects. Today's may be worse, and prices alone would leave the rest of the money unspent.
    """
    model = solution.model
    for share, arriving in zip(model.shares, solution.derived(_arrivals), strict=True):
        if arriving is None or step + 1 < share.from_step:
            continue
        arms, expected = share.arms(model.flat), arriving[rows].sum()
        if share.at_most is not None and expected > share.at_most * arms:
            _mend(solution, rows, room, -arriving, expected - share.at_most * arms)
        elif share.at_least is not None and expected < share.at_least * arms:
            _mend(solution, rows, room, arriving, share.at_least * arms - expected)


def _arrivals(solution: wm.Solution) -> list[Floats | None]:
    """For each target on states, what each row is expected to add to its count."""
    flat = solution.model.flat
    return [
        None
        if share.states is None
        else _arriving(flat, share.states * spread(share.type_weights, flat.first_state))
        for share in solution.model.shares
    ]


def _arriving(flat: wm.FlatModel, counts: Floats) -> Floats:
    return np.concatenate([flat.transitions(b) @ counts[b.states] for b in flat.blocks()])


def _mend(solution: wm.Solution, rows: Ints, room: Floats, good: Floats, lacking: float) -> None:
    """Take the changes that lose least for the `good` that they do. None upsets another target."""
    flat, values = solution.model.flat, solution.row_values
    held, _, groups, sizes = np.unique_all(rows)
    states = flat.first_row.searchsorted(held, "right") - 1
    group, others = (
        owners(offsets(np.diff(flat.first_row)[states])),
        members(flat.first_row, states),
    )
    helps, extra = good[others] - good[held[group]], flat.costs[others] - flat.costs[held[group]]
    left = room - flat.costs[rows].sum(axis=0)
    useful = (helps > 1e-9) & (extra <= left).all(axis=1)
    for share in solution.model.shares:
        counted = share.rows if share.uses is None else share.uses
        useful &= counted[others] == counted[held[group]]
    changes = np.flatnonzero(useful)
    losses = (values[held[group]] - values[others])[changes] / helps[changes]
    arms, ends = np.argsort(groups, kind="stable"), np.cumsum(sizes)
    for change in changes[np.argsort(losses, kind="stable")].tolist():
        source, dear = group[change], extra[change] > 0
        fitting = np.min(left[dear] // extra[change, dear], initial=sizes[source])
        count = max(int(min(fitting, round(lacking / helps[change]))), 0)
        rows[arms[ends[source] - sizes[source] :][:count]] = others[change]
        sizes[source] -= count
        left, lacking = left - count * extra[change], lacking - count * helps[change]
        if lacking <= 0:
            return
