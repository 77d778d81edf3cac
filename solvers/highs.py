"""HiGHS, from the `highspy` wheel.

Pyomo compiles the LP to matrices, but its own interface to HiGHS is not used. That one swallows
what other threads print, and drops coefficients under 1e-9 before any option can keep them.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

import wcmdp_model as wm

__all__ = ["Highs"]

_MOST_TYPES_FOR_SIMPLEX = 100  # beyond this, interior point is several times faster
_MOST_STAGES_FOR_DUAL = 60  # over more, only the primal simplex keeps clear of singular bases
_CONDITIONS = {  # Pyomo's names for HiGHS's statuses
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasibleOrUnbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "maxTimeLimit",
    "kIterationLimit": "maxIterations",
}


class Highs(wm.PyomoSolver):
    """The Pyomo LP on HiGHS, which needs no system package."""

    pyomo_name = "highs"
    install = "Run: pip install highspy"

    @classmethod
    def effort(cls, model: wm.Model) -> float:
        cyclic = model.criterion.long_run and model.varies
        return (1e-4 if cyclic else 2e-5) * len(model.flat.next_states) * model.graph.size

    def settings(self, model: wm.Model) -> dict[str, Any]:
        long = model.graph.size > _MOST_STAGES_FOR_DUAL
        simplex = long or model.flat.n_types <= _MOST_TYPES_FOR_SIMPLEX
        return {
            "solver": "simplex" if simplex else "ipm",
            "simplex_strategy": 4 if long else 1,  # primal, or dual
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "small_matrix_value": 1e-12,
        }

    def run(self, lp: Any, options: dict[str, Any]) -> Any:
        from pyomo.opt import SolverResults, TerminationCondition

        limit = {} if self.time_limit is None else {"time_limit": float(self.time_limit)}
        highs = _configured(options | limit)
        form = _mixed_form(lp)
        _pass_model(highs, form)
        _run(highs)
        broke_down = highs.getModelStatus().name not in _CONDITIONS
        if broke_down and options.get("solver") == "simplex" and "solver" not in self.options:
            highs.clearSolver()  # its clock runs on, so both tries share the time limit
            highs.setOptionValue("solver", "ipm")
            highs.setOptionValue("run_crossover", "off")  # which would end in the simplex again
            _run(highs)
        condition = _CONDITIONS.get(highs.getModelStatus().name, "error")
        if condition == "optimal":
            solution = highs.getSolution()
            for variable, value in zip(form.columns, solution.col_value, strict=True):
                variable.set_value(value, skip_validation=True)
            sense = int(form.objectives[0].sense)  # the standard form minimises
            for row, dual in zip(form.rows, solution.row_dual, strict=True):
                lp.dual[row.constraint] = sense * dual
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition(condition)
        return results


def _mixed_form(lp: Any) -> Any:
    """The LP as matrices, with its equations kept as equations."""
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    compiler = LinearStandardFormCompiler()
    if "format" in compiler.config:  # from Pyomo 6.11
        return compiler.write(lp, format="MIXED_STANDARD_FORM")
    return compiler.write(lp, mixed_form=True)


def _configured(options: dict[str, Any]) -> Any:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise wm.SolverError(f"HiGHS does not accept the option {name}={value!r}.")
    return highs


def _pass_model(highs: Any, form: Any) -> None:
    import highspy

    sides = np.array([row.bound_type for row in form.rows])  # -1 for ≥, 0 for = and 1 for ≤
    bounds = np.array([variable.bounds for variable in form.columns], float)  # NaN for none
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = form.A.shape
    lp.col_cost_ = form.c.toarray()[0]
    lp.col_lower_, lp.col_upper_ = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
    lp.row_lower_ = np.where(sides <= 0, form.rhs, -np.inf)
    lp.row_upper_ = np.where(sides >= 0, form.rhs, np.inf)
    matrix, columns = lp.a_matrix_, form.A.tocsc()
    matrix.start_, matrix.index_, matrix.value_ = columns.indptr, columns.indices, columns.data
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise wm.SolverError("Solver 'highs' failed: the LP has numbers too large for it.")


def _run(highs: Any) -> None:
    """Solve in a new thread, which leaves this one free to hear Ctrl-C.

    HiGHS also fixes `threads` at its first run in each thread, and fails on any other value.
    """
    with ThreadPoolExecutor(1) as pool:
        try:
            run = pool.submit(highs.run)
            while not run.done():
                wait([run], 0.1)  # Ctrl-C does not always wake a thread that is waiting
            run.result()
        except BaseException:
            highs.HandleUserInterrupt = True  # only now, as it takes the GIL at every iteration
            highs.cancelSolve()
            raise
        finally:
            # Or the thread may hang on Windows. The call was renamed in highspy 1.16.
            pool.submit(getattr(highs, "resetThreadScheduler", highs.resetGlobalScheduler), False)
