"""Run cells on the user's executor, sending the solutions to each worker only once.

Dask holds them as a future, which it can rebuild if a worker dies. Other executors have no such
thing, so tasks carry only a digest. A worker that lacks the solutions reads them from a private
temporary file; one that cannot see the file says so, and is sent them with its next task.
"""

from __future__ import annotations

import copy
import functools
import importlib
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs

from ..errors import PolicyError, SettingError, WcmdpError
from ..simulation.replication import Cell, Tally, replicate
from ..support.parallel.payload import Payload, survives_pickling
from ..support.parallel.threads import LONGEST_SLEEP, completed
from ..support.presentation.text import quoted

if TYPE_CHECKING:
    from ..solving.solution import Solution

Finished = Generator[tuple[int, Tally], None, None]
Solutions: TypeAlias = "Sequence[Solution]"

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
    """A study packed for a process of our own, which is handed the solutions before any task."""

    def __init__(self, solutions: Solutions, cells: Mapping[int, Cell]) -> None:
        self._solutions, self._tasks = Payload.of(solutions, _LABELS), _tasks(cells)

    def delivery(self) -> Callable[[], None]:
        return functools.partial(_take_delivery, self._solutions)

    def task(self, number: int) -> Callable[[], Tally]:
        return functools.partial(_run_delivered, self._solutions.digest, self._tasks[number])


def run_remotely(executor: Any, solutions: Solutions, cells: Mapping[int, Cell]) -> Finished:
    """Each cell's number and tally, as it finishes."""
    if not hasattr(executor, "submit"):
        raise SettingError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not a {type(executor).__name__}."
        )
    try:
        if isinstance(executor, ThreadPoolExecutor):
            yield from _on_threads(executor, solutions, cells)
        else:
            run = _on_dask if hasattr(executor, "scatter") else _on_executor
            yield from run(executor, Payload.of(solutions, _LABELS), _tasks(cells))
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


def _on_threads(pool: Executor, solutions: Solutions, cells: Mapping[int, Cell]) -> Finished:
    futures = {pool.submit(replicate, solutions[c.solution], c): n for n, c in cells.items()}
    try:
        for future in completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_dask(client: Any, payload: Payload[Solutions], tasks: Mapping[int, _Task]) -> Finished:
    import distributed

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(copy.copy, payload, pure=False)  # scattered data dies with its worker
    futures = {client.submit(_run, held, task, pure=False): n for n, task in tasks.items()}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
    finally:
        client.cancel([held, *futures])


def _on_executor(
    executor: Executor, payload: Payload[Solutions], tasks: Mapping[int, _Task]
) -> Finished:
    running: dict[Future[Tally | None], int] = {}
    with tempfile.TemporaryDirectory(prefix="wcmdp-") as folder:
        path = Path(folder, "solutions")
        path.write_bytes(payload.data)

        def submit(number: int, source: Path | bytes) -> Future[Tally | None]:
            future = executor.submit(_run_if_able, payload.digest, source, tasks[number])
            running[future] = number
            return future

        waiting, courier = deque(tasks), None
        try:
            while waiting or running:
                while waiting and courier not in running and len(running) < _MOST_QUEUED:
                    submit(waiting.popleft(), path)
                for future in wait(running, LONGEST_SLEEP, FIRST_COMPLETED).done:
                    number = running.pop(future)
                    if (tally := future.result()) is not None:
                        yield number, tally
                    elif courier in running:
                        waiting.append(number)
                    else:
                        courier = submit(number, payload.data)
        finally:
            for future in running:
                future.cancel()


def _take_delivery(payload: Payload[Solutions]) -> None:
    """Do all that is slow about starting, so that no cell waits for it."""
    importlib.import_module("..simulation.loop", __package__)
    if payload.digest not in _held:
        _held.clear()
        _held[payload.digest] = payload
    _held[payload.digest].open()


def _run_delivered(digest: str, task: _Task) -> Tally:
    return _run(_held[digest], task)


def _run_if_able(digest: str, source: Path | bytes, task: _Task) -> Tally | None:
    with _lock:
        if digest not in _held:
            try:
                data = source if isinstance(source, bytes) else source.read_bytes()
            except OSError:
                return None
            arrived: Payload[Solutions] = Payload(data, _LABELS)
            if arrived.digest != digest:  # only the sender's own bytes are loaded
                return None
            _held.clear()
            _held[digest] = arrived
        solutions = _held[digest]
    return _run(solutions, task)


def _run(solutions: Payload[Solutions], task: _Task) -> Tally:
    solved, cell = solutions.open(), task.cell.open()
    try:
        return replicate(solved[cell.solution], cell._replace(replications=task.replications))
    except Exception as error:
        if survives_pickling(error):
            raise
        told = f"Policy {quoted(cell.recipe.name)} raised {type(error).__name__}: {error}"
    raise PolicyError(told)  # with no link to the error, which Dask teaches pickle to follow
