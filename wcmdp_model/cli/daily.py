"""Commands for the path from a model to today's work list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..adapter import words_of
from ..files.saving import write_table
from ..model import Model
from ..planning import plan as planning
from ..report.page import check_report, write_report
from ..support.presentation.display import View, number
from ..support.presentation.text import counted, printable
from . import options as opt
from .options import ModelSource
from .outputs import EXPORT, PLAN, REPORT, WORK_LIST, claim

if TYPE_CHECKING:
    import pandas as pd


def export(
    model: ModelSource,
    out: Annotated[Path, Option(help="A folder, or an .xlsx file.")],
    force: opt.Force = False,
) -> None:
    """Write any model as tables."""
    from ..tables.from_model import files_of, save_tables
    from ..tables.schema import REQUIRED

    claim(EXPORT, *files_of(out, REQUIRED), inputs=[model.path], force=force)
    tables = model.load().to_tables()
    if len(tables) > len(REQUIRED):
        claim(EXPORT, *files_of(out, tables), inputs=[model.path], force=force)
    save_tables(tables, out, overwrite=True)
    print(f"Wrote {printable(out)}.")


def plan(
    model: ModelSource,
    out: Annotated[Path, Option(help="The plan file.")],
    policy: Annotated[str | None, Option(help="By default, the best in simulation.")] = None,
    solver: opt.SolverName = None,
    steps: opt.StepsBySize = None,
    replications: opt.Replications = None,
    warmup: opt.WarmupBySize = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    force: opt.Force = False,
) -> None:
    """Solve, pick a policy, and save both for daily use."""
    claim(PLAN, out, inputs=[model.path], force=force)
    loaded = model.load()
    run: dict[str, Any] = {"steps": steps, "replications": replications, "warmup": warmup}
    run |= {"seed": seed, "workers": workers}
    planning.check_plan(loaded, policy, **run)
    solution = loaded.solve(solver)
    made = planning.plan(solution, policy, **run)
    made.save(out)
    print(made.comparison or solution, made, f"Wrote {printable(out)}.", sep="\n\n")


def decide(
    plan: Annotated[Path, Argument(help="A file from `wcmdp plan`.")],
    states: Annotated[
        Path,
        Option(help="Today's table of arm, state; type for a new arm; commit to fix an action."),
    ],
    out: Annotated[Path, Option(help="The work list: .csv or .xlsx.")],
    partial: Annotated[
        bool, Option("--partial", help="Leave out the arms that are not listed.")
    ] = False,
    arm: opt.ArmColumns = None,
    state: Annotated[
        str, Option(metavar="COLUMN", help="The column of states, or of readings.")
    ] = "state",
    budget: Annotated[
        list[str] | None,
        Option(metavar="NAME=LIMIT", help="Today's limit, or its balance if it carries over."),
    ] = None,
    step: Annotated[
        int | None, Option(help="Today's step in the plan, counted from 0. By default, 0.")
    ] = None,
    replan: Annotated[
        bool, Option("--replan", help="First solve the remaining steps from today's states.")
    ] = False,
    explore: Annotated[
        float, Option(help="The share of the budgets for random trials of seldom-seen actions.")
    ] = 0.0,
    why: Annotated[bool, Option("--why", help="Give a reason for each arm.")] = False,
    signal: Annotated[
        list[str] | None,
        Option(metavar="VALUE", help="Today's signal. Repeat it for recent values, oldest first."),
    ] = None,
    seed: Annotated[int | None, Option(help="Fixes the draws of a policy, and of trials.")] = None,
    encoding: opt.Encoding = None,
    decimal: opt.Decimal = None,
    force: opt.Force = False,
) -> None:
    """List today's action for every arm, most valuable first."""
    from ..files.table import Reading
    from ..planning.today import read_today
    from ..tables.schema import cost_header

    claim(WORK_LIST, out, inputs=[plan, states], force=force)
    opened = planning.load_plan(plan)
    model = opened.solution.model
    changed = opt.assignments(budget, "--budget")
    reading = Reading(encoding, decimal)
    roster = read_today(model, states, reading, arm or "arm", state, partial)
    if (
        signal
        and model.signal
        and len(signal) == 1
        and signal[0] not in map(str, model.signal.values)
    ):
        signal = opt.split_names(signal)
    day = planning.Day(step, signal or None, changed)
    work, limits = planning.days_work(opened, roster, day, seed, replan, explore, why)
    write_table(work, out)
    rows = [
        (name, number(work[cost_header(name)].sum()), number(limit))
        for name, limit in zip(model.problem.names, limits, strict=True)
    ]
    tally = ", ".join(f"{n:,} {name}" for name, n in work["action"].value_counts().head(8).items())
    title = f"Wrote {words_of(model)._counted(len(work))} to {out}: {tally}."
    notes = [_which_step(model, step or 0, replan)] if planning.steps_differ(model) else []
    if "committed" in work:
        notes.append(f"Committed beforehand: {counted((work['committed'] == 'yes').sum(), 'arm')}.")
    notes += _about_the_list(work, explore)
    print(View(title, ("budget", "used", "limit"), rows, [*roster.changes(), *notes]).text())


def _about_the_list(work: "pd.DataFrame", explore: float) -> list[str]:
    notes = []
    if explore:
        tried = int(work["trial"].eq("yes").to_numpy().sum())
        notes.append(
            f"Trials: {counted(tried, 'arm')}, drawn at random. Log them like any other action, "
            "and fit again."
            if tried
            else "No trials: no seldom-seen action fits today's arms and that share of the budgets."
        )
    if tied := work.attrs["tied"]:
        rule = (
            "The worst readings came first."
            if "reading" in work
            else "The policy chose among them, mostly in the order of the model's arms."
        )
        notes.append(
            f"Tied: {counted(tied, 'arm')}, which the model cannot tell from others that got "
            f"another action. {rule}"
        )
    return notes


def _which_step(model: Model, step: int, replan: bool) -> str:
    span = f"of steps 0 to {model.horizon - 1:,}" if model.horizon else "counted from 0"
    how = ", replanned from today's states" * (replan and model.graph.n_single > 0)
    named = f", which is {words_of(model).when(step)}" * (words_of(model).start is not None)
    return f"This is step {step:,}{named}, {span}{how}."


def report(
    model: ModelSource,
    out: Annotated[Path, Option(help="The HTML file.")],
    title: Annotated[str | None, Option(help="By default, from the model's file name.")] = None,
    solver: opt.SolverName = None,
    steps: opt.StepsBySize = None,
    replications: opt.Replications = None,
    warmup: opt.WarmupBySize = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    force: opt.Force = False,
    policy: Annotated[str | None, Option(help="By default, that of `wcmdp forecast`.")] = None,
) -> None:
    """Write one page that a manager can read."""
    claim(REPORT, out, inputs=[model.path], force=force)
    loaded = model.load()
    run: dict[str, Any] = {"steps": steps, "replications": replications, "warmup": warmup}
    run |= {"seed": seed, "workers": workers}
    check_report(loaded, policy, **run)
    title = title or f"Resource plan: {model.path.resolve().stem}"
    write_report(loaded.solve(solver), out, title=title, policy=policy, **run)
    print(f"Wrote {printable(out)}.")
