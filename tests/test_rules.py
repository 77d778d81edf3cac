"""Side constraints and windows, against a plain LP, and on every path."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import able_policies, need_solver
from plain_lp import plain_bound

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")

TIMES = [{}, {"horizon": 7}, {"discount": 0.4}]
SOLVERS = ["highs", "glpk", "cbc", "decomposition"]
INCOMES = {"north": (0.08, 1.0), "south": (0.3, 1.6), "east": (0.05, 0.7), "west": (0.2, 2.0)}


def fleet(n):
    """Synthetic machines that wear slowly through four states."""
    arms = []
    for name, (wear, income) in INCOMES.items():
        moves = (1 - wear) * np.eye(4) + wear * np.eye(4)[[1, 2, 3, 3]]
        actions = [
            wm.Action("wait", moves, income * np.array([1, 0.8, 0.4, 0])),
            wm.Action("patch", np.eye(4)[[0, 0, 1, 2]], income / 2, cost={"crew": 1}),
            wm.Action("renew", 0, cost={"crew": 2}),
        ]
        arms.append(wm.Arm(name, range(4), actions, n // 4, start=2))
    return arms


def lead(arm, state, action):
    return (action != "wait") * {"north": 1, "south": -1}.get(arm, 0)


def fumes(arm, state, action):
    return {"wait": 12 * state - 15, "patch": 400, "renew": 3000}[action]


def ruled(n, **time):
    rules = [
        wm.SideConstraint("lead", lead, at_least=0.01 * n),
        wm.SideConstraint("fumes", fumes, at_most=40 * n, at_least=-5 * n, from_step=1),
    ]
    return wm.Model(fleet(n), [wm.Budget("crew", 0.15 * n)], side_constraints=rules, **time)


def windowed(n, limit=None, **time):
    return wm.Model(fleet(n), [wm.Budget("crew", limit or max(n // 4, 1), every=3)], **time)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("time", TIMES, ids=str)
@pytest.mark.parametrize("build", [ruled, windowed])
def test_the_bound_is_that_of_a_plain_lp(build, time, solver):
    need_solver(solver)
    model = build(20, **time)
    solution = model.solve(solver)
    assert solution.bound == pytest.approx(plain_bound(model), rel=1e-6)
    assert max(solution.target_prices.values(), default=solution.prices["crew"]) > 0


def test_a_rule_holds_at_steps_that_a_discount_makes_light():
    """Worn machines pass the limit, so keeping it at step 19 takes costly work at the start."""

    def smoke(arm, state, action):
        return fumes(arm, state, action) + 8 * state * (action == "wait")

    rules = [wm.SideConstraint("smoke", smoke, 800, from_step=1), *ruled(20).side_constraints[:1]]
    model = wm.Model(fleet(20), [wm.Budget("crew", 3)], 20, 0.4, side_constraints=rules)
    assert model.solve("highs").bound == pytest.approx(plain_bound(model), rel=1e-6)


def test_a_side_constraints_price_is_for_one_of_its_own_units():
    def bound(most):
        rule = wm.SideConstraint("fumes", fumes, at_most=most)
        return wm.Model(fleet(20), [wm.Budget("crew", 3)], side_constraints=[rule]).solve()

    gain = 20 * (bound(501).bound - bound(500).bound)
    assert bound(500).target_prices["fumes"] == pytest.approx(gain, rel=1e-4)
    assert gain > 0


def test_a_windows_price_is_for_one_more_unit_in_each():
    less, more = (windowed(20, limit, horizon=7).solve() for limit in (4.3, 4.301))
    assert less.prices["crew"] == pytest.approx(20_000 * (more.bound - less.bound), rel=1e-4)


def test_a_list_of_limits_counts_windows():
    model = windowed(20, [9, 0, 4], horizon=10)
    assert [model.limits_at(step)[0] for step in range(10)] == [9, 0, 0, 0, 0, 0, 4, 0, 0, 4]
    assert model.solve().bound == pytest.approx(plain_bound(model), rel=1e-6)


@pytest.mark.parametrize("time", [{}, {"horizon": 20}], ids=str)
def test_lagrangian_keeps_side_constraints_and_nears_the_bound(time):
    solution = ruled(1000, **time).solve()
    length = {"replications": 8} if time else {"steps": 300, "warmup": 100, "replications": 2}
    result = wm.simulate(solution, "lagrangian", **length)
    assert result.mean >= 0.98 * solution.bound
    assert result.targets["lead"] >= 10 - 0.02 * 500
    assert result.targets["fumes"] <= 1.02 * 40_000
    assert "lead" in wm.simulate(solution, "myopic", **length).missed


@pytest.mark.parametrize("time", [{}, {"horizon": 11}, {"discount": 0.7}], ids=str)
@pytest.mark.parametrize("lasts", [1, 2])
def test_no_policy_passes_a_windows_limit(time, lasts):
    arms = [wm.lasting(arm, {"renew": lasts}) for arm in fleet(12)]
    solution = wm.Model(arms, [wm.Budget("crew", 7, every=3)], **time).solve()
    for policy in able_policies(solution):
        used = [step.usage[0] for step in wm.iterate(solution, policy, steps=11)]
        by_window = np.add.reduceat(used, [0, 3, 6, 9])
        assert by_window.max() <= 7, policy
        assert policy != "lagrangian" or by_window[:3].min() >= 4


def test_a_job_that_costs_more_than_a_steps_share_of_its_window_is_done():
    solution = windowed(4, 2).solve()
    assert not solution.warnings
    assert wm.simulate(solution, "lagrangian", steps=300).usage["crew"] > 0.4


@pytest.mark.parametrize(
    ("use", "sides", "message"),
    [
        (lambda *labels: 1 / labels[1], {"at_most": 1}, r"use\('north', 0, 'wait'\) raised Zero"),
        (lambda *_: None, {"at_most": 1}, "gave None, not a finite number"),
        (lambda *_: np.nan, {"at_most": 1}, "not a finite number"),
        (lambda *labels: labels[2] == "mend", {"at_most": 1}, "gives 0 for every arm"),
        ("fumes", {"at_most": 1}, "must be a function"),
        (lead, {}, "give at_least, at_most or both"),
        (lead, {"at_least": 4}, r"'rule' cannot be met: .* at least 4, .* within reach is 3\."),
        (lead, {"at_most": -1e9}, r"at most -1e\+09, and the best within reach is -3\."),
    ],
)
def test_a_bad_side_constraint_is_named(use, sides, message):
    def solve():
        rule = wm.SideConstraint("rule", use, **sides)
        wm.Model(fleet(20), [wm.Budget("crew", 3)], side_constraints=[rule]).solve()

    with pytest.raises(wm.ModelError, match=message):
        solve()


def test_windows_are_refused_where_they_cannot_be_planned():
    with pytest.raises(wm.ModelError, match="with a signal, every needs a horizon"):
        windowed(4, signal=wm.Signal("season", ["dry", "wet"]))
    with pytest.raises(wm.ModelError, match="every must be"):
        wm.Budget("crew", 1, every=2.5)


def test_tables_state_both_rules():
    moves = [("good", "run", "good", 0.8), ("good", "run", "bad", 0.2), ("bad", "run", "bad", 1)]
    moves += [("bad", "fix", "good", 1)]
    tables = {
        "transitions": pd.DataFrame(
            moves, columns=["state", "action", "next_state", "probability"]
        ).assign(type="pump"),
        "actions": pd.DataFrame(
            {"state": ["good", "bad", "bad"], "action": ["run", "run", "fix"]}
            | {"reward": [1, 0, 0], "crew": [0, 0, 1], "oil": [-0.1, None, 2]}
        ),
        "arms": pd.DataFrame({"arm": ["pump"], "type": "pump", "count": 100}),
        "budgets": pd.DataFrame({"budget": ["crew"], "limit": 60, "every": 5}),
        "side_constraints": pd.DataFrame({"side_constraint": ["oil"], "at_most": 15}),
    }
    # Each repair keeps 5 pumps good, so x repairs use 2x - 0.5x of oil, and 12 are affordable.
    assert wm.Model.from_tables(**tables).solve().bound == pytest.approx(5 * 10 / 100)
    tables["actions"] = tables["actions"].rename(columns={"oil": "use:oils"})
    with pytest.raises(wm.ModelError, match="no side_constraints table names 'oils'"):
        wm.Model.from_tables(**tables)
    with pytest.raises(wm.ModelError, match="has no column 'use:oil'"):
        wm.Model.from_tables(**tables)


@pytest.mark.parametrize("build", [ruled, windowed])
def test_a_plan_says_that_it_needs_this_release_and_takes_new_arms(build, tmp_path):
    model = build(20, horizon=7)
    wm.plan(model, "lagrangian", replications=2).save(tmp_path / "plan")
    assert json.loads(zipfile.ZipFile(tmp_path / "plan").read("plan.json"))["version"] == 4
    today = pd.DataFrame({"arm": model.flat.arm_names(), "state": 1, "type": None})
    today.loc[20] = "new", 3, "north"
    for replan in False, True:
        work = wm.decide(tmp_path / "plan", today, step=3, limits={"crew": 9}, replan=replan)
        assert 0 < work["crew"].sum() <= 9
