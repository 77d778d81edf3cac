"""Arms whose bias is too large for floating point to certify.

A region that takes 10³⁰ steps to leave has a bias near 10³⁰, which drowns every reward. Such an
arm is first solved with a chance ε at each step of restarting from its best state, the *anchor*.
That is discounting by 1 − ε, so the bias stays below 1/ε, and still gives a true upper bound. The
policy found is then evaluated on the real arm. If it falls short of the bound, the restart
mattered, and the search goes on in more digits (`precise`).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.excess import best_rows, row_excesses
from ..compiled.flat import FlatModel
from ..support.arrays import Floats, Ints
from ..support.markov import TRANSIENT, stationary
from .iteration import NOISE, RESIDUAL
from .large_chain import evaluate_large
from .precise import solve_precisely

_RESTART = 1e-12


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
