import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from wcmdp_model.files.table import Reading
from wcmdp_model.fitting.records.layout import Layout
from wcmdp_model.fitting.records.visits import read_history


def frame(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def read(source, extra=(), **layout):
    source = frame(source) if isinstance(source, str) else source
    return read_history(source, Layout(**layout), Reading(), extra)


def pairs(log):
    """(arm, start, end, gap, and then each action with its time)."""
    p = log.pairs
    events = [(log.actions[a], at) for a, at in zip(p.event_action, p.event_at, strict=True)]
    return [
        (log.arms["arm"][arm], log.states[start], log.states[end], gap, *events[first:last])
        for arm, start, end, gap, first, last in zip(
            p.arm, p.start, p.end, p.gap, p.first_event, p.first_event[1:], strict=False
        )
    ]


def visits(periods, name="period"):
    return pd.DataFrame({"arm": "a", name: periods, "state": "good"})


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from("abc"), st.integers(0, 7)),
        st.tuples(st.sampled_from(["x", "y", ""]), st.sampled_from(["none", "fix", "swap"])),
        min_size=5,
    )
)
def test_a_log_its_events_and_its_wide_sheet_give_the_pairs_of_a_plain_loop(cells):
    expected = []
    seen = sorted(key for key, (state, _) in cells.items() if state)
    for (arm, first), (other, last) in itertools.pairwise(seen):
        if arm == other:
            done = [(cells.get((arm, t), "  ")[1], t - first) for t in range(first, last)]
            done = [event for event in done if event[0] in ("fix", "swap")]
            expected.append((arm, cells[arm, first][0], cells[arm, last][0], last - first, *done))
    assume(expected)
    rows = [key + cell for key, cell in cells.items()]
    log = pd.DataFrame(rows, columns=["arm", "period", "state", "action"])
    wide = log.pivot(index="arm", columns="period")
    wide.columns = [f"{name}_{period}" for name, period in wide.columns]
    assert pairs(read(pd.concat([log, log[:2]]), step=1, idle="none")) == expected
    assert pairs(read(log.drop(columns="action"), step=1, events=log)) == expected
    assert pairs(read(wide, step=1, idle="none")) == expected


def test_a_blank_state_is_no_reading_and_its_action_counts():
    log = read(
        "arm,period,state,action|b,2008,poor,none|b,2009,,major|b,2010,vgood,none|b,2011,,none|"
        "b,2012,good,none"
    )
    assert pairs(log) == [("b", "poor", "vgood", 2, ("major", 1)), ("b", "vgood", "good", 2)]


def test_a_code_for_no_reading_and_no_action_column():
    text = "arm,period,state|a,1,2|a,2,0.0|a,3,NA|a,4,10"
    log = read(text, missing=[0, "NA"])
    assert (pairs(log), log.actions, log.ordered) == ([("a", "2", "10", 3)], ("none",), True)
    with pytest.warns(wm.WcmdpWarning, match="--missing=NA"):
        read(text)


def test_blank_actions_need_the_idle_one_named():
    text = "arm,period,state,action|a,1,x,|a,2,y,fix|a,3,x,"
    with pytest.raises(wm.ModelError, match="--idle none"):
        read(text)
    assert pairs(read(text, idle="none")) == [("a", "x", "y", 1), ("a", "y", "x", 1, ("fix", 0))]


@pytest.mark.parametrize(
    ("name", "periods", "step", "gaps"),
    [
        ("period", [0, 1.5, 4], 1, [1.5, 2.5]),
        ("period", [2000, 2001, 2003], "1 year", [1, 2]),
        ("days since", [0, 14, 21], "1 week", [2, 1]),
        ("period", ["2020-01-15", "2020-07-15", "2022-07-15"], "1 year", [0.5, 2]),
        ("period", ["2020-01-01", "2020-01-11"], "1 year", [10 / 365.25]),
        ("period", ["2020-01-01 06:00", "2020-01-01 18:00"], "1 day", [0.5]),
        ("period", ["3/23/1990, 7:00:00\u202fPM", "3/25/1990, 7:00:00\u202fPM"], "1 day", [2]),
        (
            "period",
            [
                "Sat Mar 09 2024 19:00:00 GMT-0500 (Eastern Standard Time)",
                "Sun Mar 10 2024 20:00:00 GMT-0400 (Eastern Daylight Time)",
            ],
            "1 hour",
            [24],
        ),
    ],
)
def test_gaps_are_counted_in_steps(name, periods, step, gaps):
    log = read(visits(periods, name), columns={"period": name}, step=step)
    assert log.pairs.gap == pytest.approx(gaps)


@pytest.mark.parametrize(("periods", "step"), [([2000, 2001], "1 week"), ([1, 2], "1 year")])
def test_a_step_whose_unit_cannot_be_applied_is_refused(periods, step):
    with pytest.raises(wm.SettingError, match=r"cannot be applied.*--step 1"):
        wm.fit(visits(periods), step=step)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "text",
    [
        "arm,2003,2001,2000|a,z,y,x",
        "arm,y1,y2,y3,y4,material 1|a,x,y,,z,steel",
        "arm,y1,y2,y4|a,x,y,z|Total,1,1,1",
        "arm,Jan 2024,Feb 2024,Apr 2024|a,x,y,z",
        "arm,grade 2024-01-01,grade 2024-01-08,grade 2024-01-22|a,x,y,z",
        "arm,state1,state2,state4,dose1,dose2|a,x,y,z,5,6",
        "Survey,,,|arm,ÉTAT,,|arm,2000,2001,2003|a,x,y,z",
        "arm,Condition,,|,2000,2001,2003|a,x,y,z",
        "arm,2000,2001,2003|pont,2000,2001,2003|a,x,y,z",
        "arm,period,state|pont,année,état|a,1,x|a,2,y|a,3,|a,4,z",
        "arm,period,state|pont,année,état|a,1,x|a,2,y|a,4,z",
        "arm,Inspection,|,period,state|a,1,x|a,2,y|a,4,z",
    ],
)
def test_layouts_need_no_flag(text, suffix, tmp_path):
    path, sheet = tmp_path / f"log{suffix}", pd.DataFrame(r.split(",") for r in text.split("|"))
    (sheet.to_csv if suffix == ".csv" else sheet.to_excel)(path, index=False, header=False)
    assert pairs(read(path)) == [("a", "x", "y", 1), ("a", "y", "z", 2)]


def test_arms_named_by_several_columns_carry_their_extra_columns():
    text = "site,id,age,y1,y2|n,1,30,a,b|s,1,40,b,b"
    log = read(text, ["age"], columns={"arm": ["site", "id"]})
    assert pairs(log) == [("n/1", "a", "b", 1), ("s/1", "b", "b", 1)]
    assert log.columns["age"].iloc[log.latest].tolist() == ["30", "40"]


def test_cuts_band_the_mean_of_a_visit_and_each_opens_the_higher_band():
    log = read("arm,period,state|a,1,55|a,1,65|a,2,59.9|a,3,80", cuts="60,70,80")
    assert pairs(log) == [("a", "60-70", "under 60", 1), ("a", "under 60", "80 up", 1)]
    assert log.states == ("under 60", "60-70", "80 up")


def test_cuts_are_suggested_for_measurements():
    with pytest.warns(wm.WcmdpWarning, match="--cuts=25,50,75"):
        wm.fit(visits(range(41)).assign(state=np.linspace(0, 100, 41)))


def test_works_act_on_their_own_step_and_the_first_listed_wins():
    text = "arm,big,small,2000,2004|a,2001,2001,x,y|b,2004,2000,x,y|c,1990,,x,y|d,,2003,x,y"
    log = read(text, step=1, work=["major=big", "small"])
    assert [pair[4:] for pair in pairs(log)] == [
        (("major", 1),),
        (("small", 0),),
        (),
        (("small", 3),),
    ]


def test_a_dated_event_falls_on_the_right_side_of_a_reading():
    log = visits(["2024-01-15", "2024-02-15", "2024-04-15"])
    events = frame("unit,date,work|a,2024-02-03,fix|a,2024-03-01,swap|z,2024-03-01,fix")
    with pytest.warns(wm.WcmdpWarning, match="no arm 'z'"):
        found = read(log, events=events, columns={"event_arm": "unit"})
    assert [pair[3:] for pair in pairs(found)] == [(1, ("fix", 0)), (2, ("swap", 1))]


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("arm,y1,y2|a,1,2|a,1,3", {}, "row 1, column 'y2': arm 'a' already has a row"),
        ("arm,y1,y2|a,1,2|b,1,?", {"cuts": [2]}, r"row 1, column 'y2'.*--missing"),
        ("arm,y1,y2|a,1,2", {"cuts": [60]}, "one band"),
        ("arm,y1,y2|a,1,2", {"cuts": "3,2"}, "rising numbers"),
        ("arm,x1,x2,y1,y2|a,1,2,3,4", {}, "--state 'x'"),
        ("id,y1,y2|a,1,2", {}, "wide sheet needs only --arm"),
        ("arm,y1,y2", {}, "no rows under the header"),
        ("arm,y1,y2|a,1,2|,1,2", {}, r"^[^\n]*row 1, column .arm.: the cell is empty.$"),
        ("arm,week,state,x1,x2|a,1,good,5,6|b,1,bad,7,8", {}, "no column 'period'"),
        ("arm,y1,y2|a,1,2", {"work": "fix=fixed"}, "no column 'fixed'"),
        ("arm,y1,y2,fixed|a,1,2,2024-01-01", {"work": "fixed"}, "holds dates"),
        ("arm,y1,y2|a,1,2", {"events": frame("arm,when|a,1")}, "--event-period"),
    ],
)
def test_what_cannot_be_read_is_refused_with_a_way_forward(text, layout, message):
    with pytest.raises(wm.WcmdpError, match=message):
        read(text, **layout)


SERIALS = [45292, 45323, 45352, 45383]  # the first of each month, from January 2024


@pytest.mark.parametrize("name", ["date", "month"])
def test_serial_dates_get_a_warning_and_are_never_months(name):
    log, columns = visits(SERIALS, name), {"period": name}
    with pytest.warns(wm.WcmdpWarning, match="45292 would be 2024-01-01"):
        assert read(log, columns=columns, step=1).clock.step == "1 period"
    with pytest.warns(wm.WcmdpWarning), pytest.raises(wm.SettingError, match="as dates"):
        read(log, columns=columns, step="1 month")


@pytest.mark.filterwarnings("error")
def test_months_since_the_year_0_are_no_dates():
    log = visits([12 * 2024 + month for month in (1, 4, 10)], "month")
    assert read(log, columns={"period": "month"}, step="3 months").pairs.gap.tolist() == [1, 2]


def test_serial_dates_of_works_get_a_warning():
    log = visits([2023, 2024, 2025]).assign(mended=45292)
    with pytest.warns(wm.WcmdpWarning, match="column 'mended'.*2024-01-01"):
        read(log, work="mended")


@pytest.mark.filterwarnings("error")
def test_a_meter_of_hours_is_no_date():
    log = read(visits([45000, 45500], "hours"), columns={"period": "hours"}, step="500 hours")
    assert log.pairs.gap.tolist() == [1]
