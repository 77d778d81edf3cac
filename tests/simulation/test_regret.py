import functools
import itertools
import re

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import long_run, machine, patient, random_arrays, solve, workshop
from timed import any_timed_arrays, timed_arrays
from wcmdp_examples import outreach
from wcmdp_model.simulation.regret import regrets_for


def joint_chain(solution, arrays, name, step=0):
    """The moves, reward and regret of every joint state, under a policy that draws nothing."""
    policy, flat = wm.policy_class(name)(solution), solution.model.flat
    regrets = regrets_for(solution, {}).by_row[solution.model.criterion.stage(step)]
    tables = np.array([flat.table(regrets, index, np.nan) for index in range(flat.n_types)])
    found = []
    for states in itertools.product(*map(range, flat.arm_sizes)):
        cells = flat.arm_types, states, policy.act(states, step=step)
        moves = functools.reduce(np.kron, arrays["transitions"][cells])
        found.append((moves, arrays["rewards"][cells].mean(), tables[cells].mean()))
    return map(np.array, zip(*found, strict=True))


def exact_gap_and_regret(solution, arrays, name):
    model, criterion = solution.model, solution.model.criterion
    if criterion.long_run:
        moves, rewards, regrets = joint_chain(solution, arrays, name)
        return solution.bound - long_run(moves)[0] @ rewards, long_run(moves)[0] @ regrets
    joint = np.array(list(itertools.product(*map(range, model.flat.arm_sizes))))
    shares = (joint == model.start_states()).all(axis=1) * 1.0
    gap, regret = solution.bound, regrets_for(solution, {}).offset
    for step in range(criterion.horizon or 40):
        moves, rewards, regrets = joint_chain(solution, arrays, name, step)
        gap, regret = gap - shares @ rewards, regret + shares @ regrets
        shares = criterion.discount * shares @ moves
    left = arrays["terminal"][model.flat.arm_types, joint].mean(axis=1)
    return gap - shares @ left, regret


@settings(max_examples=20)
@given(any_timed_arrays(count=st.just(1), types=st.integers(1, 3), states=st.integers(1, 3)))
def test_the_expected_regret_of_a_total_is_its_gap(arrays):
    solution = solve(wm.Model.from_arrays(**arrays), "highs")
    gap, regret = exact_gap_and_regret(solution, arrays, "myopic")
    assert regret == pytest.approx(gap, abs=1e-9)


@pytest.mark.parametrize(
    ("time", "options"),
    [
        (None, {"steps": 40, "warmup": 10}),
        ({"horizon": 4, "discount": 0.9}, {"replications": 25}),
        ({"horizon": None, "discount": 0.2}, {"replications": 25}),
    ],
    ids=["long run", "horizon", "discount"],
)
def test_intervals_cover_the_exact_gap_about_95_percent_of_the_time(time, options):
    shape = {"states": 3, "n_budgets": 1}
    arrays = timed_arrays(2, count=1, **time, **shape) if time else random_arrays(2, **shape)
    arrays |= {"counts": None, "budgets": [wm.Budget("b", 0.7)]}
    solution = solve(wm.Model.from_arrays(**arrays))
    gap, regret = exact_gap_and_regret(solution, arrays, "priority")
    assert regret == pytest.approx(gap, abs=1e-9)
    runs = [wm.simulate(solution, "priority", seed=seed, **options) for seed in range(100)]
    assert runs[0].regret != runs[0].gap
    for truth, name in (gap, "regret_interval"), (solution.bound - gap, "interval"):
        low, high = np.transpose([getattr(run, name) for run in runs])
        assert 0.89 <= np.mean((low <= truth) & (truth <= high)) < 1


def test_regret_is_far_less_noisy_than_the_reward():
    result = wm.simulate(outreach.model.solve(), "lagrangian", steps=500)
    assert np.ptp(result.regret_interval) < np.ptp(result.interval) / 4
    assert abs(result.regret - result.gap) < np.ptp(result.interval)


def two_worlds():
    return wm.Model([wm.Arm("x", [0, 1], [wm.Action("stay", lambda state: state, [1, 2])])])


@pytest.mark.parametrize(
    ("model", "events"),
    [
        (workshop(), [wm.SetStates(5, "down")]),
        (workshop().with_time(30), [wm.SetBudget(5, "crew", 0)]),
        (workshop(crew=[3, 1]), []),
        (two_worlds(), []),
        (wm.Model([patient()], [wm.Budget("crew", 2)]), []),
    ],
    ids=["states set", "budget set", "limits by step", "multichain", "absorbing"],
)
def test_where_the_identity_fails_the_regret_is_the_gap(model, events):
    result = wm.simulate(solve(model), "myopic", steps=30, replications=4, events=events)
    assert result.regret == result.gap
    assert result.regret_interval == pytest.approx(result.solution.bound - np.flip(result.interval))
    assert "regret" not in str(result)


@pytest.mark.parametrize("solver", ["highs", "decomposition"])
@pytest.mark.parametrize("horizon", [None, 6])
def test_a_limit_of_0_leaves_no_regret(solver, horizon):
    arm = machine(count=10, to={"up": 0.5, "down": 0.5})
    solution = solve(wm.Model([arm], [wm.Budget("crew", 0)], horizon), solver)
    low, high = wm.simulate(solution, "idle", steps=horizon or 500, replications=8).regret_interval
    assert low - 1e-9 <= 0 <= high + 1e-9


def test_a_regret_that_is_only_rounding_prints_as_zero():
    """With crew to spare, the LP's own actions lose nothing."""
    result = wm.simulate(workshop(crew=10).with_time(7, 0.9).solve(), "id", replications=9)
    nudged = [tally._replace(regrets=tally.regrets + 3e-16) for tally in result._tallies]
    noisy = attrs.evolve(result, tallies=nudged)
    assert 0 < abs(noisy.regret) < 1e-14
    assert re.search(r"regret \(95%\) +0 \+/- 0\n", str(noisy))
