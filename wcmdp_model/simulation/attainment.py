"""The share that a run achieves for each target, and whether that meets it."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.constraints import Share
from ..compiled.problem import Problem
from ..support.arrays import Bools, Floats
from .events import Step
from .protocol import Protocol
from .statistics import CONFIDENCE, half_width

_MARGIN = 0.01  # a shortfall that is negligible
_RELATIVE_MARGIN = 0.1  # of the distance from 0 or 1, so that a rare event is judged more finely
_SAME_SHARE = 1e-9


class Attainment(NamedTuple):
    share: float  # at the worst step, where there are steps
    noise: float  # half its 95% interval, widened for the number of steps judged
    shortfall: float  # of a target that is missed, and else 0


def shape_of_shares(
    problem: Problem, protocol: Protocol, replications: int
) -> tuple[int, int, int]:
    """[batch, moment, target]. A total has each step, and the end. The long run has each season."""
    moments = seasons_of(problem) if protocol.criterion.long_run else protocol.steps + 1
    return replications * protocol.batches, moments, len(problem.shares)


def seasons_of(problem: Problem) -> int:
    """How many steps make a cycle, in each of which a long-run target holds."""
    return 1 if problem.graph.chain.is_random else len(problem.graph.chain.moves)


class ShareGauge:
    """Reads each target's share from a step."""

    def __init__(self, problem: Problem) -> None:
        self._flat, self._shares = problem.flat, problem.shares
        self._amounts = [share.amounts(problem.flat) for share in problem.shares]
        self._arms = np.array([share.arms(problem.flat) for share in problem.shares], float)

    def during(self, step: Step) -> Floats:
        """[target], from the step's states and actions."""
        from ..acting.referee import checked_rows

        if not self._shares:
            return np.empty(0)
        rows = checked_rows(self._flat, step.states, step.actions)
        return np.asarray([amounts[rows].sum() for amounts in self._amounts] / self._arms)

    def after(self, step: Step) -> Floats:
        """[target], from the states that the step leaves. NaN for a target that counts actions."""
        states, types = self._flat.arm_offsets + step.next_states, self._flat.arm_types
        counts = [
            math.nan if share.states is None else share.states[states] @ share.type_weights[types]
            for share in self._shares
        ]
        return np.asarray(counts / self._arms)

    def extremes(self) -> tuple[Floats, Floats]:
        """[target]: bounds below and above on what any step can read."""
        flat = self._flat
        firsts = flat.first_row[flat.first_state[:-1]]
        least = [np.minimum.reduceat(amounts, firsts) @ flat.counts for amounts in self._amounts]
        most = [np.maximum.reduceat(amounts, firsts) @ flat.counts for amounts in self._amounts]
        return np.array(least) / self._arms, np.array(most) / self._arms


class ShareMeter:
    """An observer that measures each target's share in some replications."""

    def __init__(self, problem: Problem, protocol: Protocol, replications: range) -> None:
        self._problem, self._protocol, self._first = problem, protocol, replications.start
        self._sums = np.zeros(shape_of_shares(problem, protocol, len(replications)))
        self._steps = np.zeros(self._sums.shape[:2])
        self._batch_ends = protocol.warmup + np.cumsum(protocol.slice_sizes.sum(axis=1))
        self._gauge = ShareGauge(problem)

    def __call__(self, step: Step) -> None:
        problem, protocol = self._problem, self._protocol
        if step.t < protocol.warmup:
            return
        batch = int(self._batch_ends.searchsorted(step.t, "right"))
        batch += (step.replication - self._first) * protocol.batches
        sums = self._sums[batch]
        moment = step.t % len(sums) if protocol.criterion.long_run else step.t
        self._steps[batch, moment] += 1
        sums[moment] += self._gauge.during(step)
        if step.t + 1 == problem.criterion.horizon:
            sums[-1] = np.nan_to_num(self._gauge.after(step))

    def shares(self) -> Floats:
        """[batch, moment, target]. A batch too short for some season takes the others' mean."""
        steps = self._steps[..., None]
        usual = self._sums.sum(axis=0) / steps.sum(axis=0).clip(1)
        seen = (steps > 0) | (not self._protocol.criterion.long_run)
        shares: Floats = np.where(seen, self._sums / steps.clip(1), usual)
        return shares


def sides_of(share: Share) -> tuple[float, float]:
    """The least and the most that it may be, which are infinite if they are not given."""
    least = -math.inf if share.at_least is None else share.at_least
    return least, math.inf if share.at_most is None else share.at_most


def within(share: Share, measured: Floats) -> Bools:
    """Whether each figure meets the target, with no margin but that of rounding."""
    least, most = sides_of(share)
    rounding = _SAME_SHARE * share.scale
    return (measured >= least - rounding) & (measured <= most + rounding)


def attainment(share: Share, measured: Floats, protocol: Protocol) -> Attainment:
    """Judge `measured[batch, moment]`. The share is NaN if the run ends before the target holds."""
    by_batch = measured.reshape(protocol.replications, protocol.batches, -1)
    if protocol.criterion.long_run:
        sizes = protocol.slice_sizes.sum(axis=1)
        means = np.average(by_batch.mean(axis=0), axis=0, weights=sizes)
    else:
        ends = protocol.criterion.horizon is not None and share.states is not None
        by_batch = by_batch[..., share.from_step : protocol.steps + ends]
        means = by_batch.mean(axis=(0, 1))
    if not len(means):
        return Attainment(math.nan, math.nan, 0.0)

    least, most = sides_of(share)
    shortfalls = np.maximum(least - means, means - most)
    asked = np.where(means < least, least, most).clip(0, 1)
    distances = np.minimum(asked, 1 - asked)
    if share.uses is not None:  # A sum may be asked to be 0, and still have noise about it.
        sides = [abs(side) for side in (least, most) if math.isfinite(side)]
        distances = np.full(len(means), max(min(sides) / share.scale, _MARGIN))
    margins = (np.minimum(_MARGIN, _RELATIVE_MARGIN * distances) + _SAME_SHARE) * share.scale

    def noise(moment: int) -> float:
        return half_width(by_batch[..., moment], 1 - (1 - CONFIDENCE) / len(means))

    excess = shortfalls - margins / 2  # or a slight bias would fail at one step of many
    doubtful = np.flatnonzero(shortfalls > margins).tolist()
    met = all(excess[moment] <= noise(moment) < math.inf for moment in doubtful)
    worst = int(shortfalls.argmax())
    return Attainment(float(means[worst]), noise(worst), 0.0 if met else float(shortfalls[worst]))


def target_notes(problem: Problem) -> list[str]:
    """What to print below the shares achieved."""
    if not problem.shares:
        return []
    timed = not problem.criterion.long_run or seasons_of(problem) > 1
    worst = " The share shown is that of the worst step." * timed
    aims = [f"{share.title} asks for {share.aim}." for share in problem.shares]
    return [*aims, f"A target holds on average, and not in every run or step.{worst}"]
