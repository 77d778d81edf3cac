"""Bounds over a horizon and under a discount."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import timed
import wcmdp_model as wm
from helpers import machine, solve, workshop
from rational import wild_arrays
from timed import any_timed_arrays, joint_optimum, reference_total, timed_arrays
from wcmdp_examples import outreach
from wcmdp_model.compiled.pooled import PooledChain
from wcmdp_model.pricing import Approach

SOME = settings(max_examples=settings().max_examples // 2)


def test_bernoulli_arms(solver):
    assert timed.bernoulli().solve(solver).bound == pytest.approx(3.5161962865, rel=1e-7)


def test_ring(solver):
    assert timed.ring().solve(solver).bound == pytest.approx(1 / 18, rel=2e-7)


@pytest.mark.parametrize(("start", "value"), [(0, -60 / 7), (1, -20)])
def test_putermans_two_states(solver, start, value):
    stay = wm.Action("stay", [[0.5, 0.5], [0, 1]], [5, -1])
    arm = wm.Arm("x", [0, 1], [stay, wm.Action("go", 1, 10, only_in=0)], start=start)
    assert wm.Model([arm], discount=0.95).solve(solver).bound == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(("start", "value"), [*enumerate([67, 129, 194, 227])])
def test_putermans_inventory(solver, start, value):
    pay = [(0, -1, -2, -5), (5, 0, -3), (6, -1), (5,)]
    left = np.array([[4, 0, 0, 0], [3, 1, 0, 0], [1, 2, 1, 0], [0, 1, 2, 1]]) / 4

    def order(n):
        return wm.Action(
            n, lambda s: dict(enumerate(left[s + n])), lambda s: pay[s][n], only_in=range(4 - n)
        )

    model = wm.Model([wm.Arm("stock", range(4), map(order, range(4)), start=start)], horizon=3)
    assert model.solve(solver).bound == pytest.approx(value / 16, rel=1e-7)


@SOME
@given(arrays=any_timed_arrays())
def test_any_horizon_matches_a_plain_lp(solver, arrays):
    solution = solve(wm.Model.from_arrays(**arrays), solver)
    assert solution.bound == pytest.approx(reference_total(**arrays), rel=1e-6, abs=1e-8)


@SOME
@given(arrays=any_timed_arrays(horizon=st.none(), discount=st.sampled_from([0.1, 0.5, 0.7])))
def test_any_discount_matches_a_long_plain_lp(solver, arrays):
    solution = solve(wm.Model.from_arrays(**arrays), solver)
    assert solution.bound == pytest.approx(reference_total(**arrays), rel=1e-6, abs=1e-7)


@given(
    any_timed_arrays(
        types=st.integers(1, 3),
        states=st.integers(1, 3),
        count=st.just(1),
        horizon=st.sampled_from([1, 2, 4, None]),
        discount=st.sampled_from([0.5, 0.8]),
    )
)
def test_no_joint_policy_beats_the_bound_and_one_meets_it_without_budgets(arrays):
    assert solve(wm.Model.from_arrays(**arrays)).bound >= joint_optimum(**arrays) - 1e-8
    arrays |= {"budgets": [], "costs": arrays["costs"][..., :0]}
    bound = solve(wm.Model.from_arrays(**arrays)).bound
    assert bound == pytest.approx(joint_optimum(**arrays), rel=1e-7, abs=1e-8)


@SOME
@given(seed=st.integers(0, 10**6), time=st.sampled_from([(4, 1), (6, 0.9), (None, 0.1)]))
def test_wild_magnitudes_are_certified_alike(seed, time):
    model = wm.Model.from_arrays(**wild_arrays(seed)).with_time(*time)
    assert solve(model).bound == pytest.approx(solve(model, "decomposition").bound, rel=2e-6)


@SOME
@given(
    any_timed_arrays(
        types=st.sampled_from([1, 3, 60]), horizon=st.sampled_from([5, 40]), n_budgets=st.just(2)
    )
)
def test_many_prices_or_types_are_found_by_smoothed_plans(arrays):
    model = wm.Model.from_arrays(**arrays)
    assert solve(model, "decomposition").bound == pytest.approx(
        solve(model, "highs").bound, rel=1e-6, abs=1e-9
    )


def test_a_long_discount_on_a_degenerate_model():
    model = outreach.model.with_time(discount=0.95)
    ours, theirs = model.solve("decomposition"), model.solve("highs")
    assert ours.bound == pytest.approx(theirs.bound, rel=1e-7)
    np.testing.assert_allclose(ours.step_prices[:20], theirs.step_prices[:20], rtol=1e-4, atol=1e-6)


def test_threads_do_not_change_a_plan():
    model = wm.instances.instance_1(200).with_time(8)
    one, three = (model.solve("decomposition", workers=n).row_frequencies for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_pooling_the_later_steps_still_gives_a_bound(monkeypatch):
    monkeypatch.setattr("wcmdp_model.compiled.criterion._MOST_STEPS", 1)
    arrays = timed_arrays(3, horizon=None, discount=0.6, shape="sparse")
    model = wm.Model.from_arrays(**arrays)
    assert model.criterion.n_stages == 3  # the listed limits each keep their step
    assert 1e-3 < solve(model).bound - reference_total(**arrays) < 1e-2


def test_prices_by_step(solver):
    """A repair at step t of 4 runs for 1 + 0.8 + ... of the steps that are left."""
    arm = wm.Arm("m", ["up", "down"], machine().actions, 100, {"up": 10, "down": 90})
    solution = solve(wm.Model([arm], [wm.Budget("crew", [2, 0, 1])], 4, 0.9), solver)
    worth = [0.9 ** (t + 1) * sum(0.72**n for n in range(3 - t)) for t in range(4)]
    np.testing.assert_allclose(solution.step_prices[:, 0], worth, rtol=1e-6, atol=1e-9)
    assert solution.prices["crew"] == pytest.approx(sum(worth))
    assert solution.at(2).prices["crew"] == pytest.approx(0.9)
    assert solution.at(2).usage["crew"] == pytest.approx(1)
    assert solution.at(0).frequencies("m").tolist() == [
        pytest.approx(row) for row in ([0.1, 0], [0.88, 0.02])
    ]
    run, fix = solution.at(2).action_values("m")[1]
    assert fix - run == pytest.approx(0.9)
    assert "per arm over 4 steps, discounted by 0.9 a step" in str(solution)


def test_the_unscaled_lp_has_the_bound_as_its_optimum():
    import pyomo.environ as pyo

    lp = timed.ring().to_pyomo()
    pyo.SolverFactory("appsi_highs").solve(lp)
    assert pyo.value(lp.reward) == pytest.approx(1 / 18, rel=1e-4)
    assert (3, "ring", "2", "act") in lp.frequency


def test_a_solver_must_declare_a_criterion():
    class Idler(wm.Solver):
        def solve(self, model):
            return wm.Answer(np.tile([1.0, 0, 1, 0], (3, 1)), np.zeros((3, 1)))

    model = workshop().with_time(horizon=3)
    with pytest.raises(wm.SolverError, match="has not declared that it takes a horizon"):
        model.solve(Idler())
    Idler.criteria = ("horizon",)
    with pytest.raises(wm.SolverError, match="duality gap"):
        model.solve(Idler())


def test_smoothed_plans_that_stall_get_more_patience_before_the_master(monkeypatch):
    """A real case, such as a target at the edge of reach over 200 steps, takes minutes."""
    run = Approach.run

    def hasty(approach, prices, softness, gap, patience):
        return run(approach, prices, softness, gap if patience > 20 else 0.1, patience)

    monkeypatch.setattr(Approach, "run", hasty)
    monkeypatch.delattr("wcmdp_model.pricing.dual.Driver._search")
    model = workshop().with_time(257)
    assert model.solve("decomposition").bound == pytest.approx(model.solve("highs").bound, rel=1e-6)


def test_the_certificate_does_not_trust_the_policy_iteration_that_the_solver_used(monkeypatch):
    def never_acting(moves, first_row, rewards, discount, iterate):
        chain = PooledChain(moves[first_row[:-1]], discount, iterate)
        return chain.values(rewards[first_row[:-1]]), first_row[:-1], chain

    model = workshop(crew=10).with_time(discount=0.99)
    assert model.solve("decomposition").duality_gap < 1e-6
    for module in "pricing.induction", "solving.certificate.totals":
        monkeypatch.setattr(f"wcmdp_model.{module}.best_pooled", never_acting)
    with pytest.raises(wm.SolverError, match="gave a wrong answer"):
        model.with_time(discount=0.99).solve("decomposition")
