"""Whether spells show that age matters, beyond what differences between arms can explain.

A few arms that often fail, and happen to be old, raise the rate at old ages though no arm ages.
So an arm that fails repeatedly is compared with itself, and otherwise each arm counts as one piece
of evidence. Types and actions are compared only with themselves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.arrays import Bools, Floats, Ints
from ...support.codes import joint_codes
from ..records.history import History
from ..records.pairs import Pairs
from ..records.spells import actions_of

_CLEAR, _VERY_CLEAR = 3.0, 4.0  # standard errors, for one test and for the best of several
_AGEING = 2.0  # ratio of the later rate of failure to the earlier
_FEWEST = 10  # failures
_MANY_ARMS = 30
_ROUNDS = 20
_NEARLY_ALL = 0.9


class _Lives(NamedTuple):
    arm: Ints
    kind: Ints  # a type under an action
    entry: Floats
    end: Floats
    failed: Bools
    weight: Floats


def about_wear(log: History, pairs: Pairs) -> Iterator[str]:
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
    types = log.arms["type"].cat.codes.to_numpy(np.int64)[pairs.arm]
    kind, failed = joint_codes(types, actions_of(pairs, log.idle)), pairs.end == 1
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
