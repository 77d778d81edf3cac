"""A newcomer's path, at the default lengths and with none of the shortcuts in `conftest.py`."""

import re

import pytest

import wcmdp_model as wm
from helpers import workshop

pytestmark = pytest.mark.thorough
MACHINES, CREW = 200, 10
BOUND = 5 * CREW / MACHINES  # each repair buys five steps of running, on average


def test_a_workshop_is_compared_planned_and_reported(tmp_path):
    solution = workshop(MACHINES, CREW).solve()

    comparison = wm.compare(solution, ["tuned", "lagrangian"])
    for result in comparison.results.values():
        assert result.interval == pytest.approx((BOUND, BOUND), rel=0.03)
    assert comparison.best == "lagrangian"  # training finds nothing to add

    wm.plan(solution, "tuned").save(tmp_path / "plan")
    today = dict.fromkeys(solution.model.flat.arm_names(), "down")
    assert wm.decide(tmp_path / "plan", today)["crew"].sum() == CREW

    wm.write_report(solution, tmp_path / "report.html")  # which compares every suitable policy
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '<strong id="best">lagrangian</strong>' in page
    assert int(re.search(r"in (\d+) runs with", page)[1]) > 4  # the shortcut makes 4
