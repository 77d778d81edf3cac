"""Keep Ctrl-C from getting lost.

Python raises it wherever it happens to be. In a solver's callback it passes for a failure. In the
compiler's callbacks, or in a finalizer, it is printed and dropped, and the work goes on.
"""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_PAUSE = 0.05  # seconds, in which to leave the place that dropped it


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """If Ctrl-C strikes in the block, the block raises it. One that is dropped strikes again."""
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
