"""One job at a time, in a process of its own, so that it can be cancelled at any moment."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

import psutil

import wcmdp_model as wm

from .jobs import Stages

Status: TypeAlias = dict[str, Any]  # state: idle, running, done, failed or cancelled

# Without this, a new Python looks in the working folder first, and may find a user's signal.py.
_SAFE_PATH, _OURS = "PYTHONSAFEPATH", "wcmdp"
_UNEXPECTED = (
    "The work stopped on an unexpected fault, and nothing has changed. The details are in the "
    "window in which the app was started."
)


class BusyError(Exception):
    pass


class Worker:
    """The process stays alive between jobs, with the model loaded."""

    def __init__(self, load: Callable[[], wm.Model]) -> None:
        self._load, self._changed = load, threading.Condition()
        self._status: Status = {"state": "idle"}
        self._start()

    def submit(
        self,
        job: Callable[..., Stages],
        arguments: tuple[Any, ...],
        finish: Callable[[Status], Status],
    ) -> None:
        """`finish` is given the last status, however the job ends, and gives the one to show."""
        with self._changed:
            if self._status["state"] == "running":
                raise BusyError
            if not self._process.is_alive():
                self._start()
            self._status, self._cancelled = {"state": "running", "stage": "Starting"}, False
            self._pipe.send((job, arguments))
        threading.Thread(target=self._follow, args=(self._pipe, finish), daemon=True).start()

    def status(self, known_stage: str | None, patience: float = 1.0) -> Status:
        """Waits a while for the job to pass the stage that the page already shows."""
        with self._changed:
            if known_stage is not None:
                self._changed.wait_for(lambda: self._status.get("stage") != known_stage, patience)
            return self._status

    def cancel(self) -> None:
        with self._changed:
            if self._status["state"] == "running":
                self._cancelled = True
                self.stop()

    def stop(self) -> None:
        """Ends the process, and any that it started."""
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in [*self._handle.children(recursive=True), self._handle]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        self._process.join()

    def _start(self) -> None:
        # A process that is killed leaves its locks to be tidied up, which is no news to the user.
        os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, self._load))
        os.environ.setdefault(_SAFE_PATH, _OURS)
        try:
            self._process.start()
        finally:
            _restore_environment()
        self._handle = psutil.Process(self._process.pid)  # it notices if the id is used again
        theirs.close()

    def _follow(self, pipe: Connection, finish: Callable[[Status], Status]) -> None:
        try:
            while (status := pipe.recv())["state"] == "running":
                self._show(status)
        except (EOFError, OSError):
            lost = "The work stopped without an answer. The machine may be short of memory."
            status = (
                {"state": "cancelled"} if self._cancelled else {"state": "failed", "error": lost}
            )
        try:
            status = finish(status)
        except OSError as error:
            status = {"state": "failed", "error": f"The result could not be saved: {error}"}
        self._show(status)

    def _show(self, status: Status) -> None:
        with self._changed:
            self._status = status
            self._changed.notify_all()


def _restore_environment() -> None:
    if os.environ.get(_SAFE_PATH) == _OURS:
        del os.environ[_SAFE_PATH]


def _work(pipe: Connection, load: Callable[[], wm.Model]) -> None:
    _restore_environment()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server ends this process
    load = functools.cache(load)
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        load()  # ahead of the first job, which reports any failure
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            job, arguments = pipe.recv()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", wm.WcmdpWarning)
                status = _outcome(pipe, load, job, arguments)
            said = (str(one.message) for one in caught if issubclass(one.category, wm.WcmdpWarning))
            pipe.send(status | {"warnings": list(dict.fromkeys(said))})


def _outcome(
    pipe: Connection, load: Callable[[], wm.Model], job: Callable[..., Stages], arguments: Any
) -> Status:
    try:
        stages = job(load(), *arguments)
        while True:
            pipe.send({"state": "running", "stage": next(stages)})
    except StopIteration as end:
        return {"state": "done", "result": end.value}
    except (wm.WcmdpError, OSError) as error:
        return {"state": "failed", "error": str(error)}
    except Exception:
        traceback.print_exc()
        return {"state": "failed", "error": _UNEXPECTED}
