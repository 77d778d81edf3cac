"""The app's guards, words and choices, without a browser."""

import sys

import psutil
import pytest

import wcmdp_model as wm
from helpers import workshop
from serving import Served
from wcmdp_app.changes import Known, changed, check_commitment, choices
from wcmdp_app.wording import in_page_terms


@pytest.fixture
def served(tmp_path):
    workshop().save(tmp_path / "roads")
    with Served(tmp_path / "roads") as server:
        yield server


def test_the_guards(served):
    listening = psutil.Process(served.process.pid).net_connections()
    assert {own.laddr.ip for own in listening if own.status == "LISTEN"} == {"127.0.0.1"}
    assert served.call("GET", "/api/model")[0] == 200
    for token in "", "é", served.token[:-1]:
        assert served.call("GET", "/api/model", **{"X-Token": token})[0] == 403
        assert served.call("DELETE", "/api/job", **{"X-Token": token})[0] == 403
    assert served.call("GET", "/")[0] == 403
    for path in "/api/model", f"/?token={served.token}", "/assets/page.js":
        assert served.call("GET", path, Host="elsewhere.example")[0] == 400
    assert served.call("GET", "/assets/server.py")[0] == 404
    assert served.call("GET", "/api/scenarios/..%2Froads/programme")[0] == 404
    for body in [1], {"name": ""}, {"name": "x", "changes": {"arms": []}}:
        assert served.call("POST", "/api/scenarios", body)[0] == 400


def test_without_the_extra_the_command_says_what_to_install(wcmdp, monkeypatch):
    monkeypatch.delitem(sys.modules, "wcmdp_app.server", raising=False)
    monkeypatch.setitem(sys.modules, "waitress", None)
    code, _, error = wcmdp("app", "model.py")
    assert code != 0
    assert 'pip install "wcmdp-model[app]"' in " ".join(error.split())


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("An arm named 'a --b arm' at step 2.", "A road named 'a --b arm' at 2029."),
        ("Today's 3 arms wait. Run `wcmdp fit` again. Look.", "Today's 3 roads wait. Look."),
        ("Check arms.csv (horizon=, --horizon).", "Check arms.csv."),
        ("Give at_least for 2 steps.", "Give “at least” for 2 years."),
    ],
)
def test_messages_are_put_in_the_pages_terms(said, shown):
    assert in_page_terms(said, wm.Words("road", "year", 2027)) == shown


def test_every_condition_that_is_offered_can_be_a_target():
    states, wear = ["up", "down"], [[0.5, 0.5], [0.5, 0.5]]
    actions = [wm.Action("wait", wear, [1, 0]), wm.Action("fix", "up", [1, 0], {"crew": 1})]
    hidden = wm.hidden(wm.Arm("pump", states, actions, count=2), seen_by=["fix"], memory=3)
    model = wm.Model([hidden], [wm.Budget("crew", 1)])
    offered = choices(model)["states"]
    assert offered == ["last seen up", "last seen down"]
    target = {"name": "known", "states": offered, "at_least": 1}
    assert changed(model, {"targets": [target]}).solve().bound == pytest.approx(model.solve().bound)


def test_a_commitment_is_checked_against_the_season():
    wear = wm.by_signal({"winter": [[0.5, 0.5], [0, 1]], "summer": [[0.9, 0.1], [0, 1]]})
    in_summer = wm.by_signal({"winter": [], "summer": ["poor"]})
    actions = [wm.Action("wait", wear), wm.Action("pave", "good", 0, {"crew": 1}, in_summer)]
    road, seasons = wm.Arm("road", ["good", "poor"], actions), wm.Signal("s", ["winter", "summer"])
    model = wm.Model([road], [wm.Budget("crew", 1)], 6, signal=seasons)

    assert "is 77.5%" in check_commitment(
        model, {}, ["road", 3, "pave"], None
    )  # 1 - 0.5 * 0.9 * 0.5
    assert "is 50%" in check_commitment(model, {}, ["road", 3, "pave"], Known(2, "good"))
    assert check_commitment(model, {}, ["road", 3, "pave"], Known(0, "poor")) == ""
    earlier = {"commitments": [["road", 1, "pave"]]}
    assert "is 50%" in check_commitment(model, earlier, ["road", 3, "pave"], Known(0, "poor"))
    with pytest.raises(wm.SettingError, match="does not allow that work at that time"):
        check_commitment(model, {}, ["road", 2, "pave"], Known(0, "poor"))
    assert choices(model)["signal"] is None  # today's step says which season it is


def test_a_scenario_keeps_windows_and_side_constraints(tmp_path):
    oil = wm.SideConstraint("oil", lambda arm, state, action: 40 * (action == "fix"), at_most=50)
    wait = wm.Action("wait", [[0.7, 0.3], [0, 1]], [1, 0])
    pump = wm.Arm("pump", ["up", "down"], [wait, wm.Action("fix", "up", 0, {"crew": 1})], 10)
    model = wm.Model([pump], [wm.Budget("crew", 4, every=2)], 4, side_constraints=[oil])
    assert choices(model)["budgets"][0]["limits"][:4] == [4, 4, 4, 4]
    cut = changed(model, {"limits": {"crew": [4, 4, 1, 1]}})
    assert [cut.limits_at(step)[0] for step in range(4)] == [4, 0, 1, 0]
    assert cut.side_constraints == model.side_constraints
    with pytest.raises(wm.SettingError, match="windows of 2 steps"):
        changed(model, {"limits": {"crew": [4, 3, 4, 4]}})
    model.save(tmp_path / "pumps")
    with Served(tmp_path / "pumps") as server:
        assert server.solve("cut", limits={"crew": [4, 4, 1, 1]})["state"] == "done"
