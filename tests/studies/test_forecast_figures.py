"""A forecast's totals and targets, against closed forms."""

import numpy as np
import pytest
from scipy.stats import binom

import wcmdp_model as wm

N, WEAR = 20, 0.1


def fleet(limit=0, terminal=None, **options):
    """With no crew, each machine is still good after t steps with chance (1 - WEAR) ** t."""
    run = wm.Action("run", [[1 - WEAR, WEAR], [0, 1]], reward=[1, 0])
    fix = wm.Action("fix", [[1, 0], [1, 0]], reward=[0.5, 0], cost={"crew": 1})
    arm = wm.Arm("m", ["good", "bad"], [run, fix], count=N, start="good", terminal=terminal)
    return wm.Model([arm], [wm.Budget("crew", limit)], **options)


def test_the_value_left_at_the_end_stands_apart():
    solution = fleet(3, terminal=[50, 0], horizon=4, discount=0.9).solve()
    table = wm.forecast(solution, "idle", replications=300, against="lagrangian")
    totals = table.attrs["totals"]
    good = (0.9 * (1 - WEAR)) ** np.arange(5)
    assert totals["reward"]["steps"][0] == pytest.approx(good[:4].sum(), rel=0.02)
    assert totals["reward"]["end"][0] == pytest.approx(50 * good[4], rel=0.03)
    rival = totals["gain over lagrangian"]
    assert rival["steps"][0] + rival["end"][0] == pytest.approx(table["gain over lagrangian"][4])
    assert rival["end"][1] < rival["end"][0] < -5
    assert wm.forecast(solution, steps=3, replications=2).attrs["totals"]["gain"]["end"] is None


def test_a_target_has_its_share_and_the_runs_that_meet_it():
    targets = [
        wm.Target("sound", "good", at_least=0.75, from_step=2),
        wm.Target("quiet", actions="fix", at_most=0.5),
    ]
    solution = fleet(5, horizon=4, targets=targets).solve()
    table = wm.forecast(solution, "idle", replications=400)
    chances = binom.sf(14, N, (1 - WEAR) ** np.arange(5))
    assert table["target: sound"].tolist() == pytest.approx(table["state: good"].tolist())
    assert table["met: sound"][:2].isna().all()
    assert table["met: sound"][2:].tolist() == pytest.approx(chances[2:], abs=0.06)
    sound, quiet = table.attrs["targets"].values()
    assert (sound["met"], sound["steps"], sound["runs_met"]) == (
        False,
        [2, 4],
        table["met: sound"][4],
    )
    assert (quiet["met"], quiet["steps"], quiet["runs_met"]) == (True, [0, 3], 1)
    assert np.isnan(table["met: quiet"][4])
    assert wm.forecast(solution, replications=50).attrs["targets"]["sound"]["met"]
    assert wm.forecast(solution, steps=1, replications=2).attrs["targets"]["sound"]["met"] is None


def test_a_long_run_target_is_judged_once_the_start_is_forgotten():
    solution = fleet(5, targets=[wm.Target("sound", "good", at_least=0.5)]).solve()
    idle = wm.forecast(solution, "idle", steps=40, replications=10).attrs["targets"]["sound"]
    assert (idle["met"], idle["steps"], idle["runs_met"]) == (False, [20, 39], 0)
    assert idle["share"] == pytest.approx(((1 - WEAR) ** np.arange(20, 40)).mean(), abs=0.04)
    assert wm.forecast(solution, steps=40, replications=10).attrs["targets"]["sound"]["met"]


def test_a_target_or_a_limit_leaves_the_number_of_runs_alone(monkeypatch):
    monkeypatch.setattr("wcmdp_model.studies.forecast._SECONDS", 0.02)
    target = wm.Target("sound", "good", at_least=0.5)
    models = fleet(2, horizon=4), fleet(9, horizon=4), fleet(2, horizon=4, targets=[target])
    (runs,) = {wm.forecast(model.solve()).attrs["replications"] for model in models}
    assert 4 < runs < 200
