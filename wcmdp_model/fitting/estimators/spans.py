"""The time between two readings, cut into legs of one action each, with equal pairs merged.

Time is counted in *ticks*. On the grid a tick is a step. Off it, a tick is about a millionth of
the usual gap, so that a tick's chances I + Q · tick stand for the rates Q of continuous time.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Bools, Floats, Ints, members, offsets, owners
from ...support.codes import joint_codes
from ..records.pairs import EITHER, Pairs

_TICK_BITS = 20
_SHORTEST_USUAL = 2.0**-10  # steps
_NO_EITHERS = np.zeros((0, 0), bool)
_MANY = 20_000  # pairs, beyond which lengths off the grid are rounded enough to merge
_FINE_BITS, _COARSE_BITS = 16, 7  # a length moves by at most 2 ** -bits of itself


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
    ends = (model, pairs.start, pairs.end, np.where(entered, action[last], -1))
    legs = first_leg, action, ticks
    weights = np.ones(len(model)) if weights is None else weights
    return merged(Spans(*ends, weights, *legs, ticks_per_step, complete, eithers))


def known_moves(spans: Spans, shape: tuple[int, ...]) -> Floats:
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


def merged(spans: Spans) -> Spans:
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
    kept = sample[order]
    legs = members(spans.first_leg, kept)
    model, start, end, entry = (column[kept].astype(np.int64) for column in spans[:4])
    return Spans(
        *(model, start, end, entry, weight[order]),
        offsets(np.diff(spans.first_leg)[kept]),
        spans.leg_action[legs],
        spans.leg_ticks[legs],
        spans.ticks_per_step,
        spans.complete,
        spans.eithers,
    )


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
