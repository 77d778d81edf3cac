"""What the LP solvers assume of Pyomo and of the programs behind it."""

import itertools
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

import wcmdp_model as wm
from helpers import machine, need_solver, workshop
from wcmdp_solvers.highs import Highs


def before_highs_runs(monkeypatch, act):
    run = highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: (act(highs), run(highs))[1])


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "glpk"])
def test_threads_get_their_own_answers_and_leave_the_output_alone(name, capfd):
    need_solver(name)
    stdout, crews = sys.stdout, [1, 1.1, 1.2, 1.3, 1.4, 1.5]
    with ThreadPoolExecutor(len(crews)) as pool:
        bounds = list(pool.map(lambda crew: workshop(10, crew).solve(name).bound, crews))
    assert bounds == pytest.approx([crew / 2 for crew in crews])
    assert sys.stdout is stdout
    os.write(1, b"still here")
    assert capfd.readouterr().out == "still here"


def test_what_is_printed_during_a_solve_is_kept(monkeypatch, capfd):
    before_highs_runs(monkeypatch, lambda _: print("meanwhile"))
    workshop().solve("highs")
    assert capfd.readouterr() == ("meanwhile\n", "")


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
@pytest.mark.parametrize("struck", [1, 2], ids=["first LP", "LP that prices an empty budget"])
def test_ctrl_c_stops_highs(monkeypatch, name, struck):
    runs, pressed = [], threading.Event()

    def iterate(_):
        if not pressed.is_set():
            pressed.set()
            signal.pthread_kill(threading.get_ident(), signal.SIGINT)  # wakes no other thread
            time.sleep(0.5)  # so small an LP has only one more callback
        time.sleep(0.05)

    def arm(highs):
        runs.append(highs)
        if len(runs) == struck:
            highs.cbSimplexInterrupt.subscribe(iterate)

    before_highs_runs(monkeypatch, arm)
    model = wm.instances.instance_1(5)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.with_limits({model.budgets[0].name: 0}).solve(name, presolve="off")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert runs[-1].getModelStatus() != highspy.HighsModelStatus.kOptimal
    assert workshop().solve(name).bound == pytest.approx(0.5)


def test_highs_takes_a_new_number_of_threads():
    for threads in (1, 3, 2):
        assert workshop().solve("highs", threads=threads).bound == pytest.approx(0.5)


def test_highs_turns_to_interior_point_if_its_own_choice_breaks_down(monkeypatch):
    run = highspy.Highs.run

    def broken_simplex(highs):
        if highs.getOptionValue("solver")[1] != "simplex":
            run(highs)

    monkeypatch.setattr(highspy.Highs, "run", broken_simplex)
    assert workshop().solve("highs").bound == pytest.approx(0.5)
    with pytest.raises(wm.SolverError, match="found no optimum"):
        workshop().solve("highs", options={"solver": "simplex"})


def test_highs_keeps_small_coefficients(monkeypatch):
    seen = []
    before_highs_runs(monkeypatch, lambda highs: seen.extend(highs.getLp().a_matrix_.value_))
    wait = wm.Action("wait", to={"up": {"up": 1 - 1e-10, "down": 1e-10}, "down": "up"}, reward=1)
    wm.Model([wm.Arm("a", ["up", "down"], [wait])], [wm.Budget("crew", 1)]).solve("highs")
    assert min(map(abs, seen)) == pytest.approx(1e-10, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "option", [{"presolv_": "off"}, {"presolve": "no"}, {"p": 1}, {"dualT": "x"}, {"dualT": -1}]
)
def test_cbc_refuses_a_wrong_option(option):
    need_solver("cbc")
    with pytest.raises(wm.SolverError, match=f"does not accept the option {next(iter(option))}="):
        workshop().solve("cbc", log=0, **option)


@pytest.mark.parametrize(
    ("name", "options"),
    [("cbc", {"presolve": "off", "barrier": ""}), ("glpk", {}), ("appsi_highs", {})],
)
def test_a_time_limit_and_right_options_are_taken(name, options):
    need_solver(name)
    assert workshop().solve(name, time_limit=60, **options).bound == pytest.approx(0.5)


class Licensed(PersistentSolver):
    """Stands for a commercial solver. It ends in `outcome`, a condition or an error."""

    def __init__(self, outcome):
        self.outcome, self.instance, self.given = outcome, None, None

    def available(self, exception_flag):
        return True

    def set_instance(self, model):
        self.instance = model

    def solve(self, model, options, **_):
        assert model is self.instance
        if isinstance(self.outcome, Exception):
            raise self.outcome
        self.given, results = options, SolverResults()
        results.solver.termination_condition = pyo.TerminationCondition(self.outcome)
        return results


@pytest.fixture
def licensed(monkeypatch):
    def install(outcome):
        backend = Licensed(outcome)
        monkeypatch.setattr(pyo, "SolverFactory", lambda _: backend)
        return backend

    return install


@pytest.mark.parametrize(
    ("name", "option"),
    [("gurobi", "TimeLimit"), ("gurobi_persistent", "TimeLimit"), ("cplex_direct", "timelimit")],
)
def test_a_time_limit_becomes_the_solvers_own_option(licensed, name, option):
    backend = licensed("maxTimeLimit")
    with pytest.raises(wm.SolverError, match="stopped before the optimum"):
        workshop().solve(wm.PyomoSolver(name, time_limit=2.5))
    assert backend.given == {option: 2.5}


@pytest.mark.filterwarnings("ignore:Arm 'm', action 'fix'")
@pytest.mark.parametrize(
    ("limit", "targets"), [(0, []), (2, [wm.Target("t", actions="fix", at_most=0.1)])]
)
def test_the_lps_of_one_solve_share_its_time_limit(limit, targets):
    limits = []

    class Watched(Highs):
        def run(self, lp, options):
            limits.append(self.time_limit)
            return super().run(lp, options)

    solver = Watched(time_limit=600)
    budgets = [wm.Budget("crew", limit)]
    wm.Model([machine(count=10)], budgets, 4, 0.9, targets).solve(solver)
    assert len(limits) > 1
    assert all(earlier > later for earlier, later in itertools.pairwise(limits))
    assert solver.time_limit == 600


def test_a_time_limit_that_would_be_ignored_is_refused(licensed):
    licensed("optimal")
    with pytest.raises(wm.SolverError, match="would ignore time_limit"):
        workshop().solve(wm.PyomoSolver("mosek_direct", time_limit=1))


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (subprocess.TimeoutExpired("solver", 1), "stopped before the optimum"),
        ("maxIterations", "stopped before the optimum"),
        ("infeasible", r"found no optimum \(infeasible\)"),
    ],
)
def test_a_limit_is_told_from_a_failure(licensed, outcome, message):
    licensed(outcome)
    with pytest.raises(wm.SolverError, match=message):
        workshop().solve(wm.PyomoSolver("gurobi"))


@pytest.mark.parametrize(
    "options", [{"time_limit": 60}, {"time_limit": 1e10}, {"exact": True}, {"exact": False}]
)
def test_glpk_takes_any_time_limit_and_flags_in_a_solve_of_several_lps(options):
    need_solver("glpk")
    cap = wm.Target("few", actions=workshop().flat.labels.actions[0][1], at_most=0.05)
    model = wm.Model(workshop().arms, workshop().budgets, targets=[cap])
    assert model.solve("glpk", **options).bound == pytest.approx(model.solve("highs").bound)


@pytest.mark.parametrize("name", ["glpk", "cbc"])
def test_other_programs_solve_the_mps_export(name, tmp_path):
    need_solver(name)
    path, out = tmp_path / "model.mps", tmp_path / "out"
    plain = {"symbolic_solver_labels": True, "skip_objective_sense": True}
    workshop().to_pyomo(minimise=True).write(str(path), io_options=plain)
    words = {
        "glpk": ["glpsol", "--freemps", path, "-o", out],
        "cbc": ["cbc", path, "solve", "solu", out],
    }
    subprocess.run(words[name], check=True, capture_output=True)
    optimum = re.search(r"(?:reward =|objective value) +(\S+)", out.read_text())[1]
    assert float(optimum) == pytest.approx(-workshop().solve().bound)


def test_a_solve_that_will_take_minutes_says_so_first(capsys):
    class Refusing(Highs):
        criteria = Highs.criteria

        def solve(self, model):
            raise RuntimeError(capsys.readouterr().err)

    with pytest.raises(RuntimeError, match=r"100,000 steps.*may take many minutes"):
        workshop().with_time(100_000).solve(Refusing())
    workshop().with_time(100).solve()
    assert not capsys.readouterr().err
