"""The command that shows a programme step by step."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..drawing.forecast import plot_forecast
from ..drawing.style import rendered
from ..model import Model
from ..studies.forecast import check_forecast, running_down
from ..studies.forecast import forecast as forecast_table
from ..support.atomic import write_files
from ..support.presentation.display import View, with_range
from ..support.presentation.text import counted, printable
from . import options as opt
from .model_source import ModelSource
from .outputs import FORECAST, FORECAST_PICTURE, claim, picture_format

if TYPE_CHECKING:
    import pandas as pd


def forecast(
    model: ModelSource,
    out: Annotated[Path, Option(help="A table (.csv, .xlsx) or a picture (.png, .svg).")],
    policy: Annotated[str | None, Option(help="By default, tuned or lagrangian.")] = None,
    solver: opt.SolverName = None,
    steps: Annotated[
        int | None, Option(help="How far to look. By default, the horizon, or up to 100 steps.")
    ] = None,
    replications: Annotated[
        int | None, Option(help="Independent runs. By default, up to 200, to suit the size.")
    ] = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    as_fitted: Annotated[
        bool,
        Option(
            "--as-fitted",
            help="Take fitted chances as exact: the bands show only random variation.",
        ),
    ] = False,
    force: opt.Force = False,
) -> None:
    """Show each step of the programme, beside doing nothing."""
    from ..files.writer import write_table

    form = picture_format(out)
    claim(FORECAST_PICTURE if form else FORECAST, out, inputs=[model.path], force=force)
    loaded = model.load()
    check_forecast(loaded, policy, steps, replications, seed, workers)
    solution = loaded.solve(solver)
    table = forecast_table(
        solution,
        policy,
        steps=steps,
        replications=replications,
        seed=seed,
        workers=workers,
        as_fitted=as_fitted,
    )
    if form:
        write_files([(out, rendered(plot_forecast(table), form))])
    else:
        write_table(out, table.reset_index(), "forecast")
    print(_summary(table, solution.model).text(), f"Wrote {printable(out)}.", sep="\n\n")


def _summary(table: "pd.DataFrame", model: Model) -> View:
    last, spans, criterion, said = table.iloc[-1], {}, model.criterion, model._words._said
    for name in "total", "gain":
        spans[name] = with_range(*(last[part + name] for part in ("", "low ", "high ")))
    title = f"{'Total' if criterion.discount == 1 else 'Discounted total'} reward per arm"
    idle, _ = with_range(last["idle total"], last["low total"], last["high total"])
    rows = [
        (table.attrs["policy"], *spans["total"]),
        ("doing nothing", idle, ""),
        ("gain over doing nothing", *spans["gain"]),
    ]
    notes = ["No gain can be claimed: its range includes 0 or less."] * bool(last["low gain"] <= 0)
    notes += [table.attrs["bands"]] if "bands" in table.attrs else []
    notes += [f"From the fit: {warning}" for warning in table.attrs.get("warnings", ())]
    notes.append(f"{counted(table.attrs['replications'], 'run')}; seed {table.attrs['seed']}.")
    notes += running_down(model, table)
    steps = len(table) - 1
    if steps != criterion.horizon:
        notes.append(
            f"The policy aims at the reward {criterion._span}, so it may spend now to gain after "
            f"these steps. To plan for these alone, give --horizon {steps}."
        )
    columns = "policy", "mean", "90% of runs"
    return View(said(f"{title} over {counted(steps, 'step')}"), columns, rows, notes)
