"""Each type's chances from readings at any gaps: first the pool, then the types that lean on it."""

import warnings
from typing import NamedTuple

import numpy as np

from ...errors import WcmdpWarning
from ...support.arrays import Bools, Floats, Ints
from ...support.memory import require_memory
from ...support.presentation.text import quoted
from ..records.history import History
from .likelihood import per_step
from .maximise import Maximum, maximise
from .sample import Sample
from .spans import Spans, merged, spans_of

_SEEN = 0.5  # expected observations between readings that show what an action does in a state
_TRACE = 1e-3  # expected observations that stand for none
_NO_CHANCE = 1e-5
_AS_LIKELY = 0.5  # difference in log likelihood
_FAR_APART = 0.1  # difference in a chance
_WELL_SEEN = 30  # observations


class Estimate(NamedTuple):
    """All are [type, action, state, next], by the step. A row that nothing shows is all 0."""

    chances: Floats
    counts: Floats  # expected
    ticks: Floats  # the chances of one tick, with a guess in each row that nothing shows


def across_gaps(log: History, sample: Sample, type_of_arm: Ints, prior: float) -> Estimate:
    n_types, pairs = int(type_of_arm.max()) + 1, sample.pairs
    cells = len(log.actions) * len(log.states) ** 2
    require_memory(8 * cells * (16 * n_types + 64), "This fit", "Try --gaps skip, or fewer states.")
    spans = spans_of(pairs, type_of_arm[pairs.arm], log.idle, sample.exact)
    found = pool = fit_pool(log, sample, spans)
    if n_types > 1:
        start = 0.99 * pool.chances + 0.01 * first_guess(spans, sample.allowed(log))
        found = maximise(start.repeat(n_types, 0), spans, prior_moves(pool.chances, spans, prior))
    if not (pool.settled and found.settled):
        _warn(
            "The fit had not settled when it stopped: the readings say little about some chances. "
            "A longer --step, fewer states or a larger --prior would help."
        )
    counts, pooled = in_steps(found.moves, spans), in_steps(pool.moves, spans)
    basis, shown = pooled if prior else counts, pooled.sum(-1) >= _SEEN
    shown[0, spans.leg_action[spans.first_leg[:-1]], spans.start] = True
    chances = per_step(found.chances, spans) * (shown & (basis.sum(-1) > 0))[..., None]
    chances[(chances < _NO_CHANCE) & (basis < _TRACE)] = 0
    chances /= chances.sum(-1, keepdims=True).clip(_NO_CHANCE)
    return Estimate(chances, counts.round(3), found.chances)


def fit_pool(log: History, sample: Sample, spans: Spans) -> Maximum:
    """One model for all arms. A second start shows whether the readings leave it open."""
    spans = merged(spans._replace(model=np.zeros_like(spans.model)))
    slow, fast = (
        maximise(first_guess(spans, sample.allowed(log), haste), spans) for haste in (1, 5)
    )
    lead = float(fast.log_likelihood[0] - slow.log_likelihood[0])
    apart = abs(per_step(fast.chances, spans) - per_step(slow.chances, spans))[0].max(-1)
    counts = np.minimum(in_steps(slow.moves, spans), in_steps(fast.moves, spans))
    apart *= counts[0].sum(-1) >= _WELL_SEEN
    gaps = sample.pairs.gap
    if spans.ticks_per_step == 1 and (common := np.gcd.reduce(gaps.astype(np.int64))) > 1:
        _warn(
            f"Every gap is a multiple of {common} steps, so the readings cannot show what happens "
            "in one: other chances may fit as well. The fit favours arms that stay where they "
            f"are. A --step {common} times as long needs no such guess."
        )
    elif np.median(gaps) >= 2 and _forgets(spans, sample, slow):
        _warn(
            f"An arm's state hardly depends on its reading before, usually {np.median(gaps):.3g} "
            "steps earlier, so the readings say little about one step. Try a longer --step."
        )
    elif abs(lead) < _AS_LIKELY and apart.max() > _FAR_APART:
        action, state = np.unravel_index(apart.argmax(), apart.shape)
        _warn(
            f"The readings do not determine where {quoted(log.actions[action])} leads from "
            f"{quoted(log.states[state])} in one step: chances {apart.max():.2f} apart fit as "
            f"well. The usual gap is {np.median(gaps):.3g} steps; try a --step nearer to that."
        )
    return fast if lead > _AS_LIKELY else slow


def first_guess(spans: Spans, allowed: Bools, haste: float = 1) -> Floats:
    """One model that gives each `allowed` move a chance, and moves about as often as the arms."""
    n = allowed.shape[-1]
    seen = np.bincount(spans.start * n + spans.end, spans.weight, n * n).reshape(n, n)
    away = (seen + 1 / n) * allowed * ~np.eye(n, dtype=bool)
    away /= away.sum(-1, keepdims=True).clip(1e-300)
    ticks = np.add.reduceat(spans.leg_ticks.astype(float), spans.first_leg[:-1]).clip(1)
    pace = (seen.sum() - seen.trace() + 1) / (spans.weight @ ticks)
    away *= min(haste * pace, 0.9 * haste / (haste + 1))
    return np.asarray(away + np.eye(n) * (1 - away.sum(-1, keepdims=True)))[None]


def prior_moves(wider: Floats, spans: Spans, prior: float) -> Floats:
    """The moves of `prior` observations of `wider`. One lasts a step, or until the arm moves."""
    leaving = 1 - np.diagonal(wider, axis1=-2, axis2=-1)[..., None]
    return np.asarray(prior * wider / np.maximum(leaving, 1 / spans.ticks_per_step))


def _forgets(spans: Spans, sample: Sample, found: Maximum) -> bool:
    """Whether the fit is no better than drawing each second reading without regard to the first."""
    free = ~sample.absorbing[spans.start]
    ends = np.bincount(spans.end[free], spans.weight[free])
    ends, starts = ends[ends > 0], len(np.unique(spans.start[free]))
    if starts < 2 or ends.sum() < _WELL_SEEN or (spans.entry >= 0).any():
        return False
    gain = found.log_likelihood[0] - ends @ np.log(ends / ends.sum())
    return bool(gain < starts * len(ends))  # about twice what luck gives


def in_steps(moves: Floats, spans: Spans) -> Floats:
    """Expected moves, with the stays counted in steps and not in ticks."""
    stay = np.eye(moves.shape[-1])
    steps = moves.sum(-1, keepdims=True) / spans.ticks_per_step
    moves = moves * (1 - stay)
    return np.asarray(moves + stay * (steps - moves.sum(-1, keepdims=True)).clip(0))


def _warn(message: str) -> None:
    warnings.warn(message, WcmdpWarning, stacklevel=5)
