"""The command that shows a programme step by step."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..adapter import words_of
from ..drawing.style import rendered
from ..model import Model
from ..plugins import PRACTICE
from ..studies.forecast import check_forecast, plot_forecast
from ..studies.forecast import forecast as forecast_table
from ..studies.headlines import headlines
from ..support.atomic import write_files
from ..support.presentation.display import View, with_range
from ..support.presentation.text import counted, printable, quoted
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
        by="condition" if form else None,
        against=PRACTICE,
    )
    if form:
        write_files([(out, rendered(plot_forecast(table), form))])
    else:
        rival = [f"{part}gain over {PRACTICE}" for part in ("", "low ", "high ")]
        write_table(out, table.drop(columns=rival).reset_index(), "forecast")
    print(_summary(table, solution.model), f"Wrote {printable(out)}.", sep="\n\n")


def _summary(table: "pd.DataFrame", model: Model) -> str:
    """The figures that the app shows, and the reward per arm."""
    text, steps = headlines(model, table), len(table) - 1

    def view(title: str, figures: list[dict[str, str]]) -> View:
        rows = [(figure["name"], figure["value"], figure["range"]) for figure in figures]
        return View(title, ("figure", "mean", "90% of runs"), rows)

    views = [view(text["covers"], text["figures"])]
    if text["end"]:
        views.append(view("Left at the end, and not part of those totals", text["end"]))
    views += [
        View(f"Target {quoted(t['name'])} asks for {t['aim']}. {t['verdict']}. {t['detail']}")
        for t in text["targets"]
    ]
    mean, span = with_range(*table.attrs["totals"]["reward"]["steps"])
    total = "Total" if model.discount == 1 else "Discounted total"
    per_arm = words_of(model)._said(f"{total} reward per arm over {counted(steps, 'step')}")
    notes = text["notes"] + [f"From the fit: {said}" for said in table.attrs.get("warnings", ())]
    if steps != model.horizon:
        notes.append(f"To plan for these {words_of(model).steps} alone, give --horizon {steps}.")
    views.append(View(f"{per_arm}: {mean} ({span}).", notes=notes))
    return "\n\n".join(each.text() for each in views)
