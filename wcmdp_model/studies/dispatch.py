"""The one route by which cells are run: on threads, in spare processes, or on an executor."""

import contextlib
import itertools
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from ..errors import WcmdpWarning
from ..plugins import RECOMMENDED
from ..simulation.events import Observer, Step
from ..simulation.replication import Cell
from ..support.memo import Memo
from ..support.memory import how_many_fit, require_memory
from ..support.parallel.processes import SpareProcess, any_idle, may_start_processes
from ..support.parallel.threads import completed, run_all, thread_count, thread_map
from ..support.presentation.display import Progress
from ..support.presentation.text import counted, printable
from .remote import Shipment, Solutions, run_remotely

_TICK = 50_000  # arm-steps between updates of the progress bar
_ARM_BYTES = 120  # for each arm of a running replication, as measured with the built-in policies

FEW_ARMS = 1_500  # with fewer, a step is mostly Python, and threads only wait for each other
_MANY_ARMS = 30_000  # with more, threads gain as much as processes, and need no copy
_MOST_ENTRIES = 5_000_000  # transitions in all the models that are copied
_PROCESS_BYTES, _ENTRY_BYTES = 300e6, 100
_LONG = 30.0  # seconds by `Policy.effort`, which errs high: a few real ones
_PATIENCE = 0.5  # seconds before any other study counts as long; far less if a process is waiting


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


def worth_sharing(solutions: Solutions, cells: Mapping[int, Cell]) -> dict[int, Cell]:
    """The cells that can travel, and that threads would not serve as well."""
    if _entries(solutions) > _MOST_ENTRIES or not may_start_processes():
        return {}
    portable = {number: cell for number, cell in cells.items() if _is_portable(cell)}
    most = _MANY_ARMS if _is_long(solutions, portable) else FEW_ARMS
    return {n: cell for n, cell in portable.items() if solutions[cell.solution].model.n_arms < most}


def _is_portable(cell: Cell) -> bool:
    """A user's code may read or change things that another process would not see."""
    built_in = cell.recipe.policy.__module__.startswith("wcmdp_policies.")
    return built_in and not any(map(callable, cell.recipe.options.values()))


def _is_long(solutions: Solutions, cells: Mapping[int, Cell]) -> bool:
    return sum(_effort(solutions, cell) for cell in cells.values()) >= _LONG


def _effort(solutions: Solutions, cell: Cell) -> float:
    steps = cell.protocol.length * len(cell.replications)
    return steps * cell.recipe.policy.effort(solutions[cell.solution])


def _entries(solutions: Solutions) -> int:
    return sum(len(solution.model.flat.next_states) for solution in solutions)


def run_shared(
    solutions: Solutions,
    cells: Mapping[int, Cell],
    workers: int,
    run_here: Callable[[int], None],
    finish: Callable[[int, Any], None],
) -> None:
    """Each cell's number goes either to `run_here`, or with its outcome to `finish`.

    This process and spare ones take cells from one queue, and this one never waits for another to
    start. Whatever goes wrong in another, its cell is run here, where an error can reach the user
    as it was raised. If no error comes of it here, the fault was that of the process, and a warning
    says so.
    """
    size = _PROCESS_BYTES + _ENTRY_BYTES * _entries(solutions)
    spares = how_many_fit(size, min(workers, len(cells))) - 1
    patience = 0 if _is_long(solutions, cells) else _PATIENCE / (20 if any_idle() else 1)
    queue, finished = _Queue(solutions, cells), set()
    drained, stop, memo = threading.Event(), threading.Event(), Memo()
    faults: list[Exception] = []

    def pack(_: None) -> Shipment:
        return tidy.enter_context(contextlib.closing(Shipment(solutions, cells)))

    def assist() -> None:
        if drained.wait(patience) or not queue:
            return
        try:
            with SpareProcess() as process:
                shipment = memo.get(pack, None)
                process.run(shipment.delivery(), unwanted=drained)
                for number in queue.taken(heaviest=True):
                    if (outcome := process.run(shipment.task(number), unwanted=stop)) is None:
                        outcome = process.run(shipment.task(number, True), unwanted=stop)
                    finish(number, outcome)
                    finished.add(number)
        except CancelledError:
            pass
        except Exception as error:
            faults.append(error)

    with contextlib.ExitStack() as tidy, ThreadPoolExecutor(max(spares, 1)) as threads:
        try:
            assistants = [threads.submit(assist) for _ in range(spares)]
            for number in queue.taken(heaviest=False):
                run_here(number)
                finished.add(number)
            drained.set()
            for assistant in completed(assistants):
                assistant.result()
        finally:
            queue.clear()
            drained.set()
            stop.set()
    for number in sorted(cells.keys() - finished):
        run_here(number)
    if faults:
        warnings.warn(
            f"A spare process failed, so the study ran on fewer cores. Its results are the same. "
            f"{type(faults[0]).__name__}: {printable(faults[0])[:200]}",
            WcmdpWarning,
            stacklevel=5,
        )


class _Queue:
    """Cells by policy, so arranged that on a first run the processes compile different kernels.

    A policy's first cell goes early, and its others wait for that one while there is other work.
    The recommended policy counts as the heaviest, since it has the most to compile.
    """

    _NEW, _READY, _IN_FIRST_CELL = range(3)

    def __init__(self, solutions: Solutions, cells: Mapping[int, Cell]) -> None:
        self._waiting: dict[type, deque[int]] = {}
        weights = {
            number: (cell.recipe.name == RECOMMENDED, _effort(solutions, cell))
            for number, cell in cells.items()
        }
        for number in sorted(weights, key=weights.__getitem__):
            self._waiting.setdefault(cells[number].recipe.policy, deque()).append(number)
        self._progress = dict.fromkeys(self._waiting, self._NEW)
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def clear(self) -> None:
        with self._lock:
            self._waiting.clear()

    def taken(self, heaviest: bool) -> Iterator[int]:
        """From one end, until it is empty. Asking for the next says that the last is done."""
        while True:
            with self._lock:
                if not self._waiting:
                    return
                policies = reversed(self._waiting) if heaviest else iter(self._waiting)
                policy = min(policies, key=self._progress.__getitem__)
                numbers = self._waiting[policy]
                number = numbers.pop() if heaviest else numbers.popleft()
                if not numbers:
                    del self._waiting[policy]
                if self._progress[policy] == self._NEW:
                    self._progress[policy] = self._IN_FIRST_CELL
            yield number
            self._progress[policy] = self._READY
