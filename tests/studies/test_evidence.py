"""A fitted model's forecasts, gains and least budgets allow for what the fit does not know."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import betabinom, binom

import known_truth
import wcmdp_model as wm
from helpers import log_of
from patients import Patients

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


@pytest.fixture
def folder(tmp_path):
    """Of 40 arms, 10 failed in the log's one step. The model has 1,000 working arms."""
    rows = [(arm, 0, "ok") for arm in range(40)]
    rows += [(arm, 1, "failed" if arm < 10 else "ok") for arm in range(40)]
    wm.fit(log_of(rows)).save(tmp_path)
    (tmp_path / "arms.csv").write_text("arm,type,state,count\nall,all,ok,1000\n")
    return tmp_path


def band(folder, **options):
    solution = wm.load(folder).with_time(1).solve()
    table = wm.forecast(solution, "idle", replications=1000, **options)
    return (1000 * table.loc[1, ["low state: failed", "high state: failed"]]).tolist(), table.attrs


def test_the_band_is_the_posterior_predictive_interval(folder):
    assert band(folder)[0] == pytest.approx(betabinom(1000, 10, 30).ppf([0.05, 0.95]), abs=12)


def test_as_fitted_shows_luck_alone(folder):
    ends, attrs = band(folder, as_fitted=True)
    assert ends == pytest.approx(binom(1000, 0.25).ppf([0.05, 0.95]), abs=3)
    assert "only random variation" in attrs["bands"]


def test_an_edited_row_counts_as_exact(folder):
    path = folder / "transitions.csv"
    path.write_text(path.read_text().replace("0.25", "0.3").replace("0.75", "0.7"))
    ends, attrs = band(folder)
    assert ends == pytest.approx(binom(1000, 0.3).ppf([0.05, 0.95]), abs=3)
    assert "Edited or added rows count as exact: 1 in all" in attrs["bands"]


def test_a_folder_from_an_earlier_release_forecasts_as_before_and_says_so(folder):
    as_fitted = band(folder, as_fitted=True)[0]
    for name in "evidence.csv", "checksums.txt":
        (folder / name).unlink()
    with pytest.warns(wm.WcmdpWarning, match="sampling error"):
        assert band(folder)[0] == as_fitted


def test_damaged_evidence_is_refused(folder):
    table = pd.read_csv(folder / "evidence.csv", dtype=str)
    table.loc[table["part"] == "counts", "value"] = "-1"
    table.to_csv(folder / "evidence.csv", index=False)
    with pytest.raises(wm.ModelError, match=r"evidence\.csv"):
        wm.load(folder)


def test_bands_hold_nine_times_in_ten_where_the_truth_is_known():
    kinds = list(known_truth.KINDS)
    held = [known_truth.held(seed, kinds[seed % 4], runs=39) for seed in range(24)]
    assert 0.82 <= np.mean(held) <= 0.96


def test_the_gain_is_the_total_less_the_idle_total():
    table = wm.forecast(Patients(0, n=100).call_for(10).model().solve(), steps=5, replications=30)
    assert table["gain"].to_numpy() == pytest.approx(table["total"] - table["idle total"])
    assert (table["high gain"] - table["low gain"])[5] < (table["high total"] - table["low total"])[
        5
    ]


def test_a_placebo_promises_nothing():
    claims = 0
    for seed in range(10):
        model = Patients(seed, n=60, placebo=True, alike=True).call_for(6).model()
        claims += wm.forecast(model.solve(), steps=10, replications=39)["low gain"].iloc[-1] > 0
    assert claims <= 1


def test_the_fit_by_arm_delivers_most_of_the_possible_gain():
    patients = Patients(0).call_for(50)
    solution = patients.model(by="arm", features="x1,x2").solve()
    assert patients.delivered_gain(solution) >= 0.92 * patients.possible_gain()


def test_the_least_budget_is_a_range_that_narrows_with_the_log():
    def span(n_periods):
        fitted = Patients(1, alike=True).call_for(n_periods).model()
        goal = wm.Target("few lapsed", "lapsed", at_most=0.4)
        model = wm.Model(fitted.arms, fitted.budgets, targets=[goal], evidence=fitted.evidence)
        low, high = wm.least_budget_range(model, "calls", draws=19)
        assert low < wm.least_budget(model, "calls") < high
        return high - low

    assert span(60) < 0.6 * span(4)


def test_the_report_shows_the_range_and_the_fits_warnings(tmp_path):
    model = Patients(0, n=60, placebo=True, alike=True).call_for(6).model().with_time(4)
    wm.write_report(model, tmp_path / "report.html", replications=8)
    page = (tmp_path / "report.html").read_text()
    assert "How far to trust this" in page
    assert "no clear effect" in page
