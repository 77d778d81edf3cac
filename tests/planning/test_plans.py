import functools
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import machine, shared, workshop
from wcmdp_examples import machines

VERSION_1 = Path(__file__).with_name("version-1.plan")
TODAY = {f"m#{n}": "down" for n in range(1, 11)}


def test_from_the_bus_log_to_a_sensible_work_list(wcmdp):
    assert wcmdp("fit", shared("madison-buses/history.csv"), "--out", "fleet")[0] == 0
    upkeep = [f",{25 * band}k,keep,{-0.002293 * (5 * band + 2)},0" for band in range(13)]
    rows = ["type,state,action,reward,workshop", *upkeep, ",,replace,-3,1"]
    Path("fleet/actions.csv").write_text("\n".join(rows))
    Path("fleet/budgets.csv").write_text("budget,limit\nworkshop,2\n")
    assert wcmdp("plan", "fleet", "--out", "fleet.plan", "--steps", 400)[0] == 0
    flags = "--states", "fleet/arms.csv", "--out", "work.csv", "--budget", "workshop=5"
    code, out, _ = wcmdp("decide", "fleet.plan", *flags)
    assert code == 0
    assert "workshop 5 5" in " ".join(out.split())
    work = pd.read_csv("work.csv")
    miles = work["state"].str.rstrip("k").astype(int)
    assert list(work) == ["arm", "state", "action", "workshop", "advantage"]
    assert work["action"].tolist() == ["replace"] * 5 + ["keep"] * 157
    assert work["advantage"].is_monotonic_decreasing
    assert miles[:5].min() >= 250 > miles[5:].median()


def test_a_version_1_plan_opens_whole():
    plan = wm.load_plan(VERSION_1)
    model = wm.Model([machine("007", 3), machine("=b", 2)], [wm.Budget("crew", per_arm=0.4)])
    assert (plan.policy, plan.solution.model) == ("id", model)
    assert plan.solution.bound == pytest.approx(5 / 6)
    work = wm.decide(plan, dict.fromkeys(model.flat.arm_names(), "down"))
    assert work["arm"][work["action"] == "fix"].tolist() == ["007#2", "=b#2"]  # the first IDs
    assert work["advantage"][0] == pytest.approx(5 / 6)


def test_a_version_1_lagrangian_plan_keeps_every_arm_in_the_knapsack(tmp_path):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(tmp_path / "plan", "w") as edited:
        header = json.loads(old.read("plan.json")) | {"policy": "lagrangian", "options": {}}
        del header["arrays"]["options/order"]
        edited.writestr("plan.json", json.dumps(header))
        for key in header["arrays"]:
            edited.writestr(key, old.read(key))
    plan = wm.load_plan(tmp_path / "plan")
    assert plan._recipe.options["settle"] is False
    work = wm.decide(plan, dict.fromkeys(plan.solution.model.flat.arm_names(), "down"))
    assert (work["action"] == "fix").sum() == 2


@pytest.mark.parametrize(
    "policy",
    [
        "id",
        "erc",
        "lagrangian",
        functools.partial(wm.policy_class("priority"), scores=lambda arm, state: len(state)),
    ],
)
def test_a_saved_plan_decides_as_the_original_does(tmp_path, policy):
    plan = wm.plan(machines.model, policy, seed=3)
    plan.save(tmp_path / "plan")
    states = np.random.default_rng(0).choice(["good", "worn", "failed"], 60)
    today = pd.DataFrame({"arm": machines.model.flat.arm_names(), "state": states})
    saved = wm.decide(tmp_path / "plan", today[::-1], seed=1)
    pd.testing.assert_frame_equal(saved, wm.decide(plan, today, seed=1))


def test_a_randomised_policy_draws_afresh_unless_seeded():
    plan = wm.plan(workshop(), "random")
    assert len({wm.decide(plan, TODAY)["arm"][0] for _ in range(20)}) > 1
    assert len({wm.decide(plan, TODAY, seed=4)["arm"][0] for _ in range(3)}) == 1


def test_policies_that_a_plan_cannot_hold(tmp_path):
    class Mine(wm.policy_class("idle")):
        pass

    with pytest.raises(wm.PolicyError, match="needs memory between steps"):
        wm.plan(workshop(), "ftva")
    with pytest.raises(wm.PolicyError, match="'Mine' is not installed"):
        wm.plan(workshop(), Mine).save(tmp_path / "plan")
    assert not list(tmp_path.iterdir())


def test_every_slip_in_todays_states_is_named():
    rows = [*list(TODAY.items())[:8], ("m#1", "up"), ("m#11", "up"), ("m#9", "dwn")]
    with pytest.raises(wm.ModelError) as error:
        wm.decide(wm.plan(workshop(), "idle"), pd.DataFrame(rows, columns=["arm", "state"]))
    for words in "unknown arm 'm#11'", "'m#1' is repeated", "missing: 'm#10'", "state 'dwn'":
        assert words in str(error.value)


def rewritten(path, member, change):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return path


def test_a_newer_version_is_refused(tmp_path):
    def newer(header):
        return json.dumps(json.loads(header) | {"version": 99})

    with pytest.raises(wm.ModelError, match=r"version 99, newer.*Upgrade"):
        wm.load_plan(rewritten(tmp_path / "plan", "plan.json", newer))


def test_a_damaged_plan_is_refused(tmp_path):
    path, whole = tmp_path / "plan", VERSION_1.read_bytes()
    for content in b"", whole[:-40], whole.replace(b"007", b"008"), pickle.dumps([1]):
        path.write_bytes(content)
        with pytest.raises(wm.ModelError, match="damaged"):
            wm.load_plan(path)
    with zipfile.ZipFile(VERSION_1) as archive:
        members = [name for name in archive.namelist() if not name.startswith("options/")]
    for member in members:
        with pytest.raises(wm.ModelError, match="damaged"):
            wm.load_plan(rewritten(path, member, lambda data: b"\xff" * len(data)))


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan").write_text("yesterday's")
    plan = wm.plan(workshop(), "idle")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(wm.WcmdpError, match="No space left"):
        plan.save(tmp_path / "plan")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["yesterday's"]


def test_the_work_list_never_replaces_the_states(wcmdp):
    Path("today.csv").write_text("arm,state\n")
    assert (
        "is an input"
        in wcmdp("decide", VERSION_1, "--states", "today.csv", "--out", "today.csv")[2]
    )


def test_labels_and_limits_are_matched_by_name():
    actions = [wm.Action("rest", 0.0), wm.Action("work", 0.0, 1, {"crew": 1})]
    arms = [wm.Arm(name, [0.0, 1.0], actions) for name in ("Pump 1 ", "Pump\xa02")]
    plan = wm.plan(wm.Model(arms, [wm.Budget("crew", 2), wm.Budget("van", 1)]), "priority")
    today = pd.DataFrame({"arm": [arm.name for arm in arms], "state": [1.0, 0.0]})
    assert wm.decide(plan, today, limits=pd.Series({"van": 5, "crew": 1}))["crew"].sum() == 1


@pytest.mark.parametrize("wrong", [{"steps": 10**30}, {"policy": "lagrangean"}])
def test_wrong_settings_do_not_wait_for_the_solve(monkeypatch, wrong):
    model = wm.instances.instance_1(5)
    monkeypatch.delattr(wm.Model, "solve")
    with pytest.raises(wm.WcmdpError, match=r"steps|lagrangian"):
        wm.plan(model, **wrong)
