"""Each arm's own effect, shared across its actions.

    P_arm(next | state, action) ∝ P_wider(next | state, action) · own[state, next]

A healthy arm is then healthy under every action, and not only under those that it happened to
get. The prior adds observations of each state in which the arm moved as the wider model does.
With one action that is (count + prior · wider) / (all counts + prior).

An arm may also respond to an action in its own way: a second factor for each action, in the states
where the arm saw several. It is kept only where it clearly predicts held-out readings better.
"""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from ...support.arrays import Bools, Floats, Ints
from ...support.presentation.progress import Progress
from .gaps import prior_moves
from .likelihood import likelihood
from .log_linear import adjusted, row_sums, standard_error, totals
from .spans import Spans

FOLDS = 4
_RESPONSE_PRIORS = (128.0, 32.0, 8.0, 2.0)  # observations
_HEAVIER = (4, 16, 64)
_CLEAR = 2.5  # standard errors
_SEEN = 0.5  # expected steps of an action in a state
_MOST_ROUNDS = 40
_SETTLED, _ROUGHLY = 3e-3, 5e-2  # moves that are still unexplained, for each state of each arm


@attrs.frozen(eq=False)
class Records:
    """The arms' readings, each in one of the folds. `arm` owns each model of `wider`."""

    wider: Floats
    arm: Ints
    spans: Spans
    fold: Ints  # of each span

    def better_prior(self, prior: float) -> float:
        """A heavier prior if that clearly predicts held-out readings better, or else `prior`."""
        priors = [prior * times for times in _HEAVIER]

        def fits(kept: Spans) -> Iterator[Floats]:
            return (_shared(self.wider, self.arm, kept, p, _ROUGHLY) for p in [prior, *priors])

        return self._clearly_better(priors, fits) or prior

    def fit(self, prior: float) -> tuple[Floats, float | None]:
        """The chances of each model, and the prior on arms' own responses if there are any."""

        def fits(kept: Spans) -> Iterator[Floats]:
            yield (rough := _shared(self.wider, self.arm, kept, prior, _ROUGHLY))
            yield from (_responding(rough, self.arm, kept, p, _ROUGHLY) for p in _RESPONSE_PRIORS)

        shared = _shared(self.wider, self.arm, self.spans, prior, _SETTLED)
        comparable = _compared(shared, self.arm, self.spans).any()
        if comparable and (weight := self._clearly_better(_RESPONSE_PRIORS, fits)):
            return _responding(shared, self.arm, self.spans, weight, _SETTLED), weight
        return shared, None

    def _clearly_better(
        self, priors: Sequence[float], fits: Callable[[Spans], Iterator[Floats]]
    ) -> float | None:
        """`fits` gives the fit to beat, and then one for each of the `priors`."""
        logs, spans = np.zeros((1 + len(priors), self.arm.max() + 1)), self.spans
        with Progress("Fitting each arm", FOLDS * len(logs)) as progress:
            for fold in range(FOLDS):
                held = spans._replace(weight=spans.weight * (self.fold == fold))
                kept = spans._replace(weight=spans.weight - held.weight)
                for total, chances in zip(logs, fits(kept), strict=True):
                    total += np.bincount(self.arm, likelihood(chances, held)[0])
                    progress.advance()
        gains = logs[1:] - logs[0]
        best = int(gains.sum(1).argmax())
        return priors[best] if gains[best].sum() > _CLEAR * standard_error(gains[best]) else None


def _shared(wider: Floats, arm: Ints, spans: Spans, prior: float, tolerance: float) -> Floats:
    def pool(cells: Floats) -> Floats:
        return totals(cells.sum(1, keepdims=True), arm, arm.max() + 1)

    return _climb(wider, arm, spans, pool, prior, tolerance)


def _responding(shared: Floats, arm: Ints, spans: Spans, prior: float, tolerance: float) -> Floats:
    compared = _compared(shared, arm, spans)

    def pool(cells: Floats) -> Floats:
        return totals(cells, arm, arm.max() + 1) * compared

    return _climb(shared, arm, spans, pool, prior, tolerance)


def _compared(chances: Floats, arm: Ints, spans: Spans) -> Bools:
    """Where an arm saw several actions in a state, as `[arm, 1, state, 1]`."""
    ticks = totals(row_sums(chances * likelihood(chances, spans)[1]), arm, arm.max() + 1)
    return np.asarray((ticks > _SEEN * spans.ticks_per_step).sum(1, keepdims=True) > 1)


def _climb(
    wider: Floats,
    arm: Ints,
    spans: Spans,
    pool: Callable[[Floats], Floats],
    prior: float,
    tolerance: float,
) -> Floats:
    """Scale each factor by the moves made over the moves expected, until the two agree.

    `pool` adds up the cells that share a factor. This is EM, with a step of iterative scaling.
    It stops short on purpose: late rounds only blow up moves that the type all but never makes.
    """
    moves = wider * likelihood(wider, spans)[1]
    usual = adjusted(pool(wider * row_sums(moves)), np.ones(1))
    imagined = row_sums(prior_moves(usual, spans, prior))
    chances, factors = wider, np.ones(usual.shape)
    for _ in range(_MOST_ROUNDS):
        made = pool(moves) + imagined * usual
        expected = pool(chances * row_sums(moves)) + imagined * adjusted(usual, factors)
        factors *= np.divide(made, expected, out=np.ones(usual.shape), where=usual > 1e-100)
        chances = adjusted(wider, factors[arm])
        if abs(made - expected).sum() <= tolerance * usual.sum():
            break
        moves = chances * likelihood(chances, spans)[1]
    return chances
