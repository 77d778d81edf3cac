"""IDs as people type them, and readings that cannot be right."""

import pandas as pd
import pytest

import wcmdp_model as wm
from inspections import bridges

pytestmark = pytest.mark.filterwarnings("error:Found:wcmdp_model.WcmdpWarning")


@pytest.fixture(scope="module")
def plan():
    return wm.plan(bridges(), "priority")


def decide(plan, *rows):
    return wm.decide(plan, pd.DataFrame(rows, columns=["arm", "state"]), step=0, partial=True)


@pytest.mark.parametrize("typed", ["1 - 32/", "1-32/", " 1 -\u00a032/ "])
def test_an_id_is_found_whatever_its_spaces_and_case(plan, typed):
    work = decide(plan, (typed, 50), ("a7", 90), ("B 1", 90), ("b1", 90))
    assert dict(zip(work["arm"], work["money"], strict=True)) == {
        "1 -  32/": 1,
        "A7": 0,
        "B 1": 0,
        "B1": 0,
    }


@pytest.mark.parametrize(
    ("ids", "said"),
    [
        (["A7", "b1"], "row 3, column 'arm': 'b1' could be any of 'B1', 'B 1'"),
        (["a7", "a 7"], "row 3, column 'arm': arm 'a 7' is repeated from row 2"),
    ],
)
def test_an_ambiguous_file_is_refused_with_its_rows(plan, tmp_path, ids, said):
    (tmp_path / "today.csv").write_text("arm,state\n" + "".join(f"{arm},70\n" for arm in ids))
    with pytest.raises(wm.ModelError, match=said):
        wm.decide(plan, tmp_path / "today.csv", step=0, partial=True)


@pytest.mark.parametrize("reading", [-5, 9999, 0.72])
def test_a_reading_far_outside_the_fits_is_named(plan, reading):
    with pytest.warns(wm.WcmdpWarning, match=rf"Found 1 reading far outside.*: {reading}$"):
        decide(plan, ("A7", 70), ("B1", reading))


def test_readings_a_little_beyond_the_fits_pass(plan):
    assert decide(plan, ("A7", 30), ("B1", 100))["state"].tolist() == ["under 60", "80 up"]
