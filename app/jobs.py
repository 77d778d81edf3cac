"""The slow work, which runs in the worker's process. A job yields the name of each stage."""

from collections.abc import Generator
from pathlib import Path
from typing import Any, TypeAlias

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
    today = wm.first_work_list(plan, why=True)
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


def decide(_: wm.Model, folder: Path, upload: Path, options: dict[str, Any], out: Path) -> Stages:
    """Write the work list for today's file to `out`. Returns the commonest actions, counted."""
    yield "Deciding"
    work = wm.decide(folder / PLAN, upload, why=True, seed=0, **options)
    programme.store_states(upload, work)
    wm.write_table(work, out / FILES["work"])
    return {"actions": list(work["action"].value_counts().head(8).to_dict().items())}


def write(_: wm.Model, folder: Path, kind: str, report: dict[str, Any]) -> Stages:
    """One of `FILES`. The work list is that for the start states.

    `report` has the keywords of `wm.write_report`.
    """
    yield f"Writing the {Path(FILES[kind]).stem}"
    path = folder / FILES[kind]
    if kind == "programme":
        wm.write_programme(programme.whole(folder), path)
    elif kind == "report":
        wm.write_report(wm.load_plan(folder / PLAN).solution, path, **report)
    else:
        wm.write_table(wm.first_work_list(wm.load_plan(folder / PLAN), why=True), path)
    return {}
