"""Run replications, and keep only their running totals."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..acting.recipe import Recipe
from ..support.arrays import Floats
from .attainment import ShareMeter
from .events import Observer, Step
from .protocol import Protocol

if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..solution import Solution


class Cell(NamedTuple):
    """The unit of work: a replication, or many short ones, of one policy on one solution.

    It gives a `Tally`, unless it has a `measure` of its own.
    """

    solution: int
    recipe: Recipe
    protocol: Protocol
    replications: range
    observed: bool
    measure: Callable[[Solution, Cell, Sequence[Observer]], Any] | None = None

    def run(self, solution: Solution, observers: Sequence[Observer] = ()) -> Any:
        return (self.measure or replicate)(solution, self, observers)


class Tally(NamedTuple):
    """A cell's weighted totals over the steps after the warm-up, replication by replication."""

    rewards: Floats  # [batch, slice]
    usage: Floats  # [budget]
    info: dict[str, float]
    trace: Floats  # [step, 1 + budget], warm-up included; no steps unless asked for
    regrets: Floats | None  # [batch], if their mean is the gap
    shares: Floats  # [batch, moment, target], unweighted


def replicate(solution: Solution, cell: Cell, observers: Sequence[Observer] = ()) -> Tally:
    from .loop import end_value, run
    from .regret import regrets_for

    recipe, protocol, replications = cell.recipe, cell.protocol, cell.replications
    problem, sizes = solution.model.problem, protocol.slice_sizes.ravel().tolist()
    usage = np.zeros(len(problem.limits))
    trace = np.zeros((len(replications) * protocol.length * bool(protocol.trace), 1 + len(usage)))
    info: dict[str, float] = {}
    rewards, regrets = [], []

    def record(step: Step) -> None:
        earlier = (step.replication - replications.start) * protocol.length
        trace[earlier + step.t] = step.reward, *step.usage

    meter = ShareMeter(problem, protocol, replications)
    watching = [*observers, record] if protocol.trace else list(observers)
    if problem.shares:
        watching.append(meter)
    for number in replications:
        steps = run(solution, recipe, protocol.length, protocol.seed, number, protocol.schedule)
        steps = observed(steps, watching)
        counted = zip(
            protocol.weights(), itertools.islice(steps, protocol.warmup, None), strict=True
        )
        for size in sizes:
            reward = regret = 0.0
            for weight, step in itertools.islice(counted, size):
                reward += weight * step.reward
                regret += weight * (step.regret or 0.0)
                usage += step.usage if weight == 1 else weight * step.usage
                for name, value in step.info.items():
                    info[name] = info.get(name, 0.0) + weight * float(value)
            rewards.append(reward)
            regrets.append(regret)
        rewards[-1] += problem.criterion.end_weight * end_value(problem, step.next_states)
    shape, table = (
        (len(replications) * protocol.batches, -1),
        regrets_for(solution, protocol.schedule),
    )
    by_batch = np.reshape(regrets, shape).sum(axis=1) + table.offset if table else None
    return Tally(np.reshape(rewards, shape), usage, info, trace, by_batch, meter.shares())


def observed(steps: Iterator[Step], observers: Sequence[Observer]) -> Iterator[Step]:
    """The same steps, each shown to the observers first."""
    for step in steps:
        for observer in observers:
            observer(step)
        yield step
