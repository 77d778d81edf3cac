"""Spare processes, which start without the user's script and are kept for the next study."""

import atexit
import functools
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from pathlib import Path
from typing import Any, Self, TypeVar

from .. import sources

_Value = TypeVar("_Value")

_IDLE_SECONDS = 60  # then a process ends, and frees its memory
_GLANCE = 0.02  # seconds between looks at whether an answer is still wanted
# Ctrl-C is for the parent to act on. A function of ours would run only after our slow imports.
_DEAFEN = functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN)

_idle: list[Any] = []  # pools of one process each
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def collect_seldom() -> None:
    """For a process that is ours alone. Importing Numba, and compiling, make many objects."""
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)  # what is left goes with the process


def may_start_processes() -> bool:
    """Not in another pool's worker, nor where a new Python would import a user's `queue.py`."""
    nested = multiprocessing.parent_process() or multiprocessing.current_process().daemon
    shadowed = {file.stem for file in Path().glob("*.py")} & sys.stdlib_module_names
    return not (nested or shadowed or getattr(sys, "frozen", False))


def any_idle() -> bool:
    return bool(_idle)


class SpareProcess:
    """One process on loan. After an error it is killed, so that no work is left running."""

    def __enter__(self) -> Self:
        import loky

        try:
            self._pool = _idle.pop()
        except IndexError:
            self._pool = loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_DEAFEN)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:
            self._pool.shutdown(kill_workers=True)
        else:
            _idle.append(self._pool)

    def run(self, work: Callable[[], _Value], unwanted: threading.Event) -> _Value:
        """What `work` gives there. Raises `CancelledError` once it is `unwanted`."""
        future = self._pool.submit(_serve, os.getpid(), sources.fingerprint(), work)
        while not wait([future], _GLANCE).done:
            if unwanted.is_set():
                raise CancelledError
        value: _Value = future.result()
        return value


def _serve(parent: int, library: str, work: Callable[[], _Value]) -> _Value:
    _settle_in(parent)
    if library != sources.fingerprint():
        raise ImportError("The library has changed on disk since the parent imported it.")
    return work()


@functools.cache
def _settle_in(parent: int) -> None:
    """A parent that is killed outright cannot stop its processes, so they watch it."""
    import psutil

    collect_seldom()

    def watch() -> None:
        try:
            psutil.Process(parent).wait()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
