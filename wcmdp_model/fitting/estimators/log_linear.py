"""What the log-linear models share: their effects, the search for a mode, and the doubt about it.

A log-linear adjustment multiplies each chance by a factor and rescales the row, so 0 stays 0.
On the grid that is a multinomial logit. Off it, where a tick is tiny, it scales the rates.

A model's score for each cell is `design[model] @ (coefficients @ effects)`, and its chances are
proportional to exp(score) within each row. Each coefficient's prior is standard normal: `effects`
holds its scale. The posterior is taken as normal about its mode.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...errors import ModelError, warn
from ...support.arrays import Bools, Floats, Ints, owners

_TRACE = 1e-6  # expected moves that stand for none
# Prior standard deviations, in log odds
_MOVE, _ACTION, _DEPARTURE = 1.0, 1.0, 0.4
_TYPE, _TYPE_RESPONSE = 0.7, 0.4
_FEATURE, _FEATURE_MOVE, _FEATURE_RESPONSE = 0.4, 0.1, 0.25
_MOST_COUPLED = 2_500  # coefficients; more are taken as independent
_MOST_LOADINGS = 48
_FEW_COLUMNS = 8  # are summed one by one faster than a sparse matrix is built
_FLAT = 1e-3  # a slope, relative to the root of the loss, at which rounding may stop a line search


def adjusted(chances: Floats, factors: Floats | Bools) -> Floats:
    """Rows that are all 0, of an action that is not allowed, stay so."""
    product = chances * factors
    return np.asarray(product / row_sums(product).clip(1e-300))


def row_sums(cells: Floats) -> Floats:
    """Like `sum(-1, keepdims=True)`, which is several times slower on short rows."""
    return np.asarray(np.einsum("...j->...", cells)[..., None])


def totals(cells: Floats, group: Ints, n_groups: int) -> Floats:
    """The sum of each group's entries along the first axis."""
    if cells.ndim == 2 and 0 < cells.shape[1] <= _FEW_COLUMNS:
        return np.column_stack([np.bincount(group, column, n_groups) for column in cells.T])
    size = len(group)
    adding = sparse.csr_array((np.ones(size), (group, np.arange(size))), (n_groups, size))
    return np.asarray(adding @ cells.reshape(size, -1)).reshape(n_groups, *cells.shape[1:])


class Families:
    """Each family is a sparse [effect, cell] matrix, over ascending `cells` of a `shape`."""

    def __init__(self, cells: Ints, shape: tuple[int, ...], ordered: bool) -> None:
        self._cells, self._ordered = cells, ordered
        self.action, self._state, self._next = np.unravel_index(cells, shape)
        self._n_states = shape[-1]

    def broad(self, size: Floats | float = 1.0, by_action: bool = False) -> sparse.csr_array:
        """On moving at all, on moving up or down the states, and on reaching each state."""
        key, change = self.action * by_action, np.sign(self._next - self._state)
        families = [
            self._family(key, size * abs(change)),
            self._family(key, size * change * self._ordered),
            self._family(key * self._n_states + self._next, size),
        ]
        return sparse.vstack(families, "csr")

    def moves(self, size: Floats | float = 1.0) -> sparse.csr_array:
        """On one move, under every action."""
        return self._family(self._state * self._n_states + self._next, size)

    def cells(self, size: Floats) -> sparse.csr_array:
        """On one move under one action."""
        return self._family(self._cells, size)

    def _family(self, key: Ints, size: Floats | float) -> sparse.csr_array:
        sizes = np.broadcast_to(size, len(key)).astype(float)
        used = np.flatnonzero(sizes)
        keys, effect = np.unique(key[used], return_inverse=True)
        return sparse.csr_array((sizes[used], (effect, used)), (len(keys), len(key)))


class Effects(NamedTuple):
    """Those of the mixed model."""

    cells: Ints  # the possible moves, as positions in [action, state, next]
    starts: Ints  # the offsets of their rows
    base: Floats  # [cell]: the chance of the move, over all actions
    busy: Floats  # [cell]: 1 unless the action is the idle one
    linear: sparse.csr_array  # [coefficient, column × cell]
    of_arm: sparse.csr_array  # [effect, cell]: what an arm's level and response are made of


def mixed_effects(
    moves: Floats, allowed: Bools, idle: int, ordered: bool, n_types: int, n_features: int
) -> Effects:
    """The design's columns are 1, one for each of `n_types`, and the features.

    An action may also lead wherever idling does, though it was never seen to. Otherwise a few
    lucky readings would pass for a sure effect.
    """
    possible = moves > _TRACE
    possible |= possible[idle] & possible.any(-1, keepdims=True) & allowed
    cells = np.flatnonzero(possible)
    families = Families(cells, moves.shape, ordered)
    busy, overall = 1.0 * (families.action != idle), moves.sum(0)
    base = np.broadcast_to(overall / overall.sum(-1, keepdims=True).clip(_TRACE), moves.shape)
    common = [
        families.moves(_MOVE),
        families.broad(_ACTION * busy, by_action=True),
        families.cells(_DEPARTURE * busy),
    ]
    of_type = [families.moves(_TYPE), families.broad(_TYPE_RESPONSE * busy, by_action=True)]
    of_feature = [
        families.broad(_FEATURE),
        families.moves(_FEATURE_MOVE),
        families.broad(_FEATURE_RESPONSE * busy, by_action=True),
    ]
    columns = [common, *[of_type] * n_types, *[of_feature] * n_features]
    linear = sparse.csr_array(sparse.block_diag(list(map(sparse.vstack, columns)), "csr"))
    starts = row_starts(cells, moves.shape[-1])
    return Effects(cells, starts, base.ravel()[cells], busy, linear, families.broad())


class Spread(NamedTuple):
    """How other plausible truths differ from a fit. `Evidence` explains the arrays."""

    cells: Ints  # positions in [action, state, next]
    features: Floats
    loadings: Floats
    own: Floats | None = None
    directions: Floats | None = None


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
    n_cells = chances.shape[1]
    if effects.shape[0] > _MOST_COUPLED:
        variances = ((design**2).T @ (expected * (1 - chances))).ravel()
        return sparse.diags_array((1 + effects.power(2) @ variances) ** -0.5)
    blocks, places = [], []
    for start, stop in itertools.pairwise(starts):
        spent, shares = (
            (design[:, :, None] * by_cell[:, None, start:stop]).reshape(len(design), -1)
            for by_cell in (expected, chances)
        )
        same_cell = np.tile(np.eye(stop - start), (design.shape[1],) * 2)
        blocks.append((spent.T @ design).repeat(stop - start, 1) * same_cell - spent.T @ shares)
        places.append(np.add.outer(n_cells * np.arange(design.shape[1]), np.arange(start, stop)))
    by_row = effects.tocsc()[:, np.concatenate(places, axis=None)]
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


def in_cells(dense: Floats, cells: Ints) -> Floats:
    """[model, cell]: those positions of `dense[model, action, state, next]`."""
    return dense.reshape(len(dense), -1)[:, cells]


def row_starts(cells: Ints, n_states: int) -> Ints:
    """The offsets of the rows among ascending positions in [action, state, next]."""
    return np.flatnonzero(np.diff(cells // n_states, prepend=-1, append=-1))


def row_totals(by_cell: Floats, starts: Ints) -> Floats:
    """Each cell's row total, along the last axis."""
    totals = np.add.reduceat(by_cell, starts[:-1], axis=-1)
    return np.take(totals, owners(starts), axis=-1)


def minimised(
    loss: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    advice: str,
    options: dict[str, Any],
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
) -> Any:
    """SciPy's result for a `loss` that also gives its gradient.

    A search that stops short is resumed once. If it stops short again, a warning gives `advice`.
    """
    from scipy import optimize  # slow to load, and most fits do without it

    for _ in range(2):
        found = optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        if not (np.isfinite(found.fun) and np.isfinite(found.x).all()):
            raise ModelError(f"The fit failed, since its likelihood is not finite. {advice}")
        if found.success or np.abs(found.jac).max() <= _FLAT * np.sqrt(1 + abs(found.fun)):
            return found
        start = found.x
    warn(f"The fit had not settled when it stopped, so other chances may fit better. {advice}")
    return found
