import itertools

import numpy as np
import pytest

import wcmdp_model as wm
from large_arms import PARTS, machines
from wcmdp_examples import compressors


def part(name, wear=0.2, **more):
    run = wm.Action("run", [[1 - wear, wear], [0, 1]] if np.isscalar(wear) else wear, [1, 0])
    fix = wm.Action("fix", "up", cost={name: 1}, only_in=["down"])
    return wm.Arm(name, ["up", "down"], [run, fix], **more)


def test_it_compiles_as_the_kronecker_products_do():
    ours, theirs = compressors.model.flat, machines(*PARTS["four"]).flat
    for name in "first_entry", "next_states", "probabilities", "rewards", "costs":
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    assert ours.labels.actions[0][:2] == ("run", "mend bearing")
    solution = compressors.model.solve()
    assert f"bound is {solution.bound:.3f}" in compressors.__doc__
    assert wm.simulate(solution, "lagrangian", steps=400).regret < 0.01 * solution.bound


@pytest.mark.parametrize("signal", [None, wm.Signal("sky", ["dry", "wet"])])
def test_parts_that_share_nothing_earn_the_sum_of_their_own(signal):
    wear = wm.by_signal({"dry": [[1, 0], [0, 1]], "wet": [[0.5, 0.5], [0, 1]]}) if signal else 0.4
    parts = [part("a", start="down", terminal=[2, 0]), part("b", wear)]
    budgets = [wm.Budget("a", 5), wm.Budget("b", 5)]
    whole = wm.product(parts, at_once=2)
    assert [a.name for a in whole.actions] == ["run", "fix a", "fix b", "fix a + fix b"]
    assert list(whole.states) == list(itertools.product(["up", "down"], repeat=2))
    one, apart = (wm.Model(arms, budgets, 6, signal=signal).solve() for arms in ([whole], parts))
    assert one.bound == pytest.approx(2 * apart.bound)


@pytest.mark.parametrize(
    ("parts", "more", "message"),
    [
        ([], {}, "parts must be a list of Arm"),
        ([part("a"), part("a")], {}, "two parts are called 'a'"),
        ([part("a", count=3)], {}, "'a' has a count of 3"),
        ([part("a")], {"reward": lambda _: "high"}, "the reward is 'high'"),
        ([part(f"p{n}") for n in range(40)], {}, "with its 40 parts"),
    ],
)
def test_slips_are_named(parts, more, message):
    with pytest.raises(wm.ModelError, match=message):
        wm.product(parts, **more)
