"""Whether readings look noisy, and whether noise could explain what an action seems to do.

With noise, an arm that has just changed state is likelier than its peers to change again. So it is
where arms merely differ. The readings look noisy only if a misread chain is the better account.

Noise passes for an effect when the action depends on more than today's reading, as when a call
follows each new bad one. So the log is also set beside a *placebo*: a misread chain on which no
action has any effect. If that fits as well, and shows a like effect, no gain is sure.
"""

from collections.abc import Iterator

import numpy as np

from ...compiled.evidence import NO_SURE_GAIN
from ...support.codes import joint_codes
from ...support.presentation.display import percent
from ...support.presentation.text import listing
from .log_linear import totals
from .rivals import Moves, misread_chain, one_chain, several_chains, shares
from .sample import Sample

NOISY = "The readings look noisy"
_SUSPECT = 2.5  # standard errors
_MARGIN = 2.0  # by which two log likelihoods must differ
_MATERIAL = 0.02  # share of the readings
_EXPLAINED = 0.25  # share of an action's effect
_FEWEST = 5  # observations under each of two actions, to compare them
_MOST_PAIRS, _MOST_STATES = 20_000, 20  # that are looked at


def about_noise(sample: Sample) -> Iterator[str]:
    """A warning if the readings look noisy, and one if noise could explain an action's effect."""
    log, n = sample.log, len(sample.log.states)
    if log.watched or log.layout.either or n > _MOST_STATES:
        return
    if not _recent_changes_matter(moves := _moves(sample)):
        return
    to_beat = several_chains(moves, n) + _MARGIN
    misread = misread_chain(moves, n, to_beat)
    noisy = (
        not (log.layout.signal or log.layout.seasons)  # a signal bunches changes together too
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


def _moves(sample: Sample) -> Moves:
    """A sample of arms' pairs that are about the usual gap apart, even those set aside."""
    log = sample.log
    usual = np.quantile(log.pairs.gap, 0.5, method="lower")
    near = np.abs(log.pairs.gap - usual) < usual / 2
    luck = np.random.default_rng(0).random(len(log.arms))[log.pairs.arm]
    drawn = near & (luck <= max(_MOST_PAIRS / near.sum(), luck[near].min()))
    pairs = log.pairs.only(drawn & (drawn.cumsum() <= 2 * _MOST_PAIRS))
    first_action = np.append(pairs.event_action, 0)[pairs.first_event[:-1]]
    follows = (np.diff(pairs.arm) == 0) & (np.abs(pairs.began[1:] - pairs.ended[:-1]) < usual / 4)
    return Moves(
        arm=pairs.arm,
        kind=log.arms["type"].cat.codes.to_numpy(np.int64)[pairs.arm],
        start=pairs.start,
        action=np.where(pairs.idle, log.idle, first_action),
        end=pairs.end,
        follows=np.append(False, follows),
    )


def _recent_changes_matter(moves: Moves) -> bool:
    """Whether arms that have just changed state are likelier than their peers to change again."""
    peers = joint_codes(moves.kind, moves.start, moves.action)[moves.follows]
    changed = moves.start != moves.end
    before, after = (
        flags - (np.bincount(peers, flags) / np.bincount(peers).clip(1))[peers]
        for flags in (np.roll(changed, 1)[moves.follows], changed[moves.follows])
    )
    return bool(before @ after > _SUSPECT * np.sqrt(before**2 @ after**2) > 0)


def _explained(sample: Sample, moves: Moves, noisy: bool) -> Iterator[int]:
    """Each action whose effect the placebo shows too, if that fits the log as well."""
    log, n = sample.log, len(sample.log.states)
    if not (actions := np.setdiff1d(moves.action, log.idle).tolist()):
        return
    to_match = one_chain(moves, n) - _MARGIN
    placebo = misread_chain(moves._replace(action=np.zeros_like(moves.action)), n, to_match)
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
            shares(counts[:, action]) - shares(counts[:, log.idle]) for counts in (seen, predicted)
        )
        if acted @ (idle < _FEWEST) > acted.sum() / 2:  # nothing shows what would have happened
            if noisy:
                yield action
        elif weights @ (effect * mimicked).sum(1) > _EXPLAINED * weights @ (effect**2).sum(1):
            yield action
