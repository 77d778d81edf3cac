"""`fit` by a signal or by season, on synthetic logs with a known truth."""

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm


def log_of(periods, risks, arms=300, **columns):
    """A failed arm is as good as new at the next step."""
    rng, down, rows = np.random.default_rng(0), np.zeros(arms, bool), []
    for at, (period, risk) in enumerate(zip(periods, risks, strict=True)):
        shared = {name: own[at] for name, own in columns.items()}
        states = np.where(down, "down", "up")
        rows.append(pd.DataFrame({"arm": range(arms), "period": period, "state": states, **shared}))
        down = ~down & (rng.random(arms) < risk)
    return pd.concat(rows)


def failing(found):
    moves = found.transitions.query("state == 'up' and next_state == 'down'")
    return moves.set_index("signal")["probability"].to_dict()


def test_weather_and_its_own_chain(wcmdp):
    weather = ["calm", "calm", "calm", "storm"] * 15
    log = log_of(range(60), [0.3 if w == "storm" else 0.02 for w in weather], weather=weather)
    assert failing(wm.fit(log, signal="weather")) == pytest.approx(
        {"calm": 0.02, "storm": 0.3}, rel=0.1
    )
    log.to_csv("log.csv", index=False)
    for _ in range(2):
        assert wcmdp("fit", "log.csv", "--signal", "weather", "--out", "grid")[0] == 0
    signal = wm.load("grid").signal
    assert (signal.name, signal.start) == ("weather", "storm")
    assert signal.to == pytest.approx(np.array([[2 / 3, 1 / 3], [1, 0]]))


@pytest.mark.parametrize(
    ("frequency", "risky", "name"),
    [("MS", lambda d: d.month == 2, "Feb"), ("D", lambda d: d.weekday() == 0, "Mon")],
)
def test_seasons(frequency, risky, name):
    dates = pd.date_range("2019-06-01", periods=49, freq=frequency)
    found = wm.fit(log_of(dates, [0.4 if risky(day) else 0.05 for day in dates]), seasons=True)
    chances = failing(found)
    assert chances.pop(name) == pytest.approx(0.4, abs=0.04)
    assert list(chances.values()) == pytest.approx([0.05] * len(chances), abs=0.025)
    assert found.signal["start"][0] == dates[-1].strftime("%b" if frequency == "MS" else "%a")


def test_a_signal_must_be_shared():
    log = log_of(range(4), [0.3] * 4, arms=10).assign(soil=lambda log: log["arm"] % 2)
    with pytest.raises(wm.ModelError, match=r"in the same period.*--features"):
        wm.fit(log, signal="soil")
    with pytest.raises(wm.SettingError, match="needs dates"):
        wm.fit(log, seasons=True)
