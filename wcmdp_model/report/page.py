"""`write_report`: one self-contained page."""

from __future__ import annotations

import base64
import os
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

from ..acting.recipe import PolicyLike, Recipe
from ..adapter import unit_of, words_of
from ..analysis.diagnosis import diagnose
from ..declare.compiling import fit_warnings
from ..drawing.style import rendered
from ..errors import SettingError
from ..model import Model
from ..planning.plan import Plan, compare_for_daily_use
from ..plugins import PRACTICE, RECOMMENDED
from ..simulation.length import Length, measured_length
from ..solution import Solution
from ..studies.census import Census
from ..studies.comparison import Comparison
from ..studies.forecast import (
    check_forecast,
    forecast,
    recommended,
    running_down,
    runs_for,
    steps_to_show,
)
from ..studies.programme import programme
from ..studies.ranking import Standing, standing, weakness
from ..studies.simulate import check_study, solved
from ..studies.what_if import what_if
from ..support.atomic import write_text
from ..support.presentation.display import number, percent
from ..support.presentation.text import listing, printable, quoted
from .answer import Answer, cuts, first_jobs, groups
from .appendix import (
    MOST_TYPES,
    budgets,
    habits,
    passed_over,
    prices_by_step,
    prices_plot,
    targets,
    watch,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_CHARTS = 4  # of budgets
_RANKING_RUNS, _CURVE_RUNS = 200, 50  # the most by default, for each policy and each point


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
    policy: PolicyLike | None = None,
    runs: int | None = None,
    changes: Sequence[str] = (),
) -> None:
    """Write one HTML page for a budget meeting, in the model's own words.

    It opens with the condition reached, the spending and the gains. Those are the figures of
    `forecast` and `programme` with the same policy, replications and seed, and the same defaults.
    An appendix compares the policies, with `steps` and `warmup` as in `compare`.

    Args:
        path: The file to write.
        title: The page's heading.
        replications: The number of independent runs. By default, as many as suit the model.
        warmup: Steps that are run first and not counted, in the long run only.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
        policy: The policy to report on. By default, that of `forecast`.
        runs: The replications of the forecast, where they differ from those of the appendix.
        changes: Sentences that say what this scenario changed. The page lists them.
    """
    import jinja2

    declared = model if isinstance(model, Model) else solved(model).model
    check_report(declared, policy, steps, replications, warmup, seed, workers, runs)
    if isinstance(changes, str) or not isinstance(changes, Sequence):
        raise SettingError(f"changes must be a list of sentences, not {quoted(changes)[:100]}.")
    solution = model.solve() if isinstance(model, Model) else model
    policy = recommended(solution) if policy is None else policy
    if runs is None:
        runs = _usual_runs(solution, policy) if replications is None else max(replications, 2)
    length = measured_length(declared.problem, steps, replications, warmup)
    ranking, curve = (
        _capped(length, replications or most) for most in (_RANKING_RUNS, _CURVE_RUNS)
    )

    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters.update(number=number, percent=percent, printable=printable, image=_image)
    template = pages.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(
        title=title,
        changes=changes,
        words=words_of(declared),
        criterion=declared.criterion,
        **_first_pages(solution, policy, runs, seed, workers),
        **_appendix(solution, policy, ranking, curve, seed, workers),
    )
    write_text(path, page)


def check_report(
    model: Model,
    policy: PolicyLike | None,
    steps: int | None,
    replications: int | None,
    warmup: int | None,
    seed: int,
    workers: int | None,
    runs: int | None = None,
) -> None:
    """Refuse, before the model is solved, the settings that `write_report` would refuse after."""
    check_study(model, measured_length(model.problem, steps, replications, warmup), seed, workers)
    check_forecast(model, policy, None, runs, seed, workers)


def _usual_runs(solution: Solution, policy: PolicyLike) -> int:
    """As many as `forecast` makes by default."""
    census = Census(solution.model, steps_to_show(solution.model), None)
    return runs_for(solution, policy, census, None, 0)[1].replications


def _capped(length: Length, most: int) -> Length:
    return length | {"replications": min(length["replications"], most)}


def _quick(policy: PolicyLike) -> PolicyLike:
    """The policy for other limits, where one that trains would have to train for each."""
    return RECOMMENDED if Recipe.of(policy).policy.trains else policy


def _first_pages(
    solution: Solution, policy: PolicyLike, runs: int, seed: int, workers: int | None
) -> dict[str, Any]:
    """What the template shows before the appendix, all of it from the same runs."""
    from ..drawing.forecast import answer_figure

    model = solution.model
    options: dict[str, Any] = {"replications": runs, "seed": seed, "workers": workers}
    table = forecast(solution, policy, by="condition", against=PRACTICE, **options)
    work, answer = programme(solution, policy, **options), Answer(model, table)
    plan = Plan(solution, Recipe.of(policy).trained(solution).settled(solution, seed))
    charted = answer.budgets[:_MOST_CHARTS]

    def project(other: Solution) -> pd.DataFrame:
        if other is solution and _quick(policy) is policy:
            return table
        return forecast(other, _quick(policy), by="condition", **options)

    return {
        "size": f"{words_of(model)._counted(model.n_arms)}, {answer.span}",
        "answer": answer,
        "noisy": bool(model.evidence and model.evidence.withholds_gain),
        "picture": answer_figure(table, work, charted, words_of(model)),
        "ending": running_down(model, table),
        "spending": list(map(answer.spending, charted)),
        "groups": groups(model, work, answer.main_budgets),
        "first": first_jobs(plan, answer.main_budgets, seed),
        "cuts": cuts(answer, solution, project),
        "trust": _trust(model, table),
    }


def _appendix(
    solution: Solution,
    policy: PolicyLike,
    ranking: Length,
    curve: Length,
    seed: int,
    workers: int | None,
) -> dict[str, Any]:
    """What the template shows of the other policies, the bound and the prices, and the warnings."""
    model, diagnosis = solution.model, diagnose(solution)
    comparison = compare_for_daily_use(solution, ranking, seed, workers, policy)
    chosen = comparison.results[Recipe.of(policy).name]
    service = watch(solution, policy, ranking, seed)
    main = [budget.name for budget in model.budgets if budget.within is None]
    notes = [*weakness(chosen, comparison._idle), *comparison.warnings, *diagnosis.warnings]
    notes += fit_warnings(model)
    return {
        "unit": unit_of(model),
        "bound": solution.bound,
        "comparison": comparison,
        "chosen": chosen,
        "better": _better_policy(comparison, chosen.policy),
        "guarantee": diagnosis._verdict() if diagnosis._unproven else "",
        "caveat": comparison._caveat,
        "budgets": budgets(chosen),
        "carried": [budget.name for budget in model.budgets if budget.carry_over],
        "targets": targets(chosen),
        "sweeps": [
            what_if(solution, name, policy=_quick(policy), seed=seed, workers=workers, **curve)
            for name in main[:_MOST_CHARTS]
        ],
        "habits": habits(model.flat, service),
        "folded": model.flat.n_types > MOST_TYPES,
        "passed_over": passed_over(model.flat, service),
        "warnings": notes,
        **_prices_in_time(solution, steps_to_show(model)),
    }


def _better_policy(comparison: Comparison, name: str) -> str:
    """A sentence about the best policy, if it is clearly better than the one with this `name`."""
    best, chosen = comparison.results[comparison.best], comparison.results[name]
    if standing(chosen, best, comparison._idle) is not Standing.APART:
        return ""
    model, (low, high) = comparison.solution.model, comparison.difference(best.policy, name)
    if mended := [target for target in chosen.missed if target not in best.missed]:
        how = f"it meets {listing(mended)}"
    elif low > 0:
        lead = words_of(model).amount((low + high) / 2, spread=high - low)
        how = f"it earns about {lead} more {words_of(model)._said(unit_of(model))}"
    else:
        return ""
    return (
        f"These figures are for the policy {quoted(name)}. In the appendix, {quoted(best.policy)} "
        f"does clearly better: {how}. For its figures, run wcmdp report --policy {best.policy}."
    )


def _prices_in_time(solution: Solution, steps: int) -> dict[str, Any]:
    if not (solution.model.graph.n_single and solution.prices):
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
        f"{opening} {words_of(model)._said(table.attrs['bands'])}",
        "The figures in the appendix take the fitted chances as exact, so their last digits mean "
        "little. To test the fit against its own records, run wcmdp backtest.",
    ]


def _image(figure: Figure) -> str:
    """An SVG image as a data address."""
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()
