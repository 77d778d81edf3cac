"""Each example states a result in its docstring. These tests hold it to that."""

import csv
import math
import runpy

import numpy as np
import pytest

import panels
import wcmdp_model as wm
from helpers import ROOT, chances, need_solver, shared, solve
from wcmdp_examples import (
    adherence,
    bridges,
    buses,
    diabetes,
    machines,
    outreach,
    road_works,
    storms,
)


def output(name, capsys):
    runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
    return capsys.readouterr().out


def test_buses():
    solution = buses.model.solve()
    assert f"{-solution.bound:.5f} a bus" in buses.__doc__
    assert f"worth {solution.prices['workshop']:.2f}" in buses.__doc__


def test_buses_quote_their_source():
    quoted = [f"{name},{count},{a},{b},{c}" for name, count, (a, b, c) in buses.FLEET]
    assert quoted == shared("madison-buses/fleet.csv").read_text().splitlines()[1:]


def test_the_demo_is_decisive():
    names = ["id", "id:unvisited=best", "lagrangian", "priority", "whittle"]
    comparison = buses.compare(buses.model.solve(), names)
    assert comparison.results["id"].cost_above_bound > 0.3
    assert comparison.results["id:unvisited=best"].cost_above_bound < 0.01
    assert comparison.best == "lagrangian"
    assert set(comparison.tied) == {"whittle", "priority"}
    assert not comparison.undecided
    assert comparison.results["lagrangian"].cost_above_bound < 0.002


def test_machines():
    solution = machines.model.solve()
    assert f"is {solution.bound:.3f}" in machines.__doc__
    assert f"earns {solution.prices['crew']:.2f}" in machines.__doc__
    assert solution.prices["parts"] == 0


def test_outreach():
    solution = outreach.model.solve()
    idle, served = (wm.simulate(solution, name).mean for name in ("idle", "priority"))
    assert f"from {idle:.0%} to {served:.0%}, of at most {solution.bound:.1%}" in outreach.__doc__
    assert solution.prices["visits"] / solution.prices["calls"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("solver", ["decomposition", "highs", "glpk", "cbc"])
def test_diabetes_ceiling(solver):
    need_solver(solver)
    assert diabetes.model.solve(solver).bound == pytest.approx(10.9650765, abs=1e-6)
    assert "10.9650765 a patient" in diabetes.__doc__


def test_diabetes_result():
    solution = diabetes.model.solve()
    idle = solve(diabetes.model.with_limits({"calls": 0})).bound
    assert f"earns {idle:.2f} a patient" in diabetes.__doc__
    assert not wm.diagnose(solution).warnings
    regret = wm.simulate(solution, "lagrangian", replications=30).regret_interval[1]
    assert regret < 0.01 * (solution.bound - idle)
    end = wm.forecast(solution, replications=50, by=lambda state: state.engagement).iloc[-1]
    assert end[["state: out", "idle state: out"]].tolist() == pytest.approx([0.72, 0.84], abs=0.01)


def test_diabetes_quotes_its_source():
    rows = csv.DictReader(shared("diabetes/groups.csv").read_text().splitlines())
    names = "i_mtoe", "u_mtod", "noeng_gl", "noeng_ll", "eng_gl", "eng_ll"
    for row, (sex, age, count, left, engaged) in zip(rows, diabetes.GROUPS, strict=True):
        assert (str(sex), age, count / 320) == (row["sex"], row["age"], float(row["frac"]))
        assert [*diabetes.LAPSES[age], *left, *engaged] == [float(row[f"p_{n}"]) for n in names]


def test_custom_policy(capsys):
    table = output("custom_policy", capsys)
    assert table.index("\npriority") < table.index("\nRunToFailure")


def test_swap_solvers(capsys):
    need_solver("glpk")
    need_solver("cbc")
    bounds = [float(line.split()[-1]) for line in output("swap_solvers", capsys).splitlines()]
    assert len(bounds) >= 3
    assert len(set(bounds)) == 1


def test_outside_agent(capsys):
    table = output("outside_agent", capsys)
    assert "Actions by state: [0, 1, " in table
    assert table.index("\nlagrangian") < table.index("\nagent") < table.index("\nrandom")


def test_adherence():
    solution = adherence.model.solve()
    means = [
        wm.simulate(solution, name, steps=500).mean for name in ("lagrangian", "random", "idle")
    ]
    assert means == pytest.approx([0.65, 0.615, 0.50], abs=0.005)
    assert f"of at most {solution.bound:.1%}" in adherence.__doc__
    assert f"would be {adherence.in_plain_sight.solve().bound:.1%}" in adherence.__doc__


def test_bridges():
    least = math.ceil(wm.least_budget(bridges.model, "money"))
    assert f"the cost of {least} minor works" in bridges.__doc__
    low, high = wm.least_budget_range(bridges.model, "money")
    assert f"range of {low:.0f} to {high:.0f}" in bridges.__doc__
    solution = bridges.model.with_limits({"money": least}).solve()
    table = wm.forecast(solution, replications=40, by=bridges.is_good, as_fitted=True)
    assert table["state: True"][[0, 5]].tolist() == pytest.approx([0.79, 0.85], abs=0.006)
    assert table["idle state: True"][10] == pytest.approx(0.74, abs=0.006)
    assert "count as exact" not in wm.forecast(solution, replications=2).attrs["bands"]


@pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
def test_bridges_quotes_its_fit_and_its_backtest():
    found = wm.fit(panels.ontario(), **panels.ONTARIO)
    assert found.arms["state"].value_counts().to_dict() == bridges.LATEST
    for work, moves in bridges.YEAR.items():
        refit = chances(found, work).loc[list(bridges.LATEST), list(bridges.LATEST)]
        assert refit.to_numpy() == pytest.approx(np.array(moves), abs=2e-6)
    figures = bridges.evidence["value"].dropna().tolist()
    assert figures == pytest.approx(found.evidence["value"].dropna().tolist(), abs=1e-3, rel=1e-4)
    verdict = wm.backtest(panels.ontario(), range(2006, 2010), **panels.ONTARIO).verdict
    assert verdict == wm.Backtest(bridges.saved("bridges-backtest.csv")).verdict
    assert "held 86 of 88" in verdict


def test_road_works():
    solution = road_works.model.solve()
    result = wm.simulate(solution, "lagrangian", replications=20)
    assert f"bound of {-solution.bound:.0f} a road" in road_works.__doc__
    assert not result.missed
    assert result.regret < 0.01 * -solution.bound
    spent = wm.forecast(solution, replications=2)["spent: money"]
    assert set(spent.index[spent > 0] % 12) == {5, 6, 7}


def test_storms():
    for model, stated in (storms.without_overtime, 0.844), (storms.model, 0.924):
        result = wm.simulate(model.solve(), "lagrangian", steps=8000, replications=1)
        assert result.solution.bound - result.regret == pytest.approx(stated, abs=0.005)
    assert result.excess["crews"] == pytest.approx(3, abs=0.6)
