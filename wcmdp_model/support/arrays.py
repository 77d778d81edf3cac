"""Array types, arithmetic on arrays that are cut into runs by offsets, and codes for rows."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

_Scalar = TypeVar("_Scalar", bound=np.generic)


def frozen(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Make `array` read-only, and return it."""
    array.setflags(write=False)
    return array


def offsets(sizes: ArrayLike) -> Ints:
    """Where each run starts, then the total: sizes [2, 3] give [0, 2, 5]."""
    sizes = np.asarray(sizes)
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def spread(values: NDArray[_Scalar], starts: Ints) -> NDArray[_Scalar]:
    """Repeat each run's value for every member of the run.

    Args:
        values: One for each run.
        starts: Where each run begins, and then where the last ends. Shape [run + 1].
    """
    return np.repeat(values, np.diff(starts), axis=0)


def owners(starts: Ints) -> Ints:
    """The run that each member belongs to: offsets [0, 2, 5] give [0, 0, 1, 1, 1].

    Args:
        starts: Where each run begins, and then where the last ends. Shape [run + 1].
    """
    return spread(np.arange(len(starts) - 1), starts)


def owner(starts: Ints, member: int) -> int:
    """The run that one member belongs to."""
    return int(np.searchsorted(starts, member, side="right")) - 1


def members(starts: Ints, runs: Ints) -> Ints:
    """The members of some runs, in turn: offsets [0, 2, 5] and runs [1] give [2, 3, 4].

    Args:
        starts: Where each run begins, and then where the last ends. Shape [run + 1].
    """
    packed = offsets(starts[runs + 1] - starts[runs])
    found: Ints = spread(starts[runs] - packed[:-1], packed) + np.arange(packed[-1])
    return found


def joint_codes(*columns: Ints) -> Ints:
    """Number the distinct combinations from 0, in order of first appearance."""
    import pandas as pd

    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * (column.max(initial=0) + 2) + column + 1)[0]
    return codes


def first_rows(codes: Ints) -> Ints:
    """Where each code first appears, for codes that are in order of first appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
