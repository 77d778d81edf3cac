"""Failures as they are kept: grouped, inspected, repaired or listed. All synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import wcmdp_model as wm
from helpers import chances
from wcmdp_model.fitting.estimators.log_linear import minimised

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")

LIVES = {"exit": "stop", "failed": "broke"}
SPELLS = LIVES | {"entry": "start"}
BOUNDS = {"last_ok": "lower", "exit": "upper"}
WATCHED = {"arm": "pipe", "entry": "since", "exit": "until"}
GROUPED = pd.DataFrame({"stop": [1, 2, 4, 5, 5], "broke": [1, 1, 1, 1, 0], "n": [4, 0, 9, 7, 80]})
PIPES = pd.DataFrame({"pipe": list("ABCD"), "since": [2010, 2010, 2012, 2016], "until": 2020})
BREAKS = pd.DataFrame({"pipe": list("ACAA"), "year": [2017, 2015, 2012, 2017]})


def fit(log, columns, **options):
    return wm.fit(log, columns=columns, **{"step": 1} | options)


def rate(found):
    return -np.log1p(-chances(found).loc["ok", "failed"])


def said(found):
    return " ".join(found.warnings)


def repaired(seed, arms, expected, power=1, years=15, oldest=0):
    """Spells of arms whose cumulative hazard is `expected(rng)` × (age / years) ** `power`."""
    rng, rows = np.random.default_rng(seed), []
    for arm in range(arms):
        age = int(rng.integers(oldest + 1))
        low, high = (np.array([age, age + years]) / years) ** power
        breaks = rng.uniform(low, high, rng.poisson(expected(rng) * (high - low)))
        ends = [*(years * np.sort(breaks) ** (1 / power)).round(3), age + years]
        for turn, (start, stop) in enumerate(zip([age, *ends], ends, strict=False)):
            rows.append((arm, start, stop, int(turn < len(breaks))))
    return pd.DataFrame(rows, columns=["arm", "start", "stop", "broke"])


def inspected(lives, every, last):
    lower = np.minimum(lives // every * every, last)
    return pd.DataFrame({"lower": lower, "upper": np.where(lives < last, lower + every, np.nan)})


@pytest.mark.parametrize("scale", [1, 0.37, 1e-4, 10**6])
def test_counts_and_weights_give_weighted_failures_over_time(scale):
    found = fit(GROUPED.assign(n=GROUPED["n"] * scale), LIVES | {"count": "n"})
    assert rate(found) == pytest.approx(20 / 475, rel=1e-4)
    if scale >= 1:
        assert found.arms.get("count", np.ones(len(found.arms))).sum() == 100 * scale


@pytest.mark.parametrize("scale", [1, 1.5])
def test_counts_with_ages_are_the_rows_written_out(scale):
    grouped = fit(GROUPED.assign(n=GROUPED["n"] * scale), LIVES | {"count": "n"}, ageing=True)
    written = fit(GROUPED.loc[GROUPED.index.repeat(GROUPED["n"])], LIVES, ageing=True)
    assert chances(grouped).to_numpy() == pytest.approx(chances(written).to_numpy(), abs=1e-4)


@pytest.mark.parametrize("counts", [[90, 10, 5], [4.5, 0.5, 1]])
def test_counts_on_readings(counts):
    sheet = pd.DataFrame({"arm": list("abc"), "n": counts, "y1": ["good", "good", "worn"]})
    found = wm.fit(sheet.assign(y2=["good", "worn", "worn"]), columns={"count": "n"})
    assert chances(found).loc["good", "worn"] == pytest.approx(0.1)


def test_a_negative_count_is_named():
    with pytest.raises(wm.ModelError, match="'n': a count or a weight cannot be negative"):
        fit(GROUPED.assign(n=-1), LIVES | {"count": "n"})


def test_failures_between_inspections_give_the_share_of_intervals_that_failed():
    log = inspected(np.random.default_rng(0).exponential(10, 400), 4, 12)
    failed = log["upper"].notna()
    right = -np.log1p(-failed.sum() / (log["lower"].sum() / 4 + failed.sum())) / 4
    assert rate(fit(log, BOUNDS)) == pytest.approx(right, rel=1e-3)
    left_censored = log.replace({"lower": {0: None}}).fillna({"upper": np.inf})
    assert rate(fit(left_censored, BOUNDS)) == pytest.approx(right, rel=1e-3)
    flagged = log.assign(broke=failed.astype(int), upper=log["upper"].fillna(12))
    assert rate(fit(flagged, BOUNDS | {"failed": "broke"})) == pytest.approx(right, rel=1e-3)
    as_spells = flagged.rename(columns={"lower": "start", "upper": "stop"})
    assert "--last-ok 'start'" in said(fit(as_spells, SPELLS))
    with pytest.raises(wm.ModelError, match="--last-ok 'lower'"):
        fit(log.assign(broke=failed), {"entry": "lower", "exit": "upper", "failed": "broke"})


def test_one_inspection_of_each_arm():
    log = pd.DataFrame({"stop": [5, 5], "broke": [1, 0], "n": [30, 70]})
    found = fit(log, LIVES | {"last_ok": "none", "count": "n"})
    assert rate(found) == pytest.approx(-np.log(0.7) / 5, rel=1e-3)


def test_exact_and_bounded_failures_mix():
    log = pd.DataFrame({"lower": [2.5, 1, 0, 6], "upper": [2.5, 4, 2, None]})

    def loss(r):
        return 9.5 * r - np.log(r * np.expm1(-3 * r) * np.expm1(-2 * r))

    right = optimize.minimize_scalar(loss, bounds=(0.01, 2)).x
    assert rate(fit(log, BOUNDS)) == pytest.approx(right, rel=1e-3)


def test_inspections_with_ages_agree_with_scipy():
    log = inspected(10 * np.random.default_rng(1).weibull(2, 600), 3, 12)
    failed = log["upper"].notna()
    censored = stats.CensoredData(interval=log[failed].to_numpy(), right=log["lower"][~failed])
    law = stats.weibull_min(*stats.weibull_min.fit(censored, floc=0))
    right = 1 - law.sf([3, 9]) / law.sf([2, 8])
    found = chances(fit(log, BOUNDS, ageing=True)).loc[["2", "8"], "failed"]
    assert found.to_numpy() == pytest.approx(right, rel=2e-3)
    assert "age matters" in said(fit(log, BOUNDS))


def test_a_minimal_repair_keeps_the_age(tmp_path):
    log = repaired(0, 300, lambda _: 2, power=3, years=20)
    found = fit(log, SPELLS, ageing=True)
    shape = log["broke"].sum() / np.log(20 / log.query("broke == 1")["stop"]).sum()  # Crow, 1974
    right = -np.expm1(-log["broke"].sum() / 300 * (1 - 0.95**shape))
    moves = chances(found)
    assert moves.loc[["19", "failed at 19"], "failed at 20"].tolist() == pytest.approx(
        [right] * 2, rel=1e-3
    )
    assert not found.warnings
    found.save(tmp_path)
    assert len(wm.load(tmp_path).arms[0].states) == 42
    lengths = log.assign(stop=log["stop"] - log["start"])
    again = fit(lengths, LIVES, ageing=True, repair="minimal")
    assert chances(again).to_numpy() == pytest.approx(moves.to_numpy(), abs=1e-4)
    renewed = chances(fit(log, SPELLS, ageing=True, repair="renewal")).to_numpy()
    assert renewed == pytest.approx(chances(fit(lengths, LIVES, ageing=True)).to_numpy(), abs=1e-4)


def test_a_register_and_its_failures_in_either_way():
    assert rate(fit(PIPES, WATCHED, events=BREAKS)) == pytest.approx(4 / 32, rel=1e-3)
    both = fit([BREAKS, PIPES], WATCHED | {"failed": "year"})
    assert rate(both) == pytest.approx(4 / 32, rel=1e-3)
    assert not both.warnings


def test_a_list_may_count_its_failures():
    yearly = BREAKS.value_counts().reset_index()
    found = fit(PIPES, WATCHED | {"count": "count"}, events=yearly)
    assert rate(found) == pytest.approx(4 / 32, rel=1e-3)
    assert "give --count 'count'" in said(fit(PIPES, WATCHED, events=yearly))


def test_failures_outside_the_register_are_named():
    strays = pd.DataFrame({"pipe": ["Z", "D", "B"], "year": [2015, 2011, 2023]})
    found = fit(PIPES, WATCHED, events=pd.concat([BREAKS, strays]))
    assert rate(found) == pytest.approx(4 / 32, rel=1e-3)
    assert "'Z' is not in the register. Passed over 1 of 7" in said(found)
    assert "'D' was not being watched at that time. Passed over 2 of 7" in said(found)


def test_a_register_with_dates_and_open_ends():
    pipes = pd.DataFrame({"pipe": ["A", "B"], "since": ["1990-01-01", "2020-01-11"], "until": None})
    breaks = pd.DataFrame({"pipe": ["A", "B"], "date": ["2020-01-20", "2020-02-03"]})
    cover = {"since": "2020-01-01", "until": "2020-03-01", "step": "1 day"}
    assert rate(fit(pipes, WATCHED, events=breaks, **cover)) == pytest.approx(2 / 110, rel=1e-3)
    dated = BREAKS.assign(year=[f"{year}-06-30" for year in BREAKS["year"]])
    assert rate(fit(PIPES, WATCHED, events=dated)) == pytest.approx(4 / 32, rel=1e-3)


def test_a_register_gives_ages_from_the_year_of_installation():
    log = repaired(2, 60, lambda _: 0.2, power=3, oldest=40)
    born = 2005 - log.groupby("arm")["start"].min()
    breaks = log.query("broke == 1").assign(year=lambda rows: rows["stop"] + rows["arm"].map(born))
    register, cover = born.reset_index(name="laid"), {"events": breaks, "until": 2020}
    found = fit(register, {"installed": "laid"}, since=2005, ageing=True, **cover)
    right = chances(fit(log, SPELLS, ageing=True)).to_numpy()
    assert chances(found).to_numpy() == pytest.approx(right, abs=1e-4)
    assert "give --since" in said(fit(register, {"entry": "laid"}, **cover))


def test_running_totals_are_not_read_as_lengths():
    spells = repaired(0, 60, lambda _: 2)
    log = spells.drop(columns="start")
    right = log["broke"].sum() / 900
    for found in fit(log.sample(frac=1, random_state=0), LIVES), fit(log.assign(start=0), SPELLS):
        assert rate(found) == pytest.approx(right, rel=1e-3)
        assert "running totals" in said(found)
    assert not fit(log, LIVES, cumulative=True).warnings
    assert "give --cumulative" in said(fit(log.query("broke == 1"), LIVES))
    lengths = fit(log.assign(stop=log["stop"] - spells["start"]), LIVES)
    assert rate(lengths) == pytest.approx(right, rel=1e-3)
    assert not lengths.warnings


def test_spells_that_overlap_from_the_first_year_are_refused():
    log = pd.DataFrame({"arm": "A", "start": 2010, "stop": [2014, 2020], "broke": [1, 0]})
    with pytest.raises(wm.ModelError, match=r"overlap.*--cumulative"):
        fit(log, SPELLS)
    assert rate(fit(log, SPELLS, cumulative=True)) == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("kept", ["broke == 1", "broke == 1 or start == 0"])
def test_a_list_that_lacks_the_last_spells_is_named(kept):
    (warning,) = fit(repaired(0, 300, lambda _: 3).query(kept), SPELLS).warnings
    assert "list of failures" in warning


def test_arms_that_differ_do_not_pass_for_ageing():
    for seed in range(6):
        log = repaired(seed, 60, lambda rng: 15 * rng.gamma(0.2), oldest=60)
        assert "age matters" not in said(fit(log, SPELLS))


@pytest.mark.parametrize(("arms", "oldest", "level"), [(60, 30, 1), (5, 0, 20)])
def test_real_ageing_is_found_though_arms_differ(arms, oldest, level):
    log = repaired(0, arms, lambda rng: level * rng.gamma(0.5), power=3, oldest=oldest)
    assert "age matters: give --ageing" in said(fit(log, SPELLS))


def test_times_and_steps_may_have_an_exponent(tmp_path):
    (tmp_path / "log.csv").write_text("start,stop,broke\n0,1e3,1\n5E+02,2.5e+03,0\n0,1e3,1e0\n")
    assert rate(fit(tmp_path / "log.csv", SPELLS, step="1e2")) == pytest.approx(0.05, rel=1e-3)


def test_a_flag_beside_readings_gives_failures_over_rows():
    rng, rows = np.random.default_rng(0), []
    for arm in range(200):
        for day in range(rng.integers(2, 5)):
            sensor = rng.choice([10, 80])
            rows.append((arm, day, sensor, broke := int(rng.random() < sensor / 400)))
            if broke:
                break
    log = pd.DataFrame(rows, columns=["arm", "period", "state", "broke"])
    found = wm.fit(log, columns={"failed": "broke"}, cuts=[50])
    right = [*log.groupby("state")["broke"].mean(), 1]
    failing = chances(found).loc[["under 50", "50 up", "failed"], "failed"]
    assert failing.tolist() == pytest.approx(right, abs=1e-4)
    assert (found.arms["state"] == "failed").sum() == log["broke"].sum()


def test_a_flag_on_a_row_with_no_reading_is_the_failure_itself():
    log = pd.DataFrame({"arm": list("aaabb"), "period": [0, 1, 2, 0, 1], "broke": [0, 0, 1, 0, 0]})
    found = wm.fit(log.assign(state=["up", "up", None, "up", "up"]), columns={"failed": "broke"})
    assert chances(found).loc["up", "failed"] == pytest.approx(1 / 3)


def test_a_search_that_stops_short_says_so():
    def loss(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    with pytest.warns(wm.WcmdpWarning, match="had not settled.*Try less"):
        minimised(loss, np.full(2, -3.0), "Try less.", {"maxiter": 2})
    with warnings.catch_warnings(action="error"):
        assert minimised(loss, np.full(2, -3.0), "", {}).x == pytest.approx([1, 1], abs=1e-3)
