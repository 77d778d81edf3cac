"""`rates`: the chances of one step, from rates in continuous time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from ..support.arrays import Floats
from ..support.presentation.text import quoted
from ..support.settings import amount


def rates(given: Any, step: float = 1) -> Any:
    """A `to`, from the rates of moving between states and the length of a step in their unit.

    `given` is a [state, next] matrix, or a mapping such as {"ok": {"worn": 0.1}}. A diagonal must
    be 0, or minus the sum of its row. An arm may move several times within a step.
    """
    length = amount(step, "rates: step", ModelError)
    if hasattr(given, "to_dict"):
        given = given.to_dict("index")
    if not isinstance(given, Mapping):
        return _chances(given, length, None)
    if not all(isinstance(own, Mapping) for own in given.values()):
        raise ModelError("rates takes a mapping of mappings, such as {'ok': {'worn': 0.1}}.")
    states = list(dict.fromkeys([*given, *(state for own in given.values() for state in own)]))
    matrix = [[given.get(one, {}).get(other, 0) for other in states] for one in states]
    rows = _chances(matrix, length, states).tolist()
    return {one: dict(zip(states, row, strict=True)) for one, row in zip(states, rows, strict=True)}


def _chances(given: Any, length: float, states: list[Any] | None) -> Floats:
    from scipy.linalg import expm
    from scipy.sparse import issparse
    from scipy.sparse.csgraph import shortest_path

    try:
        matrix = np.array(given.toarray() if issparse(given) else given, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ModelError("rates takes a square matrix of numbers, with axes [state, next].")
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0)
    leaving = matrix.sum(axis=1)
    sound = (np.isfinite(matrix) & (matrix >= 0)).all(axis=1)
    if not (sound := sound & ((diagonal == 0) | np.isclose(diagonal, -leaving, 1e-3))).all():
        row = int(sound.argmin())
        raise ModelError(
            f"rates, from state {quoted(states[row] if states else row)}: rates must be finite and "
            "not negative, and the diagonal 0 or minus their sum. For chances, leave out rates."
        )
    reachable = np.isfinite(shortest_path(matrix > 0, unweighted=True))
    chances: Floats = expm((matrix - np.diag(leaving)) * length).clip(0) * reachable
    chances /= chances.sum(axis=1, keepdims=True)
    return chances
