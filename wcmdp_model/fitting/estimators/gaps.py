"""Each type's chances from readings at any gaps: first the pool, then the types that lean on it."""

from typing import NamedTuple

import numpy as np

from ...errors import warn
from ...support.arrays import Bools, Floats, Ints
from ...support.memory import require_memory
from ...support.presentation.text import quoted
from ..records.history import OPEN
from .likelihood import Maximum, Spans, maximise, per_step
from .sample import Sample

_UNSETTLED = (
    "The fit had not settled when it stopped: the readings say little about some chances. "
    "A longer --step, fewer states or a larger --prior would help."
)
_SEEN = 0.5  # expected observations between readings that show what an action does in a state
_TRACE = 1e-3  # expected observations that stand for none
_NO_CHANCE = 1e-5
_AS_LIKELY = 0.5  # difference in log likelihood
_FAR_APART = 0.1  # difference in a chance
_WELL_SEEN = 30  # observations


class Estimate(NamedTuple):
    """The arrays are by [type, action, state, next]. A row that nothing shows is all 0."""

    chances: Floats  # of a step
    counts: Floats  # expected, in steps
    ticks: Floats  # the chances of one tick, with a guess in each row that nothing shows


class Pool(NamedTuple):
    """One model for all the arms, and how much its readings are worth."""

    maximum: Maximum
    spans: Spans
    chances: Floats  # [action, state, next], of a step
    counts: Floats  # likewise
    sure: float  # the share of the expected changes of state that the readings show
    pairs_per_step: Floats  # [action, 1]: the observations in a step at risk, at most 1

    def seen(self, counts: Floats) -> Floats:
        """The pairs of readings behind each row of `counts[..., action, state, next]`."""
        return np.asarray(counts.sum(-1) * self.pairs_per_step)

    def information(self, counts: Floats) -> Floats:
        """How many single steps, seen from both ends, would say as much about each row.

        Slow wear is learnt from the time at risk, and fast switching only from the pairs.
        """
        return np.asarray(counts.sum(-1) * np.maximum(self.pairs_per_step, self.sure))


def pool_of(sample: Sample) -> Pool:
    log, pairs = sample.log, sample.pairs
    cells = len(log.actions) * len(log.states) ** 2
    require_memory(8 * cells * 80, "This fit", "Try --gaps skip, or fewer states.")
    spans = sample.spans(np.zeros(len(pairs.gap), np.int64))
    guess = _first_guess(spans, sample.allowed())
    best = maximise(guess, spans) if spans.complete else _best_of_two_starts(sample, spans)
    if not best.settled:
        warn(_UNSETTLED)
    jumps = (best.moves * ~np.eye(len(log.states), dtype=bool)).sum()
    changes = spans.weight @ (spans.start != spans.end)
    sure = 1.0 if spans.complete else min(changes / max(jumps, 1e-9), 1.0)
    pairs_per_step = np.ones((len(log.actions), 1))
    if not spans.complete:
        pairs_per_step[log.idle] = min(len(pairs.gap) / pairs.gap.sum(), 1)
    chances, counts = per_step(best.chances, spans), in_steps(best.moves, best.chances, spans)
    return Pool(best, spans, chances[0], counts[0], sure, pairs_per_step)


def across_gaps(
    sample: Sample, pool: Pool, type_of_arm: Ints, prior: float, wider: Floats | None = None
) -> Estimate:
    """Each type leans on the pool, or on its own `wider` chances of a tick."""
    n_types, found, spans = int(type_of_arm.max()) + 1, pool.maximum, pool.spans
    require_memory(128 * pool.counts.size * n_types, "This fit", "Try fewer states or types.")
    if n_types > 1:
        spans = sample.spans(type_of_arm[sample.pairs.arm])
        wider = found.chances.repeat(n_types, 0) if wider is None else wider
        start = 0.99 * wider + 0.01 * _first_guess(spans, sample.allowed())
        found = maximise(start, spans, _prior_moves(wider, spans, prior))
        if not found.settled:
            warn(_UNSETTLED)
    counts = in_steps(found.moves, found.chances, spans)
    basis, shown = pool.counts if prior else counts, pool.counts.sum(-1) >= _SEEN
    shown[spans.leg_action[spans.first_leg[:-1]], spans.start] = True
    chances = per_step(found.chances, spans) * (shown & (basis.sum(-1) > 0))[..., None]
    chances[(chances < _NO_CHANCE) & (basis < _TRACE)] = 0
    chances /= chances.sum(-1, keepdims=True).clip(_NO_CHANCE)
    return Estimate(chances, counts.round(3), found.chances)


def _best_of_two_starts(sample: Sample, spans: Spans) -> Maximum:
    """A second start shows whether the readings leave the chances open."""
    slow, fast = (maximise(_first_guess(spans, sample.allowed(), haste), spans) for haste in (1, 5))
    if not sample.log.layout.either and (doubt := _doubt(sample, spans, slow, fast)):
        warn(doubt)
    return fast if fast.log_likelihood[0] - slow.log_likelihood[0] > _AS_LIKELY else slow


def _doubt(sample: Sample, spans: Spans, slow: Maximum, fast: Maximum) -> str | None:
    """Why the readings cannot show one step, if they cannot."""
    log, gaps = sample.log, sample.pairs.gap
    if spans.ticks_per_step == 1 and (common := np.gcd.reduce(gaps.astype(np.int64))) > 1:
        return (
            f"Every gap is a multiple of {common} steps, so the readings cannot show what happens "
            "in one: other chances may fit as well. The fit favours arms that stay where they "
            f"are. A --step {common} times as long needs no such guess."
        )
    if np.median(gaps) >= 2 and _forgets(spans, sample, slow):
        return (
            f"An arm's state hardly depends on its reading before, usually {np.median(gaps):.3g} "
            "steps earlier, so the readings say little about one step. Try a longer --step."
        )
    apart = abs(per_step(fast.chances, spans) - per_step(slow.chances, spans))[0].max(-1)
    counts = np.minimum(*(in_steps(fit.moves, fit.chances, spans) for fit in (slow, fast)))
    apart *= counts[0].sum(-1) >= _WELL_SEEN
    as_likely = abs(fast.log_likelihood[0] - slow.log_likelihood[0]) < _AS_LIKELY
    if as_likely and apart.max() > _FAR_APART:
        action, state = np.unravel_index(apart.argmax(), apart.shape)
        return (
            f"The readings do not determine where {quoted(log.actions[action])} leads from "
            f"{quoted(log.states[state])} in one step: chances {apart.max():.2f} apart fit as "
            f"well. The usual gap is {np.median(gaps):.3g} steps; try a --step nearer to that."
        )
    return None


def _first_guess(spans: Spans, allowed: Bools, haste: float = 1) -> Floats:
    """One model that gives each `allowed` move a chance, and moves about as often as the arms."""
    n = allowed.shape[-1]
    end = np.where(spans.end == OPEN, spans.start, spans.end)
    seen = np.bincount(spans.start * n + end, spans.weight, n * n).reshape(n, n)
    away = (seen + 1 / n) * allowed * ~np.eye(n, dtype=bool)
    away /= away.sum(-1, keepdims=True).clip(1e-300)
    ticks = np.add.reduceat(spans.leg_ticks.astype(float), spans.first_leg[:-1]).clip(1)
    pace = (seen.sum() - seen.trace() + 1) / (spans.weight @ ticks)
    away *= min(haste * pace, 0.9 * haste / (haste + 1))
    return np.asarray(away + np.eye(n) * (1 - away.sum(-1, keepdims=True)))[None]


def _prior_moves(wider: Floats, spans: Spans, prior: float) -> Floats:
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


def in_steps(moves: Floats, chances: Floats, spans: Spans) -> Floats:
    """Expected moves by the step, from the `moves` and `chances` of a tick.

    Jumps between readings are only imputed, and may far outnumber the readings. So unless every
    jump was seen, a row holds its time at risk, shared out by the chances of a step.
    """
    if spans.ticks_per_step == 1:
        return moves
    stay, steps = np.eye(moves.shape[-1]), moves.sum(-1, keepdims=True) / spans.ticks_per_step
    if not spans.complete:
        return np.asarray(steps * per_step(chances, spans))
    moves = moves * (1 - stay)
    return np.asarray(moves + stay * (steps - moves.sum(-1, keepdims=True)).clip(0))
