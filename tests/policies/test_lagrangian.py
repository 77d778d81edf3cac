import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

import wcmdp_model as wm
from helpers import any_arrays, budgets, random_states, solve
from wcmdp_examples import buses
from wcmdp_policies.lagrangian.knapsack import Menu
from wcmdp_policies.lagrangian.simplex import relax

Lagrangian = wm.policy_class("lagrangian")


def knapsack(values, costs, limits, sizes=1, whole=True):
    """The optimum for `values[group, option]` and `costs[group, option, budget]`."""
    groups, options = values.shape
    rows = [LinearConstraint(np.kron(np.eye(groups), np.ones(options)), sizes, sizes)]
    if len(limits):
        rows.append(LinearConstraint(costs.reshape(values.size, -1).T, ub=limits))
    found = milp(-values.ravel(), constraints=rows, integrality=whole, options={"mip_rel_gap": 0})
    return -found.fun


def step(solution, costs, states, limits):
    """What the policy gains over idling, what a MILP gains, and the largest single gain."""
    types = solution.model.flat.arm_types
    values = np.array([solution.action_values(t)[s] for t, s in zip(types, states, strict=True)])
    gains = np.maximum(values - values[:, :1], -1)
    actions = Lagrangian(solution).act(states, limits)
    best = knapsack(gains, costs[types, states], limits)
    return gains[np.arange(len(states)), actions].sum(), best, gains.max()


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 6), st.booleans())
def test_the_relaxation_is_solved_exactly_from_any_prices(seed, groups, k, ties):
    rng = np.random.default_rng(seed)
    values, costs = rng.random((groups, 4)), rng.random((groups, 4, k))
    if ties:
        values, costs = (3 * values).round(), (2 * costs).round()
    values[:, 0] = costs[:, 0] = 0
    sizes = rng.choice([1, 1, 3, 50], groups)
    limits = sizes.sum() * rng.choice([0.05, 0.2, 0.3, 2], k)
    rows = np.arange(values.size)
    menu = Menu(sizes, np.arange(groups + 1) * 4, rows, values.ravel(), costs.reshape(-1, k))
    shares, _ = relax(menu, limits, rng.random(k) * (rng.random(k) < 0.7))
    assert (shares @ menu.costs <= limits + 1e-7).all()
    assert shares @ menu.values == pytest.approx(knapsack(values, costs, limits, sizes, False))


@given(any_arrays(), st.sampled_from([0.3, 1, 2]))
def test_a_step_loses_at_most_one_arm_for_each_budget(arrays, share):
    solution = solve(wm.Model.from_arrays(**arrays), "decomposition")
    limits = solution.model.limits * share
    ours, best, largest = step(solution, arrays["costs"], random_states(solution.model), limits)
    assert best - len(limits) * largest - 1e-6 <= ours <= best + 1e-6 * (1 + best)


def test_small_steps_come_within_one_percent_of_a_milp():
    arrays = wm.instances.instance_1_arrays(25)
    solution = wm.Model.from_arrays(*arrays, budgets([0.2, 0.1, 0.3, 0.4])).solve()
    model = solution.model
    steps = [step(solution, arrays[2], random_states(model, s), model.limits) for s in range(25)]
    ours, best, _ = np.sum(steps, axis=0)
    assert ours > 0.99 * best


def test_its_gap_is_five_times_smaller_than_ids_in_any_units():
    moves, rewards, costs = wm.instances.instance_1_arrays(100)
    units = np.array([3600, 1e-4, 1, 7])
    shares = budgets(units * [0.2, 0.1, 0.3, 0.4])
    solution = wm.Model.from_arrays(moves, rewards * 1e6, costs * units, shares).solve()
    results = wm.compare(solution, ["id", "lagrangian"], steps=1500).results
    assert results["id"].gap > 5 * results["lagrangian"].gap > 0


@pytest.mark.parametrize("slots", [1, 2])
def test_the_buses_cost_within_half_a_percent_of_the_bound(slots):
    solution = buses.model.with_limits({"workshop": slots}).solve()
    result = wm.simulate(solution, "lagrangian", steps=8000, warmup=2000, replications=1)
    assert result.gap < 0.005 * -solution.bound
