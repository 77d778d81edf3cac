"""Three accounts of the same moves: one chain, arms that differ, and a chain that is misread.

Each log likelihood is that of the moves' ends, given where each record began.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, xlogy

from ...support.arrays import Bools, Floats, Ints
from .log_linear import totals

_CLASSES = 5  # of arms that differ
_LONGEST = 50  # moves in one stretch of a hidden chain
_MOST_ROUNDS, _SETTLED = 80, 0.05  # of expectation-maximisation, and its last gain


class Moves(NamedTuple):
    """Pairs of readings, by arm and time."""

    arm: Ints
    kind: Ints  # the arm's type
    start: Ints
    action: Ints
    end: Ints
    follows: Bools  # whether it begins where the move before it ended


class Misread(NamedTuple):
    likelihood: float
    predicted: Floats  # [move, end]: the chances, given the arm's readings so far
    share: float  # of the readings that are expected to be wrong


def shares(counts: Floats) -> Floats:
    """Each row over its total. No share is quite 0."""
    padded = counts + 1e-9
    return np.asarray(padded / padded.sum(-1, keepdims=True))


def one_chain(moves: Moves, n: int) -> float:
    """The log likelihood if all the arms have the same chances among the `n` states."""
    counts = _counts(moves, n).sum(0).reshape(-1, n)
    return float(xlogy(counts, shares(counts)).sum())


def several_chains(moves: Moves, n: int) -> float:
    """The log likelihood if each arm is in one of a few classes, each with chances of its own."""
    counts = _counts(moves, n)
    first = moves.start[np.diff(moves.arm, prepend=-1) != 0]
    classes = np.random.default_rng(0).dirichlet(np.full(_CLASSES, 0.3), len(first))
    classes[np.arange(len(first)), first % _CLASSES] += 0.5
    likelihood = -np.inf
    for _ in range(3 * _MOST_ROUNDS):
        chances = shares((counts.T @ classes).T.reshape(_CLASSES, -1, n)).reshape(_CLASSES, -1)
        joint = counts @ np.log(chances).T + np.log(shares(totals(classes, first, n)))[first]
        by_arm = logsumexp(joint, axis=1, keepdims=True)
        classes, reached, likelihood = np.exp(joint - by_arm), likelihood, float(by_arm.sum())
        if likelihood < reached + _SETTLED / 10:
            break
    return likelihood


def misread_chain(moves: Moves, n: int, rival: float) -> Misread:
    """One hidden chain for each action, read with errors, by the algorithm of Baum and Welch.

    It gives up once its pace could not take it to the log likelihood of a `rival`.
    """
    position = np.arange(len(moves.arm))
    turn = (position - np.maximum.accumulate(position * ~moves.follows)) % _LONGEST
    stretch = (turn == 0).cumsum() - 1
    readings = np.full((turn.max() + 2, stretch[-1] + 1), n)  # n stands for no reading
    readings[turn, stretch], readings[turn + 1, stretch] = moves.start, moves.end
    taken = np.zeros((len(readings) - 1, moves.action.max() + 1, readings.shape[1], 1))
    taken[turn, moves.action, stretch] = 1
    taken[:, 0, :, 0] += readings[1:] == n  # past a stretch's end, any action will do
    read, first, shows = readings < n, np.full(n, 1 / n), 0.85 * np.eye(n) + 0.15 / n
    chains = np.tile(0.9 * np.eye(n) + 0.1 / n, (taken.shape[1], 1, 1))
    likelihood = -np.inf
    for rounds_left in range(_MOST_ROUNDS, 0, -1):
        fits = np.vstack([shows.T, np.ones(n)])[readings]  # [turn, stretch, hidden state]
        before, after, chances = _filtered(first, chains, taken, fits)
        ahead = np.ones_like(fits)
        for t in range(len(fits) - 1, 0, -1):
            fits[t] *= ahead[t] / chances[t, :, None]
            ahead[t - 1] = ((taken[t - 1] * fits[t]) @ chains.swapaxes(1, 2)).sum(0)
        shown = totals((after * ahead)[read], readings[read], n).T
        reached, likelihood, used = likelihood, np.log(chances).sum(), shows
        behind = rival - np.log(chances[1:]).sum()
        if likelihood - reached < max(_SETTLED, behind / rounds_left):
            break
        leaving = taken * (after[:-1] * read[1:, :, None])[:, None]
        chains = shares(chains * (leaving.swapaxes(2, 3) @ fits[1:, None]).sum(0))
        first, shows = shares((after[0] * ahead[0]).sum(0)), shares(shown)
    predicted = before[turn + 1, stretch] @ used
    wrong = 1 - shown.max(1).sum() / shown.sum()
    return Misread(float(np.log(predicted[position, moves.end]).sum()), predicted, float(wrong))


def _filtered(
    first: Floats, chains: Floats, taken: Floats, fits: Floats
) -> tuple[Floats, Floats, Floats]:
    """The beliefs before and after each reading, and the chance of that reading."""
    before, after, chances = np.empty_like(fits), np.empty_like(fits), np.empty(fits.shape[:2])
    for t in range(len(fits)):
        before[t] = ((taken[t - 1] * after[t - 1]) @ chains).sum(0) if t else first
        chances[t] = np.einsum("sh,sh->s", before[t], fits[t])
        after[t] = before[t] * fits[t] / chances[t, :, None]
    return before, after, chances


def _counts(moves: Moves, n: int) -> sparse.csr_array:
    """[arm, move]: how often each arm made each move, by action, state and next state."""
    arms = np.unique(moves.arm, return_inverse=True)[1]
    cells = (moves.action * n + moves.start) * n + moves.end
    shape = arms.max() + 1, (moves.action.max() + 1) * n * n
    return sparse.csr_array((np.ones(len(arms)), (arms, cells)), shape)
