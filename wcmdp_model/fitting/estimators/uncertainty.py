"""The `Evidence` that a fitted model carries: sampling error, and good and bad periods."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kl_div

from ...compiled.evidence import Evidence
from ...support.arrays import Bools, Floats, Ints
from ...support.memory import require_memory
from ...support.presentation.text import quoted
from ..records.history import History
from .counting import BORROWED, codes_of
from .diagnostics import arms_differ
from .estimate import Estimated
from .gaps import Pool
from .likelihood import expected_moves
from .sample import Sample

_MOST_PERIODS = 40
_FEWEST_PAIRS = 20  # in a period, on average
_NOISE = 1.25  # times chance's mean share of a component: the largest ones get more than the mean
_PERSISTENCE = 0.5
_PRIOR = 5.0  # observations of the pool, toward which a period is shrunk
_ENOUGH = 3.0  # moves of a kind in the whole log, for it to count in a test
_SURE, _ALIKE = 1e-4, 1e-3  # p-values
_MATERIAL = 0.02  # difference in a chance
_MOST_NAMED = 4


class Variation(NamedTuple):
    log: History
    starts: Floats  # [period], in steps
    steps: int  # for which a period's chances hold
    moves: Floats  # [period, action, state, next], in ticks
    ticks_per_step: int
    markov: bool  # whether the arms move as the fit says, so that it shows what chance explains

    @property
    def persistence(self) -> float:
        """The chance that a period is like the one before it.

        Where the state leaves something out, that something tends to drift. This figure, and
        keeping all of such a log's departures, were chosen on the panels in tests/panels.py.
        """
        return 0.0 if self.markov else _PERSISTENCE

    @property
    def weights(self) -> Floats:
        """Each period's share of the time at risk."""
        return np.asarray(self.moves.sum((1, 2, 3)) / self.moves.sum())

    def departures(self) -> Floats:
        """[period, action, state, next]: by what share each chance differs from the pool's.

        Chance alone makes periods differ, and a forecast has its own share of that. So the
        standardised departures are split into principal components, and each keeps only the part
        of its variance that chance does not explain.
        """
        every = np.ones(len(self.moves), bool)
        pooled, expected = self._expected(every)
        scales = np.sqrt(expected + _PRIOR * self.ticks_per_step * pooled).clip(1e-9)
        scores = ((self.moves - expected) / scales).reshape(len(every), -1)
        cells = self._surprises(every)[1].sum() / max(len(every) - 1, 1)
        by_period, sizes, by_cell = np.linalg.svd(scores, full_matrices=False)
        noise = _NOISE * max(len(every) - 1, cells) * self.markov
        real = np.sqrt((sizes**2 - noise).clip(0))
        return np.asarray(((by_period * real) @ by_cell).reshape(scales.shape) / scales)

    def concerns(self) -> list[str]:
        """A warning, if some periods clearly differ from the rest."""
        usual = np.ones(len(self.moves), bool)
        if self._p_value(usual) > _SURE:
            return []
        while self._p_value(usual) < _ALIKE and (~usual).sum() < min(len(usual) / 3, _MOST_NAMED):
            usual[np.where(usual, self._surprises(usual)[0].sum((1, 2)), -1).argmax()] = False
        pooled, expected = self._expected(usual)
        scores = (self.moves - expected) / np.sqrt(expected + 1) * ~usual[:, None, None, None]
        scores = abs(scores) * ~np.eye(len(self.log.states), dtype=bool)
        period, action, state, end = np.unravel_index(scores.argmax(), scores.shape)
        row = self.moves[period, action, state]
        in_a_tick = np.array([row[end] / row.sum(), pooled[action, state, end]]).clip(max=1 - 1e-12)
        then, otherwise = -np.expm1(np.log1p(-in_a_tick) * self.ticks_per_step)
        if abs(then - otherwise) < _MATERIAL:
            return []
        log, names = self.log, ", ".join(map(self.log.clock.label, self.starts[~usual]))
        if self._p_value(usual) >= _ALIKE:
            opening = f"Some periods differ from the rest: those from {names}."
        else:
            opening = f"The chances differ from period to period, most in those from {names}."
        return [
            f"{opening} From {log.clock.label(self.starts[period])}, an arm in "
            f"{quoted(log.states[state])} that got {quoted(log.actions[action])} went to "
            f"{quoted(log.states[end])} with chance {then:.2f}, against {otherwise:z.2f} in the "
            "other periods. Forecast bands allow for such periods coming again. If they will not, "
            "as after a change in how arms are rated, leave them out of the log."
        ]

    def _expected(self, among: Bools) -> tuple[Floats, Floats]:
        """The chances `among` some periods, and the moves that they give in every period."""
        total = self.moves[among].sum(0)
        pooled = total / total.sum(-1, keepdims=True).clip(1e-12)
        return pooled, self.moves.sum(-1, keepdims=True) * pooled

    def _surprises(self, among: Bools) -> tuple[Floats, Floats]:
        """The deviance by [period, action, state], and each row's degrees of freedom."""
        expected = self._expected(among)[1] * among[:, None, None, None]
        counted = expected.sum(0) >= _ENOUGH
        deviances = 2 * kl_div(self.moves, expected.clip(1e-300))
        deviances = np.where(counted & (expected > 0), deviances, 0)  # others may be infinite
        periods = (expected.sum(-1) >= self.ticks_per_step / 2).sum(0)
        return deviances.sum(-1), (periods - 1).clip(0) * (counted.sum(-1) - 1).clip(0)

    def _p_value(self, among: Bools) -> float:
        """Rows that were seldom seen would only dilute the test, so each row is tested alone."""
        by_period, freedom = self._surprises(among)
        tested = freedom > 0
        each = chdtrc(freedom[tested], by_period.sum(0)[tested])
        return float(each.min(initial=1) * max(tested.sum(), 1))


def evidence_of(found: Estimated, prior: float, variation: Variation | None) -> Evidence:
    """What a forecast needs to allow for sampling error, and for any `variation` by period."""
    log, types = found.log, found.types.cat.categories
    shape = len(log.actions), len(log.states), len(log.states)

    def places(table: pd.DataFrame) -> Ints:
        return np.ravel_multi_index(codes_of(table, "action", "state", "next_state"), shape)

    cells = np.unique(places(found.transitions))
    require_memory(24.0 * len(types) * len(cells), "The evidence of this fit", "Use fewer types.")

    def by_cell(values: Floats, at: Ints) -> Floats:
        """`values[..., at]`, moved to the cells of the model."""
        moved, kept = np.zeros((*values.shape[:-1], len(cells))), np.isin(at, cells)
        moved[..., np.searchsorted(cells, at[kept])] = values[..., kept]
        return moved

    def by_type(table: pd.DataFrame, values: pd.Series) -> Floats:
        at, dense = places(table), np.zeros((len(table["type"].cat.categories), len(cells)))
        kept = np.isin(at, cells)
        dense[codes_of(table, "type")[0][kept], np.searchsorted(cells, at[kept])] = values[kept]
        return dense

    grouped, groups = found.grouped, np.zeros(len(types), np.int64)
    leaning = prior * (len(found.groups.cat.categories) > 1) * (grouped["basis"] == "")
    counts = by_type(grouped, grouped["probability"] * (grouped["information"] + leaning))
    if found.counted:
        groups[found.types.cat.codes] = found.groups.cat.codes
    else:  # only what was borrowed is outside the spread, and all the arms share that guess
        borrowed = by_type(grouped, grouped["basis"] == BORROWED) * counts
        counts = borrowed.sum(0, keepdims=True) / (borrowed > 0).sum(0).clip(1)
    seen = np.zeros(shape[:2])
    rows = codes_of(found.counts, "action", "state")
    np.add.at(seen, rows, found.counts["count"].to_numpy(float))
    seen *= found.pool.pairs_per_step if found.pool else 1
    parts: dict[str, Any] = {}
    if spread := found.spread:
        parts["features"] = spread.features
        parts["loadings"] = by_cell(spread.loadings, spread.cells)
        if spread.directions is not None:
            parts["own"], parts["directions"] = spread.own, by_cell(spread.directions, spread.cells)
    if variation:
        parts["periods"] = variation.departures().reshape(len(variation.starts), -1)[:, cells]
        parts["period_weights"] = variation.weights
        parts["period_steps"] = np.array(variation.steps, float)
        parts["persistence"] = np.array(variation.persistence)
    return Evidence(
        types=tuple(types),
        states=log.states,
        actions=log.actions,
        missing=log.layout.missing,
        cells=np.column_stack(np.unravel_index(cells, shape)),
        fitted=by_type(found.transitions, found.transitions["probability"]),
        groups=groups,
        counts=counts,
        seen=seen.ravel()[cells // shape[-1]].round(3),
        pairs=np.array(len(log.pairs.gap), float),
        cuts=np.array(log.layout.cuts, float),
        **parts,
    )


def variation_of(sample: Sample, pool: Pool | None, by_arm: bool) -> Variation | None:
    """A pair belongs to the period of its first reading. A long log has several steps in each."""
    if pool is None or sample.log.unseen is not None:
        return None
    markov = by_arm or not arms_differ(sample)
    pairs = sample.pairs
    span = (pairs.ended if sample.log.watched else pairs.began).max()
    most = max(min(_MOST_PERIODS, len(pairs.gap) // _FEWEST_PAIRS), 1)
    width = int(span // most) + 1
    if sample.log.watched:
        pairs = pairs.cut_at(np.arange(0, span, width))
    starts, period = np.unique((pairs.began + 1e-6) // width * width, return_inverse=True)
    chances = np.broadcast_to(pool.maximum.chances, (len(starts), *pool.chances.shape))
    spans = sample._replace(pairs=pairs).spans(period)
    lasting = 1 if sample.log.watched else round(min(np.median(pairs.gap), span + 1))
    moves = expected_moves(chances, spans).clip(0)  # rounding can leave a trace below 0
    return Variation(sample.log, starts, max(width, lasting), moves, spans.ticks_per_step, markov)
