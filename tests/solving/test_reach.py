"""Targets that are out of reach, or only just within it, over many steps."""

import numpy as np
import pytest

import wcmdp_model as wm
from helpers import solve
from wcmdp_solvers.highs import Highs

LEAST = 2_089_769.656  # from one LP in SciPy, over 20 steps or more


def roads(horizon=None, discount=0.96):
    """Twenty synthetic types of road, of which at most 5% may be poor from the eighth year."""
    rng, delays, arms = np.random.default_rng(0), np.array([0, -2e4, -1.5e5]), []
    for number in range(20):
        wear, size = rng.uniform(0.05, 0.2), rng.uniform(0.7, 1.3)
        moves = [[1 - wear, wear, 0], [0, 1 - 1.5 * wear, 1.5 * wear], [0, 0, 1]]
        works = {"seal": ("fair", 6e4 * size), "rebuild": ("poor", 4e5 * size)}
        actions = [
            wm.Action(name, "good", delays - cost, {"money": cost}, only_in=state)
            for name, (state, cost) in works.items()
        ]
        start = {"good": 6, "fair": 3, "poor": 1}
        actions.insert(0, wm.Action("leave", moves, delays))
        arms.append(wm.Arm(f"road {number}", list(start), actions, 10, start))
    few = wm.Target("few poor", "poor", at_most=0.05, from_step=8)
    return wm.Model(arms, [wm.Budget("money", 1.4e6)], horizon, discount, [few])


def test_a_target_out_of_reach_under_a_discount_is_named():
    with pytest.raises(wm.ModelError, match=r"'few poor' cannot be met.* reach is 0\.14796"):
        roads(discount=0.8).solve()


@pytest.mark.parametrize("horizon", [100, None])
def test_the_least_budget_takes_one_lp(horizon):
    class Counted(Highs):
        criteria, calls = Highs.criteria, 0

        def solve(self, model):
            self.calls += 1
            return super().solve(model)

    solver = Counted()
    assert wm.least_budget(roads(horizon), "money", solver=solver) == pytest.approx(LEAST)
    assert solver.calls == 1


def test_the_decomposition_finds_the_least_budget_too():
    assert wm.least_budget(roads(20), "money", solver="decomposition") == pytest.approx(LEAST)


@pytest.mark.parametrize("solver", ["highs", "decomposition"])
@pytest.mark.parametrize("horizon", [None, 5])
def test_an_optimum_of_zero_is_certified_beside_a_target(solver, horizon):
    once = [1, 0] if horizon is None else 0
    actions = [wm.Action("stay", lambda state: state), wm.Action("go", "yes", once)]
    arm = wm.Arm("m", ["no", "yes"], actions, count=1000)
    model = wm.Model([arm], horizon=horizon, targets=[wm.Target("t", "yes", at_most=0.003)])
    assert solve(model, solver).bound == pytest.approx(0, abs=1e-12)
