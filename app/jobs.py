"""The slow work, which runs in the worker's process. A job yields the name of each stage."""

from collections.abc import Generator
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

import wcmdp_model as wm

from . import programme
from .changes import Changes, changed
from .summary import PRACTICE, summary_of

Stages: TypeAlias = Generator[str, None, dict[str, Any]]
FILES = {"work": "work list.xlsx", "programme": "programme.xlsx", "report": "report.html"}
_PLAN = "plan"


def solve(model: wm.Model, changes: Changes, folder: Path) -> Stages:
    yield "Solving"
    solution = (model := changed(model, changes)).solve()
    yield "Forecasting"
    table = wm.forecast(solution, against=PRACTICE, progress=False)
    yield "Listing the work"
    policy, runs = table.attrs["policy"], table.attrs["replications"]
    work = wm.programme(solution, policy, runs, progress=False)
    plan = wm.plan(solution, policy)
    today = _first_work_list(plan)
    yield "Saving"
    plan.save(folder / _PLAN)
    programme.store(folder, model, work, today)
    return summary_of(model, table) | {"warnings": list(table.attrs.get("warnings", ()))}


def _first_work_list(plan: wm.Plan) -> pd.DataFrame:
    """For the states in which the model's arms begin."""
    model = plan.solution.model
    flat, names = model.flat, list(map(str, model.flat.arm_names()))
    places = zip(flat.arm_types.tolist(), model.start_states().tolist(), strict=True)
    states = pd.DataFrame(
        {"arm": names, "state": [str(flat.labels.states[t][s]) for t, s in places]}
    )
    if "reading" in flat.labels.traits:
        states["reading"] = flat.labels.trait("reading", names)
    signal = model.signal and next(iter(wm.iterate(plan.solution, "idle", steps=1))).signal
    return wm.decide(plan, states, step=0, signal=signal, seed=0, why=True)


def decide(_: wm.Model, folder: Path, today: Path, options: dict[str, Any]) -> Stages:
    yield "Deciding"
    work = wm.decide(folder / _PLAN, today, why=True, seed=0, **options)
    wm.write_table(work, folder / FILES["work"])
    return {"actions": list(work["action"].value_counts().head(8).to_dict().items())}


def write(_: wm.Model, folder: Path, kind: str, title: str, runs: int) -> Stages:
    """One of `FILES`. The work list is that for the start states, until today's are uploaded."""
    yield f"Writing the {Path(FILES[kind]).stem}"
    path = folder / FILES[kind]
    if kind == "programme":
        wm.write_programme(programme.whole(folder), path)
    elif kind == "report":
        solution = wm.load_plan(folder / _PLAN).solution
        alike = None if solution.model.criterion.long_run else runs  # so that the figures agree
        wm.write_report(solution, path, title=title, replications=alike)
    else:
        wm.write_table(_first_work_list(wm.load_plan(folder / _PLAN)), path)
    return {}
