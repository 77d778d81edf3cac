"""Find the prices of a sharded model, and certify them part by part."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.answers import Answer, Certified
from ..compiled.limits import room_for
from ..errors import SolverError
from ..plugins import POLISHER
from ..pricing import Approach, Search
from ..solution import Solution
from ..solving.certificate.certify import tightened
from ..solving.certificate.proof import TOLERANCE, relative_gap
from ..support.arrays import Floats, frozen, spread
from ..support.presentation.progress import Progress
from .part import Part
from .pricing import RemoteLongRun, RemoteSteps, Whole

_THINNING, _LEAST_SAMPLE, _SAMPLE_GAP = 16, 150, 1e-3
_SMOOTH_GAP, _SMOOTH_ENOUGH, _SMOOTH_GROUPS = 2e-9, 1e-7, 16
_MOST_ROUNDS = 5_000


class Bounds(NamedTuple):
    """One part's share of the certificate. Its values are per arm."""

    primal: float
    dual: float  # the arms' own optimum at the prices, without the worth of the limits
    size: float
    usage: Floats  # [node, budget] totals


def solve(whole: Whole) -> tuple[list[Any], Floats, float, float]:
    """Futures of the parts' solutions; the prices by [node, budget]; the bound; and its gap."""
    with Progress("Solving on the cluster") as bar:
        rounds = itertools.count(1)

        def tick(gap: float) -> None:
            bar.advance(
                0, f"Solving on the cluster: round {(number := next(rounds))}, gap {gap:.0e}"
            )
            if number > _MOST_ROUNDS:
                raise SolverError("The sharded solve made no progress, so there is no bound.")

        prices, answers = (_long_run if whole.ledger.problem.steady else _by_steps)(whole, tick)
        solved = whole.cluster.start(_certified, answers)
        prices = (
            prices.reshape(whole.ledger.stage_limits.shape) / whole.ledger.graph.weights[:, None]
        )
        return solved, prices, *_conclusion(whole, prices, whole.cluster.replies(solved))


def _long_run(whole: Whole, tick: Callable[[float], None]) -> tuple[Floats, list[Any]]:
    prices = None
    for stride in _strides(whole):
        pricing = RemoteLongRun(whole, stride, _groups(whole))
        prices, mix = _search(whole, pricing, prices, stride, tick)
    assert prices is not None
    return prices, pricing.answers(prices, mix)


def _by_steps(whole: Whole, tick: Callable[[float], None]) -> tuple[Floats, list[Any]]:
    """Newton's method on smoothed plans, and the master LP if that stalls."""
    limits, start = _limits(whole), None
    attempts = Approach.schedules(len(limits), whole.ledger.criterion.discount)
    for taper, patience in attempts if len(limits) else ():
        prices, softness = np.zeros(len(limits)), whole.reward_scale / 4
        for stride in _strides(whole):
            steps, wanted = RemoteSteps(whole, stride, _SMOOTH_GROUPS, taper), _SMOOTH_GAP
            approach = Approach(steps, limits, tick)
            point = approach.run(prices, softness, _SAMPLE_GAP if stride > 1 else wanted, patience)
            prices, softness = point.prices, point.softness
        start = approach.cleaned(point) * steps.weights
        if point.gap <= _SMOOTH_ENOUGH:
            return start, steps.mixed(start, [(prices, softness, np.ones(steps.n_groups))])
    steps = RemoteSteps(whole, 1, _groups(whole))
    prices, mix = _search(whole, steps, start, 1, tick)
    return prices, steps.answers(prices, mix)


def _search(
    whole: Whole,
    pricing: RemoteLongRun | RemoteSteps,
    start: Floats | None,
    stride: int,
    tick: Callable[[float], None],
) -> tuple[Floats, Floats]:
    sizes = np.outer(whole.ledger.graph.weights, whole.reward_scale / whole.cost_scales).ravel()
    search = Search(pricing, _limits(whole), np.full(len(sizes), np.inf), sizes, tick)
    return search.run(start, _SAMPLE_GAP) if stride > 1 else search.run(start)


def _limits(whole: Whole) -> Floats:
    return np.minimum(whole.ledger.stage_limits / whole.n_arms, 2 * whole.cost_scales).ravel()


def _groups(whole: Whole) -> int:
    """They do not grow with the arms, so neither does a round's traffic."""
    return min(max(8 * whole.ledger.stage_limits.size, 32), 256)


def _strides(whole: Whole) -> list[int]:
    """Of growing samples of the types, each of which gives the next a start near its optimum."""
    strides, types = [1], sum(own.types for own in whole.outlines)
    while types // (strides[0] * _THINNING) >= _LEAST_SAMPLE:
        strides.insert(0, strides[0] * _THINNING)
    return strides


def _certified(part: Part, answer: Answer) -> tuple[Solution, Bounds]:
    """At the right prices, a part's answer is optimal for limits that are just what it uses."""
    model, flat = part.model, part.model.flat
    arms = spread(flat.counts, flat.first_row[flat.first_state])
    used = np.atleast_2d(answer.frequencies) @ (arms[:, None] * flat.costs)
    limits = used * (1 + 1e-11) + 1e-14 * model.stage_limits  # never 0, which would forbid actions
    try:
        proof = tightened(model.problem.with_node_limits(limits), answer)
    except SolverError as error:
        raise SolverError(f"{part.name} has a wrong answer: {error}.") from None
    primal, dual = proof.primal, float(proof.dual_bounds @ flat.counts) / flat.n_arms
    frequencies, prices, usage = map(frozen, (primal.frequencies, proof.prices, primal.usage))
    solution = Solution(
        model, POLISHER, Certified(frequencies, prices, usage, primal.value, proof.gap)
    )
    return solution, Bounds(primal.value, dual, primal.size, primal.usage)


def _conclusion(whole: Whole, prices: Floats, parts: list[Bounds]) -> tuple[float, float]:
    """Weak duality for the whole. What is overspent is charged as if that share of arms idled."""
    limits, weights = whole.ledger.stage_limits, whole.ledger.graph.weights
    primal, dual, size = whole.shares @ np.array([own[:3] for own in parts])
    usage = np.sum([own.usage for own in parts], axis=0)
    rent = float(weights @ (prices * limits).sum(axis=1)) / whole.n_arms
    over = np.divide(usage - limits, usage, np.zeros_like(usage), where=usage > room_for(limits))
    primal -= (size + rent) * (weights @ over.max(axis=1, initial=0)) / weights.sum()
    if not (gap := relative_gap(primal, dual + rent, size + rent)) <= TOLERANCE:
        raise SolverError(
            f"The sharded solve gave a wrong answer: its duality gap is {gap:.2g}, beyond "
            f"{TOLERANCE:g}. Solve the whole as one Model, if it fits."
        )
    return float(max(primal, dual + rent)), gap
