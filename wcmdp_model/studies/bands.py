"""The bands of a forecast, which hold nine runs in ten."""

import math

import numpy as np

from ..support.arrays import Floats

_TAIL = 0.05  # of the runs fall on each side of a band


def band(runs: Floats) -> Floats:
    """[low or high, ...]: where one more run falls, nine times in ten.

    Quantiles of a few runs would be too narrow, so those take Student's prediction interval.
    """
    from scipy.special import stdtrit

    n, tails = len(runs), np.array([_TAIL, 1 - _TAIL])
    if (n + 1) * _TAIL >= 1:
        return np.asarray(np.quantile(runs, tails, axis=0, method="weibull"))
    spread = runs.std(axis=0, ddof=1) * math.sqrt(1 + 1 / n)
    ends: Floats = runs.mean(axis=0) + np.multiply.outer(stdtrit(n - 1, tails), spread)
    return ends


def mean_and_band(runs: Floats, doubtful: bool = False) -> Floats:
    """[mean or low or high, ...]. The band of a `doubtful` gain reaches down to 0."""
    low, high = band(runs)
    return np.array([runs.mean(axis=0), np.minimum(low, 0) if doubtful else low, high])
