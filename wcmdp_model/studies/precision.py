"""Long runs that stop by precision, where the user has not said how many steps to take.

Rare failures need many steps, and most models need few. So a study is run again, for longer, until
the interval of its best policy is narrow and its reward has settled, or the work reaches a limit.
That limit is a formula, so a seed gives the same result on every machine.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs

from ..simulation.events import Observer
from ..simulation.length import STEPS, first_steps, is_given
from ..simulation.protocol import Protocol
from ..simulation.result import Result
from .checkpoint import predates_precision
from .study import Trial, run_study

_PRECISION = 0.01  # half the interval, as a share of the reward's size
_MOST_SECONDS = 40.0  # for one pass, by `Policy.effort`, which errs high
_LEAST_GROWTH, _MOST_GROWTH = 2, 30


def run_precisely(
    trials: Sequence[Trial],
    steps: int | None,
    warmup: int | None,
    workers: int | None,
    executor: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    observers: Iterable[Observer] | None,
) -> list[Result]:
    """`run_study`, for trials with one protocol. `steps` and `warmup` are as the user gave them."""
    model, protocol = trials[0].solution.model, trials[0].protocol
    counts_steps = (
        observers or protocol.trace or protocol.schedule or predates_precision(checkpoint)
    )
    if is_given(steps) or counts_steps or protocol.has_batch or not model.criterion.long_run:
        return run_study(trials, workers, executor, checkpoint, progress, observers)

    def lasting(length: int) -> Protocol:
        scaled = protocol.warmup * length // protocol.steps
        return attrs.evolve(protocol, steps=length, warmup=warmup if is_given(warmup) else scaled)

    effort = sum(trial.recipe.policy.effort(trial.solution) for trial in trials)
    most = _MOST_SECONDS / (effort * protocol.replications * protocol.length / protocol.steps)
    length, folder = int(first_steps(model.problem)), checkpoint
    while True:
        own = lasting(length)
        passes = [trial._replace(protocol=own) for trial in trials]
        results = run_study(passes, workers, executor, folder, progress)
        wanted = length * _growth(min(results, key=lambda result: result.regret))
        longer = math.ceil(min(wanted, max(most, STEPS)) / 100) * 100
        if wanted == length or longer < 1.5 * length:
            return results
        length, folder = longer, checkpoint and Path(checkpoint, f"steps-{longer}")


def _growth(result: Result) -> float:
    """How many times as long the run should be. An interval narrows with the root of that."""
    half = (result.interval[1] - result.interval[0]) / 2
    wanted = _PRECISION * max(abs(result.solution.bound), abs(result.mean))
    if result._denoised(half) > wanted:
        return min(max(1.2 * (half / max(wanted, 1e-300)) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
    return 1 if result.settled else 2 * _LEAST_GROWTH
