"""Maximum likelihood by EM, for a batch of models at once.

Each round replaces the chances by the shares of the expected moves, plus the prior's. Rounds are
extrapolated by SQUAREM (Varadhan and Roland, 2008), on the square roots of the chances, which keeps
them positive. A chance that starts at 0 stays 0, and that is how a move is forbidden.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.presentation.progress import Progress
from .likelihood import likelihood
from .spans import Spans

_MOST_ROUNDS = 1000
_SETTLED = 1e-7  # gain in log likelihood in one round
_RELATIVE_NOISE = 1e-10  # of the log likelihood itself
_CELLS = (1, 2, 3)


class Maximum(NamedTuple):
    chances: Floats  # [model, action, state, next], of one tick
    moves: Floats  # expected, in the same shape
    log_likelihood: Floats  # by model, without the prior
    settled: bool


def maximise(chances: Floats, spans: Spans, prior_moves: Floats | float = 0.0) -> Maximum:
    """Climb from `chances`. `prior_moves` are added to the expected moves."""

    def improve(old: Floats) -> tuple[Floats, Floats]:
        logs, gradient = likelihood(old, spans)
        score = logs + (prior_moves * np.log(old.clip(1e-300))).sum(_CELLS)
        return _shares(old * gradient + prior_moves, old), score

    reach, before, settled = np.ones(len(chances)), np.full(len(chances), -np.inf), False
    with Progress("Fitting") as progress:
        for done in range(_MOST_ROUNDS):
            once, score = improve(chances)
            if settled := bool((score - before < _SETTLED + _RELATIVE_NOISE * abs(score)).all()):
                chances = once
                break
            twice, plain_score = improve(once)
            leap, leap_score = improve(_extrapolated(chances, once, twice, reach))
            better = leap_score >= plain_score
            chances = np.where(better[:, None, None, None], leap, twice)
            reach, before = np.where(better, 2 * reach, reach / 4).clip(1, 1e4), score
            progress.advance(text=f"Fitting: round {done + 1}, log likelihood {score.sum():,.2f}")
    logs, gradient = likelihood(chances, spans)
    return Maximum(chances, chances * gradient, logs, settled)


def _extrapolated(start: Floats, once: Floats, twice: Floats, reach: Floats) -> Floats:
    first, second, third = np.sqrt(start), np.sqrt(once), np.sqrt(twice)
    change, bend = second - first, third - 2 * second + first
    ratio = (change**2).sum(_CELLS) / (bend**2).sum(_CELLS).clip(1e-200)
    length = np.sqrt(ratio).clip(1, reach)[:, None, None, None]
    return _shares((first + 2 * length * change + length**2 * bend) ** 2, twice)


def _shares(moves: Floats, otherwise: Floats) -> Floats:
    totals = moves.sum(-1, keepdims=True)
    return np.asarray(np.divide(moves, totals, out=otherwise.copy(), where=totals > 1e-200))
