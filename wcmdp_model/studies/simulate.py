"""`simulate` and `iterate`: one policy, summed up or step by step."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ..acting.policy import require_support
from ..acting.recipe import PolicyLike, Recipe
from ..errors import SettingError
from ..simulation.events import Event, Observer, Step, schedule
from ..simulation.length import REPLICATIONS, STEPS, checked_steps
from ..simulation.protocol import Protocol
from ..solution import Solution
from ..support.settings import whole_number
from .precision import run_precisely
from .study import Trial

if TYPE_CHECKING:
    from ..simulation.result import Result


def simulate(
    solution: Solution,
    policy: PolicyLike,
    *,
    steps: int | None = STEPS,
    replications: int | None = REPLICATIONS,
    warmup: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    observers: Iterable[Observer] | None = None,
    events: Iterable[Event] | None = None,
    batch: int | None = None,
    trace: bool = False,
    progress: bool | None = None,
) -> Result:
    """Measure a policy's reward, under the model's criterion.

    In the long run, each replication runs `warmup` steps (by default a tenth of `steps`), then
    `steps` that count. `batch` is the steps in each batch of the confidence interval. Unless
    `steps` is given, the run is lengthened until that interval is within 1% of the reward, or for
    a few seconds at most. With observers, events, a trace or a batch, it has 2,000 steps.

    With a horizon or a discount, a replication is one run from the start states. Unless they are
    given, `steps` is the horizon, or as many as matter, and `replications` suits the model's size.

    Observers are called with every `Step`; to keep those in order, replications then run one after
    another.

    Replications run on `workers` cores, or on `executor`: a `concurrent.futures.Executor` or a
    Dask `Client`. Neither changes the result. `checkpoint` is a folder where finished
    replications are saved, and from which the same study resumes.

    Args:
        solution: What `Model.solve` gave.
        seed: A whole number, which fixes the result.
        progress: True or False forces the progress bar on or off. By default it shows in a
            terminal.
    """
    model = (solution := solved(solution)).model
    protocol = Protocol.checked(
        model.problem, steps, replications, warmup, seed, batch, events, trace
    )
    trial = Trial(solution, Recipe.of(policy), protocol)
    where = workers, executor, checkpoint, progress, observers
    return run_precisely([trial], steps, warmup, *where)[0]


def iterate(
    solution: Solution,
    policy: PolicyLike,
    *,
    steps: int | None = STEPS,
    seed: int = 0,
    replication: int = 0,
    events: Iterable[Event] | None = None,
) -> Iterator[Step]:
    """The steps of one replication, exactly as `simulate` runs it, from its first.

    Args:
        solution: What `Model.solve` gave.
        policy: A policy's name, its class, or a `functools.partial` of its class.
        seed: A whole number, which fixes the result.
        events: `SetBudget` and `SetStates` events.
    """
    from ..simulation.loop import run

    steps, seed = (
        checked_steps((solution := solved(solution)).model.problem, steps),
        whole_number(seed, "seed", 0),
    )
    timetable = schedule(solution.model.problem, events or (), steps)
    recipe = Recipe.of(policy)
    require_support(recipe.policy, solution)
    replication = whole_number(replication, "replication", 0)
    return run(solution, recipe, steps, seed, replication, timetable)


def solved(solution: object) -> Solution:
    if not isinstance(solution, Solution):
        raise SettingError(
            f"Expected a Solution, from model.solve(), not a {type(solution).__name__}."
        )
    return solution.whole._committed or solution.whole
