"""A column that was not read is named if it seems to matter, in every layout."""

import pandas as pd
import pytest

import wcmdp_model as wm

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")

LONG = pd.DataFrame({"arm": list("aabb"), "period": [0, 1, 0, 1], "state": ["x", "y", "y", "x"]})
WIDE = pd.DataFrame({"arm": list("abcd"), "2020": list("xyxy"), "2021": list("yxxy")})
SPELLS = pd.DataFrame({"time": [1, 2, 3, 4], "ended": [1, 1, 0, 1]})
LAYOUTS = {
    "long": (LONG, {}),
    "wide": (WIDE, {}),
    "spells": (SPELLS, {"columns": {"exit": "time", "failed": "ended"}, "step": 1}),
}


def unused(layout, extra, **more):
    log, options = LAYOUTS[layout]
    found = wm.fit(log.assign(**extra), **options, **more)
    return [text for text in found.warnings if "was not used" in text]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("header", "flag"),
    [
        ("Freq", "--count"),
        ("No. of units", "--count"),
        ("IsDead", "--failed"),
        ("censored", "--failed"),
        ("Treatment given", "--action"),
    ],
)
def test_a_column_that_seems_to_matter_is_named_with_its_flag(layout, header, flag):
    (warning,) = unused(layout, {header: [0, 1, 2, 1]})
    assert f"{flag} '{header}'" in warning
    assert not unused(layout, {header: [0, 1, 2, 1]}, keep=[header])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_that_change_nothing_get_no_warning(layout):
    varied = dict.fromkeys(["county", "number of spans", "marital status"], (1, 2, 3, 4))
    assert not unused(layout, varied | {"count": 1, "status": "open"})


def test_spells_that_began_late_are_named():
    assert "--entry 'start'" in unused("spells", {"start": [0, 1, 1, 2]})[0]


def test_a_wide_sheets_run_of_columns_is_named_once_unless_it_is_read():
    assert not unused("wide", {f"action {year}": list("uuvu") for year in (2020, 2021)})
    assert len(unused("wide", {f"failed {year}": [0, 0, 1, 0] for year in (2020, 2021)})) == 1


def test_a_column_is_named_once_though_only_one_file_shows_that_it_matters():
    files = [LONG.assign(died=[0, 0, 0, 1]), LONG.assign(period=LONG["period"] + 2, died=0)]
    assert sum("'died' was not used" in text for text in wm.fit(files).warnings) == 1
