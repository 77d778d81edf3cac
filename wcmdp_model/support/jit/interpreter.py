"""Run kernels as plain Python, where the work is far less than that of compiling them.

The library's kernels do the same arithmetic in the same order either way. A stranger's may not,
so those are always compiled.
"""

import contextlib
import functools
import time
import types
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..sources import PACKAGES

_ALLOWANCE = 0.5  # seconds as Python for each kernel, after which compiling it will pay

_small = ContextVar("small", default=False)
_spent: defaultdict[Callable[..., Any], float] = defaultdict(float)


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
