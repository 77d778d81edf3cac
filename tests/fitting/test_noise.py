"""Noisy readings are told from arms that differ, and promise no gain. The logs are synthetic."""

import pandas as pd
import pytest

import misread
import wcmdp_model as wm

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


def findings(log, **options):
    said = " ".join(wm.fit(log, idle="wait", **options).warnings)
    return "look noisy" in said, "no gain is promised" in said


@pytest.mark.parametrize(
    ("truth", "noisy", "withheld"),
    [
        ({"effect": 0.3}, False, False),
        ({"effect": 0.3, "spread": 1}, False, False),
        ({"noise": 0.1, "effect": 0.3, "calls": "random"}, True, False),
        ({"noise": 0.1, "states": 3, "calls": "mostly"}, True, True),
        ({"noise": 0.1, "calls": "bad"}, True, True),
    ],
)
def test_noise_is_told_from_differences_and_from_true_effects(truth, noisy, withheld):
    assert findings(misread.log(0, 200, **truth)) == (noisy, withheld)


def test_one_way_turns_noise_into_an_effect_even_of_random_calls():
    log = misread.log(0, 200, noise=0.1, calls="random")
    assert findings(log, one_way=True, best="low") == (True, True)


@pytest.mark.parametrize("by", ["type", "arm"])
def test_a_placebo_promises_no_gain(by, tmp_path):
    found = wm.fit(misread.log(0, 100, noise=0.18), by=by)
    assert "Try --by arm" not in str(found.warnings)
    found.save(tmp_path)
    pay = [(s, a, 1 - s, int(a == "call")) for s in (0, 1) for a in ("wait", "call")]
    actions = pd.DataFrame(pay, columns=["state", "action", "reward", "capacity"])
    actions.to_csv(tmp_path / "actions.csv", index=False)
    solution, runs = wm.load(tmp_path).solve(), {"steps": 20, "replications": 20, "workers": 1}
    table = wm.forecast(solution, "lagrangian", **runs)
    assert table["low gain"].max() == 0
    assert "noisy readings" in table.attrs["bands"]
    assert wm.forecast(solution, "lagrangian", as_fitted=True, **runs)["low gain"].iloc[-1] > 0


def test_the_backtest_gives_the_share_of_wrong_readings_and_no_blessing():
    verdict = wm.backtest(misread.log(0, 300, noise=0.1), origins=18).verdict
    assert "can be trusted" not in verdict
    assert int(verdict.split("as if about ")[1].split("%")[0]) == pytest.approx(10, abs=2)
