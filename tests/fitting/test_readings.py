"""Synthetic logs as people keep them: lined up with spaces, with units, and with codes."""

import random

import numpy as np
import pandas as pd
import pytest

import wcmdp_model as wm
from wcmdp_model.files.reader import read_table
from wcmdp_model.files.table import Problems, Reading
from wcmdp_model.fitting.records.readings import likely_codes
from wcmdp_model.support.scales import by_number

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")

ROWS = [["P 1", "2020", "good", ""], ["P2", "2021", "badly worn", "fix"]]
FRAME = pd.DataFrame(ROWS, columns=["Bus No", "period", "state", "action"])


def wearing(states, n=200):
    """Arms move one state on with chance 0.2. Those of iron start late."""
    rng, rows = np.random.default_rng(0), []
    for arm in range(n):
        kind, at = ("iron", 2) if arm % 2 else ("steel", rng.integers(3))
        for period in range(6):
            rows.append((arm, kind, period, states[at]))
            at = min(3, at + (rng.random() < 0.2))
    return pd.DataFrame(rows, columns=["arm", "type", "period", "state"])


def model_of(found):
    return wm.Model.from_tables(found.transitions, found.actions, found.arms, found.budgets)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_string(index=False, col_space=12),
        FRAME.to_string(index=False),
        FRAME.to_string(),
        FRAME.to_csv(sep=" ", index=False, quoting=1),
        "Buses by period\n\nBus No  period  state       action\n------  ------  -----       ---\n"
        "P 1     2020    good\nP2      2021    badly worn  fix\n",
        '"Bus No" "period" "state" "action"\n"1" "P 1" 2020 "good" ""\n'
        '"2" "P2" 2021 "badly worn" "fix"\n',
    ],
)
def test_columns_parted_by_spaces_are_read(tmp_path, text):
    (path := tmp_path / "log.txt").write_text(text)
    table = read_table(path, "history", ["Bus No", "period", "state"], Reading(), Problems())
    assert np.transpose([table.texts(name) for name in FRAME]).tolist() == ROWS


def test_a_line_that_spaces_cannot_part_is_named(tmp_path):
    (path := tmp_path / "log.txt").write_text("arm period state\na 0 good\na 1 badly worn\n")
    with pytest.raises(wm.ModelError, match="row 3: spaces part it into 4 cells"):
        wm.fit(path)


def test_a_title_above_a_csv_file_is_no_header(tmp_path):
    (path := tmp_path / "log.csv").write_text("arm readings\nid,2020,2021\na,good,worn\n")
    with pytest.raises(wm.ModelError, match="Its header has 'id', '2020'"):
        wm.fit(path)


def test_other_headers_are_listed_one_by_one(tmp_path):
    (path := tmp_path / "log.txt").write_text("id  year  grade\na   0     good\na   1     worn\n")
    with pytest.raises(wm.ModelError, match="'id', 'year'"):
        wm.fit(path)


@pytest.mark.parametrize(
    "scale",
    [
        "0.25 mm|0.5 mm|0.75 mm|1 mm",
        "0,25 mm|0,5 mm|1 mm|1.000 mm",
        "-10 °C|-2.5 °C|0 °C|+5 °C",
        "900 µm|1 mm|2 cm|1 m",
        "0|25k|100k+|1M",
        "500 km|1,000 km|1,200.5 km|20,000 km",
        "10 days|2 weeks|6 months|1 year",
        "1/8 in|1/2 in|1 in|1 1/4 in",
        "<5|5-10|10-20|>20",
        "under -5|-5 to 0|0 to 5|5 up",
        "grade-1|grade-2|grade-3|grade-10",
        "1e-3|.5|2|dead",
    ],
)
def test_labels_are_put_in_the_order_of_their_numbers(scale):
    labels = scale.split("|")
    assert by_number(random.Random(1).sample(labels, 4)) == by_number(labels[::-1]) == labels


def test_one_way_follows_decimals():
    found = wm.fit(wearing(["0.25 mm", "0.5 mm", "0.75 mm", "1 mm"]), one_way=True)
    grows = found.transitions.query("state == '0.25 mm' and next_state == '0.5 mm'")
    assert grows["probability"].item() == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize("by", ["type", "arm"])
def test_a_forecast_lists_numbered_states_in_order(by):
    log = wearing([-1.5, 2, 3, 10], 30)
    table = wm.forecast(model_of(wm.fit(log, by=by)).solve(), "id", steps=1, replications=2)
    shares = table.filter(regex="^state: ").iloc[0]
    assert list(shares.index) == ["state: -1.5", "state: 2", "state: 3", "state: 10"]
    last = log.query("period == 5")["state"].value_counts(normalize=True).sort_index()
    assert shares[shares > 0].tolist() == pytest.approx(last.tolist())


READINGS = {
    "lungs": np.random.default_rng(0).uniform(20, 130, 2000).round(1),
    "percent": np.random.default_rng(0).integers(0, 101, 2000),
    "grades": np.tile([1, 2, 3, 4], 50),
    "flags": np.tile([0, 1], 50),
    "frost": np.random.default_rng(0).normal(0, 6, 2000).round(),
    "balance": np.tile([-2, -1, 0, 1, 2], 50),
    "visits": np.random.default_rng(0).negative_binomial(1, 0.2, 2000),
    "ratings": np.tile(np.arange(10), 50),
}


@pytest.mark.parametrize("name", READINGS)
def test_codes_are_told_from_readings(name):
    readings = READINGS[name].astype(float)
    assert likely_codes(readings) == []
    for code in [999, -9999, 99] + [-1] * (name in ("lungs", "percent", "grades", "visits")):
        assert likely_codes(np.append(readings, [code] * 200)) == [code]


@pytest.mark.parametrize(("code", "cuts"), [(999, "50,80,999"), (-1, "10,50,80")])
def test_both_ways_forward_from_a_code_work(code, cuts):
    lungs = READINGS["lungs"][:600].reshape(-1, 3).copy()
    lungs[::4, 2] = code
    log = pd.DataFrame(lungs, columns=[2020, 2021, 2022]).rename_axis("arm")
    (warning,) = [text for text in wm.fit(log, cuts="50,80").warnings if "a code" in text]
    assert f"--missing={code}." in warning
    assert f"--cuts={cuts}." in warning
    assert "a code" not in str(wm.fit(log, cuts="50,80", missing=code).warnings)
    apart = wm.fit(log, cuts=cuts)
    assert "a code" not in str(apart.warnings)
    assert sorted(apart.arms["state"].value_counts()).count(50) >= 1


def test_a_code_among_weights_is_named():
    log = wearing([1, 2, 3, 4], 10).assign(length=lambda log: 20 + log["arm"])
    assert "a code" not in str(wm.fit(log, cost_weight="length").warnings)
    coded = log.replace({"length": {25: 9999}})
    assert "'length', 9999 stands out" in " ".join(wm.fit(coded, cost_weight="length").warnings)


@pytest.mark.parametrize("name", ["count", "Count", "cost weight", "group", "reading", "notes"])
def test_a_kept_column_leaves_the_model_as_it_was(name):
    log = wearing([1, 2, 3, 4], 10).assign(**{name: lambda log: 100 + log["arm"]})
    plain, kept = (model_of(wm.fit(log, keep=keep)).to_tables() for keep in ([], [name]))
    assert kept["arms"].pop(f"{name} (kept)").tolist() == [str(100 + arm) for arm in range(10)]
    for table in plain:
        pd.testing.assert_frame_equal(kept[table], plain[table])
