"""`compare`: several policies on common random numbers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..acting.recipe import Recipe
from ..errors import WcmdpWarning
from ..plugins import ADDED_LATER, IDLE
from ..simulation.events import Event, Observer
from ..simulation.length import REPLICATIONS, STEPS
from ..simulation.protocol import Protocol
from .candidates import Candidates, named, suitable
from .checkpoint import predates_precision
from .comparison import Comparison
from .precision import run_precisely
from .ranking import ranked
from .simulate import solved
from .study import Trial

if TYPE_CHECKING:
    from ..solution import Solution


def compare(
    solution: Solution,
    policies: Candidates | None = None,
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
) -> Comparison:
    """Simulate and rank `policies`, with the options of `simulate`. A mapping names them.

    By default, it runs every installed policy that takes the model and is cheap enough.

    Args:
        solution: What `Model.solve` gave.
        steps: The steps that count in each replication. By default, as many as suit the model.
        replications: The number of independent runs. By default, as many as suit the model.
        warmup: Steps that are run first and not counted, in the long run only.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run on.
        checkpoint: A folder where finished work is saved, so that the same call can resume.
        observers: Functions that are called with each `Step`.
        events: `SetBudget` and `SetStates` events.
        batch: The steps in each batch mean. By default there are 20 batches in all.
        trace: Whether to keep each step's reward and usage.
        progress: True or False forces the progress bar on or off. By default it shows in a
            terminal.
    """
    model = (solution := solved(solution)).model
    protocol = Protocol.checked(
        model.problem, steps, replications, warmup, seed, batch, events, trace
    )
    recipes, left_out = suitable(solution, protocol) if policies is None else (named(policies), {})
    if policies is None and predates_precision(checkpoint):
        recipes = [recipe for recipe in recipes if recipe.name not in ADDED_LATER]
    trials = [Trial(solution, recipe, protocol) for recipe in recipes]
    idle = Recipe.of(IDLE)
    if idle.policy not in (kinds := [recipe.policy for recipe in recipes]):
        trials.append(Trial(solution, idle, protocol, observed=False))
    results = run_precisely(
        trials, steps, warmup, workers, executor, checkpoint, progress, observers
    )
    baseline = results[[*kinds, idle.policy].index(idle.policy)]
    ranking = {r.policy: r for r in ranked(recipes, results[: len(recipes)], baseline)}
    comparison = Comparison(solution, ranking, left_out, baseline)
    for warning in comparison.warnings:
        warnings.warn(warning, WcmdpWarning, stacklevel=2)
    return comparison
