"""Chances that depend on features: a ridge-penalised multinomial logit about the type's chances.

    P(next | state, action, x) ∝ P_type(next | state, action) · exp(x · β[action, state, next])

β is a sum of effects, from broad to narrow: on moving at all, on moving up or down the states, on
reaching a state, on one move, and on one move under one action. Each has the same penalty, so thin
data finds the broad ones first. The penalty is the one that best predicts arms that were held out.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from ...support.arrays import Bools, Floats, Ints, members, offsets
from ...support.presentation.progress import Progress
from .descent import minimised
from .effects import Families
from .laplace import Curvature, Spread, loadings_of, root_of_covariance, row_starts, row_totals
from .likelihood import expected_moves, likelihood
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
        found = minimised(loss, origin, "Try fewer --features.", options=options)
        return np.asarray(start + scale * found.x.reshape(start.shape))

    def spread(self, coefficients: Floats, penalty: float, sure: float, design: Floats) -> Spread:
        """The doubt about the features' effects, for arms with that `design`.

        The intercept is left out, since the doubt about a type's own chances covers it.
        """
        dense = self.chances(coefficients)
        cells = np.flatnonzero(dense.any(0))
        starts = row_starts(cells, dense.shape[-1])
        chances, moves = (
            own.reshape(len(own), -1)[:, cells]
            for own in (dense, expected_moves(dense, self.spans))
        )
        curvature = Curvature(chances, sure * row_totals(moves, starts) * chances, starts)
        n = design.shape[1] - 1
        effects = sparse.csr_array(sparse.block_diag([self.effects[:, cells] / penalty**0.5] * n))
        loadings = loadings_of(
            root_of_covariance(curvature, self.design[:, 1:], effects), effects, n
        )
        nothing = np.zeros((len(design), 0, 0)), np.zeros((0, len(cells)))
        return Spread(cells, design[:, 1:], loadings, *nothing)

    def _curvature(self, coefficients: Floats) -> Floats:
        """Roughly the information on each coefficient, which puts them all on one scale."""
        chances = self.chances(coefficients)
        ticks = row_sums(expected_moves(chances, self.spans))
        variances = (ticks * chances * (1 - chances)).reshape(len(chances), -1)
        return np.asarray((self.design**2).T @ variances @ self.effects.power(2).T)


def effects_on(possible: Bools, idle: int, ordered: bool) -> sparse.csr_array:
    """What each effect adds to the score of each cell of `possible[action, state, next]`."""
    cells = np.flatnonzero(possible & (possible.sum(-1, keepdims=True) > 1))
    families = Families(cells, possible.shape, ordered)
    each = [
        families.broad(),
        families.moves(),
        families.cells(_ONE_ACTION * (families.action != idle)),
    ]
    placed = sparse.eye_array(possible.size, format="csr")[cells]
    return sparse.csr_array(sparse.vstack(each) @ placed)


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
