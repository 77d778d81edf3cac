import re

import pytest

import wcmdp_model as wm
from wcmdp_model.report.appendix import targets


def clinic(carry_over=False, **time):
    """A call earns 3 from a near patient and 1 from a far one. Six must go to the far."""
    arms = [
        wm.Arm(
            name,
            ["in"],
            [wm.Action("wait", "in"), wm.Action("call", "in", worth, {"calls": 1})],
            count=10,
        )
        for name, worth in [("near", 3), ("far", 1)]
    ]
    floor = wm.Target("fair", arms="far", actions="call", at_least=0.6)
    budget = wm.Budget("calls", 10, carry_over=carry_over)
    return wm.Model(arms, [budget], targets=[floor], **time).solve()


def page_of(solution, folder):
    wm.write_report(solution, folder / "page.html", replications=2)
    return re.sub(r"data:image[^\"]*", "", (folder / "page.html").read_text())


def test_the_cost_of_a_target_follows_the_closed_form():
    [(name, aim, _, *costs)] = targets(wm.simulate(clinic(), "lagrangian", steps=50)).rows
    assert (name, aim) == ("fair", "at least 60%")
    assert list(map(float, costs)) == [3 - 1, 30 / 20, (30 - 18) / 20]


def test_what_if_leaves_out_limits_that_cannot_meet_a_target():
    sweep = wm.what_if(clinic(), "calls", [5, 6, 10], steps=50)
    assert (sweep.limits, list(sweep.left_out)) == ([6, 10], [5])
    assert sweep.to_frame()["bound"].tolist() == pytest.approx([6 / 20, 18 / 20])
    with pytest.raises(wm.ModelError, match=r"At 5: Target .fair. cannot be met"):
        wm.what_if(clinic(), "calls", [4, 5])


def test_the_page_has_targets_and_carry_over(tmp_path):
    page = page_of(clinic(carry_over=True, horizon=3), tmp_path)
    assert "A target holds on average" in page
    assert "no policy can meet the targets there: 5." in page
    assert "What is left of calls carries over." in page


def test_a_page_without_budgets_has_no_noise(tmp_path):
    drift = wm.Action("drift", lambda state: {"up": 0.3, "down": 0.7}, [0.7, 0.1])
    model = wm.Model([wm.Arm("tide", ["up", "down"], [drift], count=7)], horizon=5)
    page = page_of(model.solve(), tmp_path)
    assert "No arm was served" in page
    assert not re.search(r"\de-\d\d|under a tenth", page)
