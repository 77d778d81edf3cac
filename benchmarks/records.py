"""Fitting long logs. They are synthetic: random walks, read at gaps of one to four steps."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import wcmdp_model as wm

from .measure import Figure, in_new_process, peak_bytes, seconds

_READINGS_PER_ARM = 20


def synthetic_log(n_rows: int) -> pd.DataFrame:
    """In order of period, as a log grows, so that reading has to sort it."""
    rng, shape = np.random.default_rng(0), (_READINGS_PER_ARM, n_rows // _READINGS_PER_ARM)
    arm = np.tile(np.arange(shape[1]), shape[0])
    return pd.DataFrame(
        {
            "arm": arm,
            "type": arm % 3,
            "period": rng.integers(1, 5, shape).cumsum(0).ravel(),
            "state": rng.binomial(1, 0.3, shape).cumsum(0).ravel() % 5,
            "action": pd.Categorical.from_codes(rng.binomial(1, 0.1, len(arm)), ["run", "fix"]),
        }
    )


def write(path: str, n_rows: int) -> None:
    synthetic_log(n_rows).to_csv(path, index=False)


def fit(path: str) -> tuple[float, int]:
    wm.fit(synthetic_log(2000), step=1)  # the imports and the kernels
    before = psutil.Process().memory_info().rss
    return seconds(lambda: wm.fit(path, step=1)), peak_bytes() - before


def fitting(n_rows: int = 1_000_000) -> Iterator[Figure]:
    found = []
    for size in n_rows, 10 * n_rows:
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "log.csv"))
            in_new_process(write, path, size)
            found.append(in_new_process(fit, path))
    for what, small, large, unit in zip(("time", "memory"), *found, ("s", "bytes"), strict=True):
        yield Figure(
            f"{what} per row fitted, {10 * n_rows:,} rows over {n_rows:,}",
            large / small / 10,
            f"{large:.3g} {unit} against {small:.3g}",
            at_most=1.5,
        )
