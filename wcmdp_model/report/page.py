"""`report`: one self-contained page."""

from __future__ import annotations

import base64
import os
from importlib import resources
from typing import TYPE_CHECKING, Any

from ..acting.recipe import Recipe
from ..analysis.diagnosis import diagnose
from ..analysis.service import watch
from ..declare.built_labels import condition_of
from ..drawing.answer import answer_figure
from ..drawing.style import rendered
from ..model import Model
from ..planning.plan import compare_for_daily_use
from ..plugins import PRACTICE, RECOMMENDED
from ..simulation.length import measured_length
from ..solving.diagnostics.caveats import long_run_caveat
from ..studies.forecast import forecast, running_down, runs_to_make, steps_to_show
from ..studies.programme import programme
from ..studies.simulate import solved
from ..studies.study import check_study
from ..studies.what_if import what_if
from ..support.atomic import write_text
from ..support.presentation.display import number, percent
from ..support.presentation.text import printable
from .answer import Answer
from .budgets import budgets, prices_by_step, prices_plot
from .habits import MOST_TYPES, habits, passed_over
from .targets import aims, targets

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ..solving.solution import Solution

_MOST_CURVES = 4
_CURVE_RUNS = 50  # for each point of a what-if curve, which needs less precision than a ranking


def write_report(
    model: Model | Solution,
    path: str | os.PathLike[str],
    *,
    title: str = "Resource plan",
    steps: int | None = None,
    replications: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> None:
    """Write one HTML page for a budget meeting, in the model's own words.

    It opens with the condition reached, the spending and the gains. The other arguments are those
    of `compare`, which picks the policy. By default, `steps` suits the model's size.

    Args:
        path: The file to write.
        title: The page's heading.
        replications: The number of independent runs. By default, as many as suit the model.
        warmup: Steps that are run first and not counted, in the long run only.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
    """
    import jinja2

    declared = model if isinstance(model, Model) else solved(model).model
    length = measured_length(declared, steps, replications, warmup)
    check_study(declared, length, seed, workers)
    solution = model.solve() if isinstance(model, Model) else model
    flat, criterion, diagnosis = solution.model.flat, solution.model.criterion, diagnose(solution)
    comparison = compare_for_daily_use(solution, length, seed, workers)
    best = comparison.results[comparison.best]
    service = watch(solution, best.policy, length, seed)
    rough = length.copy()
    if replications is None:
        rough["replications"] = min(length["replications"], _CURVE_RUNS)
    quick = RECOMMENDED if Recipe.of(best.policy).policy.trains else best.policy
    main = [budget.name for budget in solution.model.budgets if budget.within is None]
    sweeps = [
        what_if(solution, name, policy=quick, seed=seed, workers=workers, **rough)
        for name in main[:_MOST_CURVES]
    ]
    steps = steps_to_show(solution.model)
    runs = runs_to_make(solution, best.policy, steps)
    runs = runs if replications is None else max(min(replications, runs), 2)
    options: dict[str, Any] = {"replications": runs, "seed": seed, "workers": workers}
    table = forecast(solution, best.policy, by=condition_of, against=PRACTICE, **options)
    answer = Answer(solution.model, table, programme(solution, best.policy, **options))
    words = solution.model._words
    notes = [*comparison._weakness(), *comparison.warnings, *diagnosis.warnings]
    notes += solution.model._fit_warnings
    if criterion.long_run and not diagnosis.holds:
        notes.append(diagnosis._verdict())

    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters.update(number=number, percent=percent, printable=printable, image=_image)
    template = pages.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(
        title=title,
        size=f"{words._counted(flat.n_arms)}, {answer.span}",
        words=words,
        unit=solution.model._unit,
        answer=answer,
        picture=answer_figure(table, next(iter(answer.budgets), None), words),
        runs=runs,
        ending=running_down(solution.model, table),
        cuts=answer.cuts(solution, quick, options),
        trust=_trust(solution.model, table),
        criterion=criterion,
        bound=solution.bound,
        comparison=comparison,
        best=best,
        verdict=comparison._verdict(),
        caveat=long_run_caveat(solution),
        policies=comparison._view(),
        budgets=budgets(best),
        carried=[budget.name for budget in solution.model.budgets if budget.carry_over],
        targets=targets(best),
        aims=aims(best),
        sweeps=sweeps,
        habits=habits(flat, service),
        folded=flat.n_types > MOST_TYPES,
        passed_over=passed_over(flat, service),
        warnings=notes,
        **_prices_in_time(solution, steps),
    )
    write_text(path, page)


def _prices_in_time(solution: Solution, steps: int) -> dict[str, Any]:
    if solution.model.criterion.long_run or not solution.prices:
        return {}
    return {
        "step_prices": prices_by_step(solution, steps),
        "prices_plot": prices_plot(solution, steps),
    }


def _trust(model: Model, table: pd.DataFrame) -> list[str]:
    """What the ranges allow for, and what they leave out."""
    opening = "Each range holds nine outcomes in ten."
    if "bands" not in table.attrs:
        return [
            f"{opening} The ranges allow only for random variation. They take the model's chances, "
            "costs and rewards as exact, so the plan is only as good as those figures."
        ]
    return [
        f"{opening} {model._words._said(table.attrs['bands'])}",
        "The figures in the appendix take the fitted chances as exact, so their last digits mean "
        "little. To test the fit against its own records, run wcmdp backtest.",
    ]


def _image(figure: Figure) -> str:
    """An SVG image as a data address."""
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()
