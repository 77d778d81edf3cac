"""The knapsack's LP relaxation, by a dual simplex method that works on the K prices.

At given prices each group takes its *key*: the option of highest value less priced cost. K
conditions, the *basis*, pin the prices down. Each is a tie between a key and another option, a
price of zero, or a price still held where it started. While one of them needs a negative amount,
it is let go, and the prices move along that edge until the budgets balance again. Groups change
key on the way, in the order of a heap, so a pivot takes near-linear time and only a few are needed.
"""

import math

import numpy as np

from wcmdp_model.kernels import Floats, Ints, kernel, subroutine

from .knapsack import Menu

_ZERO_PRICE, _HELD_PRICE = -1, -2  # in place of a tie's group
_TINY = 1e-9


@kernel
def relax(menu: Menu, room: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Move `prices` to the optimum. Returns each option's arms, and its value net of the prices."""
    sizes, first, _, values, costs = menu
    k, n = len(room), len(sizes)
    net, rates, times = np.empty(len(values)), np.empty(len(values)), np.empty(n)
    keys, heap = np.empty(n, np.int64), np.empty(n, np.int64)
    tied, option = np.empty(k, np.int64), np.empty(k, np.int64)
    inverse, amounts, direction = np.empty((k, 2 * k + 1)), np.empty(k), np.empty(k)
    left = room.copy()

    _charge(costs, prices, rates)
    for group in range(n):
        keys[group] = first[group]
        for other in range(first[group], first[group + 1]):
            net[other] = values[other] - rates[other]
            if net[other] > net[keys[group]]:
                keys[group] = other
        _shift(left, costs, sizes[group], first[group], keys[group])
    for slot in range(k):
        tied[slot], option[slot] = _HELD_PRICE if prices[slot] > 0 else _ZERO_PRICE, slot

    for pivots_left in range(30 + 20 * k, -1, -1):
        _solve_basis(costs, keys, tied, option, left, inverse, amounts)
        slot, overdrawn_key = _most_wrong(sizes, tied, amounts)
        if slot < 0 or not pivots_left:
            break
        if overdrawn_key:
            group = tied[slot]
            _shift(left, costs, sizes[group], keys[group], option[slot])
            keys[group], option[slot] = option[slot], keys[group]
            continue
        for budget in range(k):
            direction[budget] = inverse[slot, k + budget] * (1 if amounts[slot] < 0 else -1)
        _charge(costs, direction, rates)
        tied[slot], distance = _ZERO_PRICE, math.inf
        for budget in range(k):
            if direction[budget] < -_TINY and prices[budget] / -direction[budget] < distance:
                distance, option[slot] = prices[budget] / -direction[budget], budget
        need = abs(amounts[slot])
        distance, group, entering = _walk(
            menu, net, rates, keys, tied, left, need, distance, times, heap
        )
        if distance == math.inf:  # only rounding can cause this
            amounts[:] = 0
            break
        if group >= 0:
            tied[slot], option[slot] = group, entering
        for budget in range(k):
            prices[budget] = max(0.0, prices[budget] + distance * direction[budget])
        for other in range(len(net)):
            net[other] -= distance * rates[other]

    taken = rates
    taken[:] = 0
    for group in range(n):
        taken[keys[group]] = sizes[group]
    for slot in range(k):
        if tied[slot] >= 0 and amounts[slot] > 0:
            share = min(amounts[slot], taken[keys[tied[slot]]])
            taken[option[slot]] += share
            taken[keys[tied[slot]]] -= share
    return taken, net


@subroutine
def _charge(costs: Floats, prices: Floats, charges: Floats) -> None:
    for option in range(len(charges)):
        charges[option] = 0.0
    for budget in range(len(prices)):
        price = prices[budget]
        if price != 0:
            for option in range(len(charges)):
                charges[option] += price * costs[option, budget]


@subroutine
def _shift(left: Floats, costs: Floats, arms: int, source: int, target: int) -> None:
    for budget in range(len(left)):
        left[budget] -= arms * (costs[target, budget] - costs[source, budget])


@subroutine
def _solve_basis(
    costs: Floats,
    keys: Ints,
    tied: Ints,
    option: Ints,
    left: Floats,
    table: Floats,
    amounts: Floats,
) -> None:
    """Gauss-Jordan on [B | I | left], for the basis's inverse and the amounts that it needs."""
    k = len(left)
    for budget in range(k):
        for slot in range(k):
            table[budget, k + slot] = budget == slot
            table[budget, slot] = budget == option[slot]
            if tied[slot] >= 0:
                table[budget, slot] = costs[option[slot], budget] - costs[keys[tied[slot]], budget]
        table[budget, 2 * k] = left[budget]
    for slot in range(k):
        largest = slot
        for row in range(slot, k):
            if abs(table[row, slot]) > abs(table[largest, slot]):
                largest = row
        pivot = table[largest, slot]
        for column in range(2 * k + 1):
            moved = table[largest, column] / pivot
            table[largest, column] = table[slot, column]
            table[slot, column] = moved
        for row in range(k):
            factor = table[row, slot]
            if row != slot and factor != 0:
                for column in range(2 * k + 1):
                    table[row, column] -= factor * table[slot, column]
    for slot in range(k):
        amounts[slot] = table[slot, 2 * k]


@subroutine
def _most_wrong(sizes: Ints, tied: Ints, amounts: Floats) -> tuple[int, bool]:
    """The slot to let go, or -1; and whether it is its group's key that has a negative amount."""
    worst, found, of_key = _TINY, -1, False
    for slot in range(len(tied)):
        wrong = abs(amounts[slot]) if tied[slot] == _HELD_PRICE else -amounts[slot]
        if wrong > worst:
            worst, found, of_key = wrong, slot, False
    for slot in range(len(tied)):
        if tied[slot] >= 0 and found < 0:
            excess = -float(sizes[tied[slot]])
            for other in range(len(tied)):
                excess += amounts[other] * (tied[other] == tied[slot])
            if excess > _TINY:
                found, of_key = slot, True
    return found, of_key


@subroutine
def _walk(
    menu: Menu,
    net: Floats,
    rates: Floats,
    keys: Ints,
    tied: Ints,
    left: Floats,
    need: float,
    farthest: float,
    times: Floats,
    heap: Ints,
) -> tuple[float, int, int]:
    """Change keys until they meet `need`. Returns the distance and the new tie, or group -1."""
    sizes, first, _, _, costs = menu
    n = 0
    for group in range(len(sizes)):
        times[n], _rival = _overtaker(net, rates, first[group], first[group + 1], keys[group])
        heap[n] = group
        n += times[n] < farthest
    for place in range(n // 2 - 1, -1, -1):
        _sift(times, heap, place, n)
    while n and times[0] < farthest:
        group = heap[0]
        time, rival = _overtaker(net, rates, first[group], first[group + 1], keys[group])
        need -= sizes[group] * (rates[keys[group]] - rates[rival])
        stop = need <= _TINY
        for slot in range(len(tied)):
            stop |= tied[slot] == group
        if stop:
            return time, group, rival
        _shift(left, costs, sizes[group], keys[group], rival)
        keys[group] = rival
        times[0], _rival = _overtaker(net, rates, first[group], first[group + 1], rival)
        _sift(times, heap, np.int64(0), n)  # type: ignore[arg-type]
    return farthest, -1, -1


@subroutine
def _overtaker(net: Floats, rates: Floats, start: int, stop: int, key: int) -> tuple[float, int]:
    """How far the prices can move before another option beats the key, and which."""
    soonest, rival = math.inf, key
    for option in range(start, stop):
        closing = rates[key] - rates[option]
        speed = abs(closing) * (closing > _TINY)  # branch-free; x / 0 never wins
        time = max(net[key] - net[option], 0.0) / speed
        if time < soonest:
            soonest, rival = time, option
    return soonest, rival


@subroutine
def _sift(times: Floats, heap: Ints, place: int, n: int) -> None:
    time, group = times[place], heap[place]
    while 2 * place + 1 < n:
        child = 2 * place + 1
        child += child + 1 < n and times[child + 1] < times[child]
        if time <= times[child]:
            break
        times[place], heap[place], place = times[child], heap[child], child
    times[place], heap[place] = time, group
