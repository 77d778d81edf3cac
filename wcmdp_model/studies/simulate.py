"""`simulate` and `iterate`, and the study of many replications that is behind every simulation.

Where each replication runs never changes its result.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from ..acting.policy import require_support
from ..acting.recipe import PolicyLike, Recipe
from ..errors import SettingError
from ..model import Model
from ..simulation.events import Event, Observer, Step, schedule
from ..simulation.length import REPLICATIONS, STEPS, Length, checked_steps, first_steps, is_given
from ..simulation.protocol import Protocol
from ..simulation.replication import Cell, Tally
from ..simulation.result import Result
from ..simulation.soundness import require_below_the_bound
from ..solution import Solution
from ..support.memory import require_memory
from ..support.parallel.threads import thread_count
from ..support.presentation.text import counted, quoted
from ..support.settings import whole_number
from .checkpoint import Checkpoint, predates_precision
from .dispatch import run_cells

# Bytes at the peak, rounded from measurements with the built-in policies
_CELL_BYTES = 3_500  # for each cell: its task and its totals
_SLICE_BYTES = 80
_TRACE_BYTES = 32  # for each figure in a trace, and its copies in the frame

_PRECISION = 0.01  # half the interval, as a share of the reward's size
_MOST_SECONDS = 40.0  # for one pass, by `Policy.effort`, which errs high
_LEAST_GROWTH, _MOST_GROWTH = 2, 30


class Trial(NamedTuple):
    """One policy on one solution, with all its replications."""

    solution: Solution
    recipe: Recipe
    protocol: Protocol
    observed: bool = True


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


def run_study(
    trials: Sequence[Trial],
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    observers: Iterable[Observer] | None = None,
) -> list[Result]:
    in_process = executor is None or isinstance(executor, ThreadPoolExecutor)
    observers = _checked(observers, in_process and checkpoint is None)
    for trial in trials:
        require_support(trial.recipe.policy, trial.solution)
    _require_room_for_results((trial.solution.model, trial.protocol) for trial in trials)
    solutions = list(dict.fromkeys(trial.solution for trial in trials))
    cells = [
        Cell(solutions.index(solution), recipe, protocol, replications, observed)
        for solution, recipe, protocol, observed in trials
        for replications in protocol.shares()
    ]
    thread_count(workers)  # which refuses a wrong number before anything is saved
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), solutions, cells)
    tallies = store.load() if store else {}

    def finish(number: int, tally: Tally) -> None:
        tallies[number] = tally
        if store:
            store.save(number, tally)

    run_cells(
        solutions,
        {number: cell for number, cell in enumerate(cells) if number not in tallies},
        finish,
        workers=workers,
        executor=executor,
        progress=progress,
        observers=observers,
    )
    in_order = iter(_on_one_footing(cells, tallies))
    results = [
        Result(
            solution,
            recipe.name,
            protocol,
            [next(in_order) for _ in protocol.shares()],
            recipe.trained(solution).acts_as,
        )
        for solution, recipe, protocol, _ in trials
    ]
    for result in results:
        require_below_the_bound(result)
    return results


def check_study(
    model: Model, length: Length, seed: int, workers: int | None = None, policies: int = 1
) -> None:
    """Refuse, before the model is solved, the settings that a study would refuse after it."""
    thread_count(workers)
    _require_room_for_results(
        [(model, Protocol.checked(model.problem, seed=seed, **length))] * policies
    )


def _on_one_footing(cells: Sequence[Cell], tallies: Mapping[int, Tally]) -> list[Tally]:
    """In order. If old cells have no regrets, none on that solution do, so that all compare."""
    lacking = {cells[n].solution for n, tally in tallies.items() if tally.regrets is None}
    return [
        tallies[n]._replace(regrets=None) if cell.solution in lacking else tallies[n]
        for n, cell in enumerate(cells)
    ]


def _checked(given: Iterable[Observer] | None, see_every_step: bool) -> list[Observer]:
    observers = [given] if callable(given) else list(given or ())
    for observer in observers:
        if not callable(observer):
            raise SettingError(
                f"An observer is called with each Step; {quoted(observer)} cannot be."
            )
    if observers and not see_every_step:
        raise SettingError(
            "Observers must see every step in this process, so they do not go with an executor "
            "or a checkpoint. Use trace=True, or leave those out."
        )
    return observers


def _require_room_for_results(trials: Iterable[tuple[Model, Protocol]]) -> None:
    """Refuse a study whose results cannot be kept, and name the setting that is most to blame."""
    runs = cells = slices = figures = 0
    batched = False
    for model, protocol in trials:
        runs += protocol.replications
        cells += -(-protocol.replications // protocol.together)
        slices += protocol.replications * protocol.slices
        batched |= protocol.batches > 1
        if protocol.trace:
            figures += protocol.replications * protocol.length * (1 + len(model.limits))
    needs = {
        "Use fewer replications, with more steps in each.": _CELL_BYTES * cells,
        "Use a larger batch." if batched else "Use fewer replications.": _SLICE_BYTES * slices,
        "Leave out the trace, or use fewer steps.": _TRACE_BYTES * figures,
    }
    advice = max(needs, key=needs.__getitem__)
    what = f"The results of {counted(runs, 'replication')} in all"
    require_memory(sum(needs.values()), what, advice)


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
    """`run_study`, for trials with one protocol. `steps` and `warmup` are as the user gave them.

    Rare failures need many steps, and most models need few. So unless the user has said how many,
    a long run is made again, for longer, until the interval of its best policy is narrow and its
    reward has settled, or the work reaches a limit. That limit is a formula, so a seed gives the
    same result on every machine.
    """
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
        lengthened = lasting(length)
        passes = [trial._replace(protocol=lengthened) for trial in trials]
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
