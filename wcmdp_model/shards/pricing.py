"""The decomposition's pricing, on the workers: prices go out, and totals come back."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..compiled.answers import Answer
from ..model import Model
from ..pricing import LongRunPricing, PricedArms, PricedSteps, Response
from ..pricing.induction import spreads_of
from ..support.arrays import Floats, Ints
from .cluster import Cluster
from .part import Outline, Part

Mix: TypeAlias = Sequence[tuple[Floats, float, Floats]]  # prices, temperature, the groups' weights


class Whole(NamedTuple):
    """What the client knows of the whole model. `ledger` has its budgets and graph, but no arms."""

    cluster: Cluster
    ledger: Model
    outlines: Sequence[Outline]

    @property
    def n_arms(self) -> int:
        return sum(own.arms for own in self.outlines)

    @property
    def shares(self) -> Floats:
        return np.asarray(np.array([own.arms for own in self.outlines]) / self.n_arms)

    @property
    def reward_scale(self) -> float:
        return float(self.shares @ [own.reward_scale for own in self.outlines])

    @property
    def cost_scales(self) -> Floats:
        names = self.ledger.problem.names
        largest = [max(own.largest_costs.get(name, 0) for own in self.outlines) for name in names]
        return np.array([cost or 1 for cost in largest], float)


class _Remote:
    """Every `stride`-th type of each part, dealt into about `groups` groups in all."""

    def __init__(self, whole: Whole, stride: int, groups: int) -> None:
        each = -(-groups // len(whole.outlines))
        self._sizes = [min(each, len(range(0, own.types, stride))) for own in whole.outlines]
        self._cluster, self._shares, self._stride = whole.cluster, whole.shares, stride
        self._states: list[Any] = [None] * len(self._sizes)
        self.n_groups, self.n_rounds = sum(self._sizes), 0

    def _round(self, task: Any, **shared: Any) -> list[Any]:
        own = self._states, self._sizes
        self._states = self._cluster.start(task, *own, stride=self._stride, **shared)
        return self._cluster.replies(self._states)

    def _stacked(self, totals: Sequence[Floats]) -> Floats:
        return np.vstack([share * own for share, own in zip(self._shares, totals, strict=True)])

    def _by_part(self, by_group: Floats) -> list[Floats]:
        return np.split(by_group, list(itertools.accumulate(self._sizes))[:-1], axis=-1)


class RemoteLongRun(_Remote):
    """A `PricingProblem`."""

    exact = False

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        replies = self._round(_columns, prices=prices.copy(), scale=scale, exactly=exactly)
        self.exact, self.n_rounds = all(exact for _, exact in replies), self.n_rounds + 1
        return self._stacked([columns for columns, _ in replies])

    def answers(self, prices: Floats, mix: Floats) -> list[Any]:
        return self._cluster.start(
            _long_run_answer, self._states, self._by_part(mix), prices=prices
        )


def _columns(
    part: Part, before: Any, groups: int, stride: int, prices: Floats, scale: float, exactly: bool
) -> tuple[LongRunPricing, tuple[Floats, bool]]:
    flat = part.model.flat
    if before is None:
        pricing = LongRunPricing(flat, PricedArms(flat, 1), _types(part, stride), groups)
    else:
        pricing = before[0].copy()
    return pricing, (pricing.columns(prices, scale, exactly), pricing.exact)


def _long_run_answer(_: Part, last: Any, mix: Floats, prices: Floats) -> Answer:
    frequencies, bias = last[0].copy().answer(mix)
    return Answer(frequencies, prices, bias)


class RemoteSteps(_Remote):
    """Stands in for `PricedSteps`, and is a `PricingProblem` too."""

    exact = True

    def __init__(self, whole: Whole, stride: int, groups: int, taper: float = 0.0) -> None:
        super().__init__(whole, stride, groups)
        graph, budgets = whole.ledger.graph, len(whole.ledger.budgets)
        self._taper, self._rounds = taper, list[Floats]()
        self.weights = np.repeat(graph.weights, budgets)
        self.costs = np.tile(whole.cost_scales, graph.size)
        self.spreads = np.repeat(spreads_of(graph, taper), budgets)

    def respond(self, prices: Floats, softness: float = 0.0) -> Response:
        replies = self._round(_response, prices=prices, softness=softness, taper=self._taper)
        totals, values, curvatures = zip(*replies, strict=True)
        curvature = np.tensordot(self._shares, np.array(curvatures), 1)
        return Response(self._stacked(totals), float(self._shares @ np.array(values)), curvature)

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        self._rounds.append(prices / self.weights)
        self.n_rounds += 1
        return self.respond(self._rounds[-1]).totals

    def answers(self, prices: Floats, mix: Floats) -> list[Any]:
        """For the master's `mix` of the rounds so far."""
        used = [(past, 0.0, own) for past, own in zip(self._rounds, mix, strict=True) if own.any()]
        return self.mixed(prices, used)

    def mixed(self, prices: Floats, mix: Mix) -> list[Any]:
        """`prices` are discounted to the start."""
        weights = self._by_part(np.array([own for *_, own in mix]))
        plans = [(past, softness) for past, softness, _ in mix]
        return self._cluster.start(_answer, weights, plans=plans, prices=prices, taper=self._taper)


def _steps(part: Part, stride: int, groups: int, taper: float) -> PricedSteps:
    model = part.model
    steps = PricedSteps(model.flat, model.criterion, _types(part, stride), groups, 1, model.graph)
    steps.taper(taper)
    return steps


def _response(
    part: Part, before: Any, groups: int, stride: int, prices: Floats, softness: float, taper: float
) -> tuple[PricedSteps, Response]:
    steps = _steps(part, stride, groups, taper) if before is None else before[0].copy()
    return steps, steps.respond(prices, softness)


def _answer(
    part: Part, weights: Floats, plans: list[tuple[Floats, float]], prices: Floats, taper: float
) -> Answer:
    model, steps = part.model, _steps(part, 1, weights.shape[1], taper)
    frequencies = np.zeros((model.graph.size, len(model.flat.rewards)))
    for (past, softness), own in zip(plans, weights, strict=True):
        if own.any():
            steps.add_frequencies(past, softness, own, frequencies)
    return Answer(frequencies, prices.reshape(model.stage_limits.shape))


def _types(part: Part, stride: int) -> Ints:
    return np.arange(0, part.model.flat.n_types, stride)
