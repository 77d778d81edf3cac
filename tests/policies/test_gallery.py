"""The recommended policy never collapses. `make bench ONLY=gallery` runs the whole gallery."""

import numpy as np
import pytest

import gallery
import wcmdp_model as wm
from helpers import solve
from wcmdp_policies.lagrangian import refinements

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


@pytest.mark.parametrize("seed", [0, 1, 3])
@pytest.mark.parametrize("family", gallery.FAMILIES)
def test_refinements_do_no_harm(family, seed):
    solution = solve(gallery.model(family, seed), "decomposition")
    assert gallery.lost_to_refinements(solution, steps=2000) <= 0.02


@pytest.fixture
def coaching():
    """It pays from the seventh call in a row. A missed call, or 1% bad luck, starts it over."""
    skip = wm.Action("skip", to=0)
    call = wm.Action("call", lambda s: {min(s + 1, 6): 0.99, 0: 0.01}, [0] * 6 + [1], {"calls": 1})
    patient = wm.Arm("patient", range(7), [skip, call], count=100)
    return wm.Model([patient], [wm.Budget("calls", 50)]).solve()


def test_patients_are_enrolled_where_the_benefit_takes_weeks_to_build(coaching):
    assert gallery.earned(coaching, "lagrangian", 300) == pytest.approx(0.99**6 / 2, abs=1e-3)


def test_harmful_prices_lose_their_trial(coaching, monkeypatch):
    monkeypatch.setattr(refinements, "busy_prices", lambda *_: np.array([[0.0], [5.0]]))
    assert gallery.earned(coaching, "lagrangian", 300) == pytest.approx(0.99**6 / 2, abs=1e-3)


@pytest.mark.parametrize("penalty", [0, 1e4, 1e6, 1e12])
def test_a_penalty_that_the_optimum_avoids_changes_nothing(penalty):
    wear = {"ok": {"ok": 0.95, "worn": 0.05}, "worn": {"worn": 0.9, "down": 0.1}}
    actions = [
        wm.Action("run", lambda s: wear.get(s, s), [1000, 600, 0, -penalty, -penalty]),
        wm.Action("start", 2, -500, {"crew": 1}, only_in=["worn", "down"]),
        wm.Action("go on", {2: 3, 3: "ok"}, 0, {"crew": 1}, only_in=[2, 3]),
    ]
    machine = wm.Arm("machine", ["ok", "worn", "down", 2, 3], actions, count=100)
    solution = wm.Model([machine], [wm.Budget("crew", 8)]).solve()
    assert solution.bound == pytest.approx(680)
    assert gallery.earned(solution, "lagrangian", 1000) > 0.99 * 680
