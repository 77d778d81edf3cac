import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from applied import queues
from helpers import any_arrays, long_run, solve, workshop
from wcmdp_model.acting.policy import POLICIES

Exact = wm.policy_class("exact")
TINY = any_arrays(types=st.integers(1, 3), states=st.integers(1, 3), actions=st.integers(2, 3))


def exact_mean(policy, arrays):
    """The long-run reward of a policy with no randomness, from the start states."""
    arms, moves, rewards = np.arange(len(arrays["rewards"])), [], []
    for states in itertools.product(range(arrays["rewards"].shape[1]), repeat=len(arms)):
        actions = policy.act(states)
        moves.append(functools.reduce(np.kron, arrays["transitions"][arms, states, actions]))
        rewards.append(arrays["rewards"][arms, states, actions].mean())
    return (long_run(np.array(moves)) @ rewards)[0]


@given(TINY)
def test_every_sure_policy_is_below_the_optimum_and_that_below_the_bound(arrays):
    solution = solve(wm.Model.from_arrays(**arrays | {"counts": None}))
    optimum = Exact(solution).optimum
    assert exact_mean(Exact(solution), arrays) == pytest.approx(optimum, abs=1e-8)
    assert optimum <= solution.bound + 1e-8
    for name in "lagrangian", "priority", "whittle", "myopic", "idle":
        if not wm.policy_class(name).refusal(solution):
            assert exact_mean(wm.policy_class(name)(solution), arrays) <= optimum + 1e-8


@settings(max_examples=4)
@given(
    any_arrays(shape=st.just("dense"), types=st.just(2), actions=st.just(2), n_budgets=st.just(1))
)
def test_no_simulated_policy_beats_the_optimum(arrays):
    solution = solve(wm.Model.from_arrays(**arrays | {"counts": None}))
    names = [name for name in POLICIES.names() if not wm.policy_class(name).refusal(solution)]
    for result in wm.compare(solution, names, steps=400, replications=1).results.values():
        noise = result.interval[1] - result.mean
        assert result.mean - 2 * noise <= Exact(solution).optimum + 1e-9


def test_the_optimum_of_one_machine():
    assert Exact(workshop(1).solve()).optimum == pytest.approx(5 / 6)


@pytest.mark.parametrize("count", [14, 10**6])
def test_a_large_model_is_refused_at_once(count):
    with pytest.raises(wm.PolicyError, match="'exact' cannot take this model"):
        Exact(workshop(count).solve())


def test_two_long_queues_cost_what_serving_the_dearer_first_does():
    """That is the cμ rule. Its chain is solved here on 30 places, beyond which it never goes."""
    kinds = [(0.1, 0.5, 2), (0.06, 0.3, 1)]
    policy, short = Exact(queues(100, kinds).solve()), queues(29, kinds).flat
    first, second = (short.transitions(short.block(arm, arm + 1)).toarray() for arm in (0, 1))
    jobs = list(itertools.product(range(30), repeat=2))
    moves = np.array([np.kron(first[2 * i + (i > 0)], second[2 * j + (i == 0)]) for i, j in jobs])
    mass = np.linalg.solve((np.eye(900) - moves + 1).T, np.ones(900))
    assert policy.optimum == pytest.approx(-mass @ jobs @ [2, 1] / 2, rel=1e-6)
    assert policy.act([3, 9]).tolist() == [1, 0]


@pytest.mark.parametrize("discount", [1, 0.5])
def test_value_iteration_agrees_with_policy_iteration(discount, monkeypatch):
    model = queues(4, [(0.1, 0.5, 2), (0.1, 0.3, 1), (0.05, 0.6, 3)], discount=discount)
    factored = Exact(model.solve()).optimum
    monkeypatch.setattr("wcmdp_policies.exact._MOST_BAND", 0)
    assert Exact(model.solve()).optimum == pytest.approx(factored, rel=1e-8)
    monkeypatch.setattr("wcmdp_policies.exact.joint._LEAST_PIECE", 20)
    assert Exact(model.solve()).optimum == pytest.approx(factored, rel=1e-8)
    monkeypatch.setattr("wcmdp_policies.exact._MOST_SWEEPS", 5)
    with pytest.raises(wm.PolicyError, match="could only place the optimum of 125 joint states"):
        Exact(model.solve())
