"""Advice that rests on a weak policy says so."""

import functools
import warnings

import pytest

import wcmdp_model as wm
from helpers import machine, workshop

WEAK = "'myopic' captures only 0% of the gain.*wcmdp compare"


@pytest.mark.parametrize("time", [{}, {"horizon": 12}, {"discount": 0.9}])
@pytest.mark.parametrize("advise", [functools.partial(wm.forecast, replications=4), wm.plan])
def test_a_policy_that_never_repairs_is_pointed_out(advise, time):
    solution = workshop(100, 10).with_time(**time).solve()
    with pytest.warns(wm.WcmdpWarning, match=WEAK):
        advise(solution, "myopic")
    with warnings.catch_warnings(action="error", category=wm.WcmdpWarning):
        advise(solution, "lagrangian")
        advise(solution, "idle")


@pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
def test_a_report_says_when_even_the_best_policy_is_far_from_the_bound(tmp_path):
    """A repair needs more crew than there ever is at once, so only the LP can make one."""
    model = wm.Model([machine(count=4)], [wm.Budget("crew", 0.5)])
    wm.write_report(model, tmp_path / "page.html", steps=200)
    assert "captures only 0% of the gain" in (tmp_path / "page.html").read_text()
