"""The slow work, which runs in the worker's process. A job yields the name of each stage."""

from collections.abc import Generator
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

import wcmdp_model as wm

from . import programme, reach
from .changes import Changes, changed
from .scenarios import PLAN
from .summary import forecast_of, summary_of

Stages: TypeAlias = Generator[str, None, dict[str, Any]]
FILES = {"work": "work list.xlsx", "programme": "programme.xlsx", "report": "report.html"}


def solve(model: wm.Model, changes: Changes, folder: Path) -> Stages:
    solution = yield from _solved(model := changed(model, changes))
    yield "Forecasting"
    table = forecast_of(solution, folder)
    yield "Listing the work"
    policy, runs = table.attrs["policy"], table.attrs["replications"]
    work = wm.programme(solution, policy, runs, progress=False)
    plan = wm.plan(solution, policy)
    today = _first_work_list(plan)
    yield "Saving"
    plan.save(folder / PLAN)
    programme.store(folder, model, work, today)
    return summary_of(model, table) | {"warnings": list(table.attrs.get("warnings", ()))}


def _solved(model: wm.Model) -> Generator[str, None, wm.Solution]:
    yield "Solving"
    try:
        return model.solve()
    except wm.ModelError as error:
        if not reach.is_out_of_reach(error):
            raise
        yield "A target is out of reach. Finding the least budget that reaches it"
        raise wm.ModelError(reach.explained(model, error)) from None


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


def decide(_: wm.Model, folder: Path, upload: Path, options: dict[str, Any], out: Path) -> Stages:
    """Write the work list for today's file to `out`. Returns the commonest actions, counted."""
    yield "Deciding"
    work = wm.decide(folder / PLAN, upload, why=True, seed=0, **options)
    programme.store_states(upload, work)
    wm.write_table(work, out / FILES["work"])
    return {"actions": list(work["action"].value_counts().head(8).to_dict().items())}


def write(_: wm.Model, folder: Path, kind: str, title: str, runs: int) -> Stages:
    """One of `FILES`. The work list is that for the start states."""
    yield f"Writing the {Path(FILES[kind]).stem}"
    path = folder / FILES[kind]
    if kind == "programme":
        wm.write_programme(programme.whole(folder), path)
    elif kind == "report":
        solution = wm.load_plan(folder / PLAN).solution
        alike = None if solution.model.criterion.long_run else runs  # so that the figures agree
        wm.write_report(solution, path, title=title, replications=alike)
    else:
        wm.write_table(_first_work_list(wm.load_plan(folder / PLAN)), path)
    return {}
