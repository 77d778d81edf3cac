"""Share scarce resources, step after step, among many things that change at random.

declare ─► compile ─► solve ─► policy ─► simulate / decide ─► report
"""

from . import instances
from .acting.policy import Policy, policy_class
from .analysis.diagnosis import Diagnosis, diagnose
from .analysis.lyapunov import Lyapunov
from .compiled.answers import Answer
from .compiled.criterion import Criterion
from .compiled.flat import FlatModel
from .compiled.graph import Graph
from .declare.budgets import Budget
from .declare.commitments import Commitment
from .declare.dsl import Action, Arm, arms_from
from .declare.hidden import hidden
from .declare.lasting import lasting
from .declare.product import product
from .declare.rates import rates
from .declare.resting import resting
from .declare.side_constraints import SideConstraint
from .declare.signal import Signal
from .declare.targets import Target
from .declare.varying import by_signal, by_step
from .errors import ModelError, PolicyError, SettingError, SolverError, WcmdpError, WcmdpWarning
from .files.saving import write_table
from .fitting.backtest import Backtest, backtest
from .fitting.fit import Fit, fit
from .loading import load
from .model import Model
from .planning.plan import Plan, decide, first_work_list, load_plan, plan
from .report.page import write_report
from .shards.model import ShardedModel, ShardedSolution
from .simulation.events import SetBudget, SetStates, Step
from .simulation.result import Result
from .solution import Solution, least_budget
from .solving.pyomo_solver import PyomoSolver
from .solving.solver import Solver
from .studies.compare import compare
from .studies.comparison import Comparison
from .studies.forecast import forecast, plot_forecast
from .studies.headlines import headlines
from .studies.least import least_budget_range
from .studies.programme import programme, programme_totals, write_programme
from .studies.runs import Runs
from .studies.simulate import iterate, simulate
from .studies.what_if import WhatIf, what_if
from .support.presentation.display import Progress
from .support.presentation.words import Words

__version__ = "0.1.0"

__all__ = [
    "Action",
    "Answer",
    "Arm",
    "Backtest",
    "Budget",
    "Commitment",
    "Comparison",
    "Criterion",
    "Diagnosis",
    "Fit",
    "FlatModel",
    "Graph",
    "Lyapunov",
    "Model",
    "ModelError",
    "Plan",
    "Policy",
    "PolicyError",
    "Progress",
    "PyomoSolver",
    "Result",
    "Runs",
    "SetBudget",
    "SetStates",
    "SettingError",
    "ShardedModel",
    "ShardedSolution",
    "SideConstraint",
    "Signal",
    "Solution",
    "Solver",
    "SolverError",
    "Step",
    "Target",
    "WcmdpError",
    "WcmdpWarning",
    "WhatIf",
    "Words",
    "arms_from",
    "backtest",
    "by_signal",
    "by_step",
    "compare",
    "decide",
    "diagnose",
    "first_work_list",
    "fit",
    "forecast",
    "headlines",
    "hidden",
    "instances",
    "iterate",
    "lasting",
    "least_budget",
    "least_budget_range",
    "load",
    "load_plan",
    "plan",
    "plot_forecast",
    "policy_class",
    "product",
    "programme",
    "programme_totals",
    "rates",
    "resting",
    "simulate",
    "what_if",
    "write_programme",
    "write_report",
    "write_table",
]
