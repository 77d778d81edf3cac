"""What the runs of a forecast show: bands, verdicts on targets, and scenarios compared in pairs."""

from __future__ import annotations

import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..compiled.constraints import Share
from ..errors import ModelError, SettingError
from ..model import Model
from ..simulation.attainment import attainment, seasons_of, within
from ..simulation.protocol import Protocol
from ..simulation.statistics import half_width
from ..support.arrays import Floats
from ..support.atomic import atomic
from ..support.presentation.text import printable, quoted

if TYPE_CHECKING:
    import pandas as pd

_VERSION = 1
_ROUNDING = 1e-10  # of a figure's size; a smaller difference is none
_LEVELS = "mean", "low", "high"
_DIFFERENCES = "difference", "low difference", "high difference", "higher", "lower", "within noise"

_TAIL = 0.05  # of the runs fall on each side of a band


@attrs.frozen(eq=False, repr=False)
class Runs:
    """Each run's states, spending, reward and gains, from `forecast` with `keep_runs`."""

    _names: tuple[str, ...]  # "state: NAME", "spent: NAME", "reward" and each gain
    _figures: Floats  # [run, step, name]; rewards and gains are totals so far
    _seed: int
    _has_end: bool  # whether the last step holds the value left at the end
    _doubtful: bool  # whether noisy readings could explain what work achieves

    def __deepcopy__(self, _: object) -> Runs:
        return self  # pandas copies a table's attrs at every operation

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the runs as NumPy arrays.

        Args:
            path: The file to write.
        """
        fields: dict[str, Any] = {"version": _VERSION, "names": self._names}
        fields |= {"figures": self._figures, "seed": str(self._seed)}
        with atomic(path) as file:
            np.savez(file, has_end=self._has_end, doubtful=self._doubtful, **fields)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Runs:
        """The runs that `save` wrote.

        Args:
            path: The file to read.
        """
        try:
            with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
                names, figures = tuple(stored["names"].tolist()), stored["figures"]
                if stored["version"] == _VERSION and figures.shape[2:] == (len(names),):
                    flags = bool(stored["has_end"]), bool(stored["doubtful"])
                    return cls(names, figures, int(stored["seed"].item()), *flags)
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            pass
        raise ModelError(f"{printable(path)} holds no runs that can be read. Forecast them again.")

    @staticmethod
    def compare(scenarios: Mapping[str, Runs]) -> pd.DataFrame:
        """Each scenario beside the first, over the steps and the runs that all of them have.

        There is a row for each `scenario` and `figure`: `spent: NAME`, `reward` and each gain over
        those steps; `state: NAME` after them; and `left at the end`, if all end there with a
        terminal value. Rewards are per arm, and discounted. `attrs` has `steps`, `replications` and
        the `seed`.

            mean, low, high     the figure, and the band that holds 90% of runs
            difference          the mean, less the first scenario's
            low difference, high difference     its 95% confidence interval, from paired runs
            higher, lower       the shares of runs in which the figure is higher, and lower
            within noise        whether that interval holds 0

        Args:
            scenarios: Runs of the same arms with the same seed, by name.
        """
        import pandas as pd

        if not scenarios:
            raise SettingError("There are no scenarios to compare.")
        every = list(scenarios.values())
        first = every[0]
        for name, runs in scenarios.items():
            if runs._seed != first._seed or set(runs._names) != set(first._names):
                raise SettingError(
                    f"Scenario {quoted(name)} differs from the first in its seed, states, budgets "
                    "or rival policy, so their runs cannot be paired. Forecast them alike."
                )
        count, rows = (min(runs._figures.shape[axis] for runs in every) for axis in (0, 1))
        with_end = all(runs._has_end and runs._figures.shape[1] == rows for runs in every)
        baseline, records = first._outcomes(count, rows - 1, with_end), []
        for name, runs in scenarios.items():
            outcomes = runs._outcomes(count, rows - 1, with_end)
            for figure, before in baseline.items():
                doubtful = runs._doubtful and not figure.startswith("spent: ")
                level = mean_and_band(outcomes[figure], doubtful and figure.startswith("gain"))
                if figure.startswith(("spent: ", "state: ")):
                    level = level.clip(0, 1 if figure.startswith("state: ") else None)
                change = _difference(outcomes[figure], before, doubtful)
                records.append((name, figure, *level, *change))
        table = pd.DataFrame(records, columns=["scenario", "figure", *_LEVELS, *_DIFFERENCES])
        table.attrs = {"steps": rows - 1, "replications": count, "seed": first._seed}
        return table.set_index(["scenario", "figure"])

    def _outcomes(self, count: int, steps: int, with_end: bool) -> dict[str, Floats]:
        """Each figure of the first `count` runs, over the first `steps`."""
        outcomes = {}
        for name, by_step in zip(
            self._names, np.moveaxis(self._figures[:count], 2, 0), strict=True
        ):
            if name.startswith("state: "):
                outcomes[name] = by_step[:, steps]
            elif name.startswith("spent: "):
                outcomes[name] = by_step[:, :steps].sum(axis=1)
            else:
                outcomes[name] = by_step[:, steps - 1]
            if name == "reward" and with_end:
                outcomes["left at the end"] = by_step[:, steps] - outcomes[name]
        return outcomes


def _difference(after: Floats, before: Floats, doubtful: bool) -> tuple[float | bool, ...]:
    """The columns `_DIFFERENCES`. The interval of a `doubtful` difference reaches 0."""
    changes = after - before
    changes[np.abs(changes) <= _ROUNDING * np.abs(before)] = 0
    mean, noise = float(changes.mean()), half_width(changes[:, None])
    low, high = mean - noise, mean + noise
    if doubtful:
        low, high = min(low, 0), max(high, 0)
    higher, lower = float((changes > 0).mean()), float((changes < 0).mean())
    return mean, low, high, higher, lower, low <= 0 <= high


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


def verdict(
    model: Model, share: Share, measured: Floats, protocol: Protocol
) -> tuple[Floats, dict[str, Any]]:
    """From `measured[run, step]`: the share of runs that meet it by step, and the whole verdict.

    In the long run a target holds on average over time, so each run is judged by its mean over the
    later half of the steps, season by season. A target that begins after the steps gets no verdict.
    """
    steps = np.arange(measured.shape[1])
    holds = (steps >= share.from_step) & ~np.isnan(measured[0])
    by_step = np.where(holds, within(share, measured).mean(axis=0), np.nan)
    if model.criterion.long_run:
        cycle = min(seasons_of(model.problem), protocol.steps)
        judged = steps[-1 - max(protocol.steps // 2 // cycle, 1) * cycle : -1]
        figures = moments = measured[:, judged].reshape(len(measured), -1, cycle).mean(axis=1)
    else:
        judged = steps[holds & ((steps < protocol.steps) | (not model.graph.pooled))]
        figures, moments = measured[:, judged], measured

    found: dict[str, Any] = {"at_least": share.at_least, "at_most": share.at_most}
    found |= {"from_step": share.from_step} | ({} if share.uses is None else {"is_sum": True})
    if not len(judged):
        return by_step, found | dict.fromkeys(["steps", "met", "share", "runs_met"])
    attained = attainment(share, moments, protocol)
    return by_step, found | {
        "steps": [int(judged[0]), int(judged[-1])],
        "met": not attained.shortfall,
        "share": attained.share,
        "runs_met": float(within(share, figures).all(axis=1).mean()),
    }
