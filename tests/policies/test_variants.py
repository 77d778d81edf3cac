"""Options in a policy's name, and the variants that a default comparison adds."""

import numpy as np
import pytest

import wcmdp_model as wm
from helpers import solved_case, workshop
from wcmdp_examples import buses, compressors
from wcmdp_model.acting.recipe import Recipe
from wcmdp_model.simulation.protocol import Protocol
from wcmdp_model.studies.compare import suitable


def variants(solution):
    recipes, _ = suitable(solution, Protocol.checked(solution.model, None, None, None, 0))
    return {recipe.name for recipe in recipes if recipe.options}


@pytest.mark.parametrize("name", ["id", "erc"])
def test_only_the_papers_rule_scraps_new_engines(name):
    solution, new = buses.model.solve(), np.zeros(162, int)
    policy = wm.policy_class(name)
    assert policy(solution).act(new).sum() == 1
    assert policy(solution, unvisited="best").act(new).sum() == 0
    with pytest.raises(wm.PolicyError, match="must be 'uniform' or 'best', not 'worst'"):
        policy(solution, unvisited="worst")


def test_variants_join_the_comparison_only_where_they_matter():
    assert variants(buses.model.solve()) == {"id:unvisited=best", "erc:unvisited=best"}
    assert not variants(buses.model.with_time(5).solve())
    assert not variants(workshop().solve())


def test_a_longer_plan_joins_only_where_it_earns_more():
    offered = wm.policy_class("lp-update").variants
    assert list(offered(solved_case("three-states"))) == ["horizon=20"]
    assert not offered(solved_case("conveyor"))  # both plans stall there


def test_a_name_carries_options():
    assert Recipe.of("id:order=random:slow_last=true").options == {
        "order": "random",
        "slow_last": True,
    }
    assert Recipe.of("lp-update:horizon=20").options == {"horizon": 20}


@pytest.mark.parametrize(
    ("name", "cause"), [("id:best", ":NAME=VALUE"), ("id:depth=1", "'depth'"), ("di:a=1", "'di'")]
)
def test_a_wrong_name_is_explained(name, cause):
    with pytest.raises(wm.PolicyError, match=cause):
        Recipe.of(name)


def test_a_plan_keeps_its_variant(tmp_path):
    wm.plan(buses.model, "erc:unvisited=best").save(tmp_path / "buses.plan")
    plan = wm.load_plan(tmp_path / "buses.plan")
    today = {buses.model.flat.arm_name(arm): 0 for arm in range(162)}
    assert plan.policy == "erc:unvisited=best"
    assert set(wm.decide(plan, today, seed=0)["action"]) == {"keep"}


def test_even_a_short_comparison_leaves_lp_update_out_on_a_large_arm():
    """Its first plan for the compressors takes about 20 s, and each later one about 1 s."""
    solution = compressors.model.solve()
    _, left_out = suitable(solution, Protocol.checked(solution.model, 20, 1, 0, 0))
    assert "Name it to run it" in left_out["lp-update"]
