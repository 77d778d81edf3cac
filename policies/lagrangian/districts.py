"""The knapsack for many budgets, such as a crew for each district, in time linear in the arms.

The simplex method is cubic in the budgets. Here each price in turn moves, by bisection, to where
its own budget clears. Arms then take their best rows at those prices, the most efficient first,
and what is left goes to the best upgrades.
"""

import numpy as np

from wcmdp_model.kernels import Floats, Ints, SparseCosts, kernel, subroutine

from ..common.ranked import trade

_SWEEPS, _HALVINGS = 3, 20
_LEAST_PRICE = 1e-9  # of the highest, so that free budgets are still used sparingly


def choose_rows(
    here: Ints,
    first_row: Ints,
    free_rows: Ints,
    gains: Floats,
    costs: SparseCosts,
    room: Floats,
    prices: Floats,
) -> Ints:
    """A row for arms in the states `here`. `gains` are over the best free row. Moves `prices`."""
    arms, rows = _options(here, first_row, gains, costs, room)
    starts = arms.searchsorted(np.arange(len(here) + 1))
    net = gains[rows] - _charges(rows, costs, prices)
    _sweep(*_by_budget(rows, costs, len(room)), arms, starts, net, room, prices)
    charges = _charges(rows, costs, np.maximum(prices, _LEAST_PRICE * (prices.max() or 1.0)))
    order, chosen = np.argsort(-gains[rows] / charges, kind="stable"), free_rows[here]
    highest = np.zeros(len(here))
    np.maximum.at(highest, arms, net)
    queue = np.append(order[(net == highest[arms])[order]], order)
    _upgrade(arms[queue], rows[queue], gains, costs, room, chosen)
    return chosen


@kernel
def _sweep(
    first: Ints,
    options: Ints,
    amounts: Floats,
    arms: Ints,
    starts: Ints,
    net: Floats,
    room: Floats,
    prices: Floats,
) -> None:
    for _ in range(_SWEEPS):
        for budget in range(len(room)):
            start, stop = first[budget], first[budget + 1]
            drawing, uses = options[start:stop], amounts[start:stop]
            change = _clearing(drawing, uses, arms, starts, net, room[budget], -prices[budget])
            prices[budget] += change
            for place in range(len(drawing)):
                net[drawing[place]] -= change * uses[place]


@kernel
def _upgrade(
    arms: Ints, rows: Ints, gains: Floats, costs: SparseCosts, room: Floats, chosen: Ints
) -> None:
    for place in range(len(arms)):
        arm, row = arms[place], rows[place]
        if gains[row] > gains[chosen[arm]] and trade(room, costs, chosen[arm], row):
            chosen[arm] = row


@kernel
def _options(
    here: Ints, first_row: Ints, gains: Floats, costs: SparseCosts, room: Floats
) -> tuple[Ints, Ints]:
    """The arm and the row of each action that gains, and that fits alone."""
    size = 0
    for state in here:
        size += first_row[state + 1] - first_row[state]
    arms, rows, n = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for arm in range(len(here)):
        for row in range(first_row[here[arm]], first_row[here[arm] + 1]):
            fits = gains[row] > 0
            for entry in range(costs.first[row], costs.first[row + 1]):
                fits &= costs.amounts[entry] <= room[costs.budgets[entry]]
            arms[n], rows[n] = arm, row
            n += fits
    return arms[:n], rows[:n]


@kernel
def _by_budget(rows: Ints, costs: SparseCosts, n_budgets: int) -> tuple[Ints, Ints, Floats]:
    """For each budget, offsets into the options that draw on it, and their amounts."""
    first = np.zeros(n_budgets + 2, np.int64)
    for row in rows:
        for entry in range(costs.first[row], costs.first[row + 1]):
            first[costs.budgets[entry] + 2] += 1
    for budget in range(n_budgets):
        first[budget + 2] += first[budget + 1]
    options, amounts = np.empty(first[-1], np.int64), np.empty(first[-1])
    for option in range(len(rows)):
        for entry in range(costs.first[rows[option]], costs.first[rows[option] + 1]):
            place = first[costs.budgets[entry] + 1]
            options[place], amounts[place] = option, costs.amounts[entry]
            first[costs.budgets[entry] + 1] += 1
    return first, options, amounts


@kernel
def _charges(rows: Ints, costs: SparseCosts, prices: Floats) -> Floats:
    charges = np.zeros(len(rows))
    for option in range(len(rows)):
        for entry in range(costs.first[rows[option]], costs.first[rows[option] + 1]):
            charges[option] += prices[costs.budgets[entry]] * costs.amounts[entry]
    return charges


@subroutine
def _clearing(
    options: Ints, uses: Floats, arms: Ints, starts: Ints, net: Floats, room: float, low: float
) -> float:
    """The least change in one price, from `low` up, at which the arms want no more than `room`."""
    if _demand(options, uses, arms, starts, net, low) <= room:
        return low
    high = low
    for place in range(len(options)):
        high = max(high, net[options[place]] / uses[place])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _demand(options, uses, arms, starts, net, middle) <= room:
            high = middle
        else:
            low = middle
    return high


@subroutine
def _demand(
    options: Ints, uses: Floats, arms: Ints, starts: Ints, net: Floats, change: float
) -> float:
    demand, place = 0.0, 0
    while place < len(options):
        arm, best, use = arms[options[place]], 0.0, 0.0
        for option in range(starts[arm], starts[arm + 1]):
            draws = place < len(options) and options[place] == option
            amount = uses[place] if draws else 0.0
            if net[option] - change * amount > best:
                best, use = net[option] - change * amount, amount
            place += draws
        demand += use
    return demand
