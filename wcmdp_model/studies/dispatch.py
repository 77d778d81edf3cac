"""The one route by which cells are run: on threads, in spare processes, or on an executor."""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from ..simulation.events import Observer, Step
from ..simulation.replication import Cell
from ..support.memory import how_many_fit, require_memory
from ..support.parallel.threads import run_all, thread_count, thread_map
from ..support.presentation.progress import Progress
from ..support.presentation.text import counted
from .remote import Solutions, run_remotely
from .sharing import FEW_ARMS, run_shared, worth_sharing

_TICK = 50_000  # arm-steps between updates of the progress bar
_ARM_BYTES = 120  # for each arm of a running replication, as measured with the built-in policies


def run_cells(
    solutions: Solutions,
    cells: Mapping[int, Cell],
    finish: Callable[[int, Any], None],
    *,
    title: str = "Simulating",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    observers: Sequence[Observer] = (),
) -> None:
    """Give each cell's number and outcome to `finish`. Where a cell runs never changes that."""
    cells = _trained(solutions, cells, progress)
    arms = {number: solutions[cell.solution].model.n_arms for number, cell in cells.items()}
    work = {n: arms[n] * cell.protocol.length * len(cell.replications) for n, cell in cells.items()}
    threads, stop = 1 if observers else thread_count(workers), threading.Event()

    def receive(number: int, outcome: Any) -> None:
        finish(number, outcome)
        bar.advance(work[number])

    def run_here(number: int) -> None:
        cell, tick = cells[number], _ticker(arms[number], bar, stop)
        watching = [*observers, tick] if cell.observed else [tick]
        finish(number, cell.run(solutions[cell.solution], watching))

    with Progress(title, sum(work.values()), progress) as bar:
        if executor is None or observers:
            threads = _threads_that_fit(max(arms.values(), default=0), threads)
            shared = worth_sharing(solutions, cells) if threads > 1 else {}
            if shared:
                run_shared(solutions, shared, threads, run_here, receive)
            few, rest = 0 if workers else FEW_ARMS, [n for n in cells if n not in shared]
            thread_map(run_here, [n for n in rest if arms[n] < few], 1)
            thread_map(run_here, [n for n in rest if arms[n] >= few], threads, stop)
        elif isinstance(executor, ThreadPoolExecutor):
            run_all(executor, run_here, list(cells), stop)
        else:
            with contextlib.closing(run_remotely(executor, solutions, cells)) as finished:
                for number, outcome in finished:
                    receive(number, outcome)


def _trained(
    solutions: Solutions, cells: Mapping[int, Cell], progress: bool | None
) -> dict[int, Cell]:
    """Policies train here, once, so that no worker has to."""
    pairs = dict.fromkeys((cell.recipe, cell.solution) for cell in cells.values())
    with Progress("Training", show=False) if progress is False else contextlib.nullcontext():
        recipes = {(recipe, n): recipe.trained(solutions[n]) for recipe, n in pairs}
    return {n: c._replace(recipe=recipes[c.recipe, c.solution]) for n, c in cells.items()}


def _threads_that_fit(n_arms: int, threads: int) -> int:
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
