"""`fit` warns when a log speaks against its model, and keeps quiet when the log does not."""

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from helpers import chances, log_of
from known_truth import KINDS, Fleet
from patients import Patients

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


def said(log, **options):
    return " ".join(wm.fit(log, **options).warnings)


def walk(moves_in, n, periods, start, seed=0):
    """A synthetic log, whose arms move by the matrix `moves_in(period)`."""
    rng, rows = np.random.default_rng(seed), []
    states = rng.choice(len(start), n, p=start)
    for period in periods:
        rows += [(arm, period, state) for arm, state in enumerate(states)]
        sums = np.cumsum(moves_in(period), 1)[states, :-1]
        states = (rng.random((n, 1)) > sums).sum(1)
    return log_of(rows)


@pytest.mark.parametrize("kind", ["small", "large", "with gaps"])
def test_a_log_that_suits_the_model_seldom_gets_a_warning(kind):
    warned = [bool(said(Fleet(seed, *KINDS[kind]).log, step=1, idle="none")) for seed in range(10)]
    assert sum(warned) <= 2


def test_one_way_contradicts_a_steady_fleet():
    moves = [[0.9, 0.1, 0], [0, 0.83, 0.17], [0.3, 0, 0.7]]
    log = walk(lambda _: moves, 300, range(2010, 2022), [0.52, 0.31, 0.17])
    assert "contradicts the log" in said(log, one_way=True, best="low")
    assert not said(log)


def test_two_years_of_rerating_are_named():
    def moves_in(year):
        lifted = 0.3 * (year in (2019, 2020))
        return [[0.96, 0.04, 0], [lifted, 0.99 - lifted, 0.01], [0, 0, 1]]

    log = walk(moves_in, 1500, range(2012, 2025), [0.5, 0.45, 0.05])
    assert "Some periods differ from the rest: those from 2019, 2020." in said(log)


def test_wearing_out_shows_that_age_matters():
    lives = np.random.default_rng(0).integers(8, 13, 20)
    rows = [
        (arm, age, "failed" if age == life else "ok")
        for arm, life in enumerate(lives)
        for age in range(life + 1)
    ]
    assert "Age matters" in said(log_of(rows))


def test_an_action_that_seems_to_do_harm_is_named_with_the_likely_cause():
    rng, rows = np.random.default_rng(0), []
    for arm in range(200):
        ill = False
        for period in range(12):
            at_risk = rng.random() < 0.3
            rows.append((arm, period, "ill" if ill else "well", "treat" if at_risk else "none"))
            ill = rng.random() < (0.6 if ill else 0.3 if at_risk else 0.1)
    warnings = said(pd.DataFrame(rows, columns=["arm", "period", "state", "action"]))
    assert "'treat' seems to do harm: from 'well', the chance of 'ill'" in warnings
    assert "staff chose arms that were already at risk" in warnings


def test_a_placebo_is_named():
    log = Patients(0, n=100, placebo=True, alike=True).call_for(10).log()
    assert "no clear effect of 'call'" in said(log)


def test_arms_that_differ_are_noticed():
    assert "Try --by arm" in said(Patients(0).call_for(30).log())
    assert not said(Patients(0, alike=True).call_for(30).log())


def test_an_untried_action_borrows_its_effect():
    log = Patients(0, alike=True).call_for(20, worst_first=True).log().query("period > 0")
    assert list(chances(wm.fit(log), "call").index) == ["lapsed"]
    found = wm.fit(log, untried="call")
    assert (chances(found, "call")["well"] > chances(found)["well"]).all()
    assert "borrowed from other states" in set(found.thin["estimate"])
    with pytest.raises(wm.SettingError, match="Did you mean 'call'"):
        wm.fit(log, untried="cal")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_bad_period_in_a_log_of_changes_is_named_alone():
    rng, rows = np.random.default_rng(0), []
    for arm in range(1500):
        failure = rng.uniform(0, 1) if arm % 2 else rng.exponential(10)
        rows += [(arm, 0, "good"), (arm, min(failure, 6), "failed" if failure < 6 else "good")]
    assert "Some periods differ from the rest: those from 0." in said(log_of(rows), changes=True)
