"""Plans with a horizon or a discount."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import workshop
from timed import any_timed_arrays, bernoulli, reference_total
from wcmdp_model.planning.roster import remainder

any_model = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


@any_model
@settings(max_examples=12)
@given(any_timed_arrays(horizon=st.sampled_from([None, 1, 4]), discount=st.sampled_from([1, 0.5])))
def test_a_saved_plan_keeps_every_step(tmp_path_factory, arrays):
    path = tmp_path_factory.mktemp("plans") / "plan"
    solution = wm.Model.from_arrays(**arrays).solve("decomposition")
    wm.plan(solution, "idle").save(path)
    opened = wm.load_plan(path).solution
    assert (opened.model, opened.bound) == (solution.model, solution.bound)
    np.testing.assert_array_equal(opened.step_prices, solution.step_prices)
    for step in range(arrays["horizon"] or 3):
        was, now = solution.at(step), opened.at(step)
        assert now.usage == was.usage
        np.testing.assert_array_equal(now.row_frequencies, was.row_frequencies)
        np.testing.assert_allclose(now.row_values, was.row_values, atol=1e-12)


def test_a_plan_is_smaller_than_one_figure_for_each_step_and_row(tmp_path):
    model = bernoulli()
    wm.plan(model, "idle").save(tmp_path / "plan")
    assert (tmp_path / "plan").stat().st_size < 8 * model.horizon * len(model.flat.rewards)


def orchard(limit=(1, 2, 3)):
    """A tree costs 1.5 to plant, and pays 1 at each later step: 0.5 net at step 0, then a loss."""
    wait = wm.Action("wait", lambda state: state, {"bare": 0, "tree": 1})
    plant = wm.Action("plant", "tree", -1.5, {"crew": 1}, ["bare"])
    plots = wm.Arm("plot", ["bare", "tree"], [wait, plant], 4)
    return wm.Model([plots], [wm.Budget("crew", limit)], horizon=3)


BARE = {f"plot#{n}": "bare" for n in range(1, 5)}


@pytest.mark.parametrize("replan", [False, True])
@pytest.mark.parametrize(("step", "advantages"), [(0, [0.5, 0, 0, 0]), (1, [0] * 4), (2, [0] * 4)])
def test_each_step_has_its_own_actions(tmp_path, step, advantages, replan):
    wm.plan(orchard(), "lagrangian").save(tmp_path / "plan")
    work = wm.decide(tmp_path / "plan", BARE, step=step, replan=replan)
    assert work["advantage"].tolist() == pytest.approx(advantages)
    assert work["crew"].sum() == (step == 0)


def test_replanning_sees_todays_states_and_limits():
    """One crew, two steps. A job that can wait pays 3, and one that cannot pays 2."""
    wait = wm.Action("wait", {"done": "done", "patient": "patient", "urgent": "done"})
    serve = wm.Action("serve", "done", [0, 3, 2], {"crew": 1})
    jobs = wm.Arm("job", ["done", "patient", "urgent"], [wait, serve], 5, "patient")
    plan = wm.plan(wm.Model([jobs], [wm.Budget("crew", 2)], horizon=2), "lagrangian")
    names = plan.solution.model.flat.arm_names()

    def served(states, **options):
        work = wm.decide(plan, dict(zip(names, states, strict=True)), step=0, **options)
        return sorted(work["state"][work["action"] == "serve"])

    quiet = ["patient", "urgent", "done", "urgent", "done"]
    assert served(quiet) == ["patient", "urgent"]  # the plan expects no room tomorrow
    assert served(quiet, replan=True) == ["urgent", "urgent"]
    assert served(quiet, replan=True, limits={"crew": 1}) == ["urgent"]


@any_model
@settings(max_examples=15)
@given(any_timed_arrays(horizon=st.just(4)), st.integers(0, 3), st.integers(0, 99))
def test_the_remainder_is_the_shorter_problem_from_today(arrays, step, seed):
    model, rng = wm.Model.from_arrays(**arrays), np.random.default_rng(seed)
    today, limits = rng.integers(model.flat.arm_sizes), rng.uniform(0, 3, len(model.budgets))
    totals = np.array([limits, *(model.limits_at(later) for later in range(step + 1, 4))])
    budgets = [wm.Budget(b.name, own) for b, own in zip(model.budgets, totals.T, strict=True)]
    expected = reference_total(
        **arrays | {"starts": today, "horizon": 4 - step, "budgets": budgets}
    )
    rest = remainder(model, step, 0, today, limits)
    assert rest.flat.arm_names() == model.flat.arm_names()
    assert rest.solve("decomposition").bound == pytest.approx(expected, abs=1e-6)


def test_a_long_run_plan_has_nothing_to_replan():
    plan, today = wm.plan(workshop(), "lagrangian"), {f"m#{n}": "down" for n in range(1, 11)}
    with pytest.warns(wm.WcmdpWarning, match="nothing to replan"):
        work = wm.decide(plan, today, step=7, replan=True)
    pd.testing.assert_frame_equal(work, wm.decide(plan, today))


def test_the_command_says_which_step_it_used(wcmdp):
    orchard().save("orchard")
    pd.DataFrame(BARE.items(), columns=["arm", "state"]).to_csv("today.csv", index=False)
    assert "over 3 steps" in wcmdp("plan", "orchard", "--out", "plan", "--policy", "lagrangian")[1]
    command = "decide", "plan", "--states", "today.csv", "--out", "work.csv"
    code, _, errors = wcmdp(*command, "--step", 3)
    assert (code, "steps run from 0 to 2" in errors, Path("work.csv").exists()) == (1, True, False)
    _, out, errors = wcmdp(*command)
    assert "step 0, of steps 0 to 2" in out
    assert "No step was given" in errors
    _, out, errors = wcmdp(*command, "--step", 2, "--replan")
    assert "crew 0 3 This is step 2, of steps 0 to 2, replanned" in " ".join(out.split())
    assert not errors
