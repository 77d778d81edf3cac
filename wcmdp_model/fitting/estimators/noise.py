"""Whether readings look noisy, and whether noise could explain what an action seems to do.

With noise, an arm that has just changed state is likelier than its peers to change again. So it is
where arms merely differ. The readings look noisy only if a misread chain is the better account.

Noise passes for an effect when the action depends on more than today's reading, as when a call
follows each new bad one. So the log is also set beside a *placebo*: a misread chain on which no
action has any effect. If that fits as well, and shows a like effect, no gain is sure.

The accounts are compared by the log likelihood of the moves' ends, given where each record began.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, xlogy

from ...compiled.evidence import NO_SURE_GAIN
from ...support.arrays import Bools, Floats, Ints, joint_codes
from ...support.presentation.display import percent
from ...support.presentation.text import listing
from .log_linear import totals
from .sample import Sample

_CLASSES = 5  # of arms that differ
_LONGEST = 50  # moves in one stretch of a hidden chain
_MOST_ROUNDS, _SETTLED = 80, 0.05  # of expectation-maximisation, and its last gain
NOISY = "The readings look noisy"
_SUSPECT = 2.5  # standard errors
_MARGIN = 2.0  # by which two log likelihoods must differ
_MATERIAL = 0.02  # share of the readings
_EXPLAINED = 0.25  # share of an action's effect
_FEWEST = 5  # observations under each of two actions, to compare them
_MOST_PAIRS, _MOST_STATES = 20_000, 20  # that are looked at


class _Moves(NamedTuple):
    """Pairs of readings, by arm and time."""

    arm: Ints
    kind: Ints  # the arm's type
    start: Ints
    action: Ints
    end: Ints
    follows: Bools  # whether it begins where the move before it ended


class _Misread(NamedTuple):
    likelihood: float
    predicted: Floats  # [move, end]: the chances, given the arm's readings so far
    share: float  # of the readings that are expected to be wrong


def about_noise(sample: Sample) -> Iterator[str]:
    """A warning if the readings look noisy, and one if noise could explain an action's effect."""
    log, n = sample.log, len(sample.log.states)
    if log.watched or log.layout.either or n > _MOST_STATES:
        return
    if not _recent_changes_matter(moves := _moves(sample)):
        return
    to_beat = _several_chains(moves, n) + _MARGIN
    misread = _misread_chain(moves, n, to_beat)
    noisy = (
        not log.layout.has_signal  # a signal bunches changes together too
        and misread.share > _MATERIAL
        and misread.likelihood > to_beat
    )
    if noisy:
        yield (
            f"{NOISY}: changes are undone more often than differences between arms explain, as if "
            f"about {percent(misread.share, 0)} of the readings were wrong. The fit takes each "
            "misreading for a real move, so its arms change too fast, and --by arm does not mend "
            "that. Average repeated readings, or confirm a change before you record it."
        )
    if names := [log.actions[action] for action in _explained(sample, moves, noisy)]:
        cause = "Noise in the readings" if noisy else "Misreadings, or arms that differ,"
        yield (
            f"{cause} could explain the effect of {listing(names)}: a bad reading tends to be "
            "followed by a better one, whatever is done, and a model in which no action works fits "
            f"the log as well. {NO_SURE_GAIN} To find the true effect, give the action at random "
            "among arms with the same reading, and fit those periods"
            f"{' without --one-way' * sample.one_way}."
        )


def _shares(counts: Floats) -> Floats:
    """Each row over its total. No share is quite 0."""
    padded = counts + 1e-9
    return np.asarray(padded / padded.sum(-1, keepdims=True))


def _one_chain(moves: _Moves, n: int) -> float:
    """The log likelihood if all the arms have the same chances among the `n` states."""
    counts = _counts(moves, n).sum(0).reshape(-1, n)
    return float(xlogy(counts, _shares(counts)).sum())


def _several_chains(moves: _Moves, n: int) -> float:
    """The log likelihood if each arm is in one of a few classes, each with chances of its own."""
    counts = _counts(moves, n)
    first = moves.start[np.diff(moves.arm, prepend=-1) != 0]
    classes = np.random.default_rng(0).dirichlet(np.full(_CLASSES, 0.3), len(first))
    classes[np.arange(len(first)), first % _CLASSES] += 0.5
    likelihood = -np.inf
    for _ in range(3 * _MOST_ROUNDS):
        chances = _shares((counts.T @ classes).T.reshape(_CLASSES, -1, n)).reshape(_CLASSES, -1)
        joint = counts @ np.log(chances).T + np.log(_shares(totals(classes, first, n)))[first]
        by_arm = logsumexp(joint, axis=1, keepdims=True)
        classes, reached, likelihood = np.exp(joint - by_arm), likelihood, float(by_arm.sum())
        if likelihood < reached + _SETTLED / 10:
            break
    return likelihood


def _misread_chain(moves: _Moves, n: int, rival: float) -> _Misread:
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
        chains = _shares(chains * (leaving.swapaxes(2, 3) @ fits[1:, None]).sum(0))
        first, shows = _shares((after[0] * ahead[0]).sum(0)), _shares(shown)
    predicted = before[turn + 1, stretch] @ used
    wrong = 1 - shown.max(1).sum() / shown.sum()
    return _Misread(float(np.log(predicted[position, moves.end]).sum()), predicted, float(wrong))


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


def _counts(moves: _Moves, n: int) -> sparse.csr_array:
    """[arm, move]: how often each arm made each move, by action, state and next state."""
    arms = np.unique(moves.arm, return_inverse=True)[1]
    cells = (moves.action * n + moves.start) * n + moves.end
    shape = arms.max() + 1, (moves.action.max() + 1) * n * n
    return sparse.csr_array((np.ones(len(arms)), (arms, cells)), shape)


def _moves(sample: Sample) -> _Moves:
    """A sample of arms' pairs that are about the usual gap apart, even those set aside."""
    log = sample.log
    usual = np.quantile(log.pairs.gap, 0.5, method="lower")
    near = np.abs(log.pairs.gap - usual) < usual / 2
    luck = np.random.default_rng(0).random(len(log.arms))[log.pairs.arm]
    drawn = near & (luck <= max(_MOST_PAIRS / near.sum(), luck[near].min()))
    pairs = log.pairs.only(drawn & (drawn.cumsum() <= 2 * _MOST_PAIRS))
    follows = (np.diff(pairs.arm) == 0) & (np.abs(pairs.began[1:] - pairs.ended[:-1]) < usual / 4)
    return _Moves(
        arm=pairs.arm,
        kind=log.types[pairs.arm],
        start=pairs.start,
        action=pairs.first_action(log.idle),
        end=pairs.end,
        follows=np.append(False, follows),
    )


def _recent_changes_matter(moves: _Moves) -> bool:
    """Whether arms that have just changed state are likelier than their peers to change again."""
    peers = joint_codes(moves.kind, moves.start, moves.action)[moves.follows]
    changed = moves.start != moves.end
    before, after = (
        flags - (np.bincount(peers, flags) / np.bincount(peers).clip(1))[peers]
        for flags in (np.roll(changed, 1)[moves.follows], changed[moves.follows])
    )
    return bool(before @ after > _SUSPECT * np.sqrt(before**2 @ after**2) > 0)


def _explained(sample: Sample, moves: _Moves, noisy: bool) -> Iterator[int]:
    """Each action whose effect the placebo shows too, if that fits the log as well."""
    log, n = sample.log, len(sample.log.states)
    if not (actions := np.setdiff1d(moves.action, log.idle).tolist()):
        return
    to_match = _one_chain(moves, n) - _MARGIN
    placebo = _misread_chain(moves._replace(action=np.zeros_like(moves.action)), n, to_match)
    if placebo.likelihood < to_match:
        return
    allowed = sample.allowed()[moves.action, moves.start]
    peers = joint_codes(moves.kind, moves.start)
    rows, shape = peers * len(log.actions) + moves.action, (peers.max() + 1, len(log.actions), n)
    seen, predicted = (
        totals(outcomes * allowed, rows, shape[0] * shape[1]).reshape(shape)
        for outcomes in (np.eye(n)[moves.end], placebo.predicted)
    )
    for action in actions:
        acted, idle = seen[:, action].sum(1), seen[:, log.idle].sum(1)
        weights = (np.minimum(acted, idle) >= _FEWEST) * acted * idle / (acted + idle).clip(1)
        effect, mimicked = (
            _shares(counts[:, action]) - _shares(counts[:, log.idle])
            for counts in (seen, predicted)
        )
        if acted @ (idle < _FEWEST) > acted.sum() / 2:  # nothing shows what would have happened
            if noisy:
                yield action
        elif weights @ (effect * mimicked).sum(1) > _EXPLAINED * weights @ (effect**2).sum(1):
            yield action
