"""Policy iteration in as many digits as an arm needs.

With future rewards discounted at a rate δ, the optimal values V satisfy

    δV(s) = max_a [ r(s,a) + Σ_t P(t | s,a) (V(t) − V(s)) ],

so no policy gains more than max_s δV(s), whatever δ is. Once 1/δ outlasts every region of the
arm, that bound is the optimal gain, and the discounted policy earns it. Chain structure needs
no special case. The arithmetic is decimal, in Python: fit for a few arms, small or sparse.
"""

import decimal
import heapq
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from ..compiled.flat import FlatModel
from ..support.arrays import Floats, Ints

_RATES = 40, 160, 640  # δ is 10 to minus each of these in turn
_MOST_WORK = 20_000_000  # multiplications, weighted by their length; some seconds

_Moves = dict[int, Decimal]  # to the other states


class _TooLargeError(Exception):
    """The work allowed for one arm has run out."""


def solve_precisely(
    flat: FlatModel, index: int, prices: Floats, choices: Ints
) -> Iterator[tuple[Ints, float]]:
    """Ever better `choices` for one type, each with a bound on its gain. It may give none."""
    try:
        arm, chosen = _Arm(flat, index, prices), choices.tolist()
        for digits in _RATES:
            with decimal.localcontext(decimal.Context(prec=2 * digits + 20)):
                bound = arm.optimise(chosen, digits)
            yield np.array(chosen), float(bound)
    except _TooLargeError:
        return


class _Arm:
    def __init__(self, flat: FlatModel, index: int, prices: Floats) -> None:
        block = flat.block(index, index + 1)
        self._work, self._weight = 0, 1
        self._spend(20 * int(block.first_entry[-1]))
        next_states = flat.next_states[block.entries].tolist()
        chances = list(map(Decimal, flat.probabilities[block.entries].tolist()))
        factors = list(map(Decimal, [1.0, *(-prices).tolist()]))
        yields = np.column_stack([flat.rewards[block.rows], flat.costs[block.rows]]).tolist()

        def option(state: int, row: int) -> tuple[Decimal, _Moves]:
            reward = sum(map(Decimal.__mul__, factors, map(Decimal, yields[row])), Decimal(0))
            entries = range(*block.first_entry[row : row + 2])
            return reward, {next_states[e]: chances[e] for e in entries if next_states[e] != state}

        with decimal.localcontext(decimal.Context(prec=200)):
            self._options = [
                [option(state, row) for row in range(*block.first_row[state : state + 2])]
                for state in range(len(block.first_row) - 1)
            ]
        self._entries = len(next_states)

    def optimise(self, chosen: list[int], digits: int) -> Decimal:
        """Improve `chosen` in place at δ = 10^−digits, and return the bound."""
        rate, self._weight = Decimal(10) ** -digits, 1 + digits**2 // 10_000
        noise = rate * max(abs(reward) for own in self._options for reward, _ in own)
        while True:
            values = self._values(chosen, rate)
            self._spend(self._entries)
            bound, improved = Decimal("-inf"), False
            for state, own in enumerate(self._options):
                worth = [
                    reward + sum(p * (values[t] - values[state]) for t, p in moves.items())
                    for reward, moves in own
                ]
                bound = max(bound, best := max(worth))
                if best > worth[chosen[state]] + noise:
                    chosen[state], improved = worth.index(best), True
            if not improved:
                return bound

    def _values(self, chosen: list[int], rate: Decimal) -> dict[int, Decimal]:
        """V by state reduction, removing first the states with the fewest links."""
        taken = [own[choice] for own, choice in zip(self._options, chosen, strict=True)]
        rewards, moves = [reward for reward, _ in taken], [dict(own) for _, own in taken]
        stops = [rate] * len(taken)
        sources: list[set[int]] = [set() for _ in taken]
        for state, own in enumerate(moves):
            for target in own:
                sources[target].add(state)
        waiting, leave = [(0, state) for state in range(len(taken))], {}
        while waiting:
            promised, gone = heapq.heappop(waiting)
            if (links := len(sources[gone]) * len(moves[gone])) > promised:
                heapq.heappush(waiting, (links, gone))
                continue
            self._spend(10 + links)
            leave[gone] = stops[gone] + sum(moves[gone].values())
            for target in moves[gone]:
                sources[target].remove(gone)
            for source in sources[gone]:
                visits = moves[source].pop(gone) / leave[gone]
                rewards[source] += visits * rewards[gone]
                stops[source] += visits * stops[gone]
                for target, chance in moves[gone].items():
                    if target != source:
                        moves[source][target] = moves[source].get(target, 0) + visits * chance
                        sources[target].add(source)
        values: dict[int, Decimal] = {}
        for state in reversed(leave):
            ahead = sum(chance * values[target] for target, chance in moves[state].items())
            values[state] = (rewards[state] + ahead) / leave[state]
        return values

    def _spend(self, multiplications: int) -> None:
        self._work += self._weight * multiplications
        if self._work > _MOST_WORK:
            raise _TooLargeError
