import numpy as np
import pytest
from hypothesis import given

import wcmdp_model as wm
from helpers import any_arrays, random_arrays, solve


@given(any_arrays())
def test_arrays_and_arms_compile_alike(arrays):
    model = wm.Model.from_arrays(**arrays)
    again = wm.Model(list(model.arms), model.budgets)
    for name, array in model.flat.stored().items():
        np.testing.assert_array_equal(array, again.flat.stored()[name])
    np.testing.assert_array_equal(model.flat.rewards, arrays["rewards"][arrays["allowed"]])


def test_chunks_join_up():
    arrays = random_arrays(0, "sparse", types=6000, states=6)
    flat = wm.Model.from_arrays(**arrays).flat
    moves = arrays["transitions"][arrays["allowed"]]
    np.testing.assert_allclose(flat.probabilities, moves[moves > 0])
    np.testing.assert_array_equal(flat.next_states, moves.nonzero()[1])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("transitions", lambda p: p[0].transpose(1, 0, 2), r"\[type, state, action, next\]"),
        ("transitions", lambda p: p.transpose(0, 2, 1, 3), r"\[type, state, action, next\]"),
        ("transitions", lambda p: p.transpose(0, 3, 2, 1), r"sum to .*\[type, state, action, next"),
        ("rewards", lambda r: r.transpose(0, 2, 1), r"\[type, state, action\] = \(3, 4, 3\)"),
        ("rewards", lambda r: r * np.nan, "Arm 0, action 0, state 0: the reward is nan"),
        ("costs", lambda c: c[..., 0], r"\[type, state, action, budget\]"),
        ("costs", lambda c: c + 1, "no free action"),
        ("counts", lambda n: n * 0, "count must be a whole number"),
        ("allowed", lambda a: a & False, "no action is allowed"),
        ("budgets", lambda _: [0.1, 0.2], "Budget"),
    ],
)
def test_wrong_arrays_are_refused(name, change, message):
    arrays = random_arrays(0)
    with pytest.raises(wm.ModelError, match=message):
        wm.Model.from_arrays(**arrays | {name: change(arrays[name])})


def test_what_is_forbidden_is_not_read():
    arrays = random_arrays(1)
    clean = solve(wm.Model.from_arrays(**arrays)).bound
    for name in "transitions", "rewards", "costs":
        arrays[name][~arrays["allowed"]] = np.nan
    assert solve(wm.Model.from_arrays(**arrays)).bound == clean


@pytest.mark.parametrize(("types", "states"), [(10**10, 10), (20_000, 2_000)])
def test_a_huge_model_is_refused_before_it_is_allocated(types, states):
    moves = np.broadcast_to(1 / states, (types, states, 1, states))
    with pytest.raises(wm.ModelError, match="GB of memory"):
        wm.Model.from_arrays(moves, np.broadcast_to(0.0, moves.shape[:3]), None, [])


def test_instances_follow_the_papers_recipes():
    small, large = wm.instances.instance_1(5, seed=3), wm.instances.instance_1(9, seed=3)
    np.testing.assert_array_equal(small.flat.costs, large.flat.costs[:200])
    assert {budget.per_arm * 20 for budget in small.budgets} <= set(range(1, 10))
    typed = wm.instances.instance_2(100)
    costs = typed.flat.costs.reshape(-1, 4)
    assert typed.flat.counts.tolist() == [10] * 10
    assert (costs == costs[0]).all()
    assert costs[0, 0] == 0 < costs[0, 1:].min()
