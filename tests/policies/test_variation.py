"""Policies under signals, overtime, long jobs and caps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import solve
from seasons import Drawn, districts, machine, overhauls, storm, summer_works
from wcmdp_model.gym import Env

TAKE_ALL = ["lagrangian", "tuned", "priority", "id", "erc", "myopic", "random", "idle"]


@settings(max_examples=24)
@given(seed=st.integers(0, 10_000))
def test_no_policy_breaks_a_rule(seed):
    drawn = Drawn(seed)
    solution, kinds = solve(drawn.model()), np.repeat([0, 1], drawn.count)
    for policy in TAKE_ALL:
        balance = 0
        for step in wm.iterate(solution, policy, steps=drawn.horizon or 6, seed=seed):
            when = min(step.t, drawn.steps - 1), step.signal
            taken = kinds, *when, step.states, step.actions
            balance = balance * drawn.carries + drawn.limits[when] - drawn.costs[taken].sum()
            assert drawn.allowed[taken].all()
            assert drawn.overtime or balance > -1e-8
            assert drawn.costs[taken][kinds == 0].sum() <= (drawn.cap or np.inf) + 1e-8
            earned = drawn.rewards[taken].sum() + min(balance, 0) * (drawn.overtime or 0)
            assert step.reward == pytest.approx(earned / len(kinds))


def test_in_a_storm_all_that_can_be_fixed_is_fixed():
    for step in wm.iterate(storm().solve(), "lagrangian", steps=1500):
        assert step.actions.sum() == min(step.states.sum(), 5)


@pytest.mark.parametrize(
    "model",
    [
        summer_works(),
        overhauls(),
        wm.Model([machine(count=1000)], [wm.Budget("crew", 50, overtime=3)]),
        wm.Model(
            [machine(run_in=["good", "worn"], count=1000)], [wm.Budget("crew", 50, overtime=20)]
        ),
    ],
    ids=["summer works", "overhauls", "overtime", "compulsory work"],
)
def test_lagrangian_comes_near_the_bound(model):
    result = wm.simulate(model.solve(), "lagrangian", steps=1200, warmup=1200, replications=1)
    assert 0 <= result.regret < 0.02 * result.solution.bound
    assert result.gap == pytest.approx(result.regret, abs=0.01)


def test_a_job_holds_its_crew_and_a_policy_sees_what_is_left():
    offered = []

    class Eager(wm.Policy):
        def choose(self, states, limits):
            offered.append(limits[0])
            running = states > 2
            return self.grant(states, running | (states > 0), limits)

    steps = list(wm.iterate(overhauls(10, 2).solve(), Eager, steps=100))
    assert offered == [2 - (step.states > 2).sum() for step in steps]
    assert [step.usage[0] for step in steps] == [step.actions.sum() for step in steps]
    assert max(step.usage[0] for step in steps) == 2


def test_a_released_policy_is_refused_only_where_the_data_vary():
    class Released(wm.policy_class("priority")):
        def choose(self, states, limits):
            return self.grant(states, np.zeros_like(states), limits)

    with pytest.raises(wm.PolicyError, match="a signal, or data that vary"):
        wm.simulate(storm(0).solve(), Released, steps=5)
    assert wm.simulate(districts(2, True).solve(), Released, steps=5).usage["money"] == 0


@pytest.mark.parametrize("name", ["exact", "lp-update", "whittle", "ftva"])
def test_the_others_refuse_with_a_reason(name):
    for model, reason in (storm(0, 2), "signal"), (overhauls(2, 1), "cannot pause"):
        with pytest.raises(wm.PolicyError, match=reason):
            wm.simulate(solve(model), name, steps=5)


def test_many_districts_are_served_nearly_as_by_the_simplex_method(monkeypatch):
    def regret():
        solution = districts(14, within=True).solve()
        return wm.simulate(solution, "lagrangian:busy_days=false", steps=300, replications=1).regret

    sparse = regret()
    monkeypatch.setattr("wcmdp_model.compiled.flat._MANY_BUDGETS", 99)
    assert sparse < 1.1 * regret()


def test_act_takes_the_signal():
    policy, poor = wm.policy_class("lagrangian")(summer_works().solve()), np.ones(1000, int)
    assert [policy.act(poor, signal=month).sum() for month in (4, 5)] == [0, 18]
    assert policy.act(poor, step=17).sum() == 18
    with pytest.raises(wm.ModelError, match="is random, so say what it is today"):
        wm.policy_class("lagrangian")(storm(0).solve()).act(np.ones(200, int), step=3)


def test_gymnasium_shows_the_signal_and_follows_the_simulator():
    env, solution = Env(storm(0), steps=200), storm(0).solve()
    observation, info = env.reset(seed=3)
    for step in wm.iterate(solution, "priority", steps=200, seed=3):
        assert observation.tolist() == [*step.states, step.signal == "storm"]
        assert (info["signal"], observation in env.observation_space) == (step.signal, True)
        observation, *_, info = env.step(step.actions)


def test_a_target_by_weight_holds_in_every_season():
    arms = [machine(count=300, name=name) for name in ("big", "small")]
    bad = wm.Target("bad", lambda s: s != "good", at_most=0.2, weights={"big": 9, "small": 1})
    budgets = [wm.Budget("crew", wm.by_signal({"dry": 50, "wet": 30}))]
    model = wm.Model(arms, budgets, targets=[bad], signal=wm.Signal("season", ["dry", "wet"]))
    steps = list(wm.iterate(model.solve(), "lagrangian", steps=400))[100:]
    shares = np.array([np.average(s.states > 0, weights=np.repeat([9, 1], 300)) for s in steps])
    worst = shares.reshape(-1, 2).mean(axis=0).max()
    result = wm.simulate(model.solve(), "lagrangian", steps=300, warmup=100, replications=1)
    assert result.targets["bad"] == pytest.approx(worst, abs=3e-4)
    assert worst < 0.21
