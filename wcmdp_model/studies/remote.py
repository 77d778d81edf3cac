"""Run cells on the user's executor, sending the solutions to each worker only once.

Dask holds them as a future, which it can rebuild if a worker dies. Other executors have no such
thing, so tasks carry only a digest. A worker that lacks the solutions reads them from a private
temporary file; one that cannot see the file says so, and is sent them with its next task.
"""

import contextlib
import copy
import functools
import importlib
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from ..errors import PolicyError, SettingError, WcmdpError, WcmdpWarning
from ..simulation.replication import Cell
from ..solution import Solution
from ..support.parallel.processes import Payload, survives_pickling
from ..support.parallel.threads import LONGEST_SLEEP
from ..support.presentation.text import quoted

Finished = Generator[tuple[int, Any], None, None]
Solutions: TypeAlias = Sequence[Solution]

_LABELS = "the model's labels"  # the only part of a solution that is the user's own
_MOST_QUEUED = 2_000  # each wait looks at every queued task

_held: dict[str, Payload[Solutions]] = {}  # in a worker: the latest study's solutions, by digest
_lock = threading.Lock()


@attrs.frozen
class _Task:
    """A cell as it travels. The replications of one trial share a payload."""

    cell: Payload[Cell]
    replications: range


class Shipment:
    """A study packed for other processes. While it is open, the solutions are in a file."""

    def __init__(self, solutions: Solutions, cells: Mapping[int, Cell]) -> None:
        self._solutions, self._tasks = Payload.of(solutions, _LABELS), _tasks(cells)
        self._folder = tempfile.TemporaryDirectory(prefix="wcmdp-")
        (file := Path(self._folder.name, "solutions")).write_bytes(self._solutions.data)
        self._path = str(file)  # a WindowsPath could not be unpickled on Linux

    def close(self) -> None:
        self._folder.cleanup()

    def delivery(self) -> Callable[[], None]:
        """What does all that is slow about starting, so that no cell waits for it."""
        return functools.partial(_take_delivery, self._solutions.digest, self._path)

    def task(self, number: int, with_solutions: bool = False) -> functools.partial[Any]:
        """What runs a cell. It gives None in a worker that has no way to the solutions."""
        source = self._solutions.data if with_solutions else self._path
        return functools.partial(_run_if_able, self._solutions.digest, source, self._tasks[number])


def run_remotely(executor: Any, solutions: Solutions, cells: Mapping[int, Cell]) -> Finished:
    """Each cell's number and outcome, as it finishes."""
    if not hasattr(executor, "submit"):
        raise SettingError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not a {type(executor).__name__}."
        )
    run = _on_dask if hasattr(executor, "scatter") else _on_executor
    try:
        yield from run(executor, solutions, cells)
    except BrokenExecutor as error:
        raise WcmdpError(
            "A worker died, and this executor cannot carry on. With checkpoint=, a study resumes "
            "where it stopped; a Dask cluster carries on by itself."
        ) from error


def _tasks(cells: Mapping[int, Cell]) -> dict[int, _Task]:
    @functools.cache
    def packed(cell: Cell) -> Payload[Cell]:
        return Payload.of(cell, f"policy {quoted(cell.recipe.name)}")

    return {
        number: _Task(packed(cell._replace(replications=range(0))), cell.replications)
        for number, cell in cells.items()
    }


def _on_dask(client: Any, solutions: Solutions, cells: Mapping[int, Cell]) -> Finished:
    import distributed

    payload, tasks = Payload.of(solutions, _LABELS), _tasks(cells)
    if tasks and not client.nthreads():  # an adaptive cluster starts some once it has tasks
        message = "The Dask cluster has no workers, so the study waits until one joins."
        warnings.warn(message, WcmdpWarning, stacklevel=6)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(copy.copy, payload, pure=False)  # scattered data dies with its worker
    futures = {client.submit(_run, held, task, pure=False): n for n, task in tasks.items()}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
    except distributed.KilledWorker as error:
        raise WcmdpError(
            f"Every worker that ran policy {quoted(cells[futures[future]].recipe.name)} died, so "
            "Dask gave up. Give the workers more memory, or look in their logs for a crash. With "
            "checkpoint=, a study resumes where it stopped."
        ) from error
    finally:
        client.cancel([held, *futures])


def _on_executor(executor: Executor, solutions: Solutions, cells: Mapping[int, Cell]) -> Finished:
    running: dict[Future[Any], int] = {}
    with contextlib.closing(Shipment(solutions, cells)) as shipment:

        def submit(number: int, with_solutions: bool = False) -> Future[Any]:
            task = shipment.task(number, with_solutions)
            future = executor.submit(task.func, *task.args)
            running[future] = number
            return future

        waiting, courier = deque(cells), None
        try:
            while waiting or running:
                while waiting and courier not in running and len(running) < _MOST_QUEUED:
                    submit(waiting.popleft())
                for future in wait(running, LONGEST_SLEEP, FIRST_COMPLETED).done:
                    number = running.pop(future)
                    if (outcome := future.result()) is not None:
                        yield number, outcome
                    elif courier in running:
                        waiting.append(number)
                    else:
                        courier = submit(number, with_solutions=True)
        finally:
            for future in running:
                future.cancel()


def _take_delivery(digest: str, path: str) -> None:
    importlib.import_module("..simulation.loop", __package__)
    if solutions := _fetched(digest, path):
        solutions.open()


def _fetched(digest: str, source: str | bytes) -> Payload[Solutions] | None:
    """Any task may be a worker's first, since a pool can replace a worker at any time."""
    with _lock:
        if digest not in _held:
            try:
                data = source if isinstance(source, bytes) else Path(source).read_bytes()
            except OSError:
                return None
            arrived: Payload[Solutions] = Payload(data, _LABELS)
            if arrived.digest != digest:  # only the sender's own bytes are loaded
                return None
            _held.clear()
            _held[digest] = arrived
        return _held[digest]


def _run_if_able(digest: str, source: str | bytes, task: _Task) -> Any:
    solutions = _fetched(digest, source)
    return None if solutions is None else _run(solutions, task)


def _run(solutions: Payload[Solutions], task: _Task) -> Any:
    solved, cell = solutions.open(), task.cell.open()
    try:
        return cell._replace(replications=task.replications).run(solved[cell.solution])
    except Exception as error:
        if survives_pickling(error):
            raise
        told = f"Policy {quoted(cell.recipe.name)} raised {type(error).__name__}: {error}"
    raise PolicyError(told)  # with no link to the error, which Dask teaches pickle to follow
