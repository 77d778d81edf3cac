"""A mixed-effects logit: features, an arm's own effect and its own response, fitted together.

    P(next | state, action) ∝ exp(base + action's effect + x·β + u·level + v·response)

An action's effect is shared across states, and each state may depart from it. `u` and `v` are an
arm's own standard normal numbers. `level` says how arms differ under every action, and `response`
how they differ under those that are not idle; both are learnt. So a healthy patient who happened
to be treated is healthy untreated too.

Each arm's (u, v) has a normal posterior, found with the coefficients by maximising the variational
bound on the likelihood (Ormerod and Wand, 2012), by L-BFGS. Its integral takes five points.
"""

import functools
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from ...support.arrays import Floats, Ints
from ...support.presentation.display import Progress
from .likelihood import Spans, expected_moves, likelihood, per_step
from .log_linear import (
    Curvature,
    Effects,
    Spread,
    in_cells,
    loadings_of,
    minimised,
    root_of_covariance,
    row_totals,
    totals,
)

_POINTS = np.sqrt(3) * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_CLEAR = 3.0  # gain in the bound that shows arms to respond differently
_SETTLED = 1e-4  # gain in the bound in one iteration
_LARGEST_SCORE = 100.0


class Posterior(NamedTuple):
    """Of the own numbers that are in use, k is 1 for the level alone and 2 with the response."""

    coefficients: Floats
    shapes: Floats  # [k, effect]: the level and the response, as sums of effects
    means: Floats  # [arm, k]
    roots: Floats  # [arm, k, k]: below the diagonal of a Cholesky factor, with logs on it

    @property
    def cholesky(self) -> Floats:
        diagonal = np.eye(self.means.shape[1])
        return np.asarray(np.tril(self.roots, -1) + diagonal * np.exp(self.roots.clip(max=5)))


@attrs.frozen(eq=False)
class Mixed:
    """A *model* is an arm with one value of its features."""

    effects: Effects
    guess: Floats  # [action, state, next]: the chances of a tick in rows that have no cells
    design: Floats  # [model, column]
    arm: Ints  # [model]
    spans: Spans
    sure: float  # the share of the expected moves that counts as evidence

    def fit(self) -> Posterior:
        """Arms get their own response only if the readings clearly show one."""
        effects, n_arms = self.effects, self.arm.max() + 1
        start = Posterior(
            np.zeros(effects.linear.shape[0]),
            np.zeros((1, effects.of_arm.shape[0])),
            np.zeros((n_arms, 1)),
            np.zeros((n_arms, 1, 1)),
        )
        plain, _ = self._maximise(start)  # where nothing tells the arms apart
        level, bound = self._maximise(plain._replace(shapes=self._leading_shape(plain, 1.0)))
        if not effects.busy.any():
            return level
        both, higher = self._maximise(
            Posterior(
                level.coefficients,
                np.vstack([level.shapes, self._leading_shape(level, effects.busy)]),
                np.pad(level.means, [(0, 0), (0, 1)]),
                np.pad(level.roots, [(0, 0), (0, 1), (0, 1)]),
            )
        )
        return both if higher - bound > _CLEAR else level

    def steps(self, posterior: Posterior, models: Ints) -> Floats:
        """The posterior mean of some models' chances of a step: [model, action, state, next]."""
        steps = [
            weight * per_step(self._dense(self._chances(posterior, point)[models]), self.spans)
            for point, weight in _quadrature(posterior)
        ]
        return np.asarray(sum(steps))

    def ticks(self, posterior: Posterior) -> Floats:
        """Every model's chances of a tick, at its arm's posterior mean."""
        return self._dense(self._chances(posterior))

    def spread(self, posterior: Posterior, models: Ints) -> Spread:
        """How far the truth may be from `steps`, for one model of each arm.

        The size of the level and of the response is in doubt too, so the arms' means join the
        design as columns. An arm's own numbers take up some of what it says about the rest.
        """
        curvature, directions = self._curvature(posterior), self._directions(posterior)
        n_arms, k = posterior.means.shape
        design = np.hstack([self.design, posterior.means[self.arm]])
        effects = sparse.block_diag([self.effects.linear, *directions[:, None]], "csr")
        pulls = np.stack([curvature.times(each) for each in directions], 1)  # [model, k, cell]
        precision = np.eye(k) + totals(pulls @ directions.T, self.arm, n_arms)
        cross = totals(pulls[:, :, None] * design[:, None, :, None], self.arm, n_arms)
        absorbed = np.linalg.solve(np.linalg.cholesky(precision), cross.reshape(n_arms, k, -1))
        root = root_of_covariance(curvature, design, effects, absorbed.reshape(n_arms * k, -1))
        loadings = loadings_of(root, effects, design.shape[1])
        return Spread(self.effects.cells, design[models], loadings, posterior.cholesky, directions)

    def _maximise(self, start: Posterior) -> tuple[Posterior, float]:
        """The variables are scaled by their information, so that L-BFGS needs few steps."""
        curvature, directions = self._curvature(start), self._directions(start)
        root = root_of_covariance(curvature, self.design, self.effects.linear)
        by_model = np.column_stack([curvature.times(each) @ each for each in directions])
        by_arm = (1 + totals(by_model, self.arm, len(start.means))) ** -0.5
        variances = (curvature.expected * (1 - curvature.chances)).sum(0)
        by_shape = (
            1 + (self.effects.of_arm.power(2) @ (self._masks(start) * variances).T).T
        ) ** -0.5
        below = np.tri(len(directions), k=-1) * by_arm[:, :, None] + np.eye(len(directions)) * 0.7
        scales, ends = (by_shape, by_arm, below), np.cumsum([part.size for part in start])

        def unpacked(vector: Floats) -> Posterior:
            first, *rest = np.split(vector, ends[:-1])
            parts = zip(start[1:], scales, rest, strict=True)
            moved = (old + scale * step.reshape(old.shape) for old, scale, step in parts)
            return Posterior(start.coefficients + root @ first, *moved)

        def loss(vector: Floats) -> tuple[float, Floats]:
            bound, slope = self._bound(unpacked(vector))
            scaled = (scale * part for scale, part in zip(scales, slope[1:], strict=True))
            progress.advance()
            return -bound, -np.concatenate([root.T @ slope.coefficients, *scaled], axis=None)

        with Progress("Fitting each arm") as progress:
            origin = np.zeros(ends[-1])
            options = {"ftol": _SETTLED / max(1, abs(loss(origin)[0])), "maxiter": 300}
            found = minimised(loss, origin, "Try fewer states, or fit by type.", options=options)
        return unpacked(found.x), -float(found.fun)

    def _bound(self, posterior: Posterior) -> tuple[float, Posterior]:
        """The variational bound with the priors, and its gradient."""
        coefficients, shapes, means, roots = posterior
        cholesky, directions = posterior.cholesky, self._directions(posterior)
        diagonal = np.eye(means.shape[1])
        squares = sum(float((part**2).sum()) for part in (coefficients, shapes, means, cholesky))
        bound = (means.size - squares) / 2 + float((roots * diagonal).sum())
        surprise, by_direction = np.zeros((len(self.arm), 1)), np.zeros_like(directions)
        by_mean, by_cholesky = -means, -cholesky
        for point, weight in _quadrature(posterior):
            chances = self._chances(posterior, point)
            log, moves = self._moves(chances)
            bound += weight * log
            excess = weight * (moves - chances * row_totals(moves, self.effects.starts))
            pull = totals(excess @ directions.T, self.arm, len(means))
            surprise = surprise + excess
            by_direction += (means + cholesky @ point)[self.arm].T @ excess
            by_mean, by_cholesky = by_mean + pull, by_cholesky + pull[:, :, None] * point
        return bound, Posterior(
            self.effects.linear @ (self.design.T @ surprise).ravel() - coefficients,
            (self.effects.of_arm @ (by_direction * self._masks(posterior)).T).T - shapes,
            by_mean,
            np.tril(by_cholesky, -1) + diagonal * (by_cholesky * cholesky + 1),
        )

    def _chances(self, posterior: Posterior, point: Floats | None = None) -> Floats:
        """[model, cell], with each arm's numbers at one `point` of its posterior, or its mean."""
        by_column = (posterior.coefficients @ self.effects.linear).reshape(self.design.shape[1], -1)
        numbers = posterior.means if point is None else posterior.means + posterior.cholesky @ point
        scores = self.design @ by_column + numbers[self.arm] @ self._directions(posterior)
        odds = self.effects.base * np.exp(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))
        return np.asarray(odds / row_totals(odds, self.effects.starts))

    def _moves(self, chances: Floats) -> tuple[float, Floats]:
        """The log likelihood, and the expected moves by [model, cell]."""
        if self.spans.complete:
            return float(np.vdot(self._known_moves, np.log(chances))), self._known_moves
        logs, gradient = likelihood(self._dense(chances), self.spans)
        return float(logs.sum()), chances * in_cells(gradient, self.effects.cells)

    @functools.cached_property
    def _known_moves(self) -> Floats:
        every = np.broadcast_to(self.guess, (len(self.arm), *self.guess.shape))
        return in_cells(expected_moves(every, self.spans), self.effects.cells)

    def _curvature(self, posterior: Posterior) -> Curvature:
        chances, starts = self._chances(posterior), self.effects.starts
        observed = self.sure * row_totals(self._moves(chances)[1], starts)
        return Curvature(chances, observed * chances, starts)

    def _leading_shape(self, posterior: Posterior, cells: Floats | float) -> Floats:
        """A start away from the saddle at 0: the way in which the arms' surprises differ most."""
        chances = self._chances(posterior)
        moves = self._moves(chances)[1]
        excess = cells * (moves - chances * row_totals(moves, self.effects.starts))
        by_arm = totals(excess, self.arm, len(posterior.means)) @ self.effects.of_arm.T
        return np.asarray(0.5 * np.linalg.eigh(by_arm.T @ by_arm)[1][:, -1][None])

    def _masks(self, posterior: Posterior) -> Floats:
        """[k, cell]: the level acts under every action, and the response only if it is not idle."""
        busy = self.effects.busy
        return np.array([np.ones_like(busy), busy])[: len(posterior.shapes)]

    def _directions(self, posterior: Posterior) -> Floats:
        return np.asarray(posterior.shapes @ self.effects.of_arm * self._masks(posterior))

    def _dense(self, chances: Floats) -> Floats:
        rows = np.zeros(self.guess.shape[:2], bool)
        rows.flat[self.effects.cells // len(self.guess[0])] = True
        dense = np.tile((self.guess * ~rows[..., None]).ravel(), (len(chances), 1))
        dense[:, self.effects.cells] = chances
        return dense.reshape(-1, *self.guess.shape)


def _quadrature(posterior: Posterior) -> list[tuple[Floats, float]]:
    """Points and weights that give a standard normal's moments up to the fourth along each axis."""
    k = posterior.means.shape[1]
    return list(zip(_POINTS[:, :k], [1 - k / 3, *[1 / 6] * 2 * k], strict=False))
