"""Slips that deserve a message of their own."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import machine, workshop
from wcmdp_model.acting.recipe import Recipe
from wcmdp_model.report import appendix as report_targets
from wcmdp_model.support.presentation import display

BY_COLUMN = [[0.9, 0, 0], [0.1, 0.8, 0], [0, 0.2, 1]]


def test_a_matrix_whose_columns_sum_to_one_is_to_be_transposed():
    def pump(matrix):
        return wm.Model([machine(), wm.Arm("pump", range(3), [wm.Action("run", matrix)])], crew)

    crew = [wm.Budget("crew", 1)]
    with pytest.raises(wm.ModelError, match=r"sum to 0\.9, not 1.*transpose it"):
        pump(BY_COLUMN)
    with pytest.raises(wm.ModelError, match=r"sum to 0\.9, not 1\.$"):
        pump(0.9 * np.eye(3))
    assert pump(np.transpose(BY_COLUMN)).n_arms == 2


@pytest.mark.parametrize(
    "slip",
    [
        {"to": lambda s, t: 0.5},
        {"to": lambda: "up"},
        {"reward": lambda s, a, t: 1},
        {"cost": {"crew": lambda s, t: 1}},
        {"only_in": lambda s, t: True},
    ],
)
def test_a_function_with_the_wrong_arguments_is_named(slip):
    with pytest.raises(wm.ModelError, match=r"action 'run'.*function of the state alone"):
        machine(**slip)


def test_an_error_inside_a_users_function_is_raised_as_it_is():
    with pytest.raises(TypeError, match="concatenate"):
        machine(reward=lambda state: state + 1)


@pytest.mark.parametrize("word", ["false", "False", "FALSE"])
def test_a_switch_is_read_in_any_case(word):
    recipe = Recipe.of(f"lagrangian:settle={word}:busy_days={word}")
    assert recipe.options == {"settle": False, "busy_days": False}


def test_a_switch_takes_no_other_word():
    with pytest.raises(wm.PolicyError, match="settle is true or false, not 'no'"):
        Recipe.of("lagrangian:settle=no")


def test_an_unknown_option_in_a_plan_is_named(tmp_path):
    wm.plan(workshop(), "idle").save(tmp_path / "good")
    with zipfile.ZipFile(tmp_path / "good") as old, zipfile.ZipFile(tmp_path / "odd", "w") as new:
        header = json.loads(old.read("plan.json")) | {"options": {"haste": 2}}
        for name in old.namelist():
            new.writestr(name, json.dumps(header) if name == "plan.json" else old.read(name))
    with pytest.raises(wm.PolicyError, match=r"odd: Policy 'idle'.*'haste'.*Make it again"):
        wm.load_plan(tmp_path / "odd")


def test_a_target_that_begins_too_late_for_a_discount_is_blamed():
    late = wm.Target("late", "down", at_most=0.5, from_step=10**6)
    with pytest.raises(wm.ModelError, match="'late': from_step is 1,000,000"):
        wm.Model([machine()], [wm.Budget("crew", 1)], discount=0.9, targets=[late])


def test_a_step_with_too_many_digits_and_too_many_cuts_are_refused():
    periods = np.tile([0, 1, 3], 200)
    log = pd.DataFrame({"arm": np.arange(600) // 3, "period": periods, "state": np.arange(600)})
    with pytest.raises(wm.SettingError, match="step must lie between"):
        wm.fit(log, step="1" * 31, cuts=[300])
    with pytest.raises(wm.ModelError, match=r"The cuts make 201 states\. Give fewer"):
        wm.fit(log, cuts=np.linspace(1, 598, 200))


def test_control_characters_do_not_reach_a_reports_headers(tmp_path):
    name = "crew\x1b[2J"
    actions = [machine().actions[0], wm.Action("fix", "up", cost={name: 1})]
    model = wm.Model([wm.Arm("m", ["up", "down"], actions, 10)], [wm.Budget(name, 1)], horizon=3)
    wm.write_report(model, tmp_path / "page.html", replications=4)
    assert "\x1b" not in (tmp_path / "page.html").read_text()


def test_a_report_solves_again_for_only_its_dearest_targets(monkeypatch):
    arms = [machine(f"m{number}", 10) for number in range(20)]
    caps = [wm.Target(f"t{n}", "up", arms=f"m{n}", at_most=0.5 if n < 12 else 1) for n in range(20)]
    result = wm.simulate(wm.Model(arms, [wm.Budget("crew", 99)], targets=caps).solve(), "idle")
    solved = []
    monkeypatch.setattr(report_targets, "_bound_without", lambda _, name: solved.append(name) or 1)
    costs = [row[-1] for row in report_targets.targets(result).rows]
    assert (len(solved), costs.count("-"), costs[12:]) == (8, 4, ["0"] * 8)


def test_long_work_leaves_a_line_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(display, "_PATIENCE_IN_A_LOG", 0)
    with display.Progress("Solving with highs") as bar:
        bar._watcher.join()
    assert capsys.readouterr().err == "Solving with highs: still at work.\n"
