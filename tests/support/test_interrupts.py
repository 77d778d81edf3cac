"""Ctrl-C where it is easily lost: in a wait that it does not wake, and in a callback."""

import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from numba.core import event

import wcmdp_model as wm
from helpers import machine
from wcmdp_model.kernels import kernel
from wcmdp_model.support.parallel.threads import completed, interruptible, thread_map


@pytest.fixture(autouse=True)
def listening():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.fixture
def press():
    """Ctrl-C for the calling thread, which does not wake the main one."""
    once = threading.Lock()

    def press():
        if once.acquire(blocking=False):
            time.sleep(0.05)
            signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    return press


def test_futures_come_once_each_as_they_finish():
    go = threading.Event()
    with ThreadPoolExecutor(2) as pool:
        slow, quick = pool.submit(go.wait, 60), pool.submit(int)
        finished = completed([slow, quick])
        assert next(finished) is quick
        go.set()
        assert list(finished) == [slow]


def test_ctrl_c_stops_work_on_threads(press):
    stop, stopped = threading.Event(), []

    def work(_):
        press()
        stopped.append(stop.wait(20))

    with pytest.raises(KeyboardInterrupt):
        thread_map(work, range(2), 2, stop)
    assert stopped == [True, True]


class Opaque:
    """An executor that is not known to use threads."""

    def __init__(self, pool):
        self.submit = pool.submit


@pytest.mark.parametrize("executor", [lambda pool: pool, Opaque], ids=["threads", "other"])
def test_ctrl_c_stops_the_wait_for_an_executor(press, executor):
    heard, stopped = threading.Event(), []
    solution = wm.Model([machine()], [wm.Budget("crew", 1)]).solve()

    class Stuck(ThreadPoolExecutor):
        def submit(self, *_):
            return super().submit(lambda: (press(), stopped.append(heard.wait(20))))

    with Stuck(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            wm.simulate(solution, "idle", steps=40, replications=2, executor=executor(pool))
        heard.set()
    assert stopped[0]


class Struck:
    """Ctrl-C strikes in its finalizer, where Python can only drop it."""

    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def test_a_dropped_ctrl_c_strikes_again():
    naps = iter(range(2000))

    @interruptible()
    def work():
        Struck()
        for _ in naps:
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert list(naps)


def test_other_dropped_errors_are_still_reported(monkeypatch):
    class Broken:
        def __del__(self):
            raise ValueError

    reports = []
    monkeypatch.setattr(sys, "unraisablehook", reports.append)
    with interruptible():
        Broken()
    assert [report.exc_type for report in reports] == [ValueError]
    assert sys.unraisablehook == reports.append


def test_ctrl_c_is_not_lost_in_the_compiler():
    class Listener(event.Listener):
        def on_start(self, _):
            pass

        def on_end(self, _):
            Struck()

    double = kernel(eval("lambda x: 2 * x"))  # with no file, so never cached
    with pytest.raises(KeyboardInterrupt), event.install_listener("numba:compile", Listener()):
        double(4)
    assert double(4) == 8


def test_ctrl_c_is_not_lost_in_a_command(wcmdp, monkeypatch):
    monkeypatch.setattr("wcmdp_model.cli.app", lambda **_: Struck() and None)
    assert wcmdp("list") == (130, "", "")
