"""`forecast`: a programme step by step, beside doing nothing."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

import numpy as np

from ..acting.policy import require_support
from ..acting.recipe import PolicyLike, Recipe
from ..errors import SettingError
from ..plugins import IDLE, RECOMMENDED
from ..simulation.length import checked_steps
from ..support.arrays import Floats, Ints
from ..support.memory import require_memory
from ..support.parallel.threads import thread_count, thread_map
from ..support.presentation.progress import Progress
from ..support.presentation.text import counted, quoted
from ..support.settings import whole_number
from .simulate import iterate, solved
from .study import threads_for

if TYPE_CHECKING:
    import pandas as pd

    from ..model import Model
    from ..simulation.events import Step
    from ..solving.solution import Solution

_TAIL = 0.05  # of the runs fall on each side of a band
_SECONDS = 2.0  # roughly, for the default number of runs
_FEWEST_RUNS, _MOST_RUNS = 4, 200
_MOST_FIGURES = 10_000_000  # kept from the default number of runs


def forecast(
    solution: Solution,
    policy: PolicyLike | None = None,
    *,
    steps: int | None = None,
    replications: int | None = None,
    by: Callable[[Any], Hashable] | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """What happens at each step from the start states, under `policy`: by default, `lagrangian`.

        state: NAME     the share of arms in that state, or in that group of states under `by`
        action: NAME    the number of arms that get that action
        spent: NAME     the total taken from that budget, beside `limit: NAME`
        reward          per arm in that step, not discounted
        total           per arm so far, discounted; the terminal values join it at the horizon

    These are means over the runs. `low ` and `high ` before a name give the band that holds 90% of
    runs, and `idle ` gives the mean when doing nothing, on common random numbers. A last row shows
    where the arms end up. `attrs` has the policy's name, the replications and the seed.
    """
    import pandas as pd

    model = solved(solution).model
    policy = RECOMMENDED if policy is None else policy
    recipe, seed = Recipe.of(policy), whole_number(seed, "seed", 0)
    require_support(recipe.policy, solution)
    census = _Census(model, steps_to_show(model, steps), by)
    if replications is None:
        replications = runs_to_make(solution, policy, census.steps, census.size)
    replications = _checked_runs(census, replications)
    runs = np.empty((replications, *census.shape))

    def simulated(policy: PolicyLike) -> Floats:
        stop = threading.Event()

        def tick(step: Step) -> Step:
            if stop.is_set():
                raise CancelledError
            bar.advance()
            return step

        def run(number: int) -> None:
            steps = iterate(solution, policy, steps=census.steps, seed=seed, replication=number)
            runs[number] = census.of(map(tick, steps))

        thread_map(run, range(replications), threads_for(solution, workers), stop)
        return runs

    with Progress("Forecasting", 2 * replications * census.steps, progress) as bar:
        idle = simulated(IDLE).mean(axis=0)
        mean = simulated(policy).mean(axis=0)
    low, high = np.clip(_band(runs), *census.possible())
    parts = {"": mean, "idle ": idle, "low ": low, "high ": high}
    table = pd.concat(
        [pd.DataFrame(part, columns=census.columns).add_prefix(p) for p, part in parts.items()],
        axis=1,
    )
    for name, limits in zip(model.flat.labels.budgets, census.balances(mean).T, strict=True):
        table[f"limit: {name}"] = limits
    table.attrs = {"policy": recipe.name, "replications": replications, "seed": seed}
    return table.rename_axis("step")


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
    census = _Census(model, steps_to_show(model, steps), None)
    _checked_runs(census, _FEWEST_RUNS if replications is None else replications)


def _checked_runs(census: _Census, replications: int) -> int:
    replications = whole_number(replications, "replications", 2)
    require_memory(
        8.0 * census.size * (2 * replications + 12),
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
    return checked_steps(model, steps)


def runs_to_make(solution: Solution, policy: PolicyLike, steps: int, kept: int = 1) -> int:
    """As many runs of `steps` as are cheap, where each leaves `kept` figures in memory."""
    seconds = steps * Recipe.of(policy).policy.effort(solution)
    cheap = min(_SECONDS / max(seconds, 1e-9), _MOST_FIGURES / kept, _MOST_RUNS)
    return max(int(cheap), _FEWEST_RUNS)


class _Census:
    """Turns a run into figures by [step, column]. Labels that read the same count as one.

    A label always comes last in its column's name, so no two names can be the same.
    """

    def __init__(self, model: Model, steps: int, by: Callable[[Any], Hashable] | None) -> None:
        if not (by is None or callable(by)):
            raise SettingError(
                f"by must be a function from a state to its group's name, not {quoted(by)[:100]}."
            )
        flat, labels = model.flat, model.flat.labels
        self._model, self.steps = model, steps
        self._states, self._state_codes = _coded(labels.states, by)
        self._actions, self._action_codes = _coded(labels.actions)
        self._action_offsets = np.cumsum([0, *map(len, labels.actions)])[flat.arm_types]
        named = {"state": self._states, "action": self._actions, "spent": labels.budgets}
        self.columns = [f"{kind}: {name}" for kind, names in named.items() for name in names]
        self.columns += ["reward", "total"]
        self.shape = steps + 1, len(self.columns)
        self.size = math.prod(self.shape)

    @property
    def limits(self) -> Floats:
        listed = [self._model.limits_at(step) for step in range(self.steps)]
        return np.array([*listed, np.full_like(listed[0], np.nan)])

    def balances(self, figures: Floats) -> Floats:
        """The limits, with what the spending in `figures` has left to carry over."""
        spent = figures[:, len(self._states) + len(self._actions) : -2]
        balances = np.cumsum(self.limits - spent, axis=0) + spent
        return np.where(self._model.carries, np.maximum(balances, 0), self.limits)

    def possible(self) -> tuple[Floats, Floats]:
        """The least and the most that each figure can be."""
        least, most = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        n_states, n_labels = len(self._states), len(self._states) + len(self._actions)
        least[:, :-2], most[:, :n_states], most[:, n_states:n_labels] = 0, 1, self._model.n_arms
        most[:, n_labels:-2] = self._model.carried(self.limits)
        return least, most

    def of(self, run: Iterable[Step]) -> Floats:
        from ..simulation.loop import end_value

        criterion = self._model.criterion
        figures, total = np.full(self.shape, np.nan), 0.0
        for step in run:
            total += criterion.discount**step.t * step.reward
            actions = self._action_codes[self._action_offsets + step.actions]
            counts = np.bincount(actions, minlength=len(self._actions))
            parts = self._shares(step.states), counts, step.usage, [step.reward, total]
            figures[step.t] = np.concatenate(parts)
        if self.steps == criterion.horizon:
            total += criterion.end_weight * end_value(self._model, step.next_states)
        figures[-1, : len(self._states)], figures[-1, -1] = self._shares(step.next_states), total
        return figures

    def _shares(self, states: Ints) -> Floats:
        codes = self._state_codes[self._model.flat.arm_offsets + states]
        return np.bincount(codes, minlength=len(self._states)) / len(states)


def _coded(
    by_type: Sequence[Sequence[Hashable]], group: Callable[[Any], Hashable] | None = None
) -> tuple[list[str], Ints]:
    """The distinct names, and the position among them of each label of each type."""
    places: dict[str, int] = {}
    names = (str(group(label) if group else label) for own in by_type for label in own)
    codes = np.fromiter((places.setdefault(name, len(places)) for name in names), np.int64)
    return list(places), codes


def _band(runs: Floats) -> Floats:
    """[low or high, step, column]: where one more run falls, nine times in ten.

    Quantiles of a few runs would be too narrow, so those take Student's prediction interval.
    """
    from scipy.special import stdtrit

    n, tails = len(runs), np.array([_TAIL, 1 - _TAIL])
    if (n + 1) * _TAIL >= 1:
        return np.asarray(np.quantile(runs, tails, axis=0, method="weibull"))
    spread = runs.std(axis=0, ddof=1) * math.sqrt(1 + 1 / n)
    band: Floats = runs.mean(axis=0) + np.multiply.outer(stdtrit(n - 1, tails), spread)
    return band
