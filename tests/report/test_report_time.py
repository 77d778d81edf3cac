import re

import pytest

import wcmdp_model as wm
from helpers import solve
from wcmdp_model.report.appendix import habits, passed_over, prices_by_step, watch


def orchard(**time):
    """A tree bears 1 at every later step, and costs 2.5 to plant. Plots never run out."""
    wait = wm.Action("wait", lambda state: state, [0, 1])
    plant = wm.Action("plant", "tree", -2.5, {"diggers": 1}, only_in="bare")
    plots = wm.Arm("plot", ["bare", "tree"], [wait, plant], count=1000)
    return solve(wm.Model([plots], [wm.Budget("diggers", [2, 1])], **time))


def page_of(solution, folder):
    wm.write_report(solution, folder / "page.html", replications=2)
    return re.sub(r"data:image[^\"]*", "", (folder / "page.html").read_text())


def test_a_horizon_opens_with_the_forecast(tmp_path):
    page = page_of(orchard(horizon=6), tmp_path)
    assert page.index('id="forecast"') < page.index("Appendix") < page.index("step-prices")
    assert "Rewards are per arm over 6 steps;" in page
    assert "mean limit" in page
    assert "Spending falls away by step 5" in page
    assert not re.search("per arm per step|the long.run|Assumption|absorbing|warm-up", page)


def test_a_discount_has_its_own_words(tmp_path):
    page = page_of(orchard(discount=0.75), tmp_path)
    assert "discounted by a factor of 0.75" in page[: page.index('id="forecast"')]
    assert "Those later gains are not counted" in page
    assert "Rewards are per arm in total, discounted by 0.75 a step;" in page
    assert not re.search("per arm per step|long.run|Assumption|absorbing|warm-up", page)


def test_prices_by_step_follow_the_closed_form():
    rows = prices_by_step(orchard(horizon=6), 6).rows
    assert rows == [(f"step {t}", f"{max(5 - t - 2.5, 0):g}") for t in range(6)]
    *early, rest = prices_by_step(orchard(discount=0.8), 40).rows
    assert [early[0], rest[0]] == [("steps 0 to 1", "2.7"), "from step 40"]  # 1.5 × 0.8 ** step
    assert float(rest[1]) == pytest.approx(7.5 * 0.8**40, rel=0.01)


def test_habits_change_as_the_end_nears():
    solution = orchard(horizon=6)
    service = watch(solution, "lagrangian", {"steps": 6, "replications": 3, "warmup": 0}, seed=0)
    flat = solution.model.flat
    assert service.visits[:, flat.costly].ravel().tolist() == [3 * 3, 3 * 1, 0]
    (view,) = habits(flat, service)
    assert view.columns[1:4] == ("steps 0 to 1", "steps 2 to 3", "steps 4 to 5")
    assert "in 3 runs of 6 simulated steps" in passed_over(flat, service).title
