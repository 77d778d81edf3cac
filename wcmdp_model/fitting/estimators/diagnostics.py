"""What a log says against its fit: that age matters, that arms differ, or that an action fails.

A few arms that often fail, and happen to be old, raise the rate at old ages though no arm ages.
So an arm that fails repeatedly is compared with itself, and otherwise each arm counts as one piece
of evidence. Types and actions are compared only with themselves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ...support.arrays import Bools, Floats, Ints, joint_codes
from ...support.presentation.text import quoted
from ..records.history import History, Pairs
from ..records.labels import goodness
from .gaps import Pool
from .sample import Sample

ARMS_DIFFER = (
    "Arms of one type differ: the same ones keep doing better or worse than the fit expects. A fit "
    "by type may then promise more gain than it delivers, and its bands do not allow for that. "
    "Try --by arm, with any --features that you have."
)
_CLEAR, _VERY_CLEAR = 3.0, 4.0  # standard errors, for one test and for the best of several
_FEWEST = 10  # failures, or late departures from a state
_AGEING = 2.0  # ratio of the later rate of failing, or of leaving a state, to the earlier
_MOST_PAIRS, _MOST_STATES = 100_000, 6  # that are looked at
_MANY_ARMS = 30
_ROUNDS = 20
_NEARLY_ALL = 0.9
_NO_EFFECT = 0.01  # a p-value above this shows none
_FEWEST_COMPARED = 5  # observations of a state under each of two actions, to compare them
_CONFOUNDED = (
    "The likely cause is that staff chose arms that were already at risk, for reasons that the "
    "state does not show. Put those reasons into the state or --features, or try the action at "
    "random with `decide --explore`."
)


def about_age(sample: Sample) -> Iterator[str]:
    """A warning, if arms leave a state far faster once they have long been in it."""
    if sample.log.layout.spells:
        yield from _about_wear(sample.log, sample.pairs)
    elif _has_visits(sample):
        yield from _ageing(sample.log, _first_arms(sample.pairs))


def arms_differ(sample: Sample) -> bool:
    """If arms are alike, the surprises in one arm's record are uncorrelated."""
    if not _has_visits(sample):
        return False
    pairs = _first_arms(sample.pairs)
    types, action = sample.log.types[pairs.arm], pairs.first_action(sample.log.idle)
    gaps = np.rint(np.log2(pairs.gap) * 2).astype(np.int64)
    kind = joint_codes(types, pairs.start, action, gaps - gaps.min())
    for moved in pairs.end != pairs.start, *(pairs.end == state for state in _commonest(pairs.end)):
        surprises = moved - (np.bincount(kind, moved) / np.bincount(kind))[kind]
        excess = np.bincount(pairs.arm, surprises) ** 2 - np.bincount(pairs.arm, surprises**2)
        if excess.sum() > _CLEAR * np.sqrt(excess @ excess) > 0:
            return True
    return False


def _has_visits(sample: Sample) -> bool:
    """These tests count each pair once, so they also pass over a log with weights."""
    log = sample.log
    return not (log.watched or log.layout.either) and log.weights is None


def _first_arms(pairs: Pairs) -> Pairs:
    """The pairs of as many arms as the tests look at."""
    return pairs.only(pairs.arm <= pairs.arm[:_MOST_PAIRS][-1])


def _ageing(log: History, pairs: Pairs) -> Iterator[str]:
    """Compare idle arms that have long been in a state with those that have not."""
    stayed = (pairs.start == pairs.end) & pairs.idle
    opens = ~np.append(False, stayed[:-1] & (np.diff(pairs.arm) == 0))
    held = pairs.began - pairs.began[opens][opens.cumsum() - 1]
    for state in _commonest(pairs.start):
        here = (pairs.start == state) & pairs.idle
        if (left := ~stayed[here]).any() and (rise := _rising(held[here], pairs.gap[here], left)):
            time, before, after = rise
            yield (
                f"Age matters: an idle arm leaves {quoted(log.states[state])} with chance "
                f"{before:.2g} a step in its first {time:g} steps there, and {after:.2g} after "
                "that, but the model has one chance for every age. Split that state by age, or "
                "write the records as spells and give --ageing."
            )
            return


def _rising(times: Floats, gaps: Floats, left: Bools) -> tuple[float, float, float] | None:
    """A time, and the rates of leaving before and after it, if the later is clearly far higher."""
    clearest, found, n = _VERY_CLEAR, None, left.sum()
    for time in np.unique(np.quantile(times, np.linspace(0.2, 0.8, 7), method="lower")):
        late = times >= time
        if late.all():
            continue
        share = gaps @ late / gaps.sum()
        rates = left[~late].sum() / gaps[~late].sum(), left[late].sum() / gaps[late].sum()
        score = (left[late].sum() - n * share) / np.sqrt(n * share * (1 - share))
        if score > clearest and rates[1] > _AGEING * rates[0] and left[late].sum() >= _FEWEST:
            clearest, found = score, (float(time), *rates)
    return found


def _commonest(states: Ints) -> list[int]:
    return [int(state) for state in np.argsort(-np.bincount(states))[:_MOST_STATES]]


class _Lives(NamedTuple):
    arm: Ints
    kind: Ints  # a type under an action
    entry: Floats
    end: Floats
    failed: Bools
    weight: Floats


def _about_wear(log: History, pairs: Pairs) -> Iterator[str]:
    """A warning, if a fit without ages hides a clear rise in the rate of failure."""
    lives = _lives(log, pairs)
    rise, within = _rise_between_arms(lives), _rises_within_arms(lives)
    advice = "If the times are ages, age matters: give --ageing."
    if rise and log.recurrent and not within and np.ptp(lives.entry) > 0:
        advice = (
            "The records do not show that an arm's own rate rises, so differences between arms may "
            "explain this. If the times are ages, and age is the cause, give --ageing."
        )
    if rise:
        time, ratio = rise
        yield (
            f"The rate of failure is {ratio:.3g} times as high after {log.clock.label(time)} as "
            f"before it. {advice}"
        )
    elif within:
        yield f"An arm's own failures come more often as time goes on. {advice}"


def shows_wear(log: History) -> bool:
    """Whether the rate rises with age by more than differences between arms can explain."""
    lives = _lives(log, log.pairs)
    return _rises_within_arms(lives, 1) or _rise_between_arms(lives, 1) is not None


def _lives(log: History, pairs: Pairs) -> _Lives:
    """A failure between two inspections gets a time that is drawn as if age did not matter."""
    types = log.types[pairs.arm]
    kind, failed = joint_codes(types, pairs.first_action(log.idle)), pairs.end == 1
    unseen, weight, end = log.unseen_of(pairs), log.weights_of(pairs), pairs.ended
    draws = np.random.default_rng(0).random(len(end))
    for _ in range(_ROUNDS if unseen.any() else 0):
        rates = np.bincount(kind, weight * failed) / np.bincount(kind, weight * (end - pairs.began))
        rate = rates[kind].clip(1e-12)
        end = pairs.ended - unseen - np.log1p(draws * np.expm1(-rate * unseen)) / rate
    last = np.diff(pairs.arm, append=-1) != 0
    if log.recurrent and (failed & last).sum() >= _NEARLY_ALL * len(np.unique(pairs.arm[failed])):
        failed = failed & ~last  # records that stop at a failure would end in a false rise
    return _Lives(pairs.arm, kind, pairs.began, end, failed, weight)


def _rise_between_arms(lives: _Lives, least: float = _AGEING) -> tuple[float, float] | None:
    """A time, and the ratio of the rates after and before it, if that is clearly above `least`.

    This is a score test, whose variance is clustered by arm. Where all spells begin at one age,
    differences between arms can only make the rate fall, so the plain variance will do.
    """
    arm, kind, entry, end, failed, weight = lives
    at_risk = np.bincount(kind, weight * (end - entry)).clip(1e-300)
    rate = (np.bincount(kind, weight * failed) / at_risk)[kind]
    expected, clearest, found = rate * (end - entry), _VERY_CLEAR, None
    for time in np.unique(np.quantile(np.append(end[failed], end), np.linspace(0.1, 0.9, 9))):
        late, late_time = failed & (end > time), (end - np.maximum(entry, time)).clip(0)
        share = (np.bincount(kind, weight * late_time) / at_risk)[kind]
        scores = weight * (late - rate * late_time - share * (failed - expected))
        variance = weight @ (expected * share * (1 - share))
        if variance <= 0 or weight @ late < _FEWEST:
            continue
        if np.ptp(entry) > 0:
            variance = max(variance, (np.bincount(arm, scores) ** 2).sum())
        early_failures = max(weight @ (failed & ~late), 0.5)
        odds = (weight @ (expected * share)) / (weight @ (expected * (1 - share)))
        ratio, score = weight @ late / early_failures / odds, scores.sum() / np.sqrt(variance)
        if score > clearest and ratio > least:
            clearest, found = score, (float(f"{time:.3g}"), float(ratio))
    return found


def _rises_within_arms(lives: _Lives, least: float = _AGEING) -> bool:
    """Laplace's test: at a constant rate, an arm's failures fall evenly over its time at risk.

    A failure that ends an arm's record is left out, and so is an arm whose clock starts again.
    """
    arm, kind, entry, end, failed, weight = lives
    goes_on = np.diff(arm, append=-1) == 0
    restarts = goes_on & (np.roll(entry, -1) < end - 1e-4)
    counts = weight * (failed & goes_on & ~np.isin(arm, arm[restarts]))
    if counts.sum() < _FEWEST:
        return False
    group, length, middle = joint_codes(arm, kind), end - entry, (entry + end) / 2
    at_risk = np.bincount(group, length).clip(1e-300)
    mean = (np.bincount(group, length * middle) / at_risk)[group]
    spread = np.bincount(group, length * ((middle - mean) ** 2 + length**2 / 12)) / at_risk
    rounded_up = 0.5 * (np.abs(end - np.rint(end)) < 1e-4).all()
    scores, information = counts * (end - rounded_up - mean), counts @ spread[group]
    variance, by_arm = information, np.bincount(arm, scores)
    if np.count_nonzero(by_arm) >= _MANY_ARMS:  # failures may come in bursts
        variance = max(variance, by_arm @ by_arm)
    span = np.quantile(end, 0.9) - np.quantile(entry, 0.1)
    material = scores.sum() * span / 2 > np.log(least) * information
    return bool(material and scores.sum() > _CLEAR * np.sqrt(variance))


def about_actions(sample: Sample, pool: Pool) -> Iterator[str]:
    """Name each action that seems to do harm, or to do nothing."""
    log, information = sample.log, pool.information(pool.counts)
    idle, worth = pool.chances[log.idle], _worth(sample)
    for action, chances in enumerate(pool.chances):
        sizes = information[action], information[log.idle]
        compared = np.minimum(*sizes) >= _FEWEST_COMPARED
        if action == log.idle or not compared.any():
            continue
        weights = compared / (1 / sizes[0].clip(1e-9) + 1 / sizes[1].clip(1e-9))
        both = (sizes[0] * chances.T + sizes[1] * idle.T).T / np.add(*sizes).clip(1e-9)[:, None]
        effects, name = chances - idle, quoted(log.actions[action])
        if worth is not None:
            variances = (both @ worth**2 - (both @ worth) ** 2).clip(1e-12)
            by_state = effects @ worth * np.sqrt(weights / variances)
            overall = weights @ effects @ worth / np.sqrt(weights @ variances)
            if overall < -_CLEAR or by_state.min() < -_VERY_CLEAR:
                state = int(by_state.argmin())
                end = int(np.argmin(effects[state].clip(0) * (worth - idle[state] @ worth)))
                yield (
                    f"{name} seems to do harm: from {quoted(log.states[state])}, the chance of "
                    f"{quoted(log.states[end])} is {chances[state, end]:.2f} with it, and "
                    f"{idle[state, end]:.2f} without. {_CONFOUNDED}"
                )
                continue
        surprise = weights @ (effects**2 / both.clip(1e-12)).sum(1)
        freedom = ((both > 1e-6).sum(1) - 1) @ compared
        mostly_compared = sizes[0] @ compared > 0.9 * sizes[0].sum()
        if mostly_compared and freedom and chdtrc(freedom, surprise) > _NO_EFFECT:
            yield (
                f"The log shows no clear effect of {name}: arms moved much as they did with "
                f"{quoted(log.actions[log.idle])}. Any gain that a plan finds in it may be chance."
            )


def _worth(sample: Sample) -> Floats | None:
    """How good each state is: by their order if that is clear, or else by their labels."""
    words = [goodness(label) for label in sample.log.states]
    if not sample.sure_of_rank and None not in words and len(set(words)) > 1:
        return np.array(words, float)
    return -sample.rank.astype(float) if sample.rank is not None and sample.sure_of_rank else None
