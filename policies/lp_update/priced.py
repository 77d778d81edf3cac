"""Plan a window as the decomposition does: a price for each step, and each arm on its own."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread
from wcmdp_model.pricing import Approach, PricedSteps

from ..common.prices import lp_prices, state_values

_GAP = 1e-4  # well under what rounding the plan to whole arms loses
_TEMPERATURE = 0.01  # of a typical reward, to start from
_GROUPS = 16


class PricedPlanner:
    """Each plan starts from the LP's prices, so that it depends only on its own step's states."""

    def __init__(self, solution: wm.Solution) -> None:
        self._solution = solution
        self._windows: dict[int, PricedSteps] = {}

    def plan(self, step: int, counts: Ints, limits: Floats) -> Floats:
        """The arms that take each row at `step`, under `limits[step of window, budget]`."""
        solution, flat, length = self._solution, self._solution.model.flat, len(limits)
        steps, arms = self._window(length), spread(flat.counts, flat.first_state)
        ended = step + length == solution.model.horizon
        later = flat.end_values if ended else solution.at(step + length).derived(state_values)
        steps.set_ends(counts / arms, later)
        prices = np.concatenate([lp_prices(solution.at(step + t)) for t in range(length)])
        per_arm = np.minimum(limits.ravel() / flat.n_arms, 2 * steps.costs)
        point = Approach(steps, per_arm).run(prices, _TEMPERATURE * flat.reward_scale, _GAP)
        frequencies = np.zeros((length, len(flat.rewards)))
        steps.add_frequencies(point.prices, point.softness, np.ones(_GROUPS), frequencies)
        planned: Floats = frequencies[0] * spread(arms, flat.first_row)
        return planned

    def _window(self, length: int) -> PricedSteps:
        if length not in self._windows:
            model = self._solution.model
            criterion = wm.Criterion(length, model.criterion.discount, length)
            types = np.arange(model.flat.n_types)
            self._windows = {length: PricedSteps(model.flat, criterion, types, _GROUPS, workers=1)}
        return self._windows[length]
