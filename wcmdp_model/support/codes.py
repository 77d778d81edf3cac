"""Number the distinct rows of columns of whole numbers."""

import numpy as np
import pandas as pd

from .arrays import Ints


def joint_codes(*columns: Ints) -> Ints:
    """Number the distinct combinations from 0, in order of first appearance."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * (column.max(initial=0) + 2) + column + 1)[0]
    return codes


def first_rows(codes: Ints) -> Ints:
    """Where each code first appears, for codes that are in order of first appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
