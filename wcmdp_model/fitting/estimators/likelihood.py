"""The likelihood of pairs of readings at any gaps, and its maximum, for a batch of models at once.

The time between two readings is a *span*, cut into legs of one action each.

Time is counted in *ticks*. On the grid a tick is a step. Off it, a tick is about a millionth of
the usual gap, so that a tick's chances I + Q · tick stand for the rates Q of continuous time.

The maximum is found by EM, where

    expected moves from i to j under a = P_a[i, j] · ∂ log likelihood / ∂ P_a[i, j]

Each round replaces the chances by the shares of the expected moves, plus the prior's. Rounds are
extrapolated by SQUAREM (Varadhan and Roland, 2008), on the square roots of the chances, which keeps
them positive. A chance that starts at 0 stays 0, and that is how a move is forbidden.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Bools, Floats, Ints, joint_codes, members, offsets, owners
from ...support.presentation.display import Progress
from ..records.history import EITHER, Pairs

_TICK_BITS = 20
_SHORTEST_USUAL = 2.0**-10  # steps
_NO_EITHERS = np.zeros((0, 0), bool)
_MANY = 20_000  # pairs, beyond which lengths off the grid are rounded enough to merge
_FINE_BITS, _COARSE_BITS = 16, 7  # a length moves by at most 2 ** -bits of itself
_LEAST_CHANCE = 1e-200
_MOST_ROUNDS = 1000
_SETTLED = 1e-7  # gain in log likelihood in one round
_RELATIVE_NOISE = 1e-10  # of the log likelihood itself
_CELLS = (1, 2, 3)


class Spans(NamedTuple):
    """One entry for each distinct pair of readings, sorted by model."""

    model: Ints
    start: Ints
    end: Ints
    entry: Ints  # the action of one last tick that enters an exact `end`, or -1
    weight: Floats  # how many pairs are like this one
    first_leg: Ints  # offsets into the next two
    leg_action: Ints
    leg_ticks: Ints
    ticks_per_step: int
    complete: bool  # whether no move is hidden: an arm stays until a span's last tick
    eithers: Bools  # [reading, state], for the legs that are such a reading and no action

    def take(self, kept: Ints) -> "Spans":
        """The spans at those positions, with their legs."""
        legs = members(self.first_leg, kept)
        return self._replace(
            **{name: getattr(self, name)[kept] for name in self._fields[:5]},
            first_leg=offsets(np.diff(self.first_leg)[kept]),
            leg_action=self.leg_action[legs],
            leg_ticks=self.leg_ticks[legs],
        )


def spans_of(
    pairs: Pairs,
    model: Ints,
    idle: int,
    exact: Ints,
    watched: bool = False,
    eithers: Bools = _NO_EITHERS,
    weights: Floats | None = None,
    undated: Bools | None = None,
) -> Spans:
    """`model` says which model each pair belongs to. `exact` lists the states with exact dates.

    If the arms were `watched`, every change has its exact date, and time is always continuous.
    The exceptions are the `undated` pairs, whose change came at some time within them.
    """
    on_grid = not watched and bool((pairs.gap == np.rint(pairs.gap)).all())
    complete = watched or bool((pairs.gap == 1).all() and not len(eithers))
    if undated is not None:
        complete, exact = False, np.unique(pairs.end)
    usual = max(np.median(pairs.gap), _SHORTEST_USUAL)
    ticks_per_step = 1 if on_grid else 2 ** max(1, _TICK_BITS - int(np.log2(usual)))
    first_leg, action, steps = _legs(pairs, idle, on_grid)
    if not on_grid:
        steps = _rounded(steps, _FINE_BITS if len(model) <= _MANY else _COARSE_BITS)
    ticks = np.rint(steps * ticks_per_step).clip(1, 2**62).astype(np.int64)
    last = first_leg[1:] - 1
    entered = np.isin(pairs.end, exact) & (pairs.start != pairs.end) & (not complete)
    if undated is not None:
        entered &= ~undated
    if on_grid:
        ticks[last[entered]] -= 1
    entry = np.where(entered, action[last], -1)
    model, start, end = (column.astype(np.int64) for column in (model, pairs.start, pairs.end))
    legs = first_leg, action, ticks
    weights = np.ones(len(model)) if weights is None else weights
    return _merged(
        Spans(model, start, end, entry, weights, *legs, ticks_per_step, complete, eithers)
    )


def _known_moves(spans: Spans, shape: tuple[int, ...]) -> Floats:
    """The ticks of `complete` spans, by [model, action, state, next]."""
    span, last = owners(spans.first_leg), spans.first_leg[1:] - 1
    stays = spans.leg_ticks.astype(float)
    stays[last] -= 1
    here = spans.start[span]
    cells = [
        np.ravel_multi_index((spans.model[span], spans.leg_action, here, here), shape),
        np.ravel_multi_index((spans.model, spans.leg_action[last], spans.start, spans.end), shape),
    ]
    ticks = np.append(stays * spans.weight[span], spans.weight)
    return np.bincount(np.concatenate(cells), ticks, math.prod(shape)).reshape(shape).astype(float)


def _merged(spans: Spans) -> Spans:
    """Equal spans as one, with the sum of their weights."""
    key = joint_codes(spans.model, spans.start, spans.end + 1, spans.entry + 1)
    leg = joint_codes(spans.leg_action - spans.leg_action.min(), pd.factorize(spans.leg_ticks)[0])
    going, position, used = np.arange(len(key)), spans.first_leg[:-1], len(key)
    while len(going):
        key[going] = used + joint_codes(key[going], leg[position])
        more = position + 1 < spans.first_leg[going + 1]
        going, position, used = going[more], position[more] + 1, used + len(going)
    key = joint_codes(key)
    weight = np.bincount(key, spans.weight).astype(float)
    sample = np.empty(len(weight), np.int64)
    sample[key] = np.arange(len(key))
    order = np.argsort(spans.model[sample], kind="stable")
    return spans.take(sample[order])._replace(weight=weight[order])


def _legs(pairs: Pairs, idle: int, on_grid: bool) -> tuple[Ints, Ints, Floats]:
    """An action lasts one step, or until the next action or reading. The rest is idle."""
    pair = owners(pairs.first_event)
    first_leg = np.arange(len(pairs.gap) + 1) + 2 * pairs.first_event
    acting = pair + 2 * np.arange(len(pair)) + 1
    at = np.floor(pairs.event_at) if on_grid else pairs.event_at
    until = np.empty(first_leg[-1])
    until[first_leg[1:] - 1] = pairs.gap
    until[acting - 1] = at
    until[acting] = np.minimum(at + (pairs.event_action >= 0), until[acting + 1])
    steps = np.diff(until, prepend=0)
    steps[first_leg[:-1]] = until[first_leg[:-1]]
    action = np.full(len(steps), idle)
    action[acting] = pairs.event_action
    lasting = (steps > 0) | (action <= EITHER)
    return offsets(lasting)[first_leg], action[lasting], steps[lasting]


def _rounded(lengths: Floats, bits: int) -> Floats:
    fraction, exponent = np.frexp(lengths)
    rounded: Floats = np.ldexp(np.rint(fraction * 2**bits), exponent - bits)
    return rounded


def likelihood(chances: Floats, spans: Spans) -> tuple[Floats, Floats]:
    """Each model's log likelihood, and its gradient in `chances[model, action, state, next]`.

    `chances` are those of one tick. The entry to an exact state counts as a density, per step.
    """
    if spans.complete:
        moves, chances = _known_moves(spans, chances.shape), chances.clip(_LEAST_CHANCE)
        return np.einsum("masn,masn->m", moves, np.log(chances)), moves / chances
    from .products import add_models  # which loads Numba

    n_models, n_actions, n, _ = chances.shape
    actions = spans.leg_action
    if len(spans.eithers):  # such a reading is a diagonal matrix, which drops the other states
        filters = np.eye(n) * spans.eithers[:, None]
        chances = np.hstack([chances, np.broadcast_to(filters, (n_models, *filters.shape))])
        actions = np.where(actions <= EITHER, n_actions + EITHER - actions, actions)
    logs, gradient = np.zeros(n_models), np.zeros(chances.shape)
    first_span = np.searchsorted(spans.model, np.arange(n_models + 1))
    levels = max(1, int(spans.leg_ticks.max(initial=1)).bit_length())
    longest = levels * int(np.diff(spans.first_leg).max(initial=1))
    ends, legs = spans[1:5], (spans.first_leg, actions, spans.leg_ticks)
    chances = np.ascontiguousarray(chances)
    add_models(chances, first_span, *ends, *legs, levels, longest, logs, gradient)
    entries = np.bincount(spans.model, spans.weight * (spans.entry >= 0), n_models)
    return logs + entries * np.log(spans.ticks_per_step), gradient[:, :n_actions]


def expected_moves(chances: Floats, spans: Spans) -> Floats:
    """In ticks, by [model, action, state, next]."""
    if spans.complete:
        return _known_moves(spans, chances.shape)
    return chances * likelihood(chances, spans)[1]


def per_step(chances: Floats, spans: Spans) -> Floats:
    """The chances of a whole step, from those of a tick."""
    step = np.linalg.matrix_power(chances, spans.ticks_per_step)
    return np.asarray(step / step.sum(-1, keepdims=True))


class Maximum(NamedTuple):
    chances: Floats  # [model, action, state, next], of one tick
    moves: Floats  # expected, in the same shape
    log_likelihood: Floats  # by model, without the prior
    settled: bool


def maximise(chances: Floats, spans: Spans, prior_moves: Floats | float = 0.0) -> Maximum:
    """Climb from `chances`. `prior_moves` are added to the expected moves."""

    def improve(old: Floats) -> tuple[Floats, Floats]:
        logs, gradient = likelihood(old, spans)
        score = logs + (prior_moves * np.log(old.clip(1e-300))).sum(_CELLS)
        return _shares(old * gradient + prior_moves, old), score

    reach, before, settled = np.ones(len(chances)), np.full(len(chances), -np.inf), False
    with Progress("Fitting") as progress:
        for done in range(_MOST_ROUNDS):
            once, score = improve(chances)
            if settled := bool((score - before < _SETTLED + _RELATIVE_NOISE * abs(score)).all()):
                chances = once
                break
            twice, plain_score = improve(once)
            leap, leap_score = improve(_extrapolated(chances, once, twice, reach))
            better = leap_score >= plain_score
            chances = np.where(better[:, None, None, None], leap, twice)
            reach, before = np.where(better, 2 * reach, reach / 4).clip(1, 1e4), score
            progress.advance(text=f"Fitting: round {done + 1}, log likelihood {score.sum():,.2f}")
    logs, gradient = likelihood(chances, spans)
    return Maximum(chances, chances * gradient, logs, settled)


def _extrapolated(start: Floats, once: Floats, twice: Floats, reach: Floats) -> Floats:
    first, second, third = np.sqrt(start), np.sqrt(once), np.sqrt(twice)
    change, bend = second - first, third - 2 * second + first
    ratio = (change**2).sum(_CELLS) / (bend**2).sum(_CELLS).clip(1e-200)
    length = np.sqrt(ratio).clip(1, reach)[:, None, None, None]
    return _shares((first + 2 * length * change + length**2 * bend) ** 2, twice)


def _shares(moves: Floats, otherwise: Floats) -> Floats:
    totals = moves.sum(-1, keepdims=True)
    return np.asarray(np.divide(moves, totals, out=otherwise.copy(), where=totals > 1e-200))
