"""Commitments, where they meet the long run, the plan's own choices, today's file and reports."""

import pandas as pd
import pytest

import wcmdp_model as wm


def pumps(name="pump", count=20, **options):
    wait = wm.Action("wait", [[0.8, 0.2], [0, 1]], reward=[1, 0])
    fix = wm.Action("fix", "up", cost={"crew": 1}, only_in="down")
    return wm.Arm(name, ["up", "down"], [wait, fix], count, **{"start": "down"} | options)


@pytest.mark.parametrize("solver", ["highs", "decomposition"])
def test_a_promise_is_kept_in_the_long_run_and_leaves_its_bound_alone(solver):
    promises = [wm.Commitment("pump#1", 1, "fix")]
    solution = wm.Model([pumps()], [wm.Budget("crew", 2)], commitments=promises).solve(solver)
    assert solution.bound == pytest.approx(2 * 5 / 20)
    for policy in "lagrangian", "whittle":
        assert [step.actions[0] for step in wm.iterate(solution, policy, steps=2)] == [0, 1]


class Patcher(wm.Policy):
    """It is not shown the promises, and patches the first roads that it can."""

    def choose(self, states, limits):
        return self.grant(states, 1 * (states == 0), limits)


@pytest.mark.parametrize("policy", ["lagrangian", "worst-first", Patcher])
def test_no_policy_dodges_a_promise(policy):
    states, service = ["poor", "fair", "good"], [0, 8, 10]
    actions = [
        wm.Action("leave", {state: state for state in states}, service),
        wm.Action("patch", "fair", service, {"money": 1}, only_in="poor"),
        wm.Action("rebuild", "good", service, {"money": 5}, only_in="poor"),
    ]
    roads, promise = wm.Arm("road", states, actions, 20), wm.Commitment("road#1", 2, "rebuild")
    solution = wm.Model([roads], [wm.Budget("money", 5)], 4, commitments=[promise]).solve()
    assert solution.bound == pytest.approx((5 * 8 * 3 + 5 * 8 * 2 + 10) / 20)
    assert [step.actions[0] for step in wm.iterate(solution, policy)] == [0, 0, 2, 0]


@pytest.fixture(scope="module")
def promised():
    promises = [wm.Commitment(f"pump#{k}", 1, "fix") for k in (1, 2, 3)]
    return wm.Model([pumps(count=6)], [wm.Budget("crew", 4)], 4, commitments=promises).solve()


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({}, {"limits": {"crew": 1}}, r"takes 3 of budget 'crew', over today's limit of 1\."),
        ({"pump#2": "up"}, {}, "commitment lapses for 'pump#2'"),
        ({"pump#3": None}, {"partial": True}, "committed for 'pump#3', which today's file leaves"),
    ],
)
def test_a_work_list_speaks_of_promises_that_do_not_fit(promised, changes, options, said):
    today = {f"pump#{k}": "down" for k in range(1, 7)} | changes
    today = {arm: state for arm, state in today.items() if state}
    with pytest.warns(wm.WcmdpWarning, match=said):
        wm.decide(wm.plan(promised, "priority"), today, step=1, **options)


def test_a_what_if_leaves_out_limits_that_cannot_keep_the_promises(promised):
    found = wm.what_if(promised, "crew", [2, 3, 6], replications=2, workers=1)
    assert (list(found.left_out), found.limits) == ([2], [3, 6])
    assert "keep the commitments" in str(found)


def test_a_work_list_says_when_it_buys_overtime():
    plan = wm.plan(wm.Model([pumps(count=3)], [wm.Budget("crew", 1, overtime=0.5)]), "priority")
    with pytest.warns(wm.WcmdpWarning, match=r"takes 3 .* The rest is overtime, at 0.5 a unit"):
        wm.decide(plan, {f"pump#{k}": "down" for k in (1, 2, 3)})


@pytest.mark.parametrize("replan", [False, True])
def test_an_arm_that_moves_group_comes_under_that_groups_cap(replan):
    homes = dict(zip("ABCDEF", ["north"] * 2 + ["south"] * 4, strict=True))
    arms = [pumps(name, 1, group=home) for name, home in homes.items()]
    budgets = [wm.Budget("crew", 4), wm.Budget("northern", 1, within="crew", arms="north")]
    plan = wm.plan(wm.Model(arms, budgets, horizon=5), "lagrangian")

    def fixed(groups):
        states = ["down"] * 4 + ["up"] * 2
        today = pd.DataFrame({"arm": list(homes), "state": states, "group": groups})
        return wm.decide(plan, today, step=0, replan=replan)["crew"].sum()

    assert fixed([""] * 6) == 3
    assert fixed(["north"] * 6) == 1
    assert fixed(["south"] + [""] * 5) == 4
    with pytest.raises(wm.ModelError, match="give this arm one of 'north'"):
        fixed(["nroth"] + [""] * 5)
