import functools

import numpy as np
import pytest
from hypothesis import given

import wcmdp_model as wm
from helpers import able_policies, any_arrays, machine, random_states, solve, workshop

SPENDERS = ["id", "erc", "priority"]


@given(any_arrays())
def test_no_policy_overspends_or_takes_a_forbidden_action(arrays):
    solution = solve(wm.Model.from_arrays(**arrays))
    model, types = solution.model, solution.model.flat.arm_types
    for name, policy_class in able_policies(solution).items():
        policy = policy_class(solution)
        for seed, share in enumerate([1, 0.5, 0, 3]):
            states, limits = random_states(model, seed), model.limits * share
            actions = policy.choose(states, limits)
            assert arrays["allowed"][types, states, actions].all()
            used = arrays["costs"][types, states, actions].sum(axis=0)
            assert (used <= limits * (1 + 1e-9)).all(), name


@pytest.mark.parametrize("name", SPENDERS)
@pytest.mark.parametrize(
    ("cost", "budget", "served"), [(1, {"per_arm": 0.29}, 29), (0.1, {"limit": 0.3}, 3)]
)
def test_rounding_does_not_waste_a_budget(name, cost, budget, served):
    actions = [wm.Action("rest", "off"), wm.Action("work", "off", 1, {"b": cost}, only_in="on")]
    flip = wm.Action("flip", {"off": {"on": 0.01, "off": 0.99}}, 0.1, only_in="off")
    arm = wm.Arm("x", ["on", "off"], [*actions, flip], count=100)
    policy = wm.policy_class(name)(wm.Model([arm], [wm.Budget("b", **budget)]).solve())
    assert policy.act(np.zeros(100, int)).sum() == served


def test_limits_replace_the_totals_for_one_step():
    policy, down = wm.policy_class("priority")(workshop().solve()), [1] * 10
    assert [policy.act(down, limits).sum() for limits in ([4], {"crew": 0}, None)] == [4, 0, 1]


@pytest.mark.parametrize(
    ("states", "limits", "message"),
    [
        ([0] * 9, None, "each of 10 arms"),
        (["up"] * 10, None, "encode_states"),
        ([0] * 9 + [2], None, "Arm 'm#10' has state 2"),
        ([-1] * 10, None, "run from 0 to 1"),
        ([0] * 10, [1, 2], "for 1 budgets"),
        ([0] * 10, [-1], "at least 0"),
        ([0] * 10, {"crow": 1}, "Did you mean 'crew'"),
    ],
)
def test_act_refuses_bad_input(states, limits, message):
    with pytest.raises(wm.PolicyError, match=message):
        wm.policy_class("id")(workshop().solve()).act(states, limits)


class Late(wm.Policy):
    """Idles for three steps, then gives `actions`."""

    def __init__(self, solution, seed=0, actions=None):
        super().__init__(solution, seed)
        self.script = iter([[0, 0]] * 3 + [actions])

    def choose(self, states, limits):
        return next(self.script)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([1, 1], "spent 2 of budget 'crew', over its limit of 1"),
        ([0, 2], "Arm 'b', action 'never', state '.*' is not allowed"),
        ([0, 3], "action 3 for arm 'b'"),
        ([-1, 0], "action -1 for arm 'a'"),
        ([2**63 - 1, 0], "for arm 'a'"),
        ([0.0, 0.0], "integer action"),
        (None, "integer action"),
    ],
)
def test_the_simulator_checks_every_action(actions, message):
    arm = machine("b")
    arm = wm.Arm("b", arm.states, [*arm.actions, wm.Action("never", "up", only_in=[])])
    solution = wm.Model([machine("a"), arm], [wm.Budget("crew", 1)]).solve()
    with pytest.raises(wm.PolicyError, match=f"At step 3, policy 'Late'.*{message}"):
        wm.simulate(solution, functools.partial(Late, actions=actions))


def test_grant_serves_in_order_and_idles_the_rest():
    policy = wm.policy_class("idle")(workshop(4).solve())
    assert policy.grant([1] * 4, [1, 1, 0, 1], [2], order=[3, 2, 1, 0]).tolist() == [0, 1, 0, 1]
    assert policy.grant([1] * 4, [1] * 4, [4], order=[2]).tolist() == [0, 0, 1, 0]


def test_an_unsuitable_policy_is_refused_before_any_work():
    class Picky(Late):
        @classmethod
        def refusal(cls, solution):
            return "it needs two budgets."

    solution, seen = workshop().solve(), []
    with pytest.raises(wm.PolicyError, match="'Picky' cannot take this model: it needs two"):
        wm.compare(solution, ["idle", Picky], observers=[seen.append])
    assert not seen
    with pytest.raises(wm.PolicyError, match="Did you mean 'priority'"):
        wm.simulate(solution, "priorty")
    with pytest.raises(wm.PolicyError, match="each replication gets its own"):
        wm.simulate(solution, Late(solution))
