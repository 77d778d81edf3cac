"""`PricedArms`: all the arms' MDPs, solved again and again as the prices move."""

import copy
import functools
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.flat import FlatModel
from ..support.arrays import Floats, Ints
from ..support.jit import small_work
from ..support.parallel.threads import thread_count, thread_map
from . import iteration
from .large_arm import LargeArm, evaluate_large
from .small_chain import new_chain, new_reduction

MOST_DENSE_STATES = 300
_EXACT = -1  # in place of the anchor of a stiff arm
_ITERATED = -2  # likewise, for a large arm that was solved by iteration
_MOST_STALLS = 2  # in a row, after which iteration is not tried on that arm again
_MOST_LU_BIAS = 1e7  # times the rewards; sparse LU loses about as many digits
_MOST_INTERPRETED = 10_000  # cubed states, over all types
_LEAST_SHARED_WORK = 50_000  # squared states; less is done sooner than threads can start
_MOST_WORK_IN_A_TASK = 300_000  # short, so that threads finish together and Ctrl-C is heard


class PricedArms:
    """Each arm type alone, earning its reward less the price of what it uses.

    After `solve`, by state: `choices` is an optimal policy, as the row counted from the state's
    first; `gain` is its long-run reward, `bias` the relative values, and `mass` the stationary
    distribution of its best recurrent class. Where the gain differs between states, `bias`
    includes a large multiple of it, so that r + Ph still ranks the actions.

    By type: `yields` holds the mean reward and then the mean costs in that class. `margins` is
    how far the nearest other action is from being better, or 0 with several recurrent classes.

    `policies` holds `choices` and all else that the next `solve` starts from. Restoring it
    restores the policies.

    Args:
        flat: A model's `flat`.
        workers: The most cores to use. By default, all. It does not change the result.
    """

    def __init__(self, flat: FlatModel, workers: int | None = None) -> None:
        self._flat = flat
        self._threads = thread_count(workers)
        self._sizes = np.diff(flat.first_state)
        self.policies: Ints = np.full(flat.n_states + flat.n_types, _EXACT, np.int32)
        self.policies[: flat.n_states] = flat.idle_rows - flat.first_row[:-1]
        self.mass: Floats = np.zeros(flat.n_states)
        self.gain: Floats = np.zeros(flat.n_states)
        self.bias: Floats = np.zeros(flat.n_states)
        self.yields: Floats = np.zeros((flat.n_types, 1 + flat.costs.shape[1]))
        self.margins: Floats = np.zeros(flat.n_types)
        self._large: dict[int, LargeArm] = {}
        self._take_views()

    def _take_views(self) -> None:
        self.choices, self._anchors = np.split(self.policies, [self._flat.n_states])
        self._outcome = iteration.Outcome(*(getattr(self, n) for n in iteration.Outcome._fields))

    def copy(self) -> Self:
        """One whose work leaves this one as it is. They share the model."""
        twin = copy.copy(self)
        for name in "policies", *iteration.Outcome._fields[1:]:
            setattr(twin, name, getattr(self, name).copy())
        twin._large = {index: copy.copy(arm) for index, arm in self._large.items()}
        twin._take_views()
        return twin

    def solve(
        self,
        prices: ArrayLike,
        types: Ints | None = None,
        improve: bool = True,
        *,
        scale: float = 0.0,
        slack: float = 0.0,
    ) -> None:
        """Optimise `types` (by default all) at `prices`, each starting from its present choices.

        Without `improve`, the present choices are only evaluated. A gain is accurate relative to
        the type's own mean reward, or to `scale` if that is larger. A large arm is solved sooner if
        its gain may fall short of the best by `slack`.
        """
        prices = np.array(prices, float)
        types = np.arange(len(self._sizes)) if types is None else np.asarray(types, np.int64)
        if improve:  # a small arm is quickly tried again, and may be stiff at some prices only
            self._anchors[types[self._sizes[types] <= MOST_DENSE_STATES]] = _EXACT
        exact = types[self._anchors[types] < 0]
        sizes = self._sizes[exact]
        small = sizes <= MOST_DENSE_STATES
        work = int(sizes[small] @ sizes[small])
        shares = self._threads if work > _LEAST_SHARED_WORK else 1
        parts = np.array_split(exact[small], shares * (1 + work // (shares * _MOST_WORK_IN_A_TASK)))
        tasks: list[Callable[[Floats, float, bool], None]] = [
            *(
                functools.partial(self._solve_large, index, slack)
                for index in exact[~small].tolist()
            ),
            *(functools.partial(self._solve_small, part) for part in parts if len(part)),
        ]
        thread_map(lambda task: task(prices, float(scale), improve), tasks, self._threads)
        if improve:
            self._anchors[exact[self.margins[exact] == iteration.UNCERTIFIED]] = 0
        for index in types[self._anchors[types] >= 0].tolist():
            self._solve_stiff(index, prices, scale, improve)

    def _solve_small(self, types: Ints, prices: Floats, scale: float, improve: bool) -> None:
        size = int(self._sizes[types].max())
        rounds = _most_rounds(size) if improve else 0
        scratch = np.zeros(size, np.int64), np.zeros(size), new_reduction(size), new_chain(size)
        arrays, outcome = self._flat.arrays, self._outcome
        with small_work(len(types) * size**3 <= _MOST_INTERPRETED):
            iteration.solve_small(arrays, prices, scale, types, rounds, outcome, *scratch)

    def _solve_large(
        self, index: int, slack: float, prices: Floats, scale: float, improve: bool
    ) -> None:
        if (arm := self._large.get(index)) is None:
            arm = self._large[index] = LargeArm(self._flat, index, self._threads)
        if arm.stalls < _MOST_STALLS if improve else self._anchors[index] == _ITERATED:
            solved = self._solve_by_iteration(index, slack, prices, scale, improve)
            self._anchors[index], arm.stalls = (
                (_ITERATED, 0) if solved else (_EXACT, arm.stalls + 1)
            )
        else:
            self._anchors[index] = _EXACT
        if self._anchors[index] == _EXACT:
            self._solve_directly(index, prices, scale, improve)

    def _solve_directly(self, index: int, prices: Floats, scale: float, improve: bool) -> None:
        flat, arrays = self._flat, self._flat.arrays
        block, moves = self._large[index].block, self._large[index].moves
        rows = flat.first_row[block.states] + self.choices[block.states]
        seen = set()
        for rounds_left in range(_most_rounds(len(rows)) if improve else 0, -1, -1):
            seen.add(hash(rows.tobytes()))
            rewards = flat.rewards[rows] - flat.costs[rows] @ prices
            try:
                chain = evaluate_large(moves[rows - block.rows.start], rewards)
            except RuntimeError:  # singular, to machine precision
                chain = None
            if chain is None or np.abs(chain.bias).mean() > _MOST_LU_BIAS * np.abs(rewards).max():
                self.margins[index] = iteration.UNCERTIFIED
                break
            state = rounds_left, rows, chain, self._outcome
            if iteration.advance(arrays, prices, scale, index, *state):
                break
            if hash(rows.tobytes()) in seen:  # rounding has led in a circle
                self.margins[index] = iteration.UNCERTIFIED
                break

    def _solve_by_iteration(
        self, index: int, slack: float, prices: Floats, scale: float, improve: bool
    ) -> bool:
        """Says whether it succeeded. If not, nothing has changed."""
        flat, arm, block = self._flat, self._large[index], self._large[index].block
        states, starts = block.states, block.first_row[:-1]
        rewards, costs = flat.rewards[block.rows], flat.costs[block.rows]
        rows, net = starts + self.choices[states], rewards - costs @ prices
        found: tuple[float, Floats] | None = self.gain[states][0], self.bias[states]
        if improve:
            found = arm.optimise(net, rows, self.bias[states], scale, slack)
        if found is None or (mass := arm.shares(rows)) is None:
            return False
        allowed = iteration.RESIDUAL * max(scale, mass @ np.abs(net[rows])) / 10
        if improve and abs(mass @ net[rows] - found[0]) > allowed + slack:
            return False
        self.choices[states], self.mass[states], self.margins[index] = rows - starts, mass, 0
        self.gain[states], self.bias[states] = found[0], found[1] - mass @ found[1]
        self.yields[index] = mass @ rewards[rows], *(mass @ costs[rows])
        return True

    def _solve_stiff(self, index: int, prices: Floats, scale: float, improve: bool) -> None:
        from .stiff import StiffArm

        states = slice(*self._flat.first_state[index : index + 2])
        arm = StiffArm(self._flat, index, prices, self.choices[states])
        if improve:
            start = int(self._anchors[index]), _most_rounds(int(self._sizes[index]))
            earned, self._anchors[index] = arm.optimise(*start, scale, self.gain, self.bias)
        else:
            earned = arm.earnings()
        self.mass[states], self.yields[index], self.margins[index] = earned.mass, earned.yields, 0


def _most_rounds(states: int) -> int:
    return 100 + 3 * states
