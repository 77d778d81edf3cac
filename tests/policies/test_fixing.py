import numpy as np
import pytest

import wcmdp_model as wm
from helpers import budgets, random_states
from wcmdp_policies import lagrangian
from wcmdp_policies.lagrangian.fixing import margins

Lagrangian = wm.policy_class("lagrangian")
ARMS, UNITS = 1000, np.array([3600, 1e-4, 1, 7])


@pytest.fixture(scope="module", params=["distinct costs", "whole costs and ties"])
def solution(request):
    moves, rewards, costs = wm.instances.instance_1_arrays(ARMS)
    if request.param != "distinct costs":
        moves, rewards, costs = np.full_like(moves, 0.1), rewards.round(1), costs.round()
    shares = budgets(UNITS * [0.2, 0.1, 0.3, 0.4])
    return wm.Model.from_arrays(moves, 1e6 * rewards, costs * UNITS, shares).solve()


def worth(solution, states, limits=None, **options):
    """The sum of the chosen actions' values. `act` raises if they exceed a limit."""
    actions = Lagrangian(solution, **options).act(states, limits)
    return solution.row_values.reshape(ARMS, 10, 4)[np.arange(ARMS), states, actions].sum() / 1e6


@pytest.mark.parametrize(
    "scale", [0, 0.01, 0.5, 0.9, 1, 1.1, 1.3, 3, 1e9, [1, 2, 0.5, 1], [1, 1, 1, 0]]
)
def test_fixing_loses_less_than_half_an_arm_at_any_limits(solution, scale):
    limits, losses = solution.model.limits * scale, []
    for seed in range(10):
        states = random_states(solution.model, seed)
        losses.append(
            worth(solution, states, limits, settle=False) - worth(solution, states, limits)
        )
    assert max(losses) < 0.5
    assert np.mean(losses) < 0.05


@pytest.mark.parametrize("solution", ["distinct costs"], indirect=True)
def test_most_arms_stay_out_of_the_knapsack(solution, monkeypatch):
    groups, relax = [], lagrangian.relax
    monkeypatch.setattr(
        lagrangian,
        "relax",
        lambda menu, *rest: groups.append(len(menu.sizes)) or relax(menu, *rest),
    )
    wm.simulate(solution, "lagrangian", steps=50, warmup=0, replications=1)
    assert np.median(groups) < ARMS / 3


def test_a_best_row_holds_up_to_its_margin_and_no_farther():
    arrays = wm.instances.instance_1_arrays(20, n_budgets=2)
    flat, (_, values, costs) = wm.Model.from_arrays(*arrays, budgets([1, 1])).flat, arrays
    prices, angles = np.array([0.3, 0.5]), np.linspace(0, 2 * np.pi, 200)
    table = margins(flat, values.ravel(), np.ones(2), prices)
    circle = table.distances[:, None, None] * np.array([np.cos(angles), np.sin(angles)])

    def holds(scale):
        charges = costs.reshape(-1, 4, 2) @ (prices[:, None] + scale * circle)
        best = (values.reshape(-1, 4, 1) - charges).argmax(axis=1)
        return (best == flat.actions[table.rows, None]).all(axis=1)

    assert holds(0.99).all()
    assert not holds(1.01).any()
