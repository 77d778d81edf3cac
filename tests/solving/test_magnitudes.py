"""The bound is a true ceiling, and a tight one, whatever the magnitudes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import applied
import wcmdp_model as wm
from helpers import need_solver, solve, workshop
from rational import exact_bound, wild_arrays
from wcmdp_solvers.highs import Highs


@pytest.fixture(params=[None, "decomposition", "highs", "glpk", "cbc"], scope="module")
def solver(request):
    need_solver(request.param)
    return request.param


def right_or_advises(model, solver, bound):
    """Only a general LP solver may give up, and then it names one that works."""
    try:
        solution = solve(model, solver)
    except wm.SolverError as error:
        if solver in (None, "decomposition") or "solves this model" not in str(error):
            raise
        solution = solve(model, str(error).split("'")[-2])
    assert solution.duality_gap <= 1e-6
    excess = (solution.bound - bound) / (abs(bound) or 1)
    assert -2e-12 <= excess <= solution.duality_gap + 2e-12
    return solution


@given(seed=st.integers(0, 10**6))
def test_wild_models_match_rational_arithmetic(solver, seed):
    arrays = wild_arrays(seed)
    right_or_advises(wm.Model.from_arrays(**arrays), solver, float(exact_bound(**arrays)))


@pytest.mark.parametrize("penalty", [None, 1e9, 1e12, 1e30])
def test_a_huge_penalty_on_impossible_orders(solver, penalty):
    solution = applied.inventory(penalty).solve(solver)
    assert solution.bound == pytest.approx(12.472023, rel=1e-7)
    assert solution.prices["truck"] == pytest.approx(4.560148, rel=1e-6)


@pytest.mark.parametrize(
    ("policy", "breaks_ties"),
    [("lagrangian", True), ("priority", True), ("lp-update", True), ("myopic", False)],
)
def test_a_huge_penalty_changes_no_decision(policy, breaks_ties):
    """Two orders tie at the LP's price, and rounding may choose either."""
    plain, marked = (applied.inventory(penalty).solve() for penalty in (None, 1e12))
    means = [wm.simulate(s, policy, steps=200, replications=1).mean for s in (plain, marked)]
    assert means[1] == pytest.approx(means[0], rel=0.05 if breaks_ties else 1e-9)


@pytest.mark.parametrize(
    ("model", "bound"),
    [
        (applied.pumps(), 8.99999991),
        (applied.reliability(), -0.2996703327),
        (applied.forest(), 9 / 19),
    ],
    ids=["pumps", "reliability", "forest"],
)
def test_rare_events_and_long_chains(model, bound):
    for name in None, "decomposition":
        assert model.solve(name).bound == pytest.approx(bound, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "bound"),
    [
        applied.wells(15),
        applied.wells(27),
        applied.wells(90),
        applied.queue(40, 0.2, 0.5, 1e15),
        applied.queue(350, 0.2, 0.25, 1),
        applied.ages(7, 2),
        (applied.pumps(1e-12, 1e15), (10 * 0.1 - 1e15 * 1e-12) / (0.1 + 1e-12)),
        (applied.pumps(1e-16, 1e18), -990),
    ],
    ids=["wells 15", "wells 27", "wells 90", "rare loss", "long queue", "ages", "rare", "rarer"],
)
def test_closed_forms(solver, model, bound):
    right_or_advises(model, solver, bound)


def dense(model):
    flat, table = model.flat, model.flat.table
    rows = table(np.arange(len(flat.rewards), dtype=float), 0, -1).astype(int)
    rows = np.where(rows < 0, rows[:, :1], rows)  # a forbidden action repeats the first
    moves = flat.transitions(flat.block(0, 1)).toarray()
    return moves[rows][None], flat.rewards[rows][None], flat.costs[rows][None]


@given(
    wear=st.sampled_from([1e-2, 1e-4, 1e-6]),
    sudden=st.sampled_from([1e-6, 1e-9, 1e-12]),
    loss=st.sampled_from([1e3, 1e6, 1e9, 1e12]),
    crew=st.sampled_from([0, 0.01, 0.1, 1]),
)
def test_reliability_models(wear, sudden, loss, crew):
    model = applied.reliability(wear, sudden, loss, crew)
    bound = exact_bound(*dense(model), model.budgets, model.flat.counts)
    right_or_advises(model, None, float(bound))


def test_a_restart_that_changes_the_answer_is_reported(monkeypatch):
    monkeypatch.setattr("wcmdp_model.pricing.stiff._MOST_WORK", 0)  # as for a very large arm
    model, bound = applied.wells(27)
    with pytest.warns(wm.WcmdpWarning, match="'wells'.*restart chance.*changes the answer"):
        solution = model.solve("decomposition")
    assert 1 < solution.bound / bound <= 1 + solution.duality_gap + 1e-9


def test_a_dropped_rare_state_is_caught():
    class Rounder(wm.Solver):
        def solve(self, model):
            return wm.Answer(np.array([1.0, 0, 0]), np.zeros(1), np.zeros(2))

    solution = applied.pumps().solve(Rounder())
    assert solution.bound == pytest.approx(8.99999991, rel=1e-7)
    assert solution.frequencies("pump")[1, 1] == pytest.approx(1e-8, rel=1e-6)


def test_an_lp_solver_that_falls_short_is_polished(monkeypatch):
    monkeypatch.setattr(Highs, "solve", lambda *_: wm.Answer(np.array([0, 0, 1.0, 0]), [4]))
    solution = workshop().solve("highs")
    assert (solution.solver, solution.polished) == ("highs", True)
    assert solution.bound == pytest.approx(0.5)
    assert "solved by highs, then polished" in str(solution)


@pytest.mark.parametrize(
    ("horizon", "error", "polished"), [(None, 5e-7, True), (65, 5e-7, False), (65, 0.1, True)]
)
def test_many_prices_are_polished_only_if_the_answer_fails_without(horizon, error, polished):
    class Rough(wm.PyomoSolver):
        criteria = "average", "horizon"

        def solve(self, model):
            answer = super().solve(model)
            return wm.Answer(answer.frequencies, answer.prices * (1 + error))

    solution = workshop().with_time(horizon).solve(Rough("highs"))
    assert solution.polished == polished
    assert polished or 1e-7 < solution.duality_gap < 1e-6


def test_the_next_solver_answers_when_one_fails(monkeypatch):
    def fail(*_):
        raise wm.SolverError("It broke.")

    monkeypatch.setattr(Highs, "solve", fail)
    assert workshop().solve().solver == "decomposition"
    with pytest.raises(wm.SolverError, match=r"It broke\. The solver 'decomposition' solves this"):
        workshop().solve("highs")
