"""The share that a run achieves for each target, and whether that meets it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiled.shares import Share
from ..support.arrays import Floats
from ..support.presentation.text import quoted
from .events import Step
from .protocol import Protocol
from .statistics import CONFIDENCE, half_width

if TYPE_CHECKING:
    from ..model import Model

_MARGIN = 0.01  # a shortfall that is negligible
_RELATIVE_MARGIN = 0.1  # of the distance from 0 or 1, so that a rare event is judged more finely
_SAME_SHARE = 1e-9


class Attainment(NamedTuple):
    share: float  # at the worst step, where there are steps
    noise: float  # half its 95% interval, widened for the number of steps judged
    shortfall: float  # of a target that is missed, and else 0


def shape_of_shares(model: Model, protocol: Protocol, replications: int) -> tuple[int, int, int]:
    """[batch, moment, target]. A total has each step, and the end. The long run has each season."""
    moments = _seasons(model) if protocol.criterion.long_run else protocol.steps + 1
    return replications * protocol.batches, moments, len(model.shares)


def _seasons(model: Model) -> int:
    return 1 if model.graph.chain.is_random else len(model.graph.chain.moves)


class ShareMeter:
    """An observer that measures each target's share in some replications."""

    def __init__(self, model: Model, protocol: Protocol, replications: range) -> None:
        self._model, self._protocol, self._first = model, protocol, replications.start
        self._counts = np.zeros(shape_of_shares(model, protocol, len(replications)))
        self._steps = np.zeros(self._counts.shape[:2])
        self._batch_ends = protocol.warmup + np.cumsum(protocol.slice_sizes.sum(axis=1))
        self._amounts = [share.amounts(model.flat) for share in model.shares]

    def __call__(self, step: Step) -> None:
        from ..acting.referee import checked_rows

        model, protocol = self._model, self._protocol
        if step.t < protocol.warmup:
            return
        batch = int(self._batch_ends.searchsorted(step.t, "right"))
        batch += (step.replication - self._first) * protocol.batches
        counts = self._counts[batch]
        moment = step.t % len(counts) if protocol.criterion.long_run else step.t
        self._steps[batch, moment] += 1
        rows = checked_rows(model.flat, step.states, step.actions)
        for place, share in enumerate(model.shares):
            counts[moment, place] += self._amounts[place][rows].sum()
            if step.t + 1 == model.horizon and share.states is not None:
                ending = share.states[model.flat.arm_offsets + step.next_states]
                counts[-1, place] = ending @ share.type_weights[model.flat.arm_types]

    def shares(self) -> Floats:
        """[batch, moment, target]. A batch too short for some season takes the others' mean."""
        arms = [share.arms(self._model.flat) for share in self._model.shares]
        steps = self._steps[..., None]
        usual = self._counts.sum(axis=0) / steps.sum(axis=0).clip(1)
        seen = (steps > 0) | (not self._protocol.criterion.long_run)
        shares: Floats = np.where(seen, self._counts / steps.clip(1), usual) / arms
        return shares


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

    least = -math.inf if share.at_least is None else share.at_least
    most = math.inf if share.at_most is None else share.at_most
    shortfalls = np.maximum(least - means, means - most)
    asked = np.where(means < least, least, most).clip(0, 1)
    margins = np.minimum(_MARGIN, _RELATIVE_MARGIN * np.minimum(asked, 1 - asked)) + _SAME_SHARE

    def noise(moment: int) -> float:
        return half_width(by_batch[..., moment], 1 - (1 - CONFIDENCE) / len(means))

    excess = shortfalls - margins / 2  # or a slight bias would fail at one step of many
    doubtful = np.flatnonzero(shortfalls > margins).tolist()
    met = all(excess[moment] <= noise(moment) < math.inf for moment in doubtful)
    worst = int(shortfalls.argmax())
    return Attainment(float(means[worst]), noise(worst), 0.0 if met else float(shortfalls[worst]))


def target_notes(model: Model) -> list[str]:
    """What to print below the shares achieved."""
    if not model.targets:
        return []
    timed = not model.criterion.long_run or _seasons(model) > 1
    worst = " The share shown is that of the worst step." * timed
    aims = [f"Target {quoted(share.name)} asks for {share.aim}." for share in model.shares]
    return [*aims, f"A target holds on average, and not in every run or step.{worst}"]
