"""Tests of whether the state is all that matters: or its age too, or which arm is in it."""

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Bools, Floats, Ints
from ...support.codes import joint_codes
from ...support.presentation.text import quoted
from .sample import Sample
from .wear import about_wear

ARMS_DIFFER = (
    "Arms of one type differ: the same ones keep doing better or worse than the fit expects. A fit "
    "by type may then promise more gain than it delivers, and its bands do not allow for that. "
    "Try --by arm, with any --features that you have."
)
_CLEAR, _VERY_CLEAR = 3.0, 4.0  # standard errors
_FEWEST = 10  # late departures from a state
_AGEING = 2.0  # ratio of the later chance of leaving a state to the earlier
_MOST_PAIRS, _MOST_STATES = 100_000, 6  # that are looked at


def about_age(sample: Sample) -> Iterator[str]:
    """A warning, if arms leave a state far faster once they have long been in it."""
    if sample.log.layout.spells:
        yield from about_wear(sample.log, sample.pairs)
    elif _has_visits(sample):
        yield from _ageing(_first_arms(sample))


def arms_differ(sample: Sample) -> bool:
    """If arms are alike, the surprises in one arm's record are uncorrelated."""
    if not _has_visits(sample):
        return False
    pairs = _first_arms(sample).pairs
    first_action = np.append(pairs.event_action, 0)[pairs.first_event[:-1]]
    types = sample.log.arms["type"].cat.codes.to_numpy(np.int64)[pairs.arm]
    gaps = np.rint(np.log2(pairs.gap) * 2).astype(np.int64)
    action = np.where(pairs.idle, 0, first_action + 1)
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


def _first_arms(sample: Sample) -> Sample:
    last = sample.pairs.arm[min(_MOST_PAIRS, len(sample.pairs.arm)) - 1]
    return sample._replace(pairs=sample.pairs.only(sample.pairs.arm <= last))


def _ageing(sample: Sample) -> Iterator[str]:
    """Compare idle arms that have long been in a state with those that have not."""
    pairs, log = sample.pairs, sample.log
    stayed = (pairs.start == pairs.end) & pairs.idle
    opens = ~np.append(False, stayed[:-1] & (np.diff(pairs.arm) == 0))
    held = pairs.began - pairs.began[opens][opens.cumsum() - 1]
    for state in _commonest(pairs.start):
        own = (pairs.start == state) & pairs.idle
        if own.any():
            found = _rising(held[own], pairs.gap[own], ~stayed[own])
            if found:
                yield (
                    f"Age matters: an idle arm leaves {quoted(log.states[state])} with chance "
                    f"{found[1]:.2g} a step in its first {found[0]:g} steps there, and "
                    f"{found[2]:.2g} after that, but the model has one chance for every age. Split "
                    "that state by age, or write the records as spells and give --ageing."
                )
                return


def _rising(times: Floats, gaps: Floats, left: Bools) -> tuple[float, float, float] | None:
    """A time, and the rates of leaving before and after it, if the later is clearly far higher."""
    clearest, found, n = _VERY_CLEAR, None, left.sum()
    for time in (
        np.unique(np.quantile(times, np.linspace(0.2, 0.8, 7), method="lower")) if n else ()
    ):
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
