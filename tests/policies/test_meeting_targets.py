"""`lagrangian` meets targets, and `compare` puts that first."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from wcmdp_examples import fair_outreach, outreach

CONTACTS = ["call", "visit"]
FLOOR = fair_outreach.floor
CAP = wm.Target("lapsed", states="lapsed", arms="hard to reach", at_most=0.6)
LOWER_CAP = attrs.evolve(CAP, at_most=0.55)  # beside the floor, it first binds at step 23
NEW = wm.Target("new", actions=CONTACTS, arms="newly diagnosed", at_least=0.12)
FEW_CALLS = wm.Target("calls", actions="call", at_most=0.03)


def solved(*targets, **time):
    return wm.Model(outreach.model.arms, outreach.model.budgets, targets=targets, **time).solve()


@pytest.mark.parametrize(
    ("targets", "time", "length"),
    [
        ([CAP], {}, {"steps": 2000, "replications": 1}),
        ([FEW_CALLS], {}, {"steps": 400, "replications": 1}),
        ([FLOOR, NEW, CAP], {}, {"steps": 2000, "replications": 1}),
        ([FLOOR], {"horizon": 10}, {"replications": 40}),
        ([FLOOR], {"discount": 0.6}, {"replications": 20}),
        ([FLOOR, LOWER_CAP], {"horizon": 30, "discount": 0.9}, {"replications": 150}),
    ],
)
def test_targets_are_met_near_the_bound(targets, time, length):
    solution = solved(*targets, **time)
    result = wm.simulate(solution, "lagrangian", **length)
    for target in targets:
        assert (target.at_least or 0) - 0.01 <= result.targets[target.name]
        assert result.targets[target.name] <= (target.at_most or 1) + 0.01
    assert result.regret <= 0.02 * solution.bound


def test_the_example_states_what_fairness_costs():
    solution, said = fair_outreach.model.solve(), fair_outreach.__doc__
    assert f"from {outreach.model.solve().bound:.1%} to {solution.bound:.1%}" in said
    result = wm.simulate(solution, "lagrangian", steps=1000, replications=1)
    assert result.targets["contact"] == pytest.approx(0.1, abs=0.01)
    assert result.regret < 0.01 * solution.bound


def test_a_tie_with_idling_is_split_where_no_budget_binds():
    actions = [wm.Action("rest", "on"), wm.Action("work", "on", reward=-1)]
    floor = wm.Target("work", actions="work", at_least=0.305)
    solution = wm.Model([wm.Arm("a", ["on"], actions, count=100)], targets=[floor]).solve()
    policy = wm.policy_class("lagrangian")(solution)
    working = np.array([policy.act(np.zeros(100, int)) for _ in range(200)])
    assert set(working.sum(axis=1)) == {30, 31}
    assert working.mean(axis=0).min() > 0.15  # and they take turns


@pytest.fixture(scope="module")
def two_floors():
    return solved(FLOOR, NEW)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), calls=st.floats(0, 600), visits=st.floats(0, 20))
def test_any_limits_are_kept_and_a_seed_repeats(two_floors, seed, calls, visits):
    states = np.random.default_rng(seed).integers(3, size=500)
    limits = {"calls": calls, "visits": visits}
    one, two = (wm.policy_class("lagrangian")(two_floors, seed).act(states, limits) for _ in "12")
    assert (one == two).all()
    assert (one == 1).sum() <= calls + 1e-6
    assert (one == 2).sum() <= visits + 1e-6


class Unfair(wm.Policy):
    """Plans as if there were no target."""

    def __init__(self, solution, seed=0):
        super().__init__(solution, seed)
        self.choice = wm.policy_class("lagrangian")(outreach.model.solve(), seed)

    def choose(self, states, limits):
        return self.choice.choose(states, limits)


def test_a_policy_that_misses_is_not_the_best_though_it_earns_more():
    lineup = {"unfair": Unfair, "fair": "lagrangian"}
    comparison = wm.compare(solved(FLOOR), lineup, steps=400, warmup=200, replications=1)
    table = comparison.to_frame()
    assert table.loc["unfair", "mean"] > table.loc["fair", "mean"]
    assert (comparison.best, comparison.tied, comparison.undecided) == ("fair", [], [])
    assert table["targets_missed"].tolist() == [0, 1]
    assert table.loc["unfair", "target contact"] < 0.02
    assert "on average" in str(comparison)


def test_a_warning_says_when_no_policy_meets_the_targets():
    with pytest.warns(wm.WcmdpWarning, match="No policy here meets every target"):
        wm.compare(solved(FLOOR, horizon=3), ["idle"], replications=5)


@pytest.mark.parametrize("name", ["exact", "lp-update"])
def test_policies_that_cannot_hold_targets_say_so(name):
    assert "targets" in wm.policy_class(name).refusal(solved(FLOOR))


def test_a_floor_holds_on_days_when_few_arms_are_worth_the_action():
    from wcmdp_examples.fair_outreach import model

    solution = model.with_limits({"calls": 45}).solve()
    result = wm.simulate(solution, "lagrangian", steps=500, replications=2)
    assert result.targets["contact"] == pytest.approx(0.1, abs=0.005)
    assert result.ratio > 0.98


def test_a_floor_that_binds_holds_whatever_its_price():
    """At step 1 the budgets' prices can absorb the floor's, so solvers may put it at 0."""
    solution = solved(FLOOR, LOWER_CAP, horizon=20, discount=0.9)
    shares = []
    for seed in range(30):
        *_, step = wm.iterate(solution, "lagrangian", steps=2, seed=seed)
        shares.append(np.mean(step.actions[-100:] > 0))
    assert shares == pytest.approx([0.1] * 30)


def test_money_that_is_left_goes_to_a_target_that_is_behind():
    users = np.array([0, -2e4, -1.5e5])
    actions = [
        wm.Action("leave", [[0.88, 0.12, 0], [0, 0.82, 0.18], [0, 0, 1]], users),
        wm.Action("seal", "good", users - 6e4, {"money": 6e4}, "fair"),
        wm.Action("rebuild", "good", users - 4e5, {"money": 4e5}, "poor"),
    ]
    start = {"good": 60, "fair": 80, "poor": 60}
    roads = wm.Arm("road", list(start), actions, count=200, start=start)
    cap = wm.Target("poor", states="poor", at_most=0.08, from_step=9)
    solution = wm.Model([roads], [wm.Budget("money", 3.8e6)], horizon=10, targets=[cap]).solve()
    assert wm.forecast(solution, replications=100)["state: poor"][10] < 0.083


def test_a_floor_holds_for_an_arm_that_the_lp_splits_between_two_routines():
    """The LP keeps each arm warm for good or cold for good, and passes the floors by far."""
    skip, call = wm.Action("skip", "cold"), wm.Action("call", "warm", [0, 1], {"calls": 1})
    arms = [wm.Arm(name, ["cold", "warm"], [skip, call]) for name in "ab"]
    floors = [wm.Target(name, arms=name, actions="call", at_least=0.1) for name in "ab"]
    solution = wm.Model(arms, [wm.Budget("calls", 1)], targets=floors).solve()
    result = wm.simulate(solution, "lagrangian", steps=300, replications=1)
    assert min(result.targets.values()) > 0.09


def test_a_cap_on_a_group_whose_need_varies_is_met_on_average(tmp_path):
    solution = solved(attrs.evolve(NEW, at_least=None, at_most=0.1))
    result = wm.simulate(solution, "lagrangian", steps=2000, replications=1)
    assert result.targets["new"] <= 0.1
    assert result.regret < 0.02 * solution.bound
    wm.plan(solution, "lagrangian").save(tmp_path / "plan")
    assert list(wm.load_plan(tmp_path / "plan")._recipe.options) == ["bonuses"]
