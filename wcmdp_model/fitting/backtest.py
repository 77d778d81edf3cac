"""`backtest`: how the forecasts of earlier fits compare with what then happened."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..errors import ModelError, SettingError, WcmdpWarning
from ..support.presentation.display import Progress, View, Viewable, percent
from ..support.presentation.text import counted, quoted, sentence, unknown
from ..support.settings import whole_number
from .fit import fit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .options import Options
    from .records.history import History
    from .records.shapes import Sources

_RUNS = 200
_ORIGINS = 0.45, 0.55, 0.65, 0.75  # by default, these shares of the readings lie before an origin
_TRUSTED, _DOUBTFUL = 0.75, 0.5  # shares held by the bands
_CLEARLY = 0.85  # ratio of two errors
_MOST_STATES = 8  # that are printed
_COLUMNS = "fitted up to", "by", "state", "forecast", "90% band", "happened", "nothing changes"


@attrs.frozen(eq=False, repr=False)
class Backtest(Viewable):
    """`table` has a row for each origin, later period and state.

    Its shares of the arms are the `forecast`, the `low` and `high` ends of its 90% band, what
    `happened`, and the share at the origin, which is the forecast that `nothing changes`.
    """

    table: pd.DataFrame
    _noise: tuple[str, ...] = ()  # what `fit` says of it

    @property
    def held(self) -> float:
        """The share of the later shares that lie within their bands."""
        return float(_held(self.table).mean())

    @property
    def verdict(self) -> str:
        """How far the forecasts and their bands held, in a few sentences."""
        error, unchanged = _errors(self.table)
        if self.held >= _TRUSTED:
            bands = "The bands can be trusted as far ahead as this test goes."
        elif self.held >= _DOUBTFUL:
            bands = "The bands are too narrow, so take them as a least margin."
        else:
            bands = (
                "Do not trust this fit's forecasts: what happened mostly lies outside the bands."
            )
        if self._noise and self.held >= _TRUSTED:
            bands = "The bands hold for the readings, if actions go on being chosen as they were."
        if error < _CLEARLY * unchanged:
            skill = 'The forecast beats "nothing changes".'
        elif unchanged < _CLEARLY * error:
            skill = (
                '"Nothing changes" beats the forecast, so do not rely on the drift that it shows.'
            )
        else:
            skill = 'The forecast is about as good as "nothing changes".'
        held, telling = _held(self.table), _telling(self.table)
        width = (telling["high"] - telling["low"]).mean()
        figures = (
            f"The 90% bands held {held.sum():,} of {counted(len(held), 'later share')} "
            f"({percent(self.held, 0)}), and were {100 * width:.0f} points wide on average. The "
            f'forecast put {percent(error)} of the arms in the wrong state, and "nothing changes" '
            f"{percent(unchanged)}. {bands} {skill}"
        )
        caution = ["But a backtest cannot show that a plan gains anything."] * bool(self._noise)
        return " ".join([figures, *caution, *self._noise])

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def plot(self) -> Figure:
        """Each state's forecasts and bands, beside what happened."""
        from ..drawing.plots import backtest_figure

        return backtest_figure(self.table)

    def _view(self) -> View:
        rows = []
        for origin, later in self.table.groupby("origin", sort=False):
            last = later[later["period"] == later["period"].iloc[-1]]
            commonest = last.loc[sorted(last["happened"].nlargest(_MOST_STATES).index)]
            for _, row in commonest.iterrows():
                band = f"{percent(row['low'])} to {percent(row['high'])}"
                forecast, *others = map(percent, row[["forecast", "happened", "nothing changes"]])
                rows.append((origin, row["period"], row["state"], forecast, band, *others))
        title = "Shares of the arms at the end of each backtest, with the recorded actions replayed"
        return View(title, _COLUMNS, rows, [self.verdict], labels=3)


def backtest(
    history: Sources, origins: Iterable[object] | object = None, *, seed: int = 0, **options: Any
) -> Backtest:
    """Fit on the periods up to each origin, and set the forecast beside what happened.

    `origins` are periods, written as the log writes them. By default there are up to four, from
    about the middle of the log on. The other options are those of `fit`.

    Args:
        history: The log, as `fit` takes it.
        seed: A whole number, which fixes the result.
    """
    import pandas as pd

    from .estimators.noise import about_noise
    from .estimators.sample import sample_of
    from .options import Options
    from .replay import replay

    seed, defaults = whole_number(seed, "seed", 0), fit.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys():
        raise SettingError(sentence(unknown("option", name, defaults)))
    settings = Options.of(defaults | options)
    if settings.layout.has_signal:
        raise SettingError("A backtest takes neither --signal nor --seasons. Leave it out.")
    log, (features, _, _) = settings.read(history)
    _require_states_in_time(log)
    tables, chosen = [], _origins(log, origins, settings)
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # `fit` gives them
        noise = tuple(about_noise(sample_of(log, settings.assumptions)))
        with Progress("Backtesting", len(chosen)) as progress:
            for origin in chosen:
                tables.append(table := replay(log, settings, features, origin, _RUNS, seed))
                if table is None and origins is not None:
                    raise SettingError(
                        f"The origin {quoted(log.clock.label(origin))} needs two readings of an "
                        f"arm up to it, and one after it. The log runs from {log.clock.label(0)} "
                        f"to {log.clock.label(log.pairs.ended.max())}."
                    )
                progress.advance()
    if not (found := [table for table in tables if table is not None]):
        raise ModelError("The log is too short to backtest: that takes at least three periods.")
    return Backtest(pd.concat(found, ignore_index=True), noise)


def _require_states_in_time(log: History) -> None:
    obstacles = {
        "a failure flag": log.layout.either and "failed" in log.layout.columns,
        "--either": log.layout.either,
        "ages": log.layout.ageing,
        "repeated failures": log.recurrent,
        "failures between inspections": log.unseen is not None,
        "weights": log.weights is not None,
    }
    if kind := next((kind for kind, present in obstacles.items() if present), None):
        raise SettingError(
            f"A backtest compares the shares of the states in each period, and a log with {kind} "
            "does not show them. Fit its earlier and later years apart, and compare the chances."
        )


def _origins(log: History, given: Iterable[object] | object, options: Options) -> list[float]:
    """In steps since the log began."""
    if given is None:
        last = np.ceil(log.pairs.ended.max()) - 1
        steps = np.minimum(np.floor(np.quantile(log.pairs.ended, _ORIGINS)), last)
    else:
        clock, listed = log.clock, np.ravel(np.array(given, object))
        times = np.array([clock.time_of(origin, "origin", options.reading) for origin in listed])
        if not len(times):
            raise SettingError("origins is empty. Leave it out for the usual ones.")
        steps = clock.steps(times - clock.zero)
    return list(map(float, np.unique(steps)))


def _telling(table: pd.DataFrame) -> pd.DataFrame:
    """Without the states that no arm was in, and none was expected in."""
    return table[(table["high"] > 0) | (table["happened"] > 0)]


def _held(table: pd.DataFrame) -> pd.Series:
    table = _telling(table)
    return table["happened"].between(table["low"] - 1e-9, table["high"] + 1e-9)


def _errors(table: pd.DataFrame) -> tuple[float, float]:
    """The mean share of the arms in the wrong state: for the forecast, and if nothing changes."""
    apart = table[["forecast", "nothing changes"]].sub(table["happened"], axis=0).abs()
    forecast, unchanged = apart.sum() / 2 / len(table[["origin", "period"]].drop_duplicates())
    return float(forecast), float(unchanged)
