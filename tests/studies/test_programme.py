"""The programme, the baseline of current practice, and terminal values from the long run."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import shared, solve

WORDS = wm.Words("road", "year", 2027, "$", {"money": "$"})
GRADES = ["good", "fair", "poor"]


def roads(horizon=6, **more):
    wear = [[0.7, 0.3, 0], [0, 0.6, 0.4], [0, 0, 1]]
    worth = [10, 8, 0]
    actions = [
        wm.Action("wait", wear, reward=worth),
        wm.Action("seal", "good", reward=worth, cost={"money": 1}, only_in=["fair"]),
        wm.Action("rebuild", "good", reward=worth, cost={"money": 5}, only_in=["poor"]),
    ]
    arms = [
        wm.Arm(f"{region} {grade}", GRADES, actions, count=10, start=grade, group=region)
        for region in ("north", "=south")
        for grade in GRADES
    ]
    return wm.Model(arms, [wm.Budget("money", 18)], horizon, words=WORDS, **more)


def test_a_programme_adds_up_to_the_forecast():
    solution = solve(roads())
    table = wm.programme(solution, "lagrangian", 12, seed=3)
    forecast = wm.forecast(solution, "lagrangian", replications=12, seed=3)
    spent = table.groupby("step")["expected money"].sum().reindex(range(6), fill_value=0)
    assert spent.tolist() == pytest.approx(forecast["spent: money"][:6].tolist())
    for action, own in table.groupby("action"):
        jobs = own.groupby("step")["chance"].sum().reindex(range(6), fill_value=0)
        assert jobs.tolist() == pytest.approx(forecast[f"action: {action}"][:6].tolist())
    totals = wm.programme_totals(table)
    assert set(totals["group"]) == {"north", "=south"}
    assert totals["expected money"].sum() == pytest.approx(spent.sum())
    assert dict(zip(table["step"], table["year"], strict=True))[2] == "2029"
    assert table.equals(wm.programme(solution, "lagrangian", 12, seed=3, workers=1))


def test_a_chance_follows_the_closed_form():
    """With room for all, each arm is fixed at step 1 if and only if it has just failed."""
    run = wm.Action("run", [[0.75, 0.25], [0, 1]], reward=[1, 0])
    fix = wm.Action("fix", "up", cost={"crew": 2}, only_in=["down"])
    model = wm.Model(
        [wm.Arm("m", ["up", "down"], [run, fix], count=40)], [wm.Budget("crew", 80)], 4
    )
    table = wm.programme(model.solve(), "priority", 200)
    assert table["step"].min() == 1
    assert table.query("step == 1")["chance"].sum() / 40 == pytest.approx(0.25, abs=0.015)
    assert set(table["crew"]) == {2}


def test_arms_that_are_alike_share_their_work_whatever_their_order():
    totals = wm.programme_totals(wm.programme(solve(roads()), "priority", 100))
    north, south = (own.sum() for _, own in totals.groupby("group")["expected money"])
    assert north == pytest.approx(south, rel=0.06)


def test_the_workbook_opens_ready_to_filter(wcmdp, tmp_path):
    roads().save(tmp_path / "roads")
    code, out, _ = wcmdp("programme", "roads", "--out", "work.xlsx", "--replications", 5)
    assert code == 0
    assert "2027" in out
    assert "$18" in out
    assert "Spending falls away by 2032" in out
    book = openpyxl.load_workbook(tmp_path / "work.xlsx")
    assert book.sheetnames == ["programme", "totals", "by step", "by group", "about"]
    sheet = book["programme"]
    assert (sheet.auto_filter.ref, sheet.freeze_panes) == (sheet.dimensions, "B2")
    assert all(cell.data_type != "f" for row in sheet.iter_rows() for cell in row)


@pytest.mark.parametrize(("reward", "served"), [(-5, 1), (1, 3)])
def test_worst_first_serves_a_sound_arm_only_if_that_pays(reward, served):
    """Spare budget spent on sound arms would flatter every plan that is set against it."""
    actions = [
        wm.Action("run", [[0.9, 0.1], [0, 1]], [1, 0]),
        wm.Action("fix", "sound", [reward, -5], {"crew": 1}),
    ]
    model = wm.Model([wm.Arm("pump", ["sound", "failed"], actions, 3)], [wm.Budget("crew", 3)])
    today = pd.DataFrame({"arm": model.flat.arm_names(), "state": ["sound", "failed", "sound"]})
    work = wm.decide(wm.plan(model, "worst-first"), today)
    assert (work["action"] == "fix").sum() == served


def test_worst_first_rebuilds_the_poor_and_seals_with_what_is_left():
    model = roads()
    work = wm.decide(wm.plan(model, "worst-first"), model.to_tables()["arms"].pipe(todays), step=0)
    counts = work.query("action != 'wait'").groupby(["state", "action"]).size().to_dict()
    assert counts == {("poor", "rebuild"): 3, ("fair", "seal"): 3}
    compared = wm.compare(model.solve(), replications=20).results
    assert compared["worst-first"].mean < compared["lagrangian"].mean - 1


def todays(arms):
    rows = [(f"{a.arm}#{n + 1}", a.state) for a in arms.itertuples() for n in range(10)]
    return pd.DataFrame(rows, columns=["arm", "state"])


def test_each_arm_has_a_reason():
    model = roads()
    work = wm.decide(
        wm.plan(model, "priority"), todays(model.to_tables()["arms"]), step=0, why=True
    )
    reasons = work.groupby(["state", "action"])["reason"].first()
    assert reasons["good", "wait"] == "Nothing is worth doing in its present state."
    assert reasons["fair", "seal"].startswith("It gains $")
    assert "best action is 'seal'" in reasons["fair", "wait"]
    assert "'money' stopped it: it needs $1, and $0 is left" in reasons["fair", "wait"]


@pytest.mark.parametrize("discount", [1.0, 0.9])
def test_terminal_values_are_those_of_the_long_run(discount):
    """With no budget and no choice, the two states differ by 1 / (1 - discount × 0.5)."""
    run = wm.Action("run", [[0.7, 0.3], [0.2, 0.8]], reward=[1, 0])
    model = wm.Model([wm.Arm("m", ["up", "down"], [run])], [], 3, discount, terminal="long run")
    up, down = model.flat.terminal
    assert up - down == pytest.approx(1 / (1 - discount * 0.5))
    assert 0.4 * up + 0.6 * down == pytest.approx(0, abs=1e-9)


def test_with_terminal_values_the_last_year_still_spends(tmp_path):
    def last_spending(model):
        return wm.forecast(model.solve(), replications=10)["spent: money"].iloc[-2]

    valued = roads(terminal="long run")
    assert last_spending(roads()) == 0
    assert last_spending(valued) > 15
    valued.save(tmp_path / "roads")
    assert wm.load(tmp_path / "roads") == valued
    wm.plan(valued, "priority").save(tmp_path / "plan")
    reopened = wm.load_plan(tmp_path / "plan").solution.model
    assert (reopened.words, reopened.flat.terminal.tolist()) == (
        WORDS,
        valued.flat.terminal.tolist(),
    )


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (wm.Words(), ["step 0", "step 13"]),
        (wm.Words(step="month", start="2027-04"), ["Apr 2027", "May 2028"]),
        (wm.Words(step="week", start="2027-12-27"), ["2027-12-27", "2028-03-27"]),
        (wm.Words(step="shift", start=1), ["shift 1", "shift 14"]),
    ],
)
def test_steps_have_names(words, names):
    assert [words.when(0), words.when(13)] == names


def test_amounts_have_units():
    words = wm.Words(reward="QALYs", units={"money": "£"})
    assert words.amount(np.float64(-2_500_000), "money") == "-£2.5 million"
    assert words.amount(1234.567, spread=50) == "1,235 QALYs"


def test_ontarios_work_list_joins_back_to_its_source(wcmdp):
    source = shared("ontario-bridges/bridge_conditions.csv")
    recipe = "--arm ID --step 1 --missing 0 --cuts 60,70,80 --group REGION --keep STRUCTURE"
    assert wcmdp("fit", source, "--out", "bridges", *recipe.split())[0] == 0
    assert wcmdp("plan", "bridges", "--policy", "idle", "--out", "plan")[0] == 0
    today = "--states", "bridges/arms.csv", "--partial", "--out", "work.csv"
    assert wcmdp("decide", "plan", *today)[0] == 0
    work = pd.read_csv("work.csv", dtype=str)
    rows = pd.read_csv(source, encoding="cp1252", skiprows=3, dtype=str).drop_duplicates("ID")
    joined = work.merge(rows, left_on="source id", right_on="ID")
    assert len(joined) == len(work) == 2801 - 7
    assert (joined["group"] == joined["REGION"]).mean() > 0.999
    assert (joined["STRUCTURE_x"].str.split() == joined["STRUCTURE_y"].str.split()).mean() > 0.999
