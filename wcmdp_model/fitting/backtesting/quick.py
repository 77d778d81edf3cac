"""The quick backtest within `fit`: by type, from one origin, on a sample of the arms."""

import warnings
from collections.abc import Iterator

import numpy as np

from ...errors import WcmdpError
from ...support.presentation.display import percent
from ...support.presentation.text import quoted
from ..options import Options
from ..records.history import History
from .replay import replay

_FEWEST_STEPS, _FEWEST_ARMS = 6, 15
_MOST_STEPS, _MOST_PAIRS = 2_000, 50_000
_RUNS = 60
_MATERIAL = 0.05  # share of the arms, beyond the band


def contradictions(log: History, options: Options) -> Iterator[str]:
    """A warning, if a fit to the first half of the log misses its second half by far."""
    if log.layout.spells or log.layout.either or log.weights is not None:
        return
    if not _FEWEST_STEPS <= log.pairs.ended.max() <= _MOST_STEPS:
        return
    kept = np.random.default_rng(0).random(len(log.arms)) < _MOST_PAIRS / len(log.pairs.gap)
    log = log._replace(pairs=log.pairs.only(kept[log.pairs.arm]))
    by_type = options._replace(method=options.method._replace(by="type"))
    try:
        with warnings.catch_warnings(action="ignore"):
            origin = np.floor(np.median(log.pairs.ended)) if len(log.pairs.gap) else 0
            table = replay(log, by_type, (), origin, _RUNS, seed=0)
    except WcmdpError:  # the first half alone cannot be fitted
        return
    if table is None or table["arms"].iloc[0] < _FEWEST_ARMS:
        return
    beyond = np.maximum(table["low"] - table["happened"], table["happened"] - table["high"])
    excess = beyond - np.maximum(_MATERIAL, (table["high"] - table["low"]) / 2)
    if excess.max() > 0:
        row = table.iloc[int(np.argmax(beyond * (excess > 0)))]
        cause = (
            "--one-way leaves out recoveries that went on happening. Fit without it."
            if options.assumptions.one_way
            else "The arms, or their care, changed over time, or the state leaves something out."
        )
        yield (
            f"The fit contradicts the log. Fitted up to {row['origin']}, it puts "
            f"{percent(row['forecast'], 0)} of the arms in {quoted(row['state'])} by "
            f"{row['period']}, within {percent(row['low'], 0)} to {percent(row['high'], 0)}. It "
            f"was {percent(row['happened'], 0)}. {cause} `wcmdp backtest` shows more."
        )
