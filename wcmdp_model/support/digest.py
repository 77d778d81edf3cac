"""Digests that are the same in every process, and differ when a value or the library does."""

import functools
import hashlib
import importlib.util
import inspect
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_MOST_DEPTH = 8  # objects may refer to themselves

PACKAGES = ("wcmdp_model", "wcmdp_policies", "wcmdp_solvers")


def digest(value: Any, depth: int = 0) -> str:
    hashed = hashlib.sha256()
    if isinstance(value, np.ndarray) and value.dtype != object:
        hashed.update(repr((value.shape, value.dtype.str)).encode())
        hashed.update(value.ravel().view(np.uint8).data)
    elif isinstance(value, Mapping | set | frozenset):
        members = value.items() if isinstance(value, Mapping) else value
        return digest(sorted(digest(member, depth) for member in members))
    elif isinstance(value, list | tuple | np.ndarray):
        hashed.update(" ".join(digest(member, depth) for member in value).encode())
    elif (parts := _parts(value)) is not None:
        return digest(parts if depth < _MOST_DEPTH else None, depth + 1)
    else:
        hashed.update(repr(value).encode())
    return hashed.hexdigest()


def code_of(kind: type) -> object:
    """A class's source, or where that is gone, its methods' code."""
    try:
        return inspect.getsource(kind)
    except (OSError, TypeError):
        return [method.__code__ for method in vars(kind).values() if inspect.isfunction(method)]


def constants_of(kind: type) -> list[object]:
    """The numbers and texts that a class's code may not show: its attributes and defaults."""
    found = [value for name, value in vars(kind).items() if not name.startswith("__")]
    for method in filter(inspect.isfunction, vars(kind).values()):
        found += [*(method.__defaults__ or ()), *(method.__kwdefaults__ or {}).values()]
    return [value for value in found if isinstance(value, numbers.Number | str | tuple)]


def _parts(value: Any) -> object:
    """What makes a function or an object what it is; None for a plain value."""
    if inspect.iscode(value):
        return value.co_code, value.co_consts, value.co_names
    if inspect.isfunction(value):
        read = [value.__globals__.get(name) for name in value.__code__.co_names]
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, held, [x for x in read if not callable(x)]
    if inspect.ismodule(value) or inspect.isclass(value):
        return value.__name__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if hasattr(value, "__self__"):
        return value.__name__, value.__self__
    if hasattr(value, "__dict__"):
        return type(value), vars(value)
    return None


@functools.cache
def fingerprint() -> str:
    """A short digest of the library's source files, wherever they are installed.

    A version number would miss an edit, or an install from a branch.
    """
    hashed = hashlib.sha256()
    for package in PACKAGES:
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for file in sorted(filter(Path.is_file, Path(folder).rglob("*.py"))):
                hashed.update(f"\0{package}/{file.relative_to(folder).as_posix()}\0".encode())
                hashed.update(file.read_bytes())
    return hashed.hexdigest()[:12]
