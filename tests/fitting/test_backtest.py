"""The backtest, against shares counted here, and on real panels."""

import numpy as np
import pandas as pd
import pytest

import panels
import wcmdp_model as wm
from helpers import log_of
from known_truth import KINDS, Fleet

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


@pytest.fixture(scope="module")
def log():
    return Fleet(0, *KINDS["large"]).log


def test_what_happened_and_nothing_changes_are_the_logs_own_shares(log):
    table = wm.backtest(log, [4, 6]).table
    shares = pd.crosstab(log["period"].to_numpy(), log["state"].to_numpy(), normalize="index")
    assert set(table["origin"]) == {"4", "6"}
    for _, row in table.iterrows():
        own = shares[int(row["state"])]
        assert row["happened"] == pytest.approx(own[int(row["period"])])
        assert row["nothing changes"] == pytest.approx(own[int(row["origin"])])


def test_the_forecast_does_not_see_past_its_origin():
    rng = np.random.default_rng(0)
    flips = rng.random((400, 10)) < np.where(np.arange(10) <= 5, 0.02, 0.5)
    states = np.maximum.accumulate(flips, 1).astype(int)
    log = log_of((arm, t, state) for (arm, t), state in np.ndenumerate(states))
    found = wm.backtest(log, 5)
    last = found.table.iloc[-1]
    assert last["forecast"] == pytest.approx(1 - 0.98**10, abs=0.04)
    assert last["happened"] > 0.9
    assert "Do not trust" in found.verdict


def test_the_same_seed_gives_the_same_backtest(log):
    assert wm.backtest(log, 5, seed=3).table.equals(wm.backtest(log, 5, seed=3).table)


def test_bad_settings_are_refused(log):
    with pytest.raises(wm.SettingError, match="The log runs from 0 to 10"):
        wm.backtest(log, 10)
    with pytest.raises(wm.SettingError, match="Did you mean 'one_way'"):
        wm.backtest(log, oneway=True)
    with pytest.raises(wm.ModelError, match="too short"):
        wm.backtest(log.query("period < 2"))


def test_the_command_writes_a_table_and_a_picture(wcmdp, log, tmp_path):
    log.to_csv(tmp_path / "log.csv", index=False)
    for _ in range(2):  # it replaces its own files
        code, out, _ = wcmdp("backtest", "log.csv", "--out", "b.csv", "--out", "b.png")
        assert code == 0
    assert "The bands can be trusted" in " ".join(out.split())
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(tmp_path / "b.csv")["happened"].between(0, 1).all()


def test_the_bands_hold_on_real_panels():
    found = dict(panels.backtests())
    together = panels.together(found.items())
    assert 0.8 <= together.held <= 0.97
    assert (together.table["high"] - together.table["low"]).mean() < 0.2
    assert min(found["Ontario's bridges"].held, found["Minnesota's roads"].held) >= 0.8


def test_one_way_fails_its_backtest_on_ontario():
    found = wm.backtest(panels.ontario(), 2006, one_way=True, **panels.ONTARIO)
    poor = found.table.query("state == 'under 60' and period == '2012'").iloc[0]
    assert poor["happened"] < 0.06 < 0.12 < poor["forecast"]
    assert '"Nothing changes" beats the forecast' in found.verdict
