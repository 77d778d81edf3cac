import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import wcmdp_model as wm
from helpers import solve
from timed import any_timed_arrays
from wcmdp_model.drawing.style import rendered


def backlog(count=100, **time):
    """Work mends a broken arm for good, so each step mends exactly its limit."""
    wait = wm.Action("wait", lambda state: state, [0, 1])
    mend = wm.Action("mend", "sound", cost={"crew": 1}, only_in="broken")
    start = {"broken": count - 10, "sound": 10}
    arm = wm.Arm("pipe", ["broken", "sound"], [wait, mend], count, start, terminal=[0, 5])
    return solve(wm.Model([arm], [wm.Budget("crew", [30, 20, 10])], **time))


def decay(count=400, **time):
    wait = wm.Action("wait", [[0.8, 0.2], [0, 1]], [1, 0])
    return solve(wm.Model([wm.Arm("atom", ["whole", "split"], [wait], count)], **time))


def test_a_backlog_is_worked_off_as_the_limits_allow():
    solution = backlog(horizon=4, discount=0.5)
    table = wm.forecast(solution, replications=2)
    sound, mended = [0.1, 0.4, 0.6, 0.7, 0.8], [30, 20, 10, 10, np.nan]
    expected = {
        "state: sound": sound,
        "low state: sound": sound,
        "idle state: sound": [0.1] * 5,
        "action: mend": mended,
        "idle action: wait": [100] * 4 + [np.nan],
        "spent: crew": mended,
        "limit: crew": mended,
        "reward": [*sound[:4], np.nan],
        "total": np.cumsum([0.1, 0.4 / 2, 0.6 / 4, 0.7 / 8, 5 * 0.8 / 16]),
    }
    assert type(table) is pd.DataFrame
    assert (table.index.name, list(table.index)) == ("step", [0, 1, 2, 3, 4])
    for column, figures in expected.items():
        np.testing.assert_allclose(table[column], figures, err_msg=column)
    assert table["total"].iloc[-1] == pytest.approx(solution.bound)
    early = wm.forecast(solution, steps=2, replications=2)
    assert early["total"].tolist() == pytest.approx([0.1, 0.3, 0.3])


@pytest.mark.parametrize(("time", "steps"), [({}, 100), ({"discount": 0.8}, 21)])
def test_with_no_horizon_it_looks_as_far_as_matters(time, steps):
    table = wm.forecast(decay(**time), replications=10)
    assert table["state: whole"].tolist() == pytest.approx(0.8 ** np.arange(steps + 1), abs=0.025)
    assert table["total"].iloc[-1] == pytest.approx(1 / (1 - 0.8 * time.get("discount", 1)), 0.04)


def test_the_band_is_the_binomials():
    table = wm.forecast(decay(horizon=4), replications=300)
    for side, tail in ("low", 0.05), ("high", 0.95):
        exact = binom.ppf(tail, 400, 0.8 ** np.arange(5)) / 400
        assert table[f"{side} state: whole"].tolist() == pytest.approx(exact, abs=0.009)


@pytest.mark.parametrize("runs", [3, 19])
def test_a_band_from_few_runs_still_holds_nine_in_ten(runs):
    solution, held = decay(horizon=1), []
    for seed in range(60):
        end = wm.forecast(solution, "idle", replications=runs, seed=seed).iloc[-1]
        band = 400 * end[["low state: whole", "high state: whole"]].to_numpy() + [-1e-9, 1e-9]
        held.append(np.diff(binom.cdf(band, 400, 0.8)))
    assert np.mean(held) == pytest.approx(0.9, abs=0.05)


@settings(max_examples=6)
@given(any_timed_arrays(horizon=st.just(3)))
def test_the_figures_add_up_and_agree_with_simulate(arrays):
    solution = solve(wm.Model.from_arrays(**arrays))
    table = wm.forecast(solution, "random", replications=3, seed=7)
    result = wm.simulate(solution, "random", replications=3, seed=7)
    assert table["total"].iloc[-1] == pytest.approx(result.mean)
    np.testing.assert_allclose(table.filter(regex="^state").sum(axis=1), 1)
    np.testing.assert_allclose(table.filter(regex="^action").sum(axis=1)[:3], solution.model.n_arms)
    for name in solution.prices:
        assert (table[f"high spent: {name}"] <= table[f"limit: {name}"])[:3].all()


def test_only_the_seed_changes_the_result():
    solution = decay(horizon=3)
    first, again, other = (
        wm.forecast(solution, replications=5, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_labels_never_collide_and_types_share_them():
    def arm(name, states):
        return wm.Arm(name, states, [wm.Action("reward", lambda state: state)], start=states[-1])

    odd = ["reward", "step", "low state: step", "_$\\frac{$", 1]
    solution = solve(wm.Model([arm("a", odd), arm("b", ["1"])], [wm.Budget("total", 0)], 1))
    table = wm.forecast(solution, replications=2)
    assert table.columns.is_unique
    assert table["state: 1"].tolist() == [1, 1]
    assert b"Budget: total" in rendered(wm.plot_forecast(table), "svg")


def test_states_can_be_grouped_and_many_are_drawn_as_a_map():
    walk = wm.Action("walk", lambda state: min(state + 1, 299))
    solution = solve(wm.Model([wm.Arm("walker", range(300), [walk])], horizon=30))
    table = wm.forecast(solution, replications=2, by=lambda state: "far" if state > 9 else "near")
    assert table["state: near"].tolist() == [1] * 10 + [0] * 21
    (image,) = wm.plot_forecast(wm.forecast(solution, replications=2)).axes[0].images
    np.testing.assert_array_equal(image.get_array(), np.eye(31))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 5}, "horizon of 4"),
        ({"replications": 1}, "replications"),
        ({"replications": 10**14}, "fewer steps or replications"),
        ({"by": "type"}, "by must be a function"),
        ({"policy": "lagrangien"}, "Did you mean"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(wm.WcmdpError, match=message):
        wm.forecast(backlog(horizon=4), **options)
