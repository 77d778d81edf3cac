import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import SHAPES, any_arrays, budgets, machine, random_arrays, solve, workshop
from wcmdp_solvers.decomposition import Decomposition


def agrees_with_highs(model):
    ours, theirs = solve(model, "decomposition"), solve(model, "highs")
    assert ours.duality_gap <= 1e-8
    assert ours.bound == pytest.approx(theirs.bound, rel=1e-7, abs=1e-9)
    return ours


@given(any_arrays(types=st.integers(1, 60), states=st.integers(1, 12)))
def test_any_structure(arrays):
    agrees_with_highs(wm.Model.from_arrays(**arrays))


@pytest.mark.parametrize("shape", SHAPES)
def test_twenty_budgets(shape):
    arrays = random_arrays(1, shape, types=40, actions=5, n_budgets=20)
    solution = agrees_with_highs(wm.Model.from_arrays(**arrays | {"budgets": budgets([0.05] * 20)}))
    assert sum(price > 0 for price in solution.prices.values()) >= 3


@pytest.mark.parametrize("shape", SHAPES)
def test_enough_types_to_start_from_a_sample(shape):
    arrays = random_arrays(2, shape, types=2500, states=3, actions=2, ties=True)
    agrees_with_highs(wm.Model.from_arrays(**arrays | {"budgets": budgets([0.1, 0.05])}))


def test_thousands_of_identical_arms_declared_one_by_one():
    model = wm.Model([machine(f"m{i}") for i in range(5000)], [wm.Budget("crew", 333)])
    solution = model.solve("decomposition")
    assert solution.duality_gap <= 1e-8
    assert solution.bound == pytest.approx(333 * 5 / 5000, rel=1e-9)
    assert solution.prices["crew"] == pytest.approx(5, rel=1e-9)


def large_arm(kind, size, seed):
    rng, top = np.random.default_rng(seed), size - 1
    up, down = rng.uniform(0.52, 0.7), rng.uniform(0.6, 0.9)

    def walk(chance):
        return lambda s: {min(s + 1, top): chance, max(s - 1, 0): 1 - chance}

    def scatter(state):
        return dict(zip(rng.choice(size, 3, replace=False).tolist(), [0.5, 0.3, 0.2], strict=True))

    wait, act, reward = {
        "queue": (walk(up), walk(1 - down), lambda s: -s / 50),
        "wear": (lambda s: s if s == top else {s: 0.4, s + 1: 0.6}, 0, lambda s: -s / size),
        "ring": (lambda s: (s + 1) % size, lambda s: (s + 7) % size, lambda s: math.sin(s / 9)),
        "scatter": (scatter, scatter, rng.random(size)),
        "islands": (lambda s: (s + 10) % size, lambda s: s - s % 10, rng.random(size)),
    }[kind]
    actions = [wm.Action("wait", wait, reward), wm.Action("act", act, reward, {"b0": 1})]
    return wm.Arm(f"{kind} {seed}", range(size), actions, count=100)


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        *itertools.product(["wear", "ring", "islands"], [200, 2000]),
        ("queue", 200),
        ("queue", 500),
        ("scatter", 600),
    ],
)
def test_large_sparse_arms(kind, size):
    arms = [large_arm(kind, size, seed) for seed in range(2)]
    agrees_with_highs(wm.Model(arms, budgets([0.3 if kind == "queue" else 0.02])))


def test_the_default_solver_suits_the_size():
    assert workshop().solve().solver == "highs"
    assert wm.instances.instance_1(400).solve().solver == "decomposition"


def test_a_changed_budget_starts_from_the_last_prices():
    model = wm.instances.instance_1(500, per_arm=[0.2, 0.1, 0.3, 0.4])
    cold, warm, change = Decomposition(), Decomposition(), {"budget_2": 51}
    from_nothing = model.with_limits(change).solve(cold)
    model.solve()
    assert model.with_limits(change).solve(warm).prices == pytest.approx(from_nothing.prices)
    assert warm.rounds < cold.rounds


def test_limits_that_add_stages_do_not_start_from_the_last_prices():
    model, longer = workshop().with_time(discount=0.1), {"crew": [1] * 20 + [2]}
    expected = model.with_limits(longer).solve("highs").bound
    model.solve()
    assert model.with_limits(longer).solve("decomposition").bound == pytest.approx(expected)


def test_threads_do_not_change_the_answer():
    model = wm.instances.instance_1(1500)
    one, three = (model.solve("decomposition", workers=n).row_frequencies for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_limits_and_options():
    with pytest.raises(wm.SolverError, match=r"stopped before the optimum \(time limit\)"):
        workshop().solve("decomposition", time_limit=1e-9)
    with pytest.raises(wm.SolverError, match="no option 'presolve'"):
        workshop().solve("decomposition", presolve="off")


@pytest.mark.parametrize("size", [120, 400])
def test_wells_that_take_ages_to_leave(size):
    """Idling drifts to the nearer end, and crossing back takes over 10⁵⁰ steps."""
    top = size - 1

    def walk(up):
        return lambda s: {min(s + 1, top): up(s), max(s - 1, 0): 1 - up(s)}

    wait = wm.Action("wait", walk(lambda s: 0.9 if s > top / 3 else 0.1), lambda s: s / top)
    push = wm.Action("push", walk(lambda s: 0.2), -1, {"b0": 1})
    solution = solve(
        wm.Model([wm.Arm("x", range(size), [wait, push], 10)], budgets([0.1])), "decomposition"
    )
    assert solution.duality_gap <= 1e-8
    assert solution.bound == pytest.approx(1 - 1 / 8 / top, rel=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_slowing_every_arm_a_millionfold_changes_nothing(shape):
    arrays = random_arrays(3, shape, types=10, states=6)
    bound = solve(wm.Model.from_arrays(**arrays), "highs").bound
    arrays["transitions"] = 1e-6 * arrays["transitions"] + (1 - 1e-6) * np.eye(6)[:, None]
    assert agrees_with_highs(wm.Model.from_arrays(**arrays)).bound == pytest.approx(bound)
