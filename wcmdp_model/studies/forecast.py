"""`forecast`: a programme step by step, beside doing nothing."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..acting.policy import Policy, require_support
from ..acting.recipe import PolicyLike, Recipe
from ..adapter import words_of
from ..errors import SettingError, WcmdpWarning
from ..model import Model
from ..plugins import IDLE, RECOMMENDED, TUNED
from ..simulation.length import checked_steps
from ..simulation.protocol import Protocol
from ..simulation.replication import Cell
from ..solution import Solution
from ..support.arrays import Floats
from ..support.memory import require_memory
from ..support.parallel.threads import thread_count
from ..support.presentation.text import counted
from ..support.presentation.words import Words
from ..support.settings import whole_number
from .census import Census, doubt_about
from .dispatch import run_cells
from .ranking import vet
from .runs import Runs, band, mean_and_band, verdict
from .simulate import solved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ..simulation.truth import Doubt

_SECONDS = 2.0  # roughly, for the default number of runs
_USUAL_EFFORT, _SLOW_EFFORT = 3, 20  # of a step, as multiples of the plainest policy's
_FEWEST_RUNS, _MOST_RUNS = 4, 200
_MOST_FIGURES = 10_000_000  # kept from the default number of runs
_WITHHELD = " The band of each gain reaches down to 0, since noisy readings could explain it."


def forecast(
    solution: Solution,
    policy: PolicyLike | None = None,
    *,
    steps: int | None = None,
    replications: int | None = None,
    by: Callable[[Any], Hashable] | Literal["condition"] | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    as_fitted: bool = False,
    against: PolicyLike | None = None,
    keep_runs: bool = False,
) -> pd.DataFrame:
    """What happens at each step from the start states, under `policy`.

    By default that is `tuned` where it has something to add, and else `lagrangian`.

        state: NAME     the share of arms in that state, or in that group of states under `by`
        action: NAME    the number of arms that get that action
        spent: NAME     the total taken from that budget, beside `limit: NAME`
        target: NAME    the share that the target counts, beside `met: NAME`, the share of runs
                        that meet it at that step, which is NaN where it does not hold
        reward          per arm in that step, not discounted
        total           per arm so far, discounted; the terminal values join it at the horizon
        gain            `total` less `idle total`, run by run

    These are means over the runs. `low ` and `high ` before a name give the band that holds 90% of
    runs, and `idle ` gives the mean when doing nothing, on common random numbers. A last row shows
    where the arms end up. `against` names another policy, such as "worst-first", and adds
    `gain over NAME` with its band. If the model's words name its steps, a last column has those
    names. `attrs` has the `policy`, the `replications`, the `seed` and the `discount`, and:

        spent       for each budget, [mean, low, high] of its total over the steps
        totals      for "reward" and each gain, [mean, low, high] per arm, discounted: as `steps`
                    over the steps alone, and as `end` the value left at the end, or else None
        targets     for each target, `at_least`, `at_most` and `from_step`; the first and last
                    `steps` judged; whether it is `met` on average, and the `share` at its worst
                    step; and the share of runs that meet it at all those steps, `runs_met`

    If the model carries the evidence of a fit, each run draws its own plausible truth, while the
    policy still believes the fit. `attrs` then says what the `bands` allow for, and has the fit's
    `warnings`. With `as_fitted`, the fitted chances are taken as exact. Otherwise no `low gain` is
    above 0, if the fit found that noisy readings could explain an action's effect.

    Args:
        solution: What `Model.solve` gave.
        by: A function from a state to its group; or "condition", for at most ten groups that
            suit a chart. `attrs["grouping"]` then says how to read them.
        keep_runs: Adds `attrs["runs"]`, a `Runs`, with which to compare scenarios.
        workers: The most cores to use. By default, all. It does not change the result.
        progress: True or False forces the progress bar on or off. By default it shows in a
            terminal.
    """
    import pandas as pd

    model = (solution := solved(solution)).model
    census = Census(model, steps_to_show(model, steps), by, as_fitted)
    recipe, protocol = runs_for(solution, policy, census, replications, seed)
    replications, seed = _checked_runs(census, protocol.replications), protocol.seed
    rivals = [] if against is None else [Recipe.of(against)]
    runs, idle_runs, *others = _runs(
        solution, [recipe, Recipe.of(IDLE), *rivals], protocol, census, workers, progress
    )
    mean, idle = runs.mean(axis=0), idle_runs.mean(axis=0)
    low, high = np.clip(band(runs), *census.possible(model))
    parts = {"": mean, "idle ": idle, "low ": low, "high ": high}
    table = pd.concat(
        [pd.DataFrame(part, columns=census.columns).add_prefix(p) for p, part in parts.items()],
        axis=1,
    )
    for name, limits in zip(model.problem.names, census.balances(model, mean).T, strict=True):
        table[f"limit: {name}"] = limits
    withheld = bool(model.evidence and model.evidence.withholds_gain and not as_fitted)
    has_end = census.steps == model.horizon and model.flat.terminal is not None
    so_far = {"reward": runs[..., -1]}
    gain_names = ["gain", *(f"gain over {rival.name}" for rival in rivals)]
    for name, rival_runs in zip(gain_names, [idle_runs, *others], strict=True):
        gains = so_far[name] = runs[..., -1] - rival_runs[..., -1]
        table[[name, f"low {name}", f"high {name}"]] = mean_and_band(gains, withheld).T
    totals = {
        name: _totals(earned, has_end, withheld and name != "reward")
        for name, earned in so_far.items()
    }
    targets = {}
    for place, share in enumerate(model.shares, census.targets.start):
        table[f"met: {share.name}"], targets[share.name] = verdict(
            model, share, runs[..., place], protocol
        )
    if model.words and model.words.start is not None:
        table[period_column(model.words)] = list(map(model.words.when, table.index))
    spent = mean_and_band(runs[:, :-1, census.spent].sum(axis=1)).clip(0).T.tolist()
    doubt = None if as_fitted else doubt_about(solution)
    table.attrs = {"policy": recipe.name, "replications": replications, "seed": seed}
    table.attrs["spent"] = dict(zip(model.problem.names, spent, strict=True))
    table.attrs |= {"discount": model.discount, "totals": totals, "targets": targets}
    if census.grouping.notes:
        table.attrs["grouping"] = words_of(model)._said(" ".join(census.grouping.notes))
    if keep_runs:
        kept = np.r_[census.states, census.spent]
        names = *(census.columns[place] for place in kept), *so_far
        figures = np.dstack([runs[..., kept], *so_far.values()])
        table.attrs["runs"] = Runs(names, figures, seed, has_end, withheld)
    if model.words:
        table.attrs["words"] = model.words._as_text()
    if model.evidence:
        bands = _allowed_for(doubt) + _WITHHELD * withheld
        table.attrs |= {"bands": bands, "warnings": model.evidence.warnings}
        table.attrs["truths drawn"] = doubt is not None
        if doubt is None and not as_fitted:
            for message in model.evidence.warnings:
                warnings.warn(message, WcmdpWarning, stacklevel=2)
    vet(solution, recipe, seed, workers)
    return table.rename_axis("step")


def plot_forecast(table: pd.DataFrame) -> Figure:
    """The picture of a table from `forecast`. Bands hold 90% of runs."""
    from ..drawing.forecast import forecast_figure

    if "idle total" not in getattr(table, "columns", ()):
        raise SettingError("plot_forecast takes the whole table that forecast(solution) gives.")
    return forecast_figure(table)


def _totals(so_far: Floats, has_end: bool, doubtful: bool = False) -> dict[str, list[float] | None]:
    """Split `so_far[run, step]` into what the steps earn and what is left at the end."""
    earned, left = so_far[:, -2], so_far[:, -1] - so_far[:, -2]
    return {
        "steps": mean_and_band(earned, doubtful).tolist(),
        "end": mean_and_band(left, doubtful).tolist() if has_end else None,
    }


def runs_for(
    solution: Solution,
    policy: PolicyLike | None,
    census: Census,
    replications: int | None,
    seed: int,
) -> tuple[Recipe, Protocol]:
    """The runs that a forecast and a programme share, so that their figures agree."""
    policy = recommended(solution) if policy is None else policy
    recipe, seed = Recipe.of(policy), whole_number(seed, "seed", 0)
    require_support(recipe.policy, solution)
    if replications is None:
        replications = runs_to_make(solution, policy, census.steps, census.plain_size)
    runs = whole_number(replications, "replications", 2)
    return recipe, Protocol.from_the_start(solution.model.problem, census.steps, runs, seed)


def period_column(words: Words) -> str:
    return "period" if words.step in ("arm", "step", "action", "chance") else words.step


def running_down(model: Model, table: pd.DataFrame) -> list[str]:
    """Why spending falls away as the horizon nears, if it does."""
    spent = table.filter(regex="^spent: ").to_numpy()[:-1]
    if model.horizon != len(spent) or len(spent) < 2 or model.flat.terminal is not None:
        return []
    if not (spent[-1] < 0.5 * spent[:-1].mean(axis=0)).any():
        return []
    words = words_of(model)
    return [
        f"Spending falls away by {words.when(len(spent) - 1)}, because the plan counts nothing "
        "after that, and late work has no time to pay back. To value what is left at the end, set "
        "'terminal' to 'long run' in the settings, or give --terminal long-run."
    ]


def recommended(solution: Solution) -> str:
    return Recipe.of(TUNED).trained(solution).acts_as or TUNED


def check_forecast(
    model: Model,
    policy: PolicyLike | None,
    steps: int | None,
    replications: int | None,
    seed: int,
    workers: int | None,
) -> None:
    """Refuse, before the model is solved, the settings that `forecast` would refuse after it."""
    Recipe.of(RECOMMENDED if policy is None else policy)
    whole_number(seed, "seed", 0)
    thread_count(workers)
    census = Census(model, steps_to_show(model, steps), None)
    _checked_runs(census, _FEWEST_RUNS if replications is None else replications)


def _checked_runs(census: Census, replications: int) -> int:
    replications = whole_number(replications, "replications", 2)
    require_memory(
        8.0 * census.size * (3 * replications + 12),
        f"A forecast of {counted(census.size, 'figure')} from {counted(replications, 'run')}",
        "Use fewer steps or replications, or group the states with by=.",
    )
    return replications


def steps_to_show(model: Model, steps: int | None = None) -> int:
    """By default the horizon, or else as far as a step still counts for 1% of the first."""
    horizon, discount = model.criterion.horizon, model.criterion.discount
    if steps is None:
        matter = math.ceil(math.log(0.01) / math.log(discount)) if discount < 1 else 100
        return horizon or min(max(matter, 10), 100, max(20_000_000 // model.n_arms, 20))
    return checked_steps(model.problem, steps)


def runs_to_make(solution: Solution, policy: PolicyLike, steps: int, kept: int = 1) -> int:
    """As many runs of `steps` as are cheap, where each leaves `kept` figures in memory.

    A policy that is only a few times slower than usual, as under a target, gets the usual number.
    So the scenarios of one model share their runs.
    """
    effort, plain = Recipe.of(policy).policy.effort(solution._seen), Policy.effort(solution._seen)
    if effort <= _SLOW_EFFORT * plain:
        effort = min(effort, _USUAL_EFFORT * plain)
    seconds = steps * effort
    cheap = min(_SECONDS / max(seconds, 1e-9), _MOST_FIGURES / kept, _MOST_RUNS)
    return max(int(cheap), _FEWEST_RUNS)


def _allowed_for(doubt: Doubt | None) -> str:
    """What the bands of a fitted model allow for, and what they leave out."""
    if doubt is None:
        return "The bands show only random variation. They take the fitted chances as exact."
    periods, exact, untraced = len(doubt.evidence.periods), doubt.exact_rows, doubt.untraced_rows
    sentences = [
        "The bands allow for random variation, and for sampling error in chances fitted to "
        f"{doubt.evidence.pairs:,.0f} pairs of readings.",
        f"They allow for good and bad periods like the log's {periods}."
        if periods > 1
        else "They leave out good and bad periods, which the log cannot show.",
        "For hidden arms they leave those periods out." if doubt.hidden and periods > 1 else "",
        f"They leave out sampling error in {counted(untraced, 'row')} of hidden or combined arms, "
        "which cannot be traced to the fit, so they are too narrow."
        if untraced
        else "",
        f"Edited or added rows count as exact: {exact:,} in all." if exact else "",
        "They leave out any bias in who got which action, and any change unlike those on record.",
    ]
    return " ".join(filter(None, sentences))


def _runs(
    solution: Solution,
    recipes: Sequence[Recipe],
    protocol: Protocol,
    census: Census,
    workers: int | None,
    progress: bool | None,
) -> Floats:
    """[policy, run, step, column]."""
    runs = np.empty((len(recipes), protocol.replications, *census.shape))
    places = list(itertools.product(range(len(recipes)), protocol.shares()))
    cells = [Cell(0, recipes[policy], protocol, share, False, census) for policy, share in places]

    def finish(number: int, figures: Floats) -> None:
        runs[places[number]] = figures

    options: dict[str, Any] = {"title": "Forecasting", "workers": workers, "progress": progress}
    run_cells([solution], dict(enumerate(cells)), finish, **options)
    return runs
