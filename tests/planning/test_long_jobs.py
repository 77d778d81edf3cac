"""Jobs that last, where they meet limits that change, promises, savings and the weather."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import solve
from seasons import roads_in_seasons
from wcmdp_model.gym import Env

POLICIES = "lagrangian", "tuned", "priority", "id", "erc", "myopic", "worst-first", "random"


def presses(count=20, steps=3, *more, **options):
    """Once overhauled, each earns 1 for ever."""
    wait = wm.Action("wait", {"worn": "worn", "good": "good"}, reward={"worn": 0, "good": 1})
    overhaul = wm.Action("overhaul", "good", cost={"crew": 1}, only_in="worn")
    arm = wm.Arm("press", ["worn", "good"], [wait, overhaul, *more], count, **options)
    return wm.lasting(arm, {"overhaul": steps})


class Eager(wm.Policy):
    """Starts all that it is offered, the last action first."""

    def choose(self, states, limits):
        flat = self.model.flat
        last = flat.actions[flat.first_row[flat.arm_offsets + states + 1] - 1]
        return self.grant(states, last, limits)


def spent(solution, policy, **options):
    return [step.usage[0] for step in wm.iterate(solution, policy, **options)]


def test_a_job_starts_only_if_a_falling_limit_can_pay_for_all_of_it():
    solution = wm.Model([presses()], [wm.Budget("crew", [10, 2])], horizon=8).solve()
    assert solution.bound == pytest.approx((2 * 5 + 2 * 2) / 20)
    for policy in *POLICIES, Eager:
        assert max(spent(solution, policy)) <= 2, policy
    for policy in "lagrangian", "worst-first", Eager:
        result = wm.simulate(solution, policy, replications=2, workers=1)
        assert result.mean == pytest.approx(0.7)


def test_short_jobs_may_use_what_long_ones_cannot():
    tweak = wm.Action("tweak", {"worn": "worn"}, 0.01, {"crew": 1}, only_in="worn")
    solution = wm.Model([presses(20, 3, tweak)], [wm.Budget("crew", [10, 2])], horizon=5).solve()
    first = next(wm.iterate(solution, "lagrangian"))
    assert np.bincount(first.actions).tolist() == [10, 2, 8]
    work = wm.decide(wm.plan(solution, "worst-first"), all_worn(20), step=0, why=True)
    assert (work["action"] == "overhaul").sum() == 2


def all_worn(count):
    return {f"press#{k + 1}": "worn" for k in range(count)}


def test_an_agents_long_jobs_wait_too():
    env = Env(wm.Model([presses(6, 2, wm.Action("paint", "worn"))], [wm.Budget("crew", [5, 1])], 4))
    env.reset(seed=0)
    assert env.step(np.ones(6, int))[4]["usage"].tolist() == [1]


@pytest.mark.parametrize("policy", [*POLICIES, Eager])
def test_nothing_starts_that_would_take_a_promised_crew(policy):
    promises = [wm.Commitment(f"press#{k}", 1, "overhaul") for k in (9, 10)]
    solution = wm.Model([presses(10)], [wm.Budget("crew", 2)], 5, commitments=promises).solve()
    assert spent(solution, policy)[:4] == [0, 2, 2, 2]


def test_a_promised_job_that_a_later_limit_cannot_finish_is_refused():
    promises = [wm.Commitment(f"press#{k}", 1, "overhaul") for k in (1, 2)]
    model = wm.Model([presses()], [wm.Budget("crew", [2, 2, 2, 1])], 6, commitments=promises)
    with pytest.raises(wm.ModelError, match=r"in step 3 may take 2 of budget 'crew'.*'press#2'"):
        model.solve()


@pytest.mark.parametrize("policy", ["lagrangian", "worst-first", Eager])
def test_savings_are_kept_for_the_rest_of_a_job(policy):
    budget = wm.Budget("crew", [6, 0], carry_over=True)
    solution = wm.Model([presses()], [budget], horizon=6).solve()
    assert spent(solution, policy) == [2, 2, 2, 0, 0, 0]


def test_jobs_running_at_the_start_go_on_though_savings_cannot_pay():
    arm = presses(4)
    arm = wm.Arm(arm.name, arm.states, arm.actions, 4, start="worn (overhaul, 2 left)")
    solution = solve(wm.Model([arm], [wm.Budget("crew", 1, carry_over=True)], horizon=4))
    assert solution.bound == pytest.approx(2)


def test_a_limit_set_by_an_event_is_known_from_then_on():
    solution = wm.Model([presses()], [wm.Budget("crew", [4, 4, 4, 1])], horizon=6).solve()
    assert spent(solution, Eager, events=[wm.SetBudget(0, "crew", 5)])[0] == 5


def lines_in_weather(count, calm, storm, horizon=None):
    weather = wm.Signal("weather", ["calm", "storm"], [[0.7, 0.3], [0.5, 0.5]])
    wait = wm.Action("wait", [[0.8, 0.2], [0, 1]], reward=[1, 0])
    repair = wm.Action("repair", "up", cost={"crew": 1}, only_in="down")
    line = wm.Arm("line", ["up", "down"], [wait, repair], count, start="down")
    crew = wm.Budget("crew", wm.by_signal({"calm": calm, "storm": storm}))
    return wm.Model([wm.lasting(line, {"repair": 2})], [crew], horizon, signal=weather)


@pytest.mark.parametrize(("calm", "storm"), [(2, 0), (2, 1), (3, 1)])
def test_the_bound_holds_where_storms_cut_the_crews_under_running_jobs(calm, storm):
    @functools.cache
    def best(steps, is_storm, up, down, running):
        if not steps:
            return 0
        free, options = max((storm if is_storm else calm) - running, 0), []
        for started in range(min(free, down) + 1):
            later = 0
            for falls, stormy in itertools.product(itertools.product([0, 1], repeat=up), [0, 1]):
                chance = np.prod([[0.8, 0.2][fall] for fall in falls])
                chance *= [[0.7, 0.3], [0.5, 0.5]][is_storm][stormy]
                fallen = sum(falls)
                counts = up - fallen + running, down - started + fallen, started
                later += chance * best(steps - 1, stormy, *counts)
            options.append(up + later)
        return max(options)

    optimum, bound = best(6, 0, 0, 3, 0) / 3, lines_in_weather(3, calm, storm, 6).solve().bound
    assert optimum - 1e-9 <= bound <= 1.15 * optimum


def test_the_excess_in_storms_is_reported_and_the_lps_usage_counts_it():
    solution = lines_in_weather(50, 5, 0).solve()
    result = wm.simulate(solution, "lagrangian", steps=600, replications=1, workers=1)
    assert result.mean == pytest.approx(solution.bound, rel=0.15)
    assert 0 <= result.regret < 0.05 * solution.bound
    assert result.excess["crew"] > 0.3
    assert solution.usage["crew"] == pytest.approx(result.usage["crew"], rel=0.2)


@pytest.mark.parametrize("shape", [(1, 6, (0, 1), 2, 300), (10, 12, range(3, 8), 3, 120)])
@pytest.mark.parametrize("policy", ["lagrangian", "tuned"])
def test_seasonal_long_jobs_come_near_the_bound(shape, policy):
    solution = roads_in_seasons(*shape).solve()
    result = wm.simulate(solution, policy, steps=240, warmup=60, replications=1, workers=1)
    assert result.mean > 0.95 * solution.bound


def test_committing_a_job_today_that_later_limits_cannot_finish_is_refused():
    plan = wm.plan(wm.Model([presses(4)], [wm.Budget("crew", [4, 1])], horizon=6), "priority")
    today = pd.DataFrame({"arm": list(all_worn(4)), "state": "worn", "commit": ""})
    today.loc[3, "commit"] = "overhaul"
    assert wm.decide(plan, today, step=0).query("crew > 0")["arm"].tolist() == ["press#4"]
    today.loc[2, "commit"] = "overhaul"
    with pytest.raises(wm.PolicyError, match=r"needs 2 of budget 'crew' 1 step from now"):
        wm.decide(plan, today, step=0)


def test_a_work_list_says_that_running_jobs_pass_todays_limit():
    plan = wm.plan(wm.Model([presses(4)], [wm.Budget("crew", 4)], horizon=6), "priority")
    today = all_worn(4) | dict.fromkeys(all_worn(3), "worn (overhaul, 2 left)")
    with pytest.warns(wm.WcmdpWarning, match=r"takes 3 of budget 'crew', over today's limit of 1"):
        assert wm.decide(plan, today, step=0, limits={"crew": 1})["crew"].sum() == 3


@pytest.mark.thorough
def test_tuned_takes_long_jobs_under_a_falling_limit():
    solution = wm.Model([presses(8)], [wm.Budget("crew", [5, 5, 2])], horizon=8).solve()
    assert max(spent(solution, "tuned")) == 2


def test_a_hidden_arms_jobs_can_last_but_not_the_other_way_round():
    with pytest.raises(wm.ModelError, match=r"lasting\(hidden"):
        wm.hidden(presses(), "overhaul")
