"""Chances that depend on features: a ridge-penalised multinomial logit about the type's chances.

    P(next | state, action, x) ∝ P_type(next | state, action) · exp(x · β[action, state, next])

β is a sum of effects, from broad to narrow: on moving at all, on moving up or down the states, on
reaching a state, on one move, and on one move under one action. Each has the same penalty, so thin
data finds the broad ones first. The penalty is the one that best predicts arms that were held out.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import optimize, sparse

from ...support.arrays import Bools, Floats, Ints, members, offsets
from ...support.presentation.progress import Progress
from .likelihood import likelihood
from .log_linear import adjusted, row_sums, standard_error
from .spans import Spans

BLOCKS = 40  # of arms; they are dealt into the folds, and their spread gives the standard error
_FOLDS = 5
_PENALTIES = (1024.0, 256.0, 64.0, 16.0, 4.0, 1.0, 0.25)
_INTERCEPT_PENALTY = 1.0
_ONE_ACTION = 0.5  # the size of an effect under one action, beside one under all
_LARGEST_SCORE = 30.0
_SETTLED, _ROUGHLY = 1e-4, 1e-2  # gain in log likelihood in one iteration


class HeldOut(NamedTuple):
    """Log likelihoods of arms that took no part in the fit that predicts them."""

    pooled: float
    gain: float  # with features, at the best penalty
    error: float  # the standard error of the gain
    penalty: float


@attrs.frozen(eq=False)
class Regression:
    """`wider[model, action, state, next]` is adjusted by `design[model]`, whose column 0 is 1."""

    wider: Floats
    design: Floats
    effects: sparse.csr_array  # [effect, cell]
    spans: Spans

    def chances(self, coefficients: Floats) -> Floats:
        scores = (self.design @ (coefficients @ self.effects)).reshape(self.wider.shape)
        return adjusted(self.wider, np.exp(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)))

    def among(self, models: Bools) -> "Regression":
        """The same problem with only some of the models."""
        spans = self.spans
        kept = np.flatnonzero(models[spans.model])
        legs = members(spans.first_leg, kept)
        spans = spans._replace(
            **{name: getattr(spans, name)[kept] for name in ("start", "end", "entry", "weight")},
            model=(np.cumsum(models) - 1)[spans.model[kept]],
            first_leg=offsets(np.diff(spans.first_leg)[kept]),
            leg_action=spans.leg_action[legs],
            leg_ticks=spans.leg_ticks[legs],
        )
        return Regression(self.wider[models], self.design[models], self.effects, spans)

    def no_effects(self) -> Floats:
        return np.zeros((self.design.shape[1], self.effects.shape[0]))

    def log_likelihoods(self, coefficients: Floats) -> Floats:
        return likelihood(self.chances(coefficients), self.spans)[0]

    def solve(self, penalty: float, start: Floats, tolerance: float = _SETTLED) -> Floats:
        """The best coefficients, by L-BFGS. An infinite penalty fits the intercept alone."""
        if not len(self.spans.model):
            return start
        penalties = np.full((len(start), 1), penalty)
        penalties[0] = _INTERCEPT_PENALTY
        scale = (self._curvature(start) + penalties) ** -0.5
        penalties[np.isinf(penalties)] = 0

        def loss(scaled: Floats) -> tuple[float, Floats]:
            coefficients = start + scale * scaled.reshape(start.shape)
            chances = self.chances(coefficients)
            logs, gradient = likelihood(chances, self.spans)
            moves = chances * gradient
            surprise = (moves - chances * row_sums(moves)).reshape(len(moves), -1)
            slope = penalties * coefficients - self.design.T @ surprise @ self.effects.T
            return (penalties * coefficients**2).sum() / 2 - logs.sum(), (scale * slope).ravel()

        origin = np.zeros(start.size)
        options = {"ftol": tolerance / max(1, abs(loss(origin)[0])), "maxiter": 500, "maxcor": 20}
        found = optimize.minimize(loss, origin, jac=True, method="L-BFGS-B", options=options)
        return np.asarray(start + scale * found.x.reshape(start.shape))

    def _curvature(self, coefficients: Floats) -> Floats:
        """Roughly the information on each coefficient, which puts them all on one scale."""
        chances = self.chances(coefficients)
        ticks = row_sums(chances * likelihood(chances, self.spans)[1])
        variances = (ticks * chances * (1 - chances)).reshape(len(chances), -1)
        return np.asarray((self.design**2).T @ variances @ self.effects.power(2).T)


def effects_on(possible: Bools, idle: int, ordered: bool) -> sparse.csr_array:
    """What each effect adds to the score of each cell of `possible[action, state, next]`."""
    cells = np.flatnonzero(possible & (possible.sum(-1, keepdims=True) > 1))
    action, state, after = np.unravel_index(cells, possible.shape)
    nothing = np.zeros(len(cells), np.int64)

    def family(key: Ints, size: Floats | float = 1.0) -> sparse.csr_array:
        sizes = np.broadcast_to(size, len(cells))
        used = sizes != 0
        keys, effect = np.unique(key[used], return_inverse=True)
        return sparse.csr_array((sizes[used], (effect, cells[used])), (len(keys), possible.size))

    families = [
        family(nothing, 1.0 * (after != state)),
        family(nothing, 1.0 * ordered * np.sign(after - state)),
        family(after),
        family(state * possible.shape[-1] + after),
        family(cells, _ONE_ACTION * (action != idle)),
    ]
    return sparse.vstack(families, "csr")


def cross_validate(problem: Regression, block: Ints) -> HeldOut:
    """Weaken the penalty until held-out arms are predicted worse. `block` is each model's."""
    held = [block % _FOLDS == fold for fold in range(_FOLDS)]
    fits = [problem.no_effects() for _ in held]

    def held_out(penalty: float) -> Floats:
        logs = np.zeros(len(block))
        for fold, models in enumerate(held):
            fits[fold] = problem.among(~models).solve(penalty, fits[fold], _ROUGHLY)
            logs[models] = problem.among(models).log_likelihoods(fits[fold])
            progress.advance()
        return np.bincount(block, logs).astype(float)

    with Progress("Trying the features", _FOLDS * (1 + len(_PENALTIES))) as progress:
        pooled, best = held_out(np.inf), None
        for penalty in _PENALTIES:
            gains = held_out(penalty) - pooled
            if best and gains.sum() < best.gain:
                break
            best = HeldOut(pooled.sum(), gains.sum(), standard_error(gains), penalty)
    assert best
    return best
