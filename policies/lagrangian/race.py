"""The race by simulation that picks among candidates, for every kind of model.

Heats thin the field by successive halving. Choosing the best of many noisy candidates flatters the
winner, so it must then beat the usual policy in a final, on fresh random numbers. Within a heat or
the final, all meet the same random numbers, and are compared batch by batch.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats

SEED = 20_250_101  # of the final, and not one that users will judge by; the heats take the next
BATCHES = 10
_T_QUANTILE = 1.83  # Student's t, one-sided at 5%, for the mean of ten batches
_CLOSE = 0.02  # of a target's side
_NEGLIGIBLE = 0.01  # the weight of the first step that a discounted run leaves out

Candidate = TypeVar("Candidate")
Entry = functools.partial[wm.Policy]


class Trial(NamedTuple):
    gaps: Floats  # [batch]: the bound less the reward
    regrets: Floats  # [batch]: the same with less noise, or NaN if the model has no regret
    shortfall: float = 0.0  # of the worst target, as a share of its side
    missed: bool = False  # whether a target falls short beyond noise

    @property
    def losses(self) -> Floats:
        """The best estimates of the gap that there are."""
        return self.gaps if np.isnan(self.regrets).any() else self.regrets

    def beats(self, other: "Trial") -> bool:
        """Whether it meets the targets as well, and loses less beyond noise.

        Rewards alone miss harm that is yet to come, but in a long queue they are the steadier.
        """
        if self.missed or self.shortfall > max(other.shortfall, _CLOSE):
            return False
        gains = other.losses - self.losses
        return bool(gains.mean() > 0 and (_clear(gains) or _clear(other.gaps - self.gaps)))


def _clear(gains: Floats) -> bool:
    """Whether the mean of independent `gains` is above 0 beyond noise."""
    return len(gains) > 1 and gains.mean() > _T_QUANTILE * gains.std(ddof=1) / math.sqrt(len(gains))


Track = Callable[[Candidate, float, int], Trial]  # given a length, the final's being 1, and a seed


def race(
    usual: Candidate,
    rivals: Sequence[Candidate],
    track: Track[Candidate],
    first_heat: float = 1 / 8,
    record: Trial | None = None,
) -> Candidate:
    """The best of the `rivals` if it beats `usual`, or else `usual`.

    `record` is how `usual` does in the final, if that is known.
    """
    if (best := heats(rivals, track, first_heat)) is usual:
        return usual
    return best if track(best, 1, SEED).beats(record or track(usual, 1, SEED)) else usual


def heats(field: Sequence[Candidate], track: Track[Candidate], length: float) -> Candidate:
    """The winner. Each heat keeps a quarter of the field, and runs for longer than the last."""
    totals, seed = np.zeros(len(field)), SEED
    while len(field) > 1:
        seed += 1
        trials = [track(candidate, length, seed) for candidate in field]
        totals += [length * trial.losses.mean() for trial in trials]
        shortfalls = np.array([trial.shortfall for trial in trials])
        behind = shortfalls > shortfalls.min() + _CLOSE
        kept = np.lexsort((totals, behind))[: math.ceil(len(field) / 4)]
        field, totals, length = [field[place] for place in kept], totals[kept], 2.5 * length
    return field[0]


def entry(name: str, **options: Any) -> Entry:
    """A policy with its options, as a candidate for `simulated`."""
    return functools.partial(wm.policy_class(name), **options)


def simulated(
    solution: wm.Solution, steps: int, *observers: Callable[[wm.Step], None]
) -> Track[Entry]:
    """The track that runs the model itself, for about so many `steps` in the final."""
    model, total = solution.whole.model, run_length(solution.model)

    def track(policy: Entry, length: float, seed: int) -> Trial:
        batch, regrets = total or math.ceil(length * steps / BATCHES), []
        warmup = batch if model.shares and not total else 0

        def note(step: wm.Step) -> None:
            if step.t >= warmup:
                weight = model.discount**step.t if total else 1 / batch
                regrets.append(math.nan if step.regret is None else weight * step.regret)

        options: dict[str, Any] = {"seed": seed, "observers": [note, *observers], "progress": False}
        if total:
            options |= {"steps": total, "replications": max(round(length * steps / total), 2)}
        else:
            options |= {"steps": BATCHES * batch, "batch": batch, "replications": 1}
        result = wm.simulate(solution, policy, warmup=warmup, **options)
        gaps, by_batch = solution.bound - result.batch_means, np.reshape(regrets, (-1, batch))
        return Trial(gaps.ravel(), by_batch.sum(axis=1), _shortfall(result), bool(result.missed))

    return track


def run_length(model: wm.Model) -> int | None:
    """The steps of a run from the start states that matter, or None in the long run.

    A discounted run goes on that long after the last target has begun, so that each is judged.
    """
    if model.criterion.long_run:
        return None
    begun = max((share.from_step for share in model.shares), default=0)
    return model.horizon or begun + min(math.ceil(math.log(_NEGLIGIBLE, model.discount)), 1000)


def _shortfall(result: wm.Result) -> float:
    worst = 0.0
    for share in result.solution.model.shares:
        for side, sign in (share.at_least, 1), (share.at_most, -1):
            if side is not None:
                lacking = sign * (side - result.targets[share.name])
                worst = max(worst, lacking / max(abs(side), 1e-3 * share.scale))
    return worst
