"""The posterior of a log-linear model's coefficients, as a normal distribution about their mode.

A model's score for each cell is `design[model] @ (coefficients @ effects)`, and its chances are
proportional to exp(score) within each row. Each coefficient's prior is standard normal: `effects`
holds its scale.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...support.arrays import Floats, Ints, spread

_MOST_COUPLED = 2_500  # coefficients; more are taken as independent
_MOST_LOADINGS = 48


class Spread(NamedTuple):
    """How other plausible truths differ from a fit. `Evidence` explains the arrays."""

    cells: Ints  # positions in [action, state, next]
    features: Floats
    loadings: Floats
    own: Floats
    directions: Floats


class Curvature(NamedTuple):
    """The multinomial information of each model, with its cells cut into rows at `starts`."""

    chances: Floats  # [model, cell]
    expected: Floats  # [model, cell]: a row's observations, times those chances
    starts: Ints

    def times(self, scores: Floats) -> Floats:
        """The information times one vector of `scores[cell]`, for each model."""
        means = np.add.reduceat(self.chances * scores, self.starts[:-1], axis=1)
        return np.asarray(self.expected * (scores - np.repeat(means, np.diff(self.starts), axis=1)))


def root_of_covariance(
    curvature: Curvature, design: Floats, effects: sparse.csr_array, absorbed: Floats | None = None
) -> Any:
    """R such that R @ R.T is the covariance. `effects` is by [coefficient, column × cell].

    Each row of `absorbed[..., column × cell]` is information that other parameters take up.
    """
    chances, expected, starts = curvature
    n_cells, by_cell = chances.shape[1], effects.tocsc()
    if effects.shape[0] > _MOST_COUPLED:
        variances = ((design**2).T @ (expected * (1 - chances))).ravel()
        return sparse.diags_array((1 + effects.power(2) @ variances) ** -0.5)
    blocks, places = [], []
    for start, stop in itertools.pairwise(starts):
        spent, shares = (
            (design[:, :, None] * own[:, None, start:stop]).reshape(len(design), -1)
            for own in (expected, chances)
        )
        same_cell = np.tile(np.eye(stop - start), (design.shape[1],) * 2)
        blocks.append((spent.T @ design).repeat(stop - start, 1) * same_cell - spent.T @ shares)
        places.append(np.add.outer(n_cells * np.arange(design.shape[1]), np.arange(start, stop)))
    by_row = by_cell[:, np.concatenate(places, axis=None)]
    precision = np.eye(effects.shape[0]) + (by_row @ sparse.block_diag(blocks) @ by_row.T).toarray()
    if absorbed is not None:
        taken = effects @ absorbed.T
        precision -= taken @ taken.T
    return linalg.solve_triangular(linalg.cholesky(precision), np.eye(len(precision)))


def loadings_of(root: Any, effects: sparse.csr_array, n_columns: int) -> Floats:
    """[factor, column, cell]: what each of a few standard normal factors adds to the scores.

    Many coefficients are projected at random, which keeps every variance right on average.
    """
    size = effects.shape[0]
    if size > _MOST_LOADINGS:
        mixing = np.random.default_rng(0).normal(0, _MOST_LOADINGS**-0.5, (size, _MOST_LOADINGS))
    else:
        mixing = np.eye(size)
    return np.asarray(effects.T @ (root @ mixing)).T.reshape(mixing.shape[1], n_columns, -1)


def row_starts(cells: Ints, n_states: int) -> Ints:
    """The offsets of the rows among ascending positions in [action, state, next]."""
    return np.flatnonzero(np.diff(cells // n_states, prepend=-1, append=-1))


def row_totals(by_cell: Floats, starts: Ints) -> Floats:
    """Each cell's row total, along the last axis."""
    totals = np.add.reduceat(by_cell, starts[:-1], axis=-1)
    return np.take(totals, spread(np.arange(len(starts) - 1), starts), axis=-1)
