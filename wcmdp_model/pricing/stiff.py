"""Arms whose bias is too large for floating point to certify.

A region that takes 10³⁰ steps to leave has a bias near 10³⁰, which drowns every reward. Such an
arm is first solved with a chance ε at each step of restarting from its best state, the *anchor*.
That is discounting by 1 − ε, so the bias stays below 1/ε, and still gives a true upper bound. The
policy found is then evaluated on the real arm. If it falls short of the bound, the restart
mattered, and the search goes on in as many digits as the arm needs.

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
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.excess import best_rows, row_excesses
from ..compiled.flat import FlatModel
from ..support.arrays import Floats, Ints
from ..support.markov import TRANSIENT, stationary
from .iteration import NOISE, RESIDUAL
from .large_arm import evaluate_large

_RESTART = 1e-12
_RATES = 40, 160, 640  # δ is 10 to minus each of these in turn
_MOST_WORK = 20_000_000  # multiplications, weighted by their length; some seconds

_Moves = dict[int, Decimal]  # to the other states


class Earnings(NamedTuple):
    """A policy in its best recurrent class."""

    mass: Floats  # [state]
    yields: Floats  # the mean reward, and then the mean costs
    gain: float
    size: float  # the mean absolute priced reward


class StiffArm:
    """One type at given prices. `choices` is a view of its policy, which `optimise` changes."""

    def __init__(self, flat: FlatModel, index: int, prices: Floats, choices: Ints) -> None:
        self._flat, self._index, self._prices, self._choices = flat, index, prices, choices
        self._block = block = flat.block(index, index + 1)
        self._moves = flat.transitions(block)
        self._yields = np.column_stack([flat.rewards[block.rows], flat.costs[block.rows]])
        self._rewards = self._yields @ np.append(1, -prices)

    def earnings(self) -> Earnings:
        rows = self._block.first_row[:-1] + self._choices
        mass, home = stationary(self._moves[rows])
        gains = np.bincount(home - TRANSIENT, mass * self._rewards[rows])[home - TRANSIENT]
        best = np.where(home == TRANSIENT, -np.inf, gains).argmax()
        mass *= home == home[best]
        size = mass @ np.abs(self._rewards[rows])
        return Earnings(mass, mass @ self._yields[rows], float(gains[best]), float(size))

    def optimise(
        self, anchor: int, rounds: int, scale: float, gain: Floats, bias: Floats
    ) -> tuple[Earnings, int]:
        """Improve the choices, and fill this type's part of `gain` and `bias`. Gives the anchor."""
        states = self._block.states
        gain[states], bias[states], anchor = self._with_restarts(anchor, rounds)
        bound = row_excesses(self._flat, self._block, self._prices, bias).max()
        finer = solve_precisely(self._flat, self._index, self._prices, self._choices)
        earned = self.earnings()
        while bound - earned.gain > RESIDUAL * max(scale, earned.size):
            if (found := next(finer, None)) is None:
                break
            self._choices[:], bound = found
            earned = self.earnings()
        gain[states] = np.where(earned.mass > 0, earned.gain, np.minimum(gain[states], earned.gain))
        return earned, anchor

    def _with_restarts(self, anchor: int, rounds: int) -> tuple[Floats, Floats, int]:
        moves, rewards, first_row = self._moves, self._rewards, self._block.first_row
        starts, size, seen = first_row[:-1], len(self._choices), set()
        rows = starts + self._choices
        for _ in range(rounds):
            seen.add((rows.tobytes(), anchor))
            jumps = np.full(size, _RESTART), (np.arange(size), np.full(size, anchor))
            restarting = (1 - _RESTART) * moves[rows] + sparse.csr_array(jumps, (size, size))
            mass, _home, gain, bias = evaluate_large(restarting, rewards[rows])
            bias -= bias[anchor]
            values = rewards + moves @ bias
            best = values[winners := best_rows(values, first_row)]
            better = best - values[rows] > NOISE * (np.abs(bias) + np.abs(best) + np.abs(gain))
            misplaced = bias.max() > 10 * np.abs(rewards[rows]) @ mass
            if not (better.any() or misplaced):
                break
            rows[better] = winners[better]
            anchor = int(bias.argmax())
            if (rows.tobytes(), anchor) in seen:  # rounding has led in a circle
                break
        self._choices[:] = rows - starts
        return gain + _RESTART * bias, bias, anchor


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
