"""The likelihood of pairs of readings at any gaps, and the moves expected between them.

expected moves from i to j under a = P_a[i, j] · ∂ log likelihood / ∂ P_a[i, j]
"""

import numpy as np

from ...support.arrays import Floats
from ..records.pairs import EITHER
from .spans import Spans, known_moves

_LEAST_CHANCE = 1e-200


def likelihood(chances: Floats, spans: Spans) -> tuple[Floats, Floats]:
    """Each model's log likelihood, and its gradient in `chances[model, action, state, next]`.

    `chances` are those of one tick. The entry to an exact state counts as a density, per step.
    """
    if spans.complete:
        moves, chances = known_moves(spans, chances.shape), chances.clip(_LEAST_CHANCE)
        return np.einsum("masn,masn->m", moves, np.log(chances)), moves / chances
    from .products import add_models  # which loads Numba

    n_models, n_actions, n, _ = chances.shape
    actions = spans.leg_action
    if len(spans.eithers):  # such a reading is a diagonal matrix, which drops the other states
        filters = np.eye(n) * spans.eithers[:, None]
        chances = np.hstack([chances, np.broadcast_to(filters, (n_models, *filters.shape))])
        actions = np.where(actions <= EITHER, n_actions + EITHER - actions, actions)
    logs, gradient = np.zeros(n_models), np.zeros(chances.shape)
    first_span = np.searchsorted(spans.model, np.arange(n_models + 1))
    levels = max(1, int(spans.leg_ticks.max(initial=1)).bit_length())
    longest = levels * int(np.diff(spans.first_leg).max(initial=1))
    ends, legs = spans[1:5], (spans.first_leg, actions, spans.leg_ticks)
    chances = np.ascontiguousarray(chances)
    add_models(chances, first_span, *ends, *legs, levels, longest, logs, gradient)
    entries = np.bincount(spans.model, spans.weight * (spans.entry >= 0), n_models)
    return logs + entries * np.log(spans.ticks_per_step), gradient[:, :n_actions]


def expected_moves(chances: Floats, spans: Spans) -> Floats:
    """In ticks, by [model, action, state, next]."""
    if spans.complete:
        return known_moves(spans, chances.shape)
    return chances * likelihood(chances, spans)[1]


def per_step(chances: Floats, spans: Spans) -> Floats:
    """The chances of a whole step, from those of a tick."""
    step = np.linalg.matrix_power(chances, spans.ticks_per_step)
    return np.asarray(step / step.sum(-1, keepdims=True))
