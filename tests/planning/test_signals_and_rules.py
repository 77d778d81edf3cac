"""Work lists, forecasts and reports under signals, long jobs and caps."""

import pandas as pd
import pytest

import wcmdp_model as wm
from seasons import districts, machine, overhauls, storm, summer_works


def today(model, state):
    return pd.DataFrame({"arm": model.flat.arm_names(), "state": state})


def test_the_command_takes_the_signal(wcmdp):
    summer_works(100).save("roads")
    today(summer_works(100), "poor").to_csv("today.csv", index=False)
    assert wcmdp("plan", "roads", "--out", "p", "--policy", "lagrangian")[0] == 0
    decide = "decide", "p", "--states", "today.csv", "--out", "work.csv"
    assert "Say what the signal 'month' is today" in wcmdp(*decide)[2]
    for month, fixes in (4, 0), (5, 1):
        assert wcmdp(*decide, "--signal", month)[0] == 0
        assert (pd.read_csv("work.csv")["action"] == "fix").sum() == fixes


def test_replanning_starts_from_todays_weather():
    plan = wm.plan(storm(1, horizon=4), "priority")
    with pytest.raises(wm.ModelError, match=r"cannot be 'storm' at step 0.*--replan"):
        wm.decide(plan, today(storm(), "down"), step=0, signal="storm")
    work = wm.decide(plan, today(storm(), "down"), step=0, signal="storm", replan=True)
    assert work["crews"].sum() == 5


def test_running_jobs_and_commitments_leave_the_rest():
    states = today(overhauls(5, 3), ["worn (fix, 1 left)", "good", "worn", "worn", "worn"])
    work = wm.decide(
        wm.plan(overhauls(5, 3), "priority"), states.assign(commit=["", "fix", "", "", ""])
    )
    assert work.groupby("state")["crew"].sum().to_dict() == dict.fromkeys(states["state"], 1)


def test_compulsory_work_is_done_on_overtime():
    model = wm.Model(
        [machine(run_in=["good", "worn"], count=9)], [wm.Budget("crew", 1, overtime=20)]
    )
    assert wm.decide(wm.plan(model, "id"), today(model, "failed"))["crew"].sum() == 9


def test_a_new_arm_counts_against_the_cap_of_its_group():
    model = districts(2, within=True).with_limits({"money": 1e9, "district 1": 0})
    new = pd.DataFrame({"arm": ["x", "y"], "state": "poor", "type": "district 0-0"})
    plan = wm.plan(model, "lagrangian")
    with pytest.raises(wm.ModelError, match="give a new arm one of"):
        wm.decide(plan, new, partial=True)
    work = wm.decide(plan, new.assign(group=["district 1", "district 0"]), partial=True)
    assert work.set_index("arm")["action"].to_dict() == {"x": "leave", "y": "rebuild"}


def test_a_forecast_spends_in_summer_alone():
    table = wm.forecast(summer_works(horizon=12).solve(), replications=4)
    assert table.index[table["spent: money"] > 0].tolist() == [5, 6, 7]


@pytest.mark.parametrize("model", [storm(2), districts(2, True, horizon=3)], ids=["storm", "caps"])
def test_a_report_is_written(model, tmp_path):
    wm.write_report(model, tmp_path / "r.html", replications=2, steps=model.horizon or 100)
    assert all(budget.name in (tmp_path / "r.html").read_text() for budget in model.budgets)
