"""Forecast the rest of a log from a fit to its start.

The arms are those that were read both by the origin and after it. Each is carried from its last
reading by the origin to its latest reading by a later period, so the forecast and the log speak of
the same arms at the same times. An arm in a state that none leaves counts as read at every period.

At each step, an action is taken in each state as often as the log shows. Replaying each arm's own
actions would not do: they answered its real states, and not those of the forecast.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..compiled.evidence import Evidence
from ..errors import WcmdpError
from ..support.arrays import Bools, Floats, Ints, first_rows, joint_codes, owners
from ..support.memory import require_memory
from ..support.presentation.display import percent
from ..support.presentation.text import quoted
from .estimators.estimate import estimate
from .estimators.log_linear import row_starts, row_totals
from .estimators.sample import Assumptions, sample_of
from .estimators.uncertainty import evidence_of, variation_of
from .options import Options
from .records.history import History, Pairs
from .records.traits import Trait

_HAIR = 1e-6  # of a step
_MOST_PERIODS = 12  # after an origin
_FOLLOWED = 0.8  # of the living arms must still be on record, where some arms die
_CELLS_AT_ONCE = 2_000_000
_BAND = 0.05, 0.95
_FEWEST_STEPS, _FEWEST_ARMS = 6, 15
_MOST_STEPS, _MOST_PAIRS = 2_000, 50_000
_RUNS = 60
_MATERIAL = 0.05  # share of the arms, beyond the band


class _Readings(NamedTuple):
    """The arms' latest readings: by the origin in row 0, and then by each of the `periods`."""

    periods: Ints
    steps: Ints  # [period, arm]: when it was read
    states: Ints  # [period, arm]


def replay(
    log: History,
    options: Options,
    features: Sequence[Trait],
    origin: float,
    runs: int,
    seed: int,
) -> pd.DataFrame | None:
    """A row for each later period and state, or None if the log has too little on either side."""
    periods = _later_periods(log.pairs, origin)
    pairs = log.pairs.cut_at(np.append(origin, periods)) if log.watched else log.pairs
    early = pairs.ended <= origin + _HAIR
    crossing = np.flatnonzero(~early & (pairs.began <= origin + _HAIR))
    crossing = crossing[np.diff(pairs.arm[crossing], prepend=-1) != 0]
    if not (early.any() and len(crossing)):
        return None
    latest = log.latest.copy()
    latest[pairs.arm[crossing]] = pairs.row[crossing]
    past = log._replace(pairs=pairs.only(early), latest=latest)
    evidence, types = _fitted(past, options, features, _as_in_the_whole(log, options))
    later = pairs.only(~early & np.isin(pairs.arm, pairs.arm[crossing]))
    readings = _readings(later, periods, log.absorbing)
    shares = _forecast(evidence, types[pairs.arm[crossing]], readings, later, log.idle, runs, seed)
    n = len(log.states)
    seen = np.array([np.bincount(row, minlength=n) for row in readings.states]) / len(crossing)
    low, high = np.quantile(shares, _BAND, axis=0)
    return pd.DataFrame(
        {
            "origin": log.clock.label(origin),
            "period": np.repeat(list(map(log.clock.label, readings.periods)), n),
            "steps ahead": np.repeat(readings.periods - origin, n),
            "arms": len(crossing),
            "state": np.tile(np.array(log.states, object), len(readings.periods)),
            "forecast": shares.mean(0).ravel(),
            "low": low.ravel(),
            "high": high.ravel(),
            "happened": seen[1:].ravel(),
            "nothing changes": np.tile(seen[0], len(readings.periods)),
        }
    )


def _as_in_the_whole(log: History, options: Options) -> Assumptions:
    """A short stretch could suggest another order of the states than the whole log does."""
    assumed = options.assumptions
    if assumed.one_way and (rank := sample_of(log, assumed).rank) is not None:
        return assumed._replace(order=[log.states[state] for state in np.argsort(rank)], best=None)
    return assumed


def _fitted(
    log: History, options: Options, features: Sequence[Trait], assumed: Assumptions
) -> tuple[Evidence, Ints]:
    """The evidence of a fit, and each arm's type in it."""
    sample = sample_of(log, assumed)
    taken = {log.actions[action] for action in np.unique(sample.pairs.event_action)}
    method = options.method._replace(untried=[a for a in options.method.untried if a in taken])
    found = estimate(sample, method, features)
    evidence = evidence_of(found, method.prior, variation_of(sample, found.pool, found.by_arm))
    return evidence, found.types.cat.codes.to_numpy(np.int64)


def _later_periods(pairs: Pairs, origin: float) -> Ints:
    ends = np.unique(np.ceil(pairs.ended[pairs.ended > origin + _HAIR] - _HAIR)).astype(np.int64)
    chosen = np.linspace(len(ends) - 1, 0, min(len(ends), _MOST_PERIODS)).round().astype(int)
    return np.asarray(ends[np.sort(chosen)])


def _readings(later: Pairs, periods: Ints, absorbing: Bools) -> _Readings:
    """`later` has each arm's pairs from the one that spans the origin."""
    firsts = np.flatnonzero(np.diff(later.arm, prepend=-1))
    ends = np.maximum.reduceat(later.ended, firsts)
    steps, states = [np.rint(later.began[firsts])], [later.start[firsts]]
    for period in periods:
        done = np.add.reduceat(later.ended <= period + _HAIR, firsts, dtype=np.int64)
        state = np.where(done > 0, later.end[firsts + done - 1], states[0])
        step = np.where(done > 0, np.rint(later.ended[firsts + done - 1]), steps[0])
        dead = absorbing[state]
        lost = (~dead & (ends < period - 1)).sum() > (1 - _FOLLOWED) * (~dead).sum()
        if lost and dead.any() and len(steps) > 1:  # the dead would have more time than the living
            break
        steps.append(np.where(dead & (done > 0), period, step))
        states.append(state)
    return _Readings(periods[: len(steps) - 1], np.array(steps, np.int64), np.array(states))


def _habits(later: Pairs, steps: range, shape: tuple[int, int], idle: int) -> Floats:
    """[step, action, state]: how often arms last read in that state got each action."""
    require_memory(32.0 * len(steps) * np.prod(shape), "This backtest", "Give a longer --step.")
    watched, taken = np.zeros((len(steps) + 1, shape[1])), np.zeros((len(steps) + 1, *shape))

    def place(times: Floats) -> Ints:
        return (times - steps.start).astype(np.int64).clip(0, len(steps))

    np.add.at(watched, (place(np.rint(later.began)), later.start), 1)
    np.add.at(watched, (place(np.rint(later.ended)), later.start), -1)
    acted = owners(later.first_event)
    when = place(np.rint(later.began[acted] + later.event_at))
    np.add.at(taken, (when, later.event_action, later.start[acted]), 1)
    watched = np.maximum(watched.cumsum(0), taken.sum(1))[:, None]
    usual = taken.sum(0) / watched.sum(0).clip(1)
    habits = np.where(watched > 0, taken / watched.clip(1), usual)
    habits[:, idle] = 1 - habits.sum(1)
    return np.asarray(habits)


def _forecast(
    evidence: Evidence,
    types: Ints,
    readings: _Readings,
    later: Pairs,
    idle: int,
    runs: int,
    seed: int,
) -> Floats:
    """[run, period, state]: the shares in each run's own truth, with the luck of the moves."""
    n, (action, state, end) = len(evidence.states), evidence.cells.T
    cohort = joint_codes(types, readings.steps[0], readings.states[0])
    first = first_rows(cohort)
    kind, began, start = types[first], readings.steps[0, first], readings.states[0, first]
    steps = range(began.min(), readings.steps.max() + 1)
    habits = _habits(later, steps, (len(evidence.actions), n), idle)
    n_periods, starts = len(readings.periods), row_starts(evidence.keys(action, state, end), n)
    places = (readings.steps[1:] - steps.start) * n_periods + np.arange(n_periods)[:, None]
    read = sparse.csr_array(
        (np.ones(places.size), (places.ravel(), np.tile(cohort, n_periods))),
        (len(steps) * n_periods, len(kind)),
    )
    leaves, arrives = (sparse.csr_array(np.eye(n)[side]) for side in (state, end))
    allowed = row_totals(evidence.fitted[kind], starts) > 0
    rng = np.random.default_rng(seed)
    batch = max(_CELLS_AT_ONCE // max(allowed.size, evidence.fitted.size), 1)

    def some(runs: int) -> Floats:
        odds = (evidence.fitted * evidence.draw_chances(rng, runs))[:, kind]
        factors, periods = evidence.draw_periods(rng, runs, len(steps))
        now = np.broadcast_to(np.eye(n)[start], (runs, len(kind), n))
        means, squares = np.zeros((2, n_periods, runs * n))
        for turn, step in enumerate(steps):
            if (counted := read[turn * n_periods : (turn + 1) * n_periods]).nnz:
                by_cohort = now.swapaxes(0, 1).reshape(len(kind), -1)
                means += counted @ by_cohort
                squares += counted @ by_cohort**2
            shares = habits[turn, action, state] * allowed  # an action never fitted counts as idle
            chances = odds * factors[np.arange(runs), periods[:, turn], None]
            chances /= row_totals(chances, starts).clip(1e-300)
            unfitted = 1 - (shares * evidence.fitted[kind]) @ leaves
            shares += unfitted[:, state] * (action == idle) * allowed
            flows = now[..., state] * shares * chances * (began <= step)[:, None]
            flows = flows.reshape(-1, len(state))
            now = now + (flows @ arrives - flows @ leaves).reshape(now.shape)
        luck = np.sqrt((means - squares).clip(0)) * rng.standard_normal(means.shape)
        counts = np.rint(means + luck).clip(0, len(cohort))
        return np.asarray(counts.reshape(n_periods, runs, n).swapaxes(0, 1) / len(cohort))

    return np.concatenate([some(min(batch, runs - done)) for done in range(0, runs, batch)])


def contradictions(log: History, options: Options) -> Iterator[str]:
    """A warning, if a fit to the first half of the log misses its second half by far."""
    if log.layout.spells or log.layout.either or log.weights is not None:
        return
    if not _FEWEST_STEPS <= log.pairs.ended.max() <= _MOST_STEPS:
        return
    kept = np.random.default_rng(0).random(len(log.arms)) < _MOST_PAIRS / len(log.pairs.gap)
    log = log._replace(pairs=log.pairs.only(kept[log.pairs.arm]))
    by_type = options._replace(method=options.method._replace(by="type"))
    try:
        with warnings.catch_warnings(action="ignore"):
            origin = np.floor(np.median(log.pairs.ended)) if len(log.pairs.gap) else 0
            table = replay(log, by_type, (), origin, _RUNS, seed=0)
    except WcmdpError:  # the first half alone cannot be fitted
        return
    if table is None or table["arms"].iloc[0] < _FEWEST_ARMS:
        return
    beyond = np.maximum(table["low"] - table["happened"], table["happened"] - table["high"])
    excess = beyond - np.maximum(_MATERIAL, (table["high"] - table["low"]) / 2)
    if excess.max() > 0:
        row = table.iloc[int(np.argmax(beyond * (excess > 0)))]
        cause = (
            "--one-way leaves out recoveries that went on happening. Fit without it."
            if options.assumptions.one_way
            else "The arms, or their care, changed over time, or the state leaves something out."
        )
        yield (
            f"The fit contradicts the log. Fitted up to {row['origin']}, it puts "
            f"{percent(row['forecast'], 0)} of the arms in {quoted(row['state'])} by "
            f"{row['period']}, within {percent(row['low'], 0)} to {percent(row['high'], 0)}. It "
            f"was {percent(row['happened'], 0)}. {cause} `wcmdp backtest` shows more."
        )
