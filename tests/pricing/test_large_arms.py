"""Large arms, solved by iteration, against published bounds and the direct methods."""

import numpy as np
import pytest
from scipy import sparse

import wcmdp_model as wm
from large_arms import PARTS, machines, scattered
from wcmdp_model.pricing import PricedArms, PricedSteps
from wcmdp_model.support.markov import stationary


@pytest.mark.parametrize(
    ("name", "time", "bound"),
    [
        ("five", {}, 8.567292),
        ("short-handed", {}, 6.760563),
        ("four", {"discount": 0.95}, 193.9834),
    ],
)
def test_machines_of_several_parts(name, time, bound):
    solution = machines(*PARTS[name], **time).solve()
    assert solution.bound == pytest.approx(bound, rel=2e-7)
    assert solution.duality_gap < 1e-8


def test_iteration_agrees_with_sparse_lu(monkeypatch):
    flat, found = scattered(400).flat, []
    for stalls in 2, 0:
        monkeypatch.setattr("wcmdp_model.pricing.arms._MOST_STALLS", stalls)
        (arms := PricedArms(flat)).solve([0.7])
        found.append(arms)
    iterated, direct = found
    assert iterated.policies[-1] != direct.policies[-1]  # each took its own way
    for name in "choices", "mass", "gain", "bias", "yields":
        assert getattr(iterated, name) == pytest.approx(getattr(direct, name), abs=1e-9)


def test_a_discount_by_iteration_agrees_with_sparse_lu(monkeypatch):
    model = scattered(60, discount=0.3)
    direct = model.solve("decomposition").bound
    monkeypatch.setattr("wcmdp_model.compiled.pooled._MOST_FACTORED", 0)
    assert model.with_changes().solve("decomposition").bound == pytest.approx(direct, rel=1e-8)


def test_shares_that_iteration_cannot_prove_are_worked_out_exactly():
    """Two wheels, joined so weakly that any split between them is balanced to rounding."""
    wheel = np.random.default_rng(0).dirichlet(np.ones(200))
    moves = np.kron(np.eye(2), np.tile(wheel, (200, 1)))
    moves[:200, 200:], moves[200:, :200] = 1e-18 * wheel, 3e-18 * wheel
    mass, _ = stationary(sparse.csr_array(moves), np.repeat([1.0, 0.0], 200)[:, None])
    assert mass[:200].sum() == pytest.approx(0.75)


@pytest.mark.parametrize("time", [{"horizon": 5}, {"discount": 0.5}])
def test_the_exact_second_derivative_matches_differences(time):
    model = machines([0.3, 0.2, 0.4], 10, **time)
    steps = PricedSteps(model.flat, model.criterion, np.arange(1), 16, graph=model.graph)
    prices, nudges = np.full(model.graph.size, 0.2), 1e-5 * np.eye(model.graph.size)

    def slope(at):
        return -steps.weights * steps.respond(at, 1.5).totals.sum(axis=0)[1:]

    differences = [(slope(prices + own) - slope(prices - own)) / 2e-5 for own in nudges]
    assert steps.respond(prices, 1.5).curvature == pytest.approx(np.array(differences), abs=1e-6)


def test_whittle_indices_of_a_large_arm_are_the_prices_at_which_states_turn_idle():
    rng, size = np.random.default_rng(0), 250
    moves, rewards = rng.dirichlet(np.ones(size), (1, size, 2)), rng.random((1, size, 2))
    costs = np.broadcast_to([[0], [1]], (1, size, 2, 1))
    model = wm.Model.from_arrays(moves, rewards, costs, [wm.Budget("crew", 30)], [100])
    indices, arms = wm.policy_class("whittle")(model.solve()).indices(0), PricedArms(model.flat)
    for price in -0.5, 0.0, 0.3, 0.8:
        arms.solve([price])
        assert (arms.choices == (indices > price)).all()
