"""No policy can beat the bound. One that seems to has cheated, or else the bound is wrong."""

import numpy as np

from ..errors import PolicyError
from ..support.presentation.display import number
from ..support.presentation.text import quoted
from .length import reward_swing
from .result import Result
from .statistics import half_width

_CONFIDENCE = 1 - 1e-6
_UNSEEN = 14  # An event that is expected so often fails to occur in one study in a million.
_ROUNDING = 1e-5  # of the bound's size


def require_below_the_bound(result: Result) -> None:
    """Raise `PolicyError` if the policy beats the bound by more than chance allows.

    Events change the problem, and a policy may gain by missing a target, so neither is judged.
    """
    solution = result.solution
    if result._protocol.schedule or any(solution.target_prices.values()):
        return
    rounding = _ROUNDING * max(abs(solution.bound), solution.model.flat.reward_scale)
    lead = max(-result.gap, -result.regret)
    if lead > rounding and max(_lead_in_regret(result), _lead_in_reward(result)) > rounding:
        raise PolicyError(
            f"Policy {quoted(result.policy)} earns {number(solution.bound + lead)}, which beats "
            f"the bound of {number(solution.bound)} by more than noise. No policy that keeps the "
            "rules can. If it is your own, check that it changes neither the states nor the "
            "model. If it is not, the bound is wrong: solve again with another solver."
        )


def _lead_in_regret(result: Result) -> float:
    """The least lead over the bound that the regrets show.

    They leave out the luck of the arms' moves, but not that of a random signal.
    """
    if not result._has_regret or result.solution.graph.chain.is_random:
        return 0.0
    return -result.regret - half_width(result._batch_regrets, _CONFIDENCE) - result._regret_cut


def _lead_in_reward(result: Result) -> float:
    """The same from the rewards, allowing for a disaster so rare that no run has met it.

    In the long run, a good start may explain any lead.
    """
    model, protocol = result.solution.model, result._protocol
    if model.criterion.long_run:
        return 0.0
    swing = reward_swing(model.problem) * protocol.total_weight + float(
        np.ptp(model.flat.end_values)
    )
    chances = protocol.replications * (1 if model.graph.chain.is_random else model.n_arms)
    noise = half_width(result.batch_means, _CONFIDENCE) + result._reward_cut
    return -result.gap - noise - _UNSEEN * swing * _dearest_share(result) / chances


def _dearest_share(result: Result) -> float:
    """How much more than the mean arm one arm can matter; or 0 if nothing is left to chance."""
    model = result.solution.model
    flat, firsts = model.flat, model.flat.first_row[model.flat.first_state[:-1]]
    if model.graph.chain.is_random:
        return 1.0
    if len(flat.probabilities) == len(flat.rewards):
        return 0.0
    swings = np.maximum.reduceat(flat.rewards, firsts) - np.minimum.reduceat(flat.rewards, firsts)
    return float(swings.max() * flat.n_arms / (swings @ flat.counts)) if swings.any() else 1.0
