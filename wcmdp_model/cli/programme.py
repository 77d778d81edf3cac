"""The commands for a planner: the programme, and the app in which to explore it."""

import functools
import importlib
import json
from pathlib import Path
from typing import Annotated

from typer import Option

from ..adapter import words_of
from ..declare.compiling import Declaration
from ..errors import SettingError
from ..model import Model
from ..studies import programme as programming
from ..studies.forecast import check_forecast, running_down, steps_to_show
from ..support.digest import digest
from ..support.presentation.display import MOST_ROWS, View, number
from ..support.presentation.text import counted, printable
from . import options as opt
from .model_source import ModelSource
from .outputs import PROGRAMME, claim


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
    for name, own in views:
        rows = [
            (label or "(none)", number(jobs, 3), *map(words.amount, costs, budgets))
            for label, jobs, *costs in own.head(MOST_ROWS).itertuples()
        ]
        more = [f"... and {len(own) - MOST_ROWS:,} more."] * (len(own) > MOST_ROWS)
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
