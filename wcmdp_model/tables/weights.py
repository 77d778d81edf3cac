"""The columns `cost_weight` and `reward_weight`, of the `arms` table and of today's file."""

import warnings

import numpy as np

from ..errors import WcmdpWarning
from ..files.numbers import numbers
from ..files.table import Table
from ..support.arrays import Floats
from ..support.presentation.display import number
from ..support.presentation.text import counted
from .schema import WEIGHTS

_FAR = 10  # a factor between the usual weight and 1


def given_weights(table: Table) -> Floats:
    """[row, 2], with NaN for an empty cell or an absent column."""
    table.warn_of_near_misses(*WEIGHTS)
    return _weights(table)


def _weights(table: Table) -> Floats:
    weights = np.full((len(table), len(WEIGHTS)), np.nan)
    for name, column in zip(WEIGHTS, weights.T, strict=True):
        if table.find(name) is not None:
            column[:] = numbers(table, name, blank=np.nan)
            table.flag(column < 0, name, lambda _: "a weight cannot be negative.")
    return weights


def read_weights(table: Table) -> Floats:
    """[row, 2], where a blank is 1. Among weights far from 1, it gives a warning."""
    weights = _weights(table)
    for name, column in zip(WEIGHTS, weights.T, strict=True):
        blank, given = table.texts(name) == "", column[column > 0]
        if blank.any() and len(given) and not 1 / _FAR < (usual := np.median(given)) < _FAR:
            warnings.warn(
                f"{table.place(int(blank.argmax()), name)}: a blank weight counts as 1, while the "
                f"median weight is {number(usual)}. Fill in the {counted(blank.sum(), 'blank')}.",
                WcmdpWarning,
                stacklevel=4,
            )
    return np.nan_to_num(weights, nan=1.0)
