"""Run many replications. Where each one runs never changes its result."""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..acting.policy import require_support
from ..acting.recipe import Recipe
from ..errors import SettingError
from ..simulation.events import Observer, Step
from ..simulation.length import Length
from ..simulation.protocol import Protocol
from ..simulation.replication import Cell, Tally, replicate
from ..simulation.result import Result
from ..support.memory import how_many_fit, require_memory
from ..support.parallel.threads import thread_count, thread_map
from ..support.presentation.progress import Progress
from ..support.presentation.text import counted, quoted
from .checkpoint import Checkpoint
from .remote import run_remotely
from .sharing import FEW_ARMS, run_shared, worth_sharing

if TYPE_CHECKING:
    from ..model import Model
    from ..solving.solution import Solution

_TICK = 50_000  # arm-steps between updates of the progress bar

# Bytes at the peak, rounded from measurements with the built-in policies
_CELL_BYTES = 3_500  # for each cell: its task and its totals
_SLICE_BYTES = 80
_TRACE_BYTES = 32  # for each figure in a trace, and its copies in the frame
_ARM_BYTES = 120  # for each arm of a running replication


class Trial(NamedTuple):
    """One policy on one solution, with all its replications."""

    solution: Solution
    recipe: Recipe
    protocol: Protocol
    observed: bool = True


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
    threads = 1 if observers else thread_count(workers)
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), solutions, cells)
    tallies = store.load() if store else {}
    todo = {number: cell for number, cell in enumerate(cells) if number not in tallies}
    work = {
        number: solutions[cell.solution].model.n_arms
        * cell.protocol.length
        * len(cell.replications)
        for number, cell in todo.items()
    }

    def finish(number: int, tally: Tally) -> None:
        tallies[number] = tally
        if store:
            store.save(number, tally)

    def receive(number: int, tally: Tally) -> None:
        finish(number, tally)
        bar.advance(work[number])

    def run(number: int) -> None:
        cell = cells[number]
        tick = _ticker(solutions[cell.solution].model.n_arms, bar, stop)
        watching = [*observers, tick] if cell.observed else [tick]
        finish(number, replicate(solutions[cell.solution], cell, watching))

    stop = threading.Event()
    with Progress("Simulating", sum(work.values()), progress) as bar:
        if executor is None or observers:
            threads = _threads_that_fit(solutions, threads)
            shared = worth_sharing(solutions, todo) if threads > 1 else {}
            if shared:
                run_shared(solutions, shared, threads, run, receive)
            few = 0 if workers else FEW_ARMS
            arms = {
                n: solutions[c.solution].model.n_arms for n, c in todo.items() if n not in shared
            }
            thread_map(run, [n for n in arms if arms[n] < few], 1)
            thread_map(run, [n for n in arms if arms[n] >= few], threads, stop)
        else:
            with contextlib.closing(run_remotely(executor, solutions, todo)) as finished:
                for number, tally in finished:
                    receive(number, tally)
    in_order = iter(_on_one_footing(cells, tallies))
    return [
        Result(solution, recipe.name, protocol, [next(in_order) for _ in protocol.shares()])
        for solution, recipe, protocol, _ in trials
    ]


def check_study(
    model: Model, length: Length, seed: int, workers: int | None = None, policies: int = 1
) -> None:
    """Refuse, before the model is solved, the settings that a study would refuse after it."""
    thread_count(workers)
    _require_room_for_results([(model, Protocol.checked(model, seed=seed, **length))] * policies)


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


def _threads_that_fit(solutions: Sequence[Solution], threads: int) -> int:
    n_arms = max((solution.model.n_arms for solution in solutions), default=0)
    require_memory(
        _ARM_BYTES * n_arms,
        f"Simulating {counted(n_arms, 'arm')}",
        "Scale down the counts and the limits alike.",
    )
    return how_many_fit(_ARM_BYTES * n_arms, threads)


def _ticker(n_arms: int, bar: Progress, stop: threading.Event) -> Observer:
    """An observer that moves the bar, and ends the run once `stop` is set."""
    every, taken = 1 + min(_TICK // n_arms, 100), itertools.count()

    def tick(step: Step) -> None:
        if stop.is_set():
            raise CancelledError
        if next(taken) % every == 0:
            bar.advance(every * n_arms)

    return tick


def threads_for(solution: Solution, workers: int | None) -> int:
    """How many replications of one solution to run at once."""
    threads = _threads_that_fit([solution], thread_count(workers))
    return threads if workers or solution.model.n_arms >= FEW_ARMS else 1
