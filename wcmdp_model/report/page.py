"""`report`: one self-contained page."""

from __future__ import annotations

import base64
import os
from importlib import resources
from typing import TYPE_CHECKING, Any

from ..acting.recipe import Recipe
from ..analysis.diagnosis import diagnose
from ..analysis.service import watch
from ..drawing.forecast import plot_forecast
from ..drawing.style import rendered
from ..model import Model
from ..planning.plan import compare_for_daily_use
from ..plugins import RECOMMENDED
from ..simulation.length import Length, measured_length
from ..solving.diagnostics.caveats import long_run_caveat
from ..studies.forecast import forecast, runs_to_make, steps_to_show
from ..studies.simulate import solved
from ..studies.study import check_study
from ..studies.what_if import what_if
from ..support.atomic import write_text
from ..support.presentation.display import number, percent, with_range
from ..support.presentation.text import counted, printable
from .budgets import budgets, prices_by_step, prices_plot
from .habits import MOST_TYPES, habits, passed_over
from .targets import targets

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ..solving.solution import Solution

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
    """Write an HTML page for a manager. By default, `steps` suits the model's size."""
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
    sweeps = [
        what_if(solution, name, policy=quick, seed=seed, workers=workers, **rough)
        for name in flat.labels.budgets
    ]
    notes = [*comparison._weakness(), *comparison.warnings, *diagnosis.warnings]
    notes += solution.model._fit_warnings
    if criterion.long_run and not diagnosis.holds:
        notes.append(diagnosis._verdict())

    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters.update(number=number, percent=percent, printable=printable, image=_image)
    template = pages.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(
        title=title,
        size=f"{counted(flat.n_arms, 'arm')} of {counted(flat.n_types, 'type')}",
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
        sweeps=sweeps,
        habits=habits(flat, service),
        folded=flat.n_types > MOST_TYPES,
        passed_over=passed_over(flat, service),
        warnings=notes,
        **_over_time(solution, best.policy, length, seed, workers),
    )
    write_text(path, page)


def _over_time(
    solution: Solution, policy: str, length: Length, seed: int, workers: int | None
) -> dict[str, Any]:
    """The parts of the page that go step by step.

    In the long run all steps are alike, so only a fitted model needs them, for its range of gain.
    """
    long_run = solution.model.criterion.long_run
    if long_run and not solution.model.evidence:
        return {"forecast": None, "trust": None}
    steps = steps_to_show(solution.model)
    runs = runs_to_make(solution, policy, steps)
    runs = runs if long_run else max(min(length["replications"], runs), 2)
    table = forecast(solution, policy, replications=runs, seed=seed, workers=workers)
    parts = {"forecast": plot_forecast(table), "runs": runs, "trust": _trust(table)}
    if solution.prices and not long_run:
        parts["step_prices"] = prices_by_step(solution, steps)
        parts["prices_plot"] = prices_plot(solution, steps)
    return parts


def _trust(table: pd.DataFrame) -> list[str] | None:
    """For a fitted model: the range of the gain, and what that range allows for."""
    if "bands" not in table.attrs:
        return None
    last = table.iloc[-1]
    gain, span = with_range(last["gain"], last["low gain"], last["high gain"])
    claim = " So no gain can be claimed." * bool(last["low gain"] <= 0)
    return [
        f"Over {counted(len(table) - 1, 'step')}, the gain over doing nothing is about {gain} for "
        f"each arm. Nine times in ten it lies from {span}.{claim}",
        table.attrs["bands"],
        "The other figures on this page take the fitted chances as exact, so their last digits "
        "mean little. To test the fit against its own records, run wcmdp backtest.",
    ]


def _image(figure: Figure) -> str:
    """An SVG image as a data address."""
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()
