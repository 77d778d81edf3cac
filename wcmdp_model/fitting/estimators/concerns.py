"""What a fit's own readings say against it: of its actions, and of the Markov property."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ...support.arrays import Bools, Floats, Ints
from ...support.codes import joint_codes
from ...support.presentation.text import quoted
from ..records.labels import goodness
from .gaps import Pool
from .sample import Sample

_CLEAR, _VERY_CLEAR = 3.0, 4.0  # standard errors
_NO_EFFECT = 0.01  # a p-value above this shows none
_FEWEST = 5  # observations of a state under each of two actions, to compare them
_AGEING = 2.0  # ratio of the later chance of leaving a state to the earlier
_MOST_PAIRS, _MOST_STATES = 200_000, 6  # that are looked at
_CONFOUNDED = (
    "The likely cause is that staff chose arms that were already at risk, for reasons that the "
    "state does not show. Put those reasons into the state or --features, or try the action at "
    "random with `decide --explore`."
)


def about_actions(sample: Sample, pool: Pool) -> Iterator[str]:
    """Name each action that seems to do harm, or to do nothing."""
    log, information = sample.log, pool.information(pool.counts)
    idle, worth = pool.chances[log.idle], _worth(sample)
    for action, chances in enumerate(pool.chances):
        sizes = information[action], information[log.idle]
        compared = np.minimum(*sizes) >= _FEWEST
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


def about_memory(sample: Sample, by_type: bool) -> Iterator[str]:
    """Say if the time in a state matters, or if arms of one type differ."""
    if sample.log.layout.spells:
        yield from _ageing_spells(sample)
    elif not (sample.log.watched or sample.log.layout.either):
        last_arm = sample.pairs.arm[min(_MOST_PAIRS, len(sample.pairs.arm)) - 1]
        sample = sample._replace(pairs=sample.pairs.only(sample.pairs.arm <= last_arm))
        yield from _ageing(sample)
        if by_type and len(sample.log.actions) > 1:
            yield from _unlike_arms(sample)


def _worth(sample: Sample) -> Floats | None:
    """How good each state is: by their order if that is clear, or else by their labels."""
    words = [goodness(label) for label in sample.log.states]
    if not sample.sure_of_rank and None not in words and len(set(words)) > 1:
        return np.array(words, float)
    return -sample.rank.astype(float) if sample.rank is not None and sample.sure_of_rank else None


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


def _ageing_spells(sample: Sample) -> Iterator[str]:
    pairs = sample.pairs.cut_at(np.quantile(sample.pairs.ended, np.linspace(0, 1, 9)))
    if found := _rising(pairs.began, pairs.gap, pairs.end == 1):
        yield (
            f"The rate of failure is {found[1]:.2g} a step before "
            f"{sample.log.clock.label(found[0])}, and {found[2]:.2g} after it. If the times are "
            "ages, age matters: give --ageing."
        )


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
        if score > clearest and rates[1] > _AGEING * rates[0] and left[late].sum() >= 2 * _FEWEST:
            clearest, found = score, (float(time), *rates)
    return found


def _unlike_arms(sample: Sample) -> Iterator[str]:
    """If arms are alike, the surprises in one arm's record are uncorrelated."""
    pairs, log = sample.pairs, sample.log
    first_action = np.append(pairs.event_action, 0)[pairs.first_event[:-1]]
    types = log.arms["type"].cat.codes.to_numpy(np.int64)[pairs.arm]
    gaps = np.rint(np.log2(pairs.gap) * 2).astype(np.int64)
    kind = joint_codes(
        types, pairs.start, np.where(pairs.idle, -1, first_action), gaps - gaps.min()
    )
    for state in _commonest(pairs.end):
        arrived = pairs.end == state
        surprises = arrived - (np.bincount(kind, arrived) / np.bincount(kind))[kind]
        excess = np.bincount(pairs.arm, surprises) ** 2 - np.bincount(pairs.arm, surprises**2)
        if excess.sum() > _VERY_CLEAR * np.sqrt(excess @ excess) > 0:
            yield (
                "Arms of one type differ: the same ones keep doing better or worse than the fit "
                "expects. A fit by type then promises more gain than it delivers, and its bands do "
                "not allow for that. Give --by arm, with any --features that you have."
            )
            return


def _commonest(states: Ints) -> list[int]:
    return [int(state) for state in np.argsort(-np.bincount(states))[:_MOST_STATES]]
