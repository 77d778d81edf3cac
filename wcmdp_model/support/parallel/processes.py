"""Spare processes, and values that are packed to travel to any other process.

A spare process starts without the user's script, and is kept for the next study.
"""

from __future__ import annotations

import atexit
import contextlib
import enum
import functools
import gc
import hashlib
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from ...errors import SettingError
from ..digest import fingerprint
from ..memo import Memo

_Value = TypeVar("_Value")

_IDLE_SECONDS = 60  # then a process ends, and frees its memory
_GLANCE = 0.02  # seconds between looks at whether an answer is still wanted
# Ctrl-C is for the parent to act on. A function of ours would run only after our slow imports.
_DEAFEN = functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN)

_idle: list[Any] = []  # pools of one process each
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)

# Unpickling a class where it was made would replace its methods with copies that no longer see
# the user's globals. So a payload that is opened in its sender's process gives the original.
_sent: weakref.WeakValueDictionary[tuple[int, str], Payload[Any]] = weakref.WeakValueDictionary()
_packing = threading.Lock()  # cloudpickle has one list of the modules to send whole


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
        future = self._pool.submit(_serve, os.getpid(), fingerprint(), work)
        while not wait([future], _GLANCE).done:
            if unwanted.is_set():
                raise CancelledError
        value: _Value = future.result()
        return value


def _serve(parent: int, library: str, work: Callable[[], _Value]) -> _Value:
    _settle_in(parent)
    if library != fingerprint():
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


class Payload(Generic[_Value]):
    """A value packed for another process, with the code that it could not import.

    Plain pickle sends a class or a function as a name, which means nothing to a worker if it was
    defined in a notebook, a script or a model's file. cloudpickle sends such code itself.

    It travels as bytes, and is opened only by the task that needs it. `what` is for errors.
    """

    _original: _Value

    def __init__(self, data: bytes, what: str) -> None:
        self.data, self._what = data, what
        self.digest = hashlib.sha256(data).hexdigest()
        self._memo = Memo()

    def __reduce__(self) -> tuple[type[Payload[_Value]], tuple[bytes, str]]:
        return Payload, (self.data, self._what)

    @classmethod
    def of(cls, value: _Value, what: str) -> Payload[_Value]:
        try:
            data = _with_code(value)
        except Exception as error:
            try:  # a script's workers may still find its code by name
                data = pickle.dumps(value, protocol=5)
            except Exception:
                raise SettingError(
                    f"Cannot send {what} to the workers: {error}. Open files, locks and "
                    "connections in the policy's __init__, or use workers= in place of executor=."
                ) from error
        payload = cls(data, what)
        payload._original = value
        _sent[os.getpid(), payload.digest] = payload
        return payload

    def open(self) -> _Value:
        value: _Value = self._memo.get(Payload._unpacked, self)
        return value

    def _unpacked(self) -> Any:
        if sent := _sent.get((os.getpid(), self.digest)):
            return sent._original
        try:
            return pickle.loads(self.data)
        except Exception as error:
            raise SettingError(
                f"A worker cannot load {self._what}: {error}. Workers need the same Python, and "
                "every module that your code imports. Code that uses a global file, lock or "
                "connection must itself be in such a module. Or use workers= in place of executor=."
            ) from error


def survives_pickling(value: object) -> bool:
    """Whether plain pickle, which executors use for their replies, can carry `value`."""
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True


def _with_code(value: object) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: object) -> Any:
            """cloudpickle rebuilds an Enum without what its __init__ gave each member."""
            if isinstance(part, enum.Enum):
                fields = {k: v for k, v in vars(part).items() if k[0] != "_" or k[-1] != "_"}
                if fields:
                    return *part.__reduce_ex__(5), fields
            return super().reducer_override(part)

    with _packing, contextlib.ExitStack() as stack, io.BytesIO() as file:
        for name in set(_stray_modules()) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        Pickler(file, protocol=5).dump(value)
        return file.getvalue()


def _stray_modules() -> Iterator[str]:
    """Loaded modules that an import would no longer find, such as a model file's neighbours."""
    for name, module in sys.modules.copy().items():
        spec = getattr(module, "__spec__", None) if "." not in name else None
        if (
            spec is not None
            and spec.name == name
            and (spec.origin or ".py").endswith(".py")  # a plain folder has no origin
            and not any(finder.find_spec(name, None) for finder in sys.meta_path)
        ):
            yield name
