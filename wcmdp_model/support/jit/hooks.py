"""The one place where a kernel meets Numba's private attributes, with a check that they exist."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numba

from ...errors import WcmdpWarning
from ..parallel.interrupts import interruptible
from .interpreter import interpret, may_interpret


def attach_hooks(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a kernel our disk cache, the interpreter for small work, and a guard for Ctrl-C.

    On a Numba that has changed within, the kernel still works, but each process compiles it anew.
    Numba's own cache is no fallback: it would serve stale code after an upgrade of the library.
    """
    try:
        from .cache import cache_for, is_kept, require_known_internals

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
    warnings.warn(
        f"This release cannot keep compiled code with Numba {numba.__version__}, so every run "
        "compiles it again. Upgrade wcmdp-model, or install an earlier Numba.",
        WcmdpWarning,
        stacklevel=2,
    )
