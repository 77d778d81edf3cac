"""Where a kernel meets Numba's private attributes, with a check that they exist.

A kernel gets our disk cache. It also runs as plain Python, where the work is far less than that of
compiling it. The library's kernels do the same arithmetic in the same order either way. A
stranger's may not, so those are always compiled.
"""

import contextlib
import functools
import time
import types
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..errors import WcmdpWarning
from .digest import PACKAGES
from .parallel.threads import interruptible

_ALLOWANCE = 0.5  # seconds as Python for each kernel, after which compiling it will pay

_small = ContextVar("small", default=False)
_spent: defaultdict[Callable[..., Any], float] = defaultdict(float)


def attach_hooks(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a kernel our disk cache, the interpreter for small work, and a guard for Ctrl-C.

    On a Numba that has changed within, the kernel still works, but each process compiles it anew.
    Numba's own cache is no fallback: it would serve stale code after an upgrade of the library.
    """
    try:
        from .kernel_cache import cache_for, is_kept, require_known_internals

        require_known_internals(compiled)
        cache, compile_for = cache_for(function), compiled._compile_for_args
    except (AttributeError, ImportError, TypeError):
        _warn_once()
        return

    def code_for(*arguments: Any) -> Any:
        if may_interpret(function) and not is_kept(cache):
            return functools.partial(interpret, function)
        with interruptible():
            return compile_for(*arguments)

    compiled._cache = cache  # where `cache=True` would put Numba's own
    compiled._compile_for_args = code_for  # Numba's next move when it has no code for a call


@functools.cache
def _warn_once() -> None:
    import numba

    warnings.warn(
        f"This release cannot keep compiled code with Numba {numba.__version__}, so every run "
        "compiles it again. Upgrade wcmdp-model, or install an earlier Numba.",
        WcmdpWarning,
        stacklevel=2,
    )


@contextlib.contextmanager
def small_work(small: bool = True) -> Iterator[None]:
    """If the work inside is `small`, kernels that have never been compiled need not be."""
    token = _small.set(small)
    try:
        yield
    finally:
        _small.reset(token)


def may_interpret(function: Callable[..., Any]) -> bool:
    ours = function.__module__.partition(".")[0] in PACKAGES
    return _small.get() and ours and _spent[function] < _ALLOWANCE


def interpret(function: Callable[..., Any], *arguments: Any) -> Any:
    start = time.thread_time()
    with np.errstate(all="ignore"):  # compiled code wraps round, and divides by zero, in silence
        value = _plain(function)(*arguments)
    _spent[function] += time.thread_time() - start
    return value


@functools.cache
def _plain(function: Any) -> Callable[..., Any]:
    """A copy of `function` that calls the Python form of each kernel and subroutine."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if called := getattr(names.get(name), "py_func", None):
            names[name] = _plain(called)
    return types.FunctionType(
        function.__code__, names, argdefs=function.__defaults__, closure=function.__closure__
    )
