"""`decide` on a fitted plan: raw readings, ties, and trials of seldom-seen actions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import workshop
from patients import STATES, Patients

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


def scored_plan(sign):
    """One fix a step. With a `sign` of -1, high readings are the bad ones."""
    path = [(85, "none"), (75, "none"), (65, "none"), (62, "fix"), (88, "none")]
    rows = [(arm, t, 70 + sign * (x - 70), a) for arm in "ABC" for t, (x, a) in enumerate(path)]
    found = wm.fit(pd.DataFrame(rows, columns=["arm", "period", "state", "action"]), cuts=[70])
    good = "70 up" if sign > 0 else "under 70"
    actions = pd.DataFrame(
        [(None, "none", 0, 0), (None, "fix", 0, 1), (good, "none", 1, 0)],
        columns=["state", "action", "reward", "crew"],
    )
    budgets = pd.DataFrame({"budget": ["crew"], "limit": [1]})
    tables = found.transitions, actions, found.arms, budgets
    return wm.plan(wm.Model.from_tables(*tables, evidence=found.evidence), "lagrangian")


@pytest.mark.parametrize(("sign", "readings"), [(1, [69.9, 41, 85]), (-1, [70.1, 99, 55])])
def test_readings_are_banded_and_the_worst_is_served_first(sign, readings, tmp_path):
    scored_plan(sign).save(tmp_path / "plan")
    work = wm.decide(tmp_path / "plan", dict(zip("ABC", readings, strict=True)))
    assert work.query("action == 'fix'")["arm"].tolist() == ["B"]
    assert work.set_index("arm")["reading"].to_dict() == dict(zip("ABC", readings, strict=True))
    assert work.attrs["tied"] == 2


def test_the_command_says_how_many_tied(wcmdp, tmp_path):
    scored_plan(1).save(tmp_path / "plan")
    (tmp_path / "today.csv").write_text("arm,state\nA,69.9\nB,41\nC,70 up\n")
    for _ in range(2):  # it replaces its own list
        code, out, _ = wcmdp("decide", "plan", "--states", "today.csv", "--out", "work.csv")
        assert (code, "Tied: 2 arms" in out) == (0, True)


@pytest.fixture(scope="module")
def plan():
    patients = Patients(0, n=200, alike=True).call_for(12, worst_first=True)
    return wm.plan(patients.model(untried="call"), "lagrangian")


@given(st.integers(0, 10**6), st.floats(0.05, 1), st.integers(0, 20))
def test_trials_keep_to_their_share_the_budget_and_the_commitments(plan, seed, share, promised):
    rng = np.random.default_rng(seed)
    today = pd.DataFrame({"arm": range(200), "state": rng.choice(STATES, 200), "commit": None})
    today.loc[: promised - 1, "commit"] = "call"
    today.loc[100:150, "commit"] = "none"
    work = wm.decide(plan, today, explore=share, seed=seed)
    trials = work.query("trial == 'yes'")
    assert len(trials) == min(int(20 * share + 1e-9), 20 - promised)
    assert set(trials["state"]) <= {"well", "slipping"}
    assert work["calls"].sum() <= 20
    chosen = work.set_index(work["arm"].astype(int))["action"]
    assert today["commit"].dropna().eq(chosen[today["commit"].dropna().index]).all()
    assert work.equals(wm.decide(plan, today, explore=share, seed=seed))


def test_exploring_needs_evidence_and_a_share(plan):
    with pytest.raises(wm.SettingError, match="from 0 to 1"):
        wm.decide(plan, dict.fromkeys(range(200), "well"), explore=10)
    typed = wm.plan(workshop(count=1), "lagrangian")
    with pytest.raises(wm.ModelError, match="cannot explore"):
        wm.decide(typed, {"m": "up"}, explore=0.1)
