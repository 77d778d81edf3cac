"""Signals, data by step, overtime and caps, against known values, a plain LP and brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import need_solver, solve
from seasons import Drawn, districts, machine, overhauls, storm, summer_works

SOLVERS = ["highs", "glpk", "cbc", "decomposition"]
INFLATION = wm.by_step(lambda t: 1.05**t)
CASES = {
    "summer": (summer_works, 0.3359844),
    "summer, 24 steps": (lambda: summer_works(horizon=24), 21.383469),
    "summer, discounted": (lambda: summer_works(discount=0.99), 61.283776),
    "storm, no memory": (lambda: storm(0), 0.9715775),
    "storm, 10": (lambda: storm(10), 0.8805835),
    "storm, 30": (lambda: storm(30), 0.8701457),
    "inflation": (lambda: wm.Model([machine(INFLATION)], [wm.Budget("crew", 8)], 20), 15.636196),
    "overtime": (lambda: wm.Model([machine()], [wm.Budget("crew", 5, overtime=3)]), 0.7863636),
    "dear overtime": (lambda: wm.Model([machine()], [wm.Budget("crew", 5, overtime=100)]), 0.525),
    "compulsory": (
        lambda: wm.Model([machine(run_in=["good", "worn"])], [wm.Budget("crew", 5, overtime=20)]),
        0.40625,
    ),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_known_bounds(case, solver):
    need_solver(solver)
    model, bound = CASES[case]
    assert solve(model(), solver).bound == pytest.approx(bound, rel=1e-6)


@pytest.mark.parametrize(
    ("combination", "cost", "years"),
    [(False, 44_663.45356, 7.9912066), (True, 50_601.65133, 8.9373889)],
)
def test_hiv_therapy(combination, cost, years):
    """Briggs, Claxton and Sculpher's model, with the figures of R's package heemod."""
    counts = np.array([[1251, 350, 116, 17], [0, 731, 512, 15], [0, 0, 1312, 437], [0, 0, 0, 1]])
    single = counts / counts.sum(axis=1, keepdims=True)
    both = np.eye(4) + 0.509 * (single - np.eye(4)) if combination else single
    alive, care = np.array([1, 1, 1, 0]), np.array([2756, 3052, 9007, 0])

    def total(early, late, discount):
        rewards = wm.by_step([both @ early, both @ early, single @ late])
        action = wm.Action("treat", wm.by_step([both, both, single]), rewards)
        return (
            discount
            * solve(wm.Model([wm.Arm("a", list("ABCD"), [action])], [], 20, discount)).bound
        )

    usual = care + 2278 * alive
    assert total(usual + 2086.5 * combination * alive, usual, 1 / 1.06) == pytest.approx(
        cost, rel=1e-6
    )
    assert total(alive, alive, 1) == pytest.approx(years, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@given(seed=st.integers(0, 10_000))
def test_features_together_match_a_plain_lp(solver, seed):
    need_solver(solver)
    drawn = Drawn(seed)
    assert solve(drawn.model(), solver).bound == pytest.approx(drawn.bound(), rel=1e-6)


@settings(max_examples=12)
@given(seed=st.integers(0, 2_000), kind=st.sampled_from([1, 2]))
def test_the_true_optimum_lies_between_a_policy_and_the_bound(seed, kind):
    drawn = Drawn(4 * seed + kind, count=1)
    drawn.limits, drawn.carries, drawn.most = 4 * drawn.limits, False, None
    drawn.cap = drawn.cap and 1.0
    solution = solve(drawn.model())
    result = wm.simulate(solution, "lagrangian", replications=200, workers=1)
    noise = 2 * (result.regret_interval[1] - result.regret) + 1e-8
    assert solution.bound - result.regret - noise <= drawn.optimum() <= solution.bound + 1e-8
    assert abs(result.gap - result.regret) <= noise + 2 * (result.interval[1] - result.mean)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cap_is_a_budget_of_its_own(solver):
    need_solver(solver)
    capped, apart = (districts(3, within, horizon=4) for within in (True, False))
    assert capped.flat.costs.shape[1] == 2
    assert solve(capped, solver).bound == pytest.approx(solve(apart, "highs").bound, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_job_of_three_steps(solver):
    """A worn machine is fixed at once: 10 good steps for 3 of work, as far as the crew goes."""
    need_solver(solver)
    assert solve(overhauls(crew=500), solver).bound == pytest.approx(10 / 13, rel=1e-6)
    assert solve(overhauls(crew=200), solver).usage["crew"] == pytest.approx(200, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_jobs_that_run_at_the_start_go_on_past_the_limit(solver):
    need_solver(solver)
    arm = wm.lasting(machine(count=4), {"fix": 3})
    busy = wm.Arm("m", arm.states, arm.actions, 4, "worn (fix, 2 left)")
    solution = solve(wm.Model([busy], [wm.Budget("crew", 1)], horizon=3), solver)
    assert solution.bound == pytest.approx(1)
    result = wm.simulate(solution, "lagrangian", replications=2)
    assert result.excess == {"crew": pytest.approx(2)}
    assert "running jobs" in str(result)


def test_prices_remember_how_long_the_weather_has_held():
    solution = storm().solve()
    assert solution.bound < 0.885
    fresh, settled = (solution.at(5, recent).prices["crews"] for recent in ("calm", ["calm"] * 25))
    assert fresh > settled


def test_the_least_budget_does_not_wait_to_see_the_weather():
    cap = wm.Target("dark", "down", at_most=0.04)
    model = storm(0, horizon=6, targets=[cap])
    least = wm.least_budget(model, "crews")
    model.with_limits({"crews": 1.001 * least}).solve()
    with pytest.raises(wm.ModelError, match="cannot be met"):
        model.with_limits({"crews": 0.99 * least}).solve()


def test_a_solver_that_has_not_declared_variation_is_refused():
    class Released(wm.Solver):
        criteria = "average", "horizon", "discount", "targets", "carry-over"

        def solve(self, model):
            return wm.PyomoSolver("highs").solve(model)

    with pytest.raises(wm.SolverError, match="a signal, or data that vary by step"):
        storm(0).solve(Released())
    assert CASES["overtime"][0]().solve(Released()).bound == pytest.approx(0.7863636)


def test_an_arm_that_carries_a_clock_is_warned_of():
    def after(fixed):
        return lambda s: ((s[0] + 1) % 4, (s[1] and not fixed) or s[0] == 0)

    states = [(month, poor) for month in range(4) for poor in (False, True)]
    actions = [
        wm.Action("leave", after(False), lambda s: not s[1]),
        wm.Action("fix", after(True), 0, {"crew": 1}),
    ]
    with pytest.warns(wm.WcmdpWarning, match=r"every 4 steps whatever is done.*Signal"):
        wm.Model([wm.Arm("road", states, actions, 10)], [wm.Budget("crew", 1)]).solve()
