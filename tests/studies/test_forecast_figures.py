"""A forecast's totals and targets, against closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, ttest_rel

import wcmdp_model as wm

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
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


def shares(table):
    return table.filter(regex="^state: ").rename(columns=lambda name: name[7:])


def unseen(arm):
    return wm.hidden(arm, "fix", 12)


@pytest.mark.parametrize(
    "wrap",
    [
        unseen,
        lambda arm: wm.resting(unseen(arm), 2),
        lambda arm: unseen(wm.resting(arm, 2)),
        lambda arm: wm.lasting(unseen(arm), {"fix": 2}),
    ],
)
def test_hidden_arms_are_counted_by_their_true_condition(wrap):
    """A machine earns 1 just if it is good, so the reward is the true share."""
    run = wm.Action("run", [[0.6, 0.4], [0.1, 0.9]], reward=[1, 0])
    fix = wm.Action("fix", [[1, 0], [0.8, 0.2]], reward=[1, 0], cost={"crew": 1})
    arm = wm.Arm("m", ["good", "bad"], [run, fix], N, "good")
    solution = wm.Model([wrap(arm)], [wm.Budget("crew", 4)], 8).solve()
    table = wm.forecast(solution, "lagrangian", by="condition", replications=3)
    assert list(shares(table)) == ["good", "bad"]
    assert table["action: fix"].sum() > 0
    assert table["state: good"][:8].tolist() == pytest.approx(table["reward"][:8].tolist())
    assert "true shares to be expected" in table.attrs["grouping"]


def test_hidden_arms_that_cannot_be_looked_at_say_what_was_last_seen():
    run = wm.Action("run", [[0.5, 0.5], [0, 1]], reward=[1, 0])
    fix = wm.Action("fix", "good", cost={"crew": 1}, only_in=["bad"])
    arm = wm.hidden(wm.Arm("m", ["good", "bad"], [run, fix], N, "good"), "fix", 9)
    solution = wm.Model([arm], [wm.Budget("crew", 4)], 3).solve()
    table = wm.forecast(solution, "idle", by="condition", replications=2)
    assert list(shares(table)) == ["last seen good", "last seen bad"]
    assert "not the true shares" in table.attrs["grouping"]


def walker(states, worth=lambda state: 0):
    onward = dict(zip(states, [*states[1:], states[-1]], strict=True))
    return wm.Model([wm.Arm("w", states, [wm.Action("walk", onward.get, worth)])], horizon=30)


@pytest.mark.parametrize(
    ("model", "groups", "group_at_7"),
    [
        (walker(range(45)), 9, "5 to 9"),
        (walker(list(product(range(4), repeat=2)), lambda state: -sum(state)), 4, "worst part 3"),
        (walker(list(product(range(4), repeat=2)), sum), 4, "worst part 1"),
        (walker(list(product("ab", "xyz", range(3)))), 6, "a, z"),
    ],
)
def test_many_states_are_all_shown_in_a_few_groups(model, groups, group_at_7):
    table = shares(wm.forecast(model.solve(), "idle", by="condition", replications=2))
    assert table.shape[1] == groups
    assert (table.sum(axis=1) == 1).all()
    assert table[group_at_7][7] == 1


def runs_of(model, **options):
    options = {"replications": 60, "keep_runs": True} | options
    return wm.forecast(model.solve(), "lagrangian", **options).attrs["runs"]


def test_scenarios_are_compared_in_pairs_over_the_steps_that_they_share(tmp_path):
    models = {"none": fleet(0, [5, 0], horizon=4), "longer": fleet(0, [5, 0], horizon=7)}
    models["crew"] = fleet(2, [5, 0], horizon=4)
    runs = {name: runs_of(model) for name, model in models.items()}
    runs["crew"].save(tmp_path / "runs")
    table = wm.Runs.compare(runs | {"crew": wm.Runs.load(tmp_path / "runs")})
    assert table.attrs == {"steps": 4, "replications": 60, "seed": 0}
    assert not table.isna().any(axis=None)
    assert "left at the end" not in table.loc["none"].index
    assert (table.loc["longer"][["difference", "high difference", "higher"]] == 0).all(axis=None)

    rewards = [
        [
            sum(s.reward for s in wm.iterate(solution, "lagrangian", replication=n))
            for n in range(60)
        ]
        for solution in (models["crew"].solve(), models["none"].solve())
    ]
    found = table.loc["crew"].loc["reward"]
    interval = found["low difference"], found["high difference"]
    assert interval == pytest.approx(tuple(ttest_rel(*rewards).confidence_interval()))
    assert not found["within noise"]
    del runs["longer"]
    left = wm.Runs.compare(runs).loc["none"].loc["left at the end", "mean"]
    assert left == pytest.approx(5 * (1 - WEAR) ** 4, rel=0.05)


def test_runs_that_cannot_be_paired_or_read_are_refused(tmp_path):
    model = fleet(1, horizon=2)
    with pytest.raises(wm.SettingError, match="'other' differs from the first in its seed"):
        wm.Runs.compare({"first": runs_of(model), "other": runs_of(model, seed=1)})
    (tmp_path / "runs").write_text("no arrays")
    with pytest.raises(wm.ModelError, match="holds no runs"):
        wm.Runs.load(tmp_path / "runs")


def test_a_fitted_model_meets_the_same_truths_whatever_its_horizon():
    from wcmdp_examples.bridges import model

    short, long = (
        wm.forecast(model.with_changes(horizon=steps, targets=[]).solve(), "idle", replications=4)
        for steps in (6, 9)
    )
    assert short["reward"][:6].tolist() == long["reward"][:6].tolist()
