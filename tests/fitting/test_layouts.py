"""Records as they are kept: spells, logs of changes, vague readings and a file for each year."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import panels
import wcmdp_model as wm
from helpers import chances, log_of, shared

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")

SPELLS = pd.DataFrame(
    [(1, 0, 100, 1), (1, 100, 250, 1), (1, 250, 365, 0), (2, 0, 365, 0), (3, 0, 365, 1)],
    columns=["id", "tstart", "tstop", "status"],
)
AS_SPELLS = {"arm": "id", "entry": "tstart", "exit": "tstop", "failed": "status"}
BREAKERS = {"columns": {"entry": "entry", "exit": "time", "failed": "event"}, "step": 1}


def test_spells_give_failures_over_time_at_risk():
    found = chances(wm.fit(SPELLS, columns=AS_SPELLS, step=30))
    chance = 1 - np.exp(-3 / 1095 * 30)
    assert found.loc["ok", "failed"] == pytest.approx(chance, rel=1e-3)
    assert found.loc["failed", "failed"] == pytest.approx(chance, rel=1e-3)


def test_spells_read_as_visits_name_their_flags():
    with pytest.warns(wm.WcmdpWarning, match="--entry 'tstart' --exit 'tstop' --failed 'status'"):
        wm.fit(SPELLS, columns={"arm": "id", "period": "tstop", "state": "status"}, step=30)
    with pytest.raises(wm.ModelError, match="--exit 'tstop'"):
        wm.fit(SPELLS)


def test_a_list_of_failures_asks_for_the_register():
    days = ["2010-01-15", "2014-02-20", "2011-01-18", "2012-03-25"]
    breaks = pd.DataFrame({"arm": list("AABB"), "period": days, "state": "break"})
    with pytest.raises(wm.ModelError, match="register of all the arms"):
        wm.fit(breaks, step="1 year")


def test_circuit_breakers_without_ageing():
    with pytest.warns(wm.WcmdpWarning, match="give --ageing"):
        found = wm.fit(shared("circuit-breakers/circuit_breaker.csv"), **BREAKERS)
    assert chances(found).loc["ok", "failed"] == pytest.approx(0.00463, abs=5e-6)
    assert chances(found).loc["failed", "failed"] == 1


@pytest.fixture(scope="module")
def breakers():
    return wm.fit(shared("circuit-breakers/circuit_breaker.csv"), ageing=True, **BREAKERS)


def test_circuit_breakers_age_as_the_gompertz_law_says(breakers):
    risks = chances(breakers).loc[["10", "20", "40", "60"], "failed"]
    assert risks.tolist() == pytest.approx([0.00066, 0.00140, 0.00636, 0.02864], rel=0.01)


@pytest.mark.parametrize(("failure", "published"), [(900, 20.92), (500, 25.55), (100, 41.61)])
def test_circuit_breakers_are_replaced_at_the_published_ages(breakers, failure, published):
    moves = chances(breakers).to_dict("index")
    run = moves | {"failed": moves["0"]}
    actions = [
        wm.Action("run", run, lambda age: -failure * (age == "failed")),
        wm.Action("replace", lambda _: moves["0"], -10, only_in=list(moves.keys() - {"failed"})),
    ]
    arm = wm.Arm("breaker", list(moves), actions, start="0")
    values = wm.Model([arm], discount=np.exp(-0.04)).solve("decomposition").action_values(0)
    ages = [int(age) for age, (wait, new) in zip(moves, values, strict=True) if new > wait]
    assert min(ages) == pytest.approx(published, abs=2)


def test_lung_transplants_as_a_log_of_changes():
    path, columns = shared("lung-transplants/bos.csv"), {"arm": "ptnum", "period": "time"}
    published = [
        [0.7868, 0.1029, 0.0395, 0.0111, 0.0598],
        [0, 0.3660, 0.3209, 0.1544, 0.1586],
        [0, 0, 0.3638, 0.3911, 0.2451],
        [0, 0, 0, 0.6807, 0.3193],
    ]
    found = wm.fit(path, columns=columns, step=12, changes=True)
    assert chances(found).to_numpy()[:4] == pytest.approx(np.array(published), abs=1e-4)
    with pytest.warns(wm.WcmdpWarning, match="give --changes"):
        wm.fit(path, columns=columns, step=12)


@given(st.integers(0, 10**6))
def test_a_log_of_changes_gives_changes_over_time_at_risk(seed):
    rng, rows, moves, at_risk = np.random.default_rng(seed), [], np.zeros((3, 3)), np.zeros(3)
    for arm in range(12):
        time, state = 0.0, arm % 3
        while time < 10:
            rows.append((arm, time, state))
            stay, to = round(rng.uniform(0.5, 4), 3), (state + rng.integers(1, 3)) % 3
            at_risk[state] += min(stay, 10 - time)
            time = round(time + stay, 3)
            moves[state, to] += time < 10
            state = to
    rates = moves / at_risk[:, None]
    found = wm.fit(log_of(rows), step=1, changes=True, until=10)
    assert chances(found).to_numpy() == pytest.approx(expm(rates - np.diag(rates.sum(1))), abs=2e-3)


def test_two_changes_on_one_day_both_count():
    days = "2021-01-10", "2021-06-02", "2021-06-02"
    log = log_of(zip("AAA", days, ["good", "worn", "failed"], strict=True))
    found = wm.fit(log, changes=True, step="30 days")
    assert set(found.counts["next_state"]) >= {"failed"}
    assert chances(found).loc["worn", "failed"] > 0.9
    with pytest.raises(wm.ModelError, match="--changes"):
        wm.fit(log, step="30 days")


def test_a_reading_may_stand_for_several_states():
    truth = np.array([[0.8, 0.15, 0.05], [0, 0.8, 0.2], [0, 0, 1]])
    rng, rows = np.random.default_rng(0), []
    for arm in range(3000):
        state = 0
        rows.append((arm, 0, "well"))
        for step in range(1, 7):
            if (state := rng.choice(3, p=truth[state])) == 2:
                rows.append((arm, step, "dead"))
                break
            if step <= 2 or step == 6:
                rows.append((arm, step, ["well", "ill"][state] if step <= 2 else "alive"))
    found = wm.fit(log_of(rows), either={"alive": ["well", "ill"]}, exact="dead")
    assert chances(found).loc["ill", "dead"] == pytest.approx(0.2, abs=0.02)
    assert "alive" not in chances(found)
    with pytest.warns(wm.WcmdpWarning, match="--either 'alive=ill,well'"):
        wm.fit(log_of(rows))


def test_a_file_for_each_year_is_one_log(wcmdp, tmp_path):
    rows = [("A", 2020, 8), ("B", 2020, 7), ("A", 2021, 7), ("B", 2021, 7)]
    for year, table in log_of(rows).groupby("period"):
        table.to_csv(tmp_path / f"{year}.csv", index=False)
    assert wcmdp("fit", "2020.csv", "2021.csv", "--out", "model")[0] == 0
    fitted = pd.read_csv(tmp_path / "model/transitions.csv", dtype=str)
    assert fitted[["state", "next_state"]].to_numpy().tolist() == [["7", "7"], ["8", "7"]]


def test_minnesotas_twelve_files_fit_in_one_command(wcmdp, tmp_path):
    flags = "--arm SECNUM --period YEAR --state RQI --cuts 2.1,3.1 --out roads"
    assert wcmdp("fit", *panels.minnesota(), *flags.split())[0] == 0
    log = pd.concat(pd.read_csv(path) for path in panels.minnesota())
    years = log.groupby(["SECNUM", "YEAR"])["RQI"].mean().unstack()
    good = (years >= 3.1).to_numpy()[:, :-1] & years.notna().to_numpy()[:, 1:]
    fitted = pd.read_csv(tmp_path / "roads/transitions.csv").set_index(["state", "next_state"])
    assert fitted.loc[("3.1 up", "3.1 up"), "probability"] == pytest.approx(
        (years >= 3.1).to_numpy()[:, 1:][good].mean(), abs=0.005
    )


def test_month_and_year_codes_are_dates_or_are_refused():
    rng, rows = np.random.default_rng(0), []
    for arm in range(600):
        grade, month = 9, rng.integers(1, 13)
        for year in range(1995, 2012):
            if (year + arm) % 2 == 0:
                rows.append((arm, int(f"{month}{year % 100:02}"), grade))
            grade -= grade > 4 and rng.random() < 0.1
    with pytest.raises(wm.WcmdpError, match="--dates month-first"):
        wm.fit(log_of(rows), step=1)
    found = chances(wm.fit(log_of(rows), step="1 year", dates="month-first"))
    assert found.loc["9", "8"] == pytest.approx(0.1, abs=0.015)
    assert not np.triu(found.to_numpy(), 1).any()


def test_evidence_is_counted_in_pairs_and_time_at_risk():
    rng = np.random.default_rng(1)
    rows = [
        (arm, round(time, 3), rng.choice(["low", "mid", "high"]))
        for arm in range(12)
        for time in rng.uniform(0.6, 1.4, 5).cumsum()
    ]
    watched = log_of(rows).groupby("arm")["period"].agg(np.ptp).sum()
    assert wm.fit(log_of(rows), step=1).counts["count"].sum() == pytest.approx(watched, rel=0.02)


def pumps():
    weeks = pd.date_range("2024-01-08", periods=8, freq="7D").strftime("%Y-%m-%d")
    cycle = [("good", "run"), ("worn", "run"), ("worn", "run"), ("failed", "fix")]
    rows = [
        (name, week, *cycle[(step + shift) % 4])
        for shift, name in enumerate(["North Pump", "South Pump", "East Pump", "West Pump"])
        for step, week in enumerate(weeks)
    ]
    return pd.DataFrame(rows, columns=["arm", "period", "state", "action"])


def test_a_stray_year_is_named():
    log = pumps()
    log.loc[3, "period"] = log.loc[3, "period"].replace("2024", "2204")
    with pytest.raises(wm.ModelError, match="2204"):
        wm.fit(log)


def test_a_doubled_space_makes_no_new_arm_in_silence():
    log = pumps()
    log.loc[3, "arm"] = "North  Pump"
    with pytest.warns(wm.WcmdpWarning, match="North  Pump"):
        wm.fit(log)


def test_a_state_that_is_always_fixed_gives_a_model_that_states_its_assumption(tmp_path):
    wm.fit(pumps()).save(tmp_path)
    assert "assumes that such an arm stays as it is" in " ".join(str(wm.load(tmp_path)).split())


def test_a_column_called_type_may_be_no_type():
    log = log_of([("A", 1, "pass"), ("A", 2, "fail"), ("A", 3, "pass")])
    log["type"] = ["routine", "complaint", "routine"]
    with pytest.raises(wm.ModelError, match="--type none"):
        wm.fit(log)
    assert wm.fit(log, columns={"type": None}).arms["type"].tolist() == ["all"]


def test_a_death_with_the_highest_code_still_counts():
    paths = [[90, 70, 40, 40, 999], [90, 90, 70, 999], [70, 40, 999], [90, 70, 70, 40]]
    log = log_of((arm, *each) for arm, path in enumerate(paths) for each in enumerate(path))
    found = wm.fit(log, cuts=[50, 80, 999], exact="999 up", one_way=True)
    assert chances(found).loc["under 50", "999 up"] == pytest.approx(2 / 3)
