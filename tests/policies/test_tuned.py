"""`tuned`, against the optimum of the joint MDP, and in plans."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shops
import wcmdp_model as wm
from helpers import solved_case
from wcmdp_examples import workshop
from wcmdp_policies.lagrangian.knapsack import Menu, round_to_fit
from wcmdp_policies.lagrangian.simplex import relax
from wcmdp_policies.tuned.stall import stalls
from wcmdp_policies.tuned.valuation import improve

pytestmark = [pytest.mark.thorough, pytest.mark.xdist_group("tuned")]  # they share one training
Tuned, Lagrangian, Exact = map(wm.policy_class, ["tuned", "lagrangian", "exact"])


@functools.cache
def queues():
    return shops.shop(shops.queues, 0).solve()


def test_a_small_shop_comes_within_2_percent_of_its_optimum():
    optimum = Exact(queues()).optimum
    assert shops.on_the_joint_chain(Exact(queues())) == pytest.approx(optimum, rel=1e-6)
    assert shops.on_the_joint_chain(Lagrangian(queues())) < 1.05 * optimum
    assert shops.on_the_joint_chain(Tuned(queues())) > 1.02 * optimum


@pytest.mark.parametrize("time", [{"horizon": 40}, {"discount": 0.95}])
def test_so_it_does_under_the_other_criteria(time, monkeypatch):
    monkeypatch.setattr("wcmdp_policies.tuned.shop._MOST_STEPS", 15_000)
    solution = queues().model.with_time(**time).solve()
    comparison = wm.compare(solution, ["exact", "tuned", "lagrangian"], replications=40, workers=1)
    behind = {name: -np.mean(comparison.difference(name, "exact")) for name in comparison.results}
    assert behind["tuned"] < 0.02 * abs(comparison.optimum) < behind["lagrangian"]


def test_the_same_solution_gives_the_same_policy(monkeypatch):
    monkeypatch.setattr("wcmdp_policies.tuned.shop._MOST_STEPS", 4_000)
    first, again = (Tuned(shops.shop(shops.queues, 0).solve(), seed).settings() for seed in (0, 7))
    assert np.any(first["couplings"])
    for name, value in first.items():
        assert np.array_equal(value, again[name])


def test_where_it_has_nothing_to_add_it_says_so():
    solution = solved_case("five-types")
    comparison = wm.compare(solution, ["tuned", "lagrangian"], steps=50, replications=2)
    assert comparison.best == "lagrangian"
    assert comparison.results["tuned"].mean == comparison.results["lagrangian"].mean
    assert "acts as 'lagrangian'" in str(comparison)
    assert wm.forecast(solution, steps=3, replications=2).attrs["policy"] == "lagrangian"


def test_a_forecast_uses_it_where_it_wins_and_the_optimum_is_shown():
    assert wm.forecast(queues(), steps=3, replications=2).attrs["policy"] == "tuned"
    text = " ".join(str(wm.simulate(queues(), "tuned", steps=500)).split())
    assert f"the bound is loose: the true optimum is {Exact(queues()).optimum:.5g}" in text


def test_a_stall_is_found_without_noise_and_cured():
    assert not stalls(solved_case("five-types"))
    solution = solved_case("three-states")
    assert stalls(solution)
    result = wm.simulate(solution, "tuned", steps=500, replications=1)
    assert result.regret < 0.005 * solution.bound


@pytest.fixture
def saved(tmp_path, monkeypatch):
    wm.plan(queues(), "tuned").save(tmp_path / "shop.plan")
    monkeypatch.delattr("wcmdp_policies.tuned.trained")
    return wm.load_plan(tmp_path / "shop.plan")


def days(count=25):
    return np.random.default_rng(0).integers(4, size=(count, 4))


def test_a_plan_keeps_what_was_learnt(saved):
    policy = Tuned(queues(), **saved._recipe.options)
    for states in days():
        today = dict(zip(queues().model.flat.arm_names(), states.tolist(), strict=True))
        work = wm.decide(saved, today).set_index("arm")["action"]
        assert work[list(today)].tolist() == queues().model.decode_actions(policy.act(states))


def test_committed_arms_still_count_as_load(saved):
    """Committing an arm to what it would have done anyway changes nothing for the others."""
    names = queues().model.flat.arm_names()
    for states in days():
        today = pd.DataFrame({"arm": names, "state": states})
        free = wm.decide(saved, today).set_index("arm")["action"][names]
        commits = np.where((free == "wait") & ((free == "wait").cumsum() <= 2), "wait", "")
        bound = wm.decide(saved, today.assign(commit=commits)).set_index("arm")["action"]
        assert bound[names].tolist() == free.tolist()


def test_a_changed_roster_works(saved):
    today = pd.DataFrame({"arm": ["arm 1", "new"], "state": [0, 3], "type": ["arm 1", "arm 2"]})
    work = wm.decide(saved, today, partial=True).set_index("arm")
    assert work["action"].to_dict() == {"new": "serve", "arm 1": "wait"}


def test_values_for_another_model_are_refused():
    with pytest.raises(wm.PolicyError, match="learnt for another model"):
        Tuned(solved_case("five-types"), **Tuned(queues()).settings())


@given(st.integers(0, 10_000))
def test_branching_finds_the_best_of_a_small_knapsack(seed):
    rng = np.random.default_rng(seed)
    costs, values = np.zeros((6, 3, 2)), np.zeros((6, 3))
    costs[:, 1:], values[:, 1:] = rng.uniform(0.2, 0.8, (6, 2, 2)), rng.uniform(1, 3, (6, 2))
    menu = Menu(
        np.ones(6, int), np.arange(0, 19, 3), np.arange(18), values.ravel(), costs.reshape(18, 2)
    )
    room, prices = np.array([1.3, 1.0]), np.zeros(2)
    shares, net = relax(menu, room, prices)
    taken = round_to_fit(menu, shares, net, room.copy())
    improve(menu, net, prices, room, taken)
    choices = np.array(list(itertools.product(range(3), repeat=6))) + menu.first[:-1]
    fitting = (menu.costs[choices].sum(axis=1) <= room).all(axis=1)
    assert (taken @ menu.costs <= room).all()
    assert taken @ menu.values == pytest.approx(menu.values[choices].sum(axis=1)[fitting].max())


def test_the_workshop_example_states_its_saving():
    solution = workshop.model.solve()
    both = wm.compare(solution, ["tuned", "lagrangian"], steps=20_000, replications=1, workers=1)
    tuned, usual = (12 * (each.regret - solution.bound) for each in both.results.values())
    assert both.best == "tuned"
    assert (tuned, usual, -12 * solution.bound) == pytest.approx((190, 220, 87), rel=0.06)
