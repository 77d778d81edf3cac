"""The parts on their workers, and the oracle that prices them there.

Dask recovers from a lost worker by running again the tasks whose results it held. So every task is
a pure function of its part and of earlier results, and nothing is changed in place.
"""

from __future__ import annotations

import functools
import itertools
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..errors import WcmdpError, WcmdpWarning
from ..pricing import LongRunPricing, PricedSteps, Response
from ..pricing.dual import LocalOracle, sample_size
from ..pricing.induction import Plan, spreads_of
from ..support.arrays import Floats
from .part import Shard, Sizes


@attrs.frozen
class Cluster:
    """`parts` are futures. So are the lists that `start` gives, with one for each part."""

    client: Any
    parts: Sequence[Any]
    names: Sequence[str]

    @classmethod
    def of(cls, client: Any, loaders: Mapping[str, Callable[[], Any]]) -> Cluster:
        """Deal the parts out to the workers. Each has a name, and a task that makes it."""
        homes = itertools.cycle(sorted(client.nthreads()))
        futures = []
        for loader in loaders.values():
            home = next(homes, None)
            placing = {"workers": home, "allow_other_workers": True} if home else {}
            futures.append(client.submit(loader, pure=False, **placing))
        return cls(client, futures, list(loaders))

    def warn_if_empty(self) -> None:
        """An adaptive cluster starts workers once it has tasks, so having none is no error."""
        if not self.client.nthreads():
            message = "The Dask cluster has no workers, so the model waits until one joins."
            warnings.warn(message, WcmdpWarning, stacklevel=3)

    def start(self, task: Callable[..., Any], *by_part: Iterable[Any], **shared: Any) -> list[Any]:
        """Futures of `task(part, *items, **shared)`, with each part's items from `by_part`."""
        bound = functools.partial(task, **shared)
        return list(self.client.map(bound, self.parts, *map(list, by_part), pure=False))

    def run(self, task: Callable[..., Any], *by_part: Iterable[Any], **shared: Any) -> list[Any]:
        return self.results(self.start(task, *by_part, **shared))

    def replies(self, pairs: Sequence[Any]) -> list[Any]:
        """The second of each pair. The first is a state, and stays on its worker."""
        return self.results(self.client.map(operator.itemgetter(1), pairs, pure=False))

    def results(self, futures: Sequence[Any]) -> list[Any]:
        """Wait for each part's future, and give their values."""
        from distributed import KilledWorker

        try:
            return list(self.client.gather(futures))
        except KilledWorker as error:
            pairs = zip(self.names, futures, strict=True)
            lost = next(name for name, future in pairs if future.status == "error")
            raise WcmdpError(
                f"{lost} was lost: every worker that ran it died, so Dask gave up. Give the "
                "workers more memory, cut the part smaller, or look in their logs for a crash."
            ) from error


class Whole(NamedTuple):
    """What the client knows. `ledger` has the whole model's graph and limits, and one idle arm."""

    cluster: Cluster
    ledger: Shard
    sizes: Sequence[Sizes]

    @property
    def n_arms(self) -> int:
        return sum(part.arms for part in self.sizes)

    @property
    def shares(self) -> Floats:
        """Each part's share of the arms."""
        return np.asarray(np.array([part.arms for part in self.sizes]) / self.n_arms)

    @property
    def reward_scale(self) -> float:
        return float(self.shares @ [part.reward_scale for part in self.sizes])

    @property
    def least_reward(self) -> float:
        """What every policy earns per arm at the least, after its overtime."""
        return float(self.shares @ [part.least_reward for part in self.sizes])


def largest(by_part: Iterable[Floats]) -> Floats:
    """Each column's largest cost over the parts, or 1 if it has none."""
    costs = np.max(list(by_part), axis=0)
    return np.where(costs > 0, costs, 1.0)


class ClusterOracle:
    """The dual driver's `Oracle`, on the workers: prices go out, and totals come back."""

    def __init__(self, whole: Whole) -> None:
        self._whole, self.n_arms = whole, whole.n_arms
        self.n_types = sum(part.types for part in whole.sizes)
        self.reward_scale = whole.reward_scale
        self.cost_scales = largest(part.priced_costs for part in whole.sizes)

    def long_run(self, thinning: int, n_groups: int) -> _LongRun:
        return _LongRun(self._whole, thinning, n_groups)

    def steps(self, thinning: int, n_groups: int, taper: float) -> _Steps:
        return _Steps(self._whole, thinning, n_groups, taper, self.cost_scales)


class _Remote:
    """Stands in for what each part's own oracle gives, with about `n_groups` groups in all."""

    def __init__(self, whole: Whole, thinning: int, n_groups: int) -> None:
        each = -(-n_groups // len(whole.sizes))
        self._groups = [min(each, sample_size(part.types, thinning)) for part in whole.sizes]
        self._cluster, self._shares, self._thinning = whole.cluster, whole.shares, thinning
        self._states: list[Any] = [None] * len(self._groups)
        self.n_groups, self.n_rounds = sum(self._groups), 0

    def _round(self, task: Callable[..., Any], **shared: Any) -> list[Any]:
        by_part = self._states, self._groups
        self._states = self._cluster.start(task, *by_part, thinning=self._thinning, **shared)
        self.n_rounds += 1
        return self._cluster.replies(self._states)

    def _stacked(self, totals: Sequence[Floats]) -> Floats:
        return np.vstack([share * part for share, part in zip(self._shares, totals, strict=True)])

    def _by_part(self, by_group: Floats) -> list[Floats]:
        return np.split(by_group, np.cumsum(self._groups)[:-1], axis=-1)


class _LongRun(_Remote):
    exact = False

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        replies = self._round(_columns, prices=prices.copy(), scale=scale, exactly=exactly)
        self.exact = all(exact for _, exact in replies)
        return self._stacked([columns for columns, _ in replies])

    def answer(self, mix: Floats) -> list[Any]:
        return self._cluster.start(_answer, self._states, self._by_part(mix))


class _Steps(_Remote):
    def __init__(
        self, whole: Whole, thinning: int, n_groups: int, taper: float, costs: Floats
    ) -> None:
        super().__init__(whole, thinning, n_groups)
        graph, self._taper = whole.ledger.priced.graph, taper
        self.weights, self.costs = np.repeat(graph.weights, len(costs)), np.tile(costs, graph.size)
        self.spreads = np.repeat(spreads_of(graph, taper), len(costs))

    def respond(self, prices: Floats, softness: float = 0.0) -> Response:
        replies = self._round(_response, prices=prices, softness=softness, taper=self._taper)
        totals, values, curvatures = zip(*replies, strict=True)
        curvature = np.tensordot(self._shares, np.array(curvatures), 1)
        return Response(self._stacked(totals), float(self._shares @ np.array(values)), curvature)

    def mixed(self, plans: Sequence[Plan]) -> list[Any]:
        weights = self._by_part(np.array([plan.weights for plan in plans]))
        return self._cluster.start(_mixed, weights, plans=plans, taper=self._taper)


def _oracle(part: Shard) -> LocalOracle:
    return LocalOracle(part.priced.flat, part.priced.graph, workers=1)


def _columns(
    part: Shard, last: Any, groups: int, thinning: int, prices: Floats, scale: float, exactly: bool
) -> tuple[LongRunPricing, tuple[Floats, bool]]:
    pricing = _oracle(part).long_run(thinning, groups) if last is None else last[0].copy()
    return pricing, (pricing.columns(prices, scale, exactly), pricing.exact)


def _answer(_: Shard, last: Any, mix: Floats) -> Any:
    return last[0].copy().answer(mix)


def _response(
    part: Shard,
    last: Any,
    groups: int,
    thinning: int,
    prices: Floats,
    softness: float,
    taper: float,
) -> tuple[PricedSteps, Response]:
    steps = _oracle(part).steps(thinning, groups, taper) if last is None else last[0].copy()
    return steps, steps.respond(prices, softness)


def _mixed(part: Shard, weights: Floats, plans: Sequence[Plan], taper: float) -> Any:
    mine = (plan._replace(weights=groups) for plan, groups in zip(plans, weights, strict=True))
    return _oracle(part).steps(1, weights.shape[1], taper).mixed(mine)
