"""The policies under a horizon or a discount."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import able_policies, random_arrays, random_states, solve, workshop
from timed import any_timed_arrays, bernoulli, joint_optimum, ring
from wcmdp_examples import diabetes

Exact, Whittle = wm.policy_class("exact"), wm.policy_class("whittle")
TINY = {"types": st.integers(1, 3), "states": st.integers(1, 3), "count": st.just(1)}
ENDLESS = {"horizon": st.none(), "discount": st.sampled_from([0.3, 0.7])}


def harvest(**time):
    """A tree pays 1 when picked, or 3 a step later if it is fed instead. Hands are plenty."""
    actions = [
        wm.Action("leave", lambda state: state),
        wm.Action("pick", "bare", {"green": 1, "ripe": 3}, {"hands": 1}, ["green", "ripe"]),
        wm.Action("feed", "ripe", 0, {"hands": 1}, "green"),
    ]
    tree = wm.Arm("tree", ["green", "ripe", "bare"], actions)
    return wm.Model([tree], [wm.Budget("hands", 2)], **time)


def action_at(policy, state, step):
    model = policy.model
    return model.decode_actions(policy.act(model.encode_states([state]), step=step))[0]


@pytest.mark.parametrize(
    "policy",
    [
        *map(wm.policy_class, ["lagrangian", "priority", "id", "erc", "exact"]),
        functools.partial(wm.policy_class("priority"), order=["ripe", "green"]),
    ],
)
def test_an_investment_is_made_only_while_it_can_pay(policy):
    made = policy(harvest(horizon=2).solve())
    assert [action_at(made, "green", step) for step in (0, 1, 0)] == ["feed", "pick", "feed"]
    for discount, action in (0.3, "pick"), (0.4, "feed"):
        assert action_at(policy(harvest(discount=discount).solve()), "green", 0) == action


@pytest.mark.parametrize("name", ["id", "erc"])
def test_a_state_that_the_plan_never_reaches_gets_its_best_action(name):
    solution = harvest(horizon=1).solve()
    assert not solution.at(0).frequencies(0)[1].any()
    for seed in range(10):
        assert action_at(wm.policy_class(name)(solution, seed), "ripe", 0) == "pick"


@settings(max_examples=14)
@given(any_timed_arrays() | any_timed_arrays(**ENDLESS))
def test_no_policy_breaks_a_rule_at_any_step(arrays):
    solution = solve(wm.Model.from_arrays(**arrays))
    model, types = solution.model, solution.model.flat.arm_types
    for name, policy_class in able_policies(solution).items():
        policy = policy_class(solution)
        for step in range(model.horizon or 4):
            states = random_states(model, step)
            cells = types, states, policy.act(states, step=step)
            assert arrays["allowed"][cells].all()
            used = arrays["costs"][cells].sum(axis=0)
            assert (used <= model.limits_at(step) * (1 + 1e-9)).all(), name


def exact_total(policy, arrays):
    """The expected total of a policy with no randomness, over the arms' joint states."""
    arms, horizon, discount = np.arange(policy.model.n_arms), arrays["horizon"], arrays["discount"]
    joint = list(itertools.product(range(arrays["rewards"].shape[1]), repeat=len(arms)))
    values = arrays["terminal"][arms, joint].mean(axis=1)
    for step in reversed(range(horizon or 4)):  # no list of limits is longer than 3
        cells = [(arms, states, policy.act(states, step=step)) for states in joint]
        moves = np.array([functools.reduce(np.kron, arrays["transitions"][own]) for own in cells])
        rewards = np.array([arrays["rewards"][own].mean() for own in cells])
        if horizon is None and step == 3:
            values = np.linalg.solve(np.eye(len(joint)) - discount * moves, rewards)
        else:
            values = rewards + discount * moves @ values
    return values[joint.index(tuple(arrays["starts"]))]


@settings(max_examples=40)
@given(any_timed_arrays(**TINY) | any_timed_arrays(**TINY, **ENDLESS))
def test_exact_finds_and_earns_the_joint_optimum(arrays):
    policy, optimum = Exact(solve(wm.Model.from_arrays(**arrays))), joint_optimum(**arrays)
    assert policy.optimum == pytest.approx(optimum, abs=1e-8)
    assert exact_total(policy, arrays) == pytest.approx(optimum, abs=1e-8)


def test_exact_refuses_more_steps_than_it_can_hold():
    assert Exact.refusal(workshop(10).with_time(50).solve()) is None
    assert "100 steps to plan" in Exact.refusal(workshop(10).with_time(100).solve())


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 0.9]))
def test_the_discounted_optimum_switches_at_whittles_index(seed, discount):
    arrays = random_arrays(seed, types=1, states=4, actions=2, n_budgets=1)
    arrays["costs"][..., 1, 0] += 0.5
    solution = solve(wm.Model.from_arrays(**arrays, discount=discount))
    assume(not Whittle.refusal(solution))
    indices = Whittle(solution).indices(0)
    for price in np.add.outer(indices[np.isfinite(indices)], [-1e-6, 1e-6]).ravel():
        net = arrays["rewards"][0] - price * arrays["costs"][0, ..., 0]
        values = net = np.where(arrays["allowed"][0], net, -np.inf)
        for _ in range(250):
            values = net + discount * arrays["transitions"][0] @ values.max(axis=1)
        np.testing.assert_array_equal(values.argmax(axis=1), indices > price)


def test_whittle_keeps_the_indices_of_each_discount_apart_and_refuses_a_horizon():
    """A repair buys γ / (1 − 0.8γ) discounted steps of work."""
    model = workshop()
    for discount in 1, 0.5, 0.9:
        index = Whittle(model.with_time(discount=discount).solve()).indices("m")[1]
        assert index == pytest.approx(discount / (1 - 0.8 * discount))
    assert "has a horizon" in Whittle.refusal(model.with_time(5, 0.9).solve())


def test_slow_last_is_refused_with_the_reason():
    with pytest.raises(wm.PolicyError, match="only the long-run average"):
        wm.policy_class("id")(ring().solve(), slow_last=True)


@pytest.mark.parametrize("count", [150, 1200, 38400])
def test_lagrangians_regret_on_bernoulli_arms_does_not_grow_with_their_number(count):
    result = wm.simulate(bernoulli(count).solve(), "lagrangian", replications=60)
    assert 0 < count * result.regret_interval[0] < count * result.regret_interval[1] < 1.5


def test_lagrangian_captures_nearly_all_the_gain_of_the_diabetes_programme():
    solution = diabetes.model.solve()
    idle, planned = (wm.simulate(solution, p, replications=200) for p in ("idle", "lagrangian"))
    assert 1 - planned.gap / idle.gap >= 0.95
    assert 1 - planned.regret_interval[1] / idle.regret_interval[0] >= 0.95


@pytest.mark.parametrize("name", ["id", "erc", "ftva"])
def test_ideal_actions_earn_the_bound_when_they_all_fit(name):
    result = wm.simulate(workshop(50, 50).with_time(6).solve(), name, replications=10)
    assert result.regret == pytest.approx(0, abs=1e-9)
