"""What a log says against its actions: that one does harm, or does nothing."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ...support.arrays import Floats
from ...support.presentation.text import quoted
from ..records.labels import goodness
from .gaps import Pool
from .sample import Sample

_CLEAR, _VERY_CLEAR = 3.0, 4.0  # standard errors
_NO_EFFECT = 0.01  # a p-value above this shows none
_FEWEST_COMPARED = 5  # observations of a state under each of two actions, to compare them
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
