"""Numba's disk cache, keyed on all the library's sources as well as on the kernel's own file.

A compiled kernel holds a copy of every subroutine that it calls, yet Numba watches only the
kernel's own file, and pip leaves the cache behind when it upgrades. The key is part of each
file's name, so that two versions running at once cannot read each other's files.
"""

import contextlib
import functools
import multiprocessing
import operator
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache

from .digest import digest, fingerprint

_MARK = ".wcmdp-"
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)  # a full disk, or a damaged file


def require_known_internals(compiled: Any) -> None:
    """Raise `AttributeError` if Numba has dropped something that we override or call."""
    operator.attrgetter("_cache", "_compile_for_args")(compiled)
    operator.attrgetter("_data_name", "_save_data", "_save_index", "_load_index")(
        IndexDataCacheFile
    )
    operator.attrgetter("get_filename_base", "locator", "filename_base")(CompileResultCacheImpl)
    operator.attrgetter("_impl_class", "load_overload", "save_overload", "flush")(FunctionCache)


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache for a kernel. Where no folder is writable, it keeps nothing."""
    try:
        return _Cache(function)
    except (RuntimeError, OSError):
        return NullCache()


def is_kept(cache: Any) -> bool:
    """Whether some compiled form of the kernel is on disk."""
    return isinstance(cache, _Cache) and Path(cache._cache_file._index_path).exists()


@functools.cache
def _announce() -> None:
    """Explain the wait, once, to someone who is watching."""
    if sys.stderr and sys.stderr.isatty() and not multiprocessing.parent_process():
        print("Compiling for this machine. Later runs start sooner.", file=sys.stderr)


class _Index(IndexDataCacheFile):  # type: ignore[misc]
    """Numba numbers a kernel's forms, so two processes could give two forms the same file."""

    def save(self, key: Any, data: Any) -> None:
        name = self._data_name(int(digest(repr(key))[:12], 16))
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


class _Files(CompileResultCacheImpl):  # type: ignore[misc]
    """The names of one kernel's files."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        base: str = super().get_filename_base(fullname, abiflags)
        self._kernel = base.rpartition("-")[0] + "-"  # without the line number, which edits move
        self._library = f"{_MARK}{fingerprint()}-"
        self._key = self._library + digest(self.locator.get_source_stamp())[:8]
        return base + self._key

    def is_stale(self, name: str) -> bool:
        """Whether a file is from an earlier form of this kernel, or another form of the library."""
        if name.startswith(self._kernel):
            return self._key not in name
        return _MARK in name and self._library not in name


class _Cache(FunctionCache):  # type: ignore[misc]
    """Trouble with the disk costs a compilation, and never the run."""

    _impl_class = _Files

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Index(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (code := self._load(sig, target_context)) is None:
            _announce()
        return code

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _UNUSABLE:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(*_UNUSABLE):
            super().save_overload(sig, data)
        for file in Path(self.cache_path).glob("*.nb[ic]"):
            if self._impl.is_stale(file.name):
                with contextlib.suppress(OSError):
                    file.unlink()
