"""Run compiled work on several cores, and keep Ctrl-C from getting lost."""

import _thread
import collections
import contextlib
import functools
import math
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from .. import cgroups
from ..memory import free_address_space
from ..settings import whole_number

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

LONGEST_SLEEP = 0.1  # seconds: Ctrl-C does not always wake a thread that is waiting
_MOST_THREADS = 64  # unless there are more cores
_THREAD_SPACE = 300e6  # a thread reserves up to half of this for its stack and heap

_PAUSE = 0.05  # seconds, in which to leave the place that dropped it


def thread_count(workers: int | None) -> int:
    """`workers`, or by default the usable cores; but no more threads than can safely start."""
    cores = _usable_cores()
    wanted = cores if workers is None else whole_number(workers, "workers", 1)
    return int(max(1, min(wanted, max(cores, _MOST_THREADS), free_address_space() / _THREAD_SPACE)))


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cgroups.cpu_quota()))


def completed(futures: Collection[Future[_Value]]) -> Iterator[Future[_Value]]:
    """Each future as it finishes. Unlike `as_completed`, it cannot sleep through Ctrl-C."""
    finished: queue.SimpleQueue[Future[_Value]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left:
        with contextlib.suppress(queue.Empty):
            yield finished.get(timeout=LONGEST_SLEEP)
            left -= 1


def thread_map(
    function: Callable[[_Item], _Value],
    items: Sequence[_Item],
    threads: int,
    stop: threading.Event | None = None,
) -> list[_Value]:
    """`function` of each item. After an error or Ctrl-C, `stop` is set and no more items start."""
    if threads == 1 or len(items) <= 1:
        return list(map(function, items))
    if stop is None:
        return _with_helpers(function, items, threads)
    with ThreadPoolExecutor(threads) as pool:
        return run_all(pool, function, items, stop)


def _with_helpers(
    function: Callable[[_Item], _Value], items: Sequence[_Item], threads: int
) -> list[_Value]:
    """For short tasks. This thread works too, and never waits for a helper that has not begun."""
    waiting, results = collections.deque(range(len(items))), dict[int, _Value]()

    def work() -> None:
        try:
            while (number := _next(waiting)) is not None:
                results[number] = function(items[number])
        finally:
            waiting.clear()

    helpers = [_helpers(os.getpid()).submit(work) for _ in range(min(threads, len(items)) - 1)]
    try:
        work()
    finally:
        wait(begun := [helper for helper in helpers if not helper.cancel()])
    for helper in begun:
        helper.result()
    return [results[number] for number in range(len(items))]


def _next(waiting: collections.deque[int]) -> int | None:
    with contextlib.suppress(IndexError):
        return waiting.popleft()
    return None


@functools.cache
def _helpers(_process: int) -> ThreadPoolExecutor:
    """They are kept, since starting a thread takes longer than many a task. A fork has its own."""
    return ThreadPoolExecutor(max(_usable_cores(), _MOST_THREADS), "wcmdp")


def run_all(
    pool: ThreadPoolExecutor,
    function: Callable[[_Item], _Value],
    items: Sequence[_Item],
    stop: threading.Event | None = None,
) -> list[_Value]:
    """`thread_map` on a pool that is already there."""
    futures: list[Future[_Value]] = []
    try:
        futures.extend(pool.submit(function, item) for item in items)
        for future in completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        if stop:
            stop.set()
        for future in futures:
            future.cancel()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """If Ctrl-C strikes in the block, the block raises it. One that is dropped strikes again.

    Python raises it wherever it happens to be. In a solver's callback it passes for a failure. In
    the compiler's callbacks, or in a finalizer, it is printed and dropped, and the work goes on.
    """
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    raised: list[BaseException] = []
    repeats: list[threading.Timer] = []

    def remember(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    def repeat(dropped: Any) -> None:
        if dropped.exc_value in raised:
            repeats.append(threading.Timer(_PAUSE, _thread.interrupt_main))
            repeats[-1].start()
        else:
            hook(dropped)

    try:
        signal.signal(signal.SIGINT, remember)
        sys.unraisablehook = repeat
        yield
    finally:
        for timer in repeats:
            timer.cancel()
        sys.unraisablehook = hook
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None
