"""Long runs stop by precision."""

import json

import pytest

import shops
import wcmdp_model as wm
from helpers import solved_case, workshop

pytestmark = pytest.mark.thorough


def half_width(result):
    return (result.interval[1] - result.interval[0]) / 2


def test_rare_failures_get_more_steps_unless_steps_are_given(monkeypatch, tmp_path):
    monkeypatch.setattr("wcmdp_model.studies.simulate._MOST_SECONDS", 3)
    solution = shops.shop(shops.repairs, 0).solve()
    usual = wm.simulate(solution, "priority", checkpoint=tmp_path, workers=1)
    given = wm.simulate(solution, "priority", steps=2000, workers=1)
    assert "of 2,000 steps" in str(given)
    assert half_width(usual) < 0.6 * half_width(given)
    assert wm.simulate(solution, "priority", checkpoint=tmp_path).mean == usual.mean


def test_many_arms_need_few_steps():
    result = wm.simulate(workshop(20_000, 2_000).solve(), "priority")
    assert result._protocol.steps < 2_000
    assert result.settled
    assert half_width(result) < 0.01 * result.mean


def test_a_precise_run_is_not_lengthened():
    assert wm.simulate(solved_case("five-types"), "id")._protocol.steps == 2_000


def test_a_default_comparison_from_an_earlier_release_resumes(tmp_path):
    solution = workshop(2_000, 200).solve()
    names = list(wm.compare(solution, steps=10, replications=1).results)
    earlier = sorted(set(names) - set(wm.plugins.ADDED_LATER))
    short = {"replications": 1, "checkpoint": tmp_path}
    before = wm.compare(solution, earlier, steps=2_000, **short)
    study = json.loads((tmp_path / "study.json").read_text())
    del study["default steps stop by precision"]
    (tmp_path / "study.json").write_text(json.dumps(study))
    assert wm.compare(solution, **short).to_frame().equals(before.to_frame())
