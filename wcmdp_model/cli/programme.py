"""The commands for a planner: the forecast, the programme, and the app in which to explore them."""

import functools
import importlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..adapter import words_of
from ..declare.compiling import Declaration
from ..drawing.style import rendered
from ..errors import SettingError
from ..model import Model
from ..plugins import PRACTICE
from ..studies import programme as programming
from ..studies.forecast import check_forecast, plot_forecast, running_down, steps_to_show
from ..studies.forecast import forecast as forecast_table
from ..studies.headlines import headlines
from ..support.atomic import write_files
from ..support.digest import digest
from ..support.presentation.display import MOST_ROWS, View, number, with_range
from ..support.presentation.text import counted, printable, quoted
from . import options as opt
from .options import ModelSource
from .outputs import FORECAST, FORECAST_PICTURE, PROGRAMME, claim, picture_format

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


def programme(
    model: ModelSource,
    out: Annotated[Path, Option(help="A workbook (.xlsx), which has totals too, or a .csv file.")],
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="For the totals. By default, the arms' group.")
    ] = None,
    policy: Annotated[str | None, Option(help="By default, that of `wcmdp forecast`.")] = None,
    solver: opt.SolverName = None,
    steps: Annotated[int | None, Option(help="How far to look. By default, the horizon.")] = None,
    replications: opt.Replications = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    force: opt.Force = False,
) -> None:
    """List each arm's likely work by step, with its chance and its cost."""
    claim(PROGRAMME, out, inputs=[model.path], force=force)
    loaded = model.load()
    check_forecast(loaded, policy, steps, replications, seed, workers)
    solution, words = loaded.solve(solver), words_of(loaded)
    table = programming.programme(
        solution, policy, replications, seed, steps=steps, workers=workers
    )
    totals = programming.programme_totals(table, by)
    programming.write_programme(table, out, by)
    budgets = [budget.name for budget in loaded.budgets if budget.within is None]
    figures = ["expected jobs", *(f"expected {name}" for name in budgets)]
    shown = range(steps_to_show(loaded, steps))
    by_step = totals.groupby("step")[figures].sum().reindex(shown, fill_value=0)
    views = [(words.step, by_step.rename(index=words.when))]
    if (key := str(totals.columns[0])) != "step":
        views.append((key, totals.groupby(key)[figures].sum()))
    for name, sums in views:
        rows = [
            (label or "(none)", number(jobs, 3), *map(words.amount, costs, budgets))
            for label, jobs, *costs in sums.head(MOST_ROWS).itertuples()
        ]
        more = [f"... and {len(sums) - MOST_ROWS:,} more."] * (len(sums) > MOST_ROWS)
        print(
            View(f"Expected work by {name}", (name, "jobs", *budgets), rows, more).text(),
            end="\n\n",
        )
    spent = by_step[figures[1:]].add_prefix("spent: ").reindex(range(len(by_step) + 1))
    runs = counted(table.attrs["replications"], "run")
    notes = [
        *running_down(loaded, spent),
        f"Chances are from {runs} of {table.attrs['policy']}; seed {seed}.",
    ]
    print(View(f"Wrote {counted(len(table), 'row')} to {printable(out)}.", notes=notes).text())


def app(
    model: ModelSource,
    port: Annotated[
        int, Option(min=0, max=65_535, help="On this machine alone. 0 picks a free one.")
    ] = 0,
    browser: Annotated[bool, Option(help="Whether to open the page.")] = True,
    scenarios: Annotated[
        Path | None, Option(metavar="FOLDER", help="By default, MODEL.scenarios, beside the model.")
    ] = None,
) -> None:
    """Explore a model in a local web page: change limits, compare scenarios, get work lists."""
    try:
        server = importlib.import_module("wcmdp_app.server")
    except ModuleNotFoundError as error:
        raise SettingError(
            f'The app needs the extra "app", and {error.name} is missing. '
            'Run: pip install "wcmdp-model[app]"'
        ) from None
    loaded, source = model.load(), model.path.resolve()
    stamp, folder = _stamp(loaded), scenarios or source.with_name(f"{source.name}.scenarios")
    reload = functools.partial(_reloaded, model, stamp)
    server.serve(loaded, reload, source.stem, stamp, _alike, folder, port, browser)


def _stamp(model: Model) -> str:
    return digest(
        [
            model.flat.stored(),
            model.flat.labels.as_text(),
            Declaration.of(model).as_text(),
            model.evidence,
        ]
    )


def _alike(one: Model, other: Model) -> bool:
    """Whether the two are the same but for rounding, though one was read back from a plan."""
    declared = [json.loads(json.dumps(Declaration.of(model).as_text())) for model in (one, other)]
    return (
        one.problem.declared.same_as(other.problem.declared)
        and declared[0] == declared[1]
        and digest(one.evidence) == digest(other.evidence)
    )


def _reloaded(source: ModelSource, stamp: str) -> Model:
    if _stamp(model := source.load()) != stamp:
        raise SettingError(
            "The model is not the one that the app started with. If its files were edited, start "
            "the app again. If it draws random numbers, give it a seed."
        )
    return model
