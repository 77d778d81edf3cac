"""Lifetimes by maximum likelihood, with late entry and censoring. The state is the age.

The cumulative hazard is exp(a + type's effect + action's effect) · G(age), where G follows
Gompertz's law or Weibull's, whichever fits better. Ages are measured in units of the oldest.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from ...errors import ModelError, WcmdpWarning
from ...support.arrays import Floats, Ints
from ..records.history import History
from ..records.spells import FAILED
from .counting import codes_of, labelled, move_table
from .estimate import Estimated
from .laplace import Spread

_MOST_AGES = 2_000
_NUDGE = 1e-5
_LEAST_CHANCE = 1e-12
_PRIOR_OF_SHAPE = 1e-4  # a precision, which only keeps a few failures from giving an endless shape


class _Law(NamedTuple):
    name: str
    cumulative: Callable[[Floats, float], Floats]  # of an age and a shape; 0 is no ageing
    log_hazard: Callable[[Floats, float], Floats]


_LAWS = (
    _Law("Gompertz", lambda age, k: age * special.exprel(k * age), lambda age, k: k * age),
    _Law(
        "Weibull",
        lambda age, k: age ** np.exp(k),
        lambda age, k: k + np.expm1(k) * np.log(age),
    ),
)


class _Lifetimes(NamedTuple):
    """A *class* is a type under an action."""

    entry: Floats
    end: Floats
    failed: Ints  # 1 or 0
    of_spell: Ints  # its class
    design: Floats  # [class, coefficient]; the shape follows the coefficients

    def loss(self, parameters: Floats, law: _Law) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        coefficients, shape = parameters[:-1], parameters[-1]
        levels, n = self.design @ coefficients, len(self.design)
        failures = np.bincount(self.of_spell, self.failed, n)

        def parts(k: float) -> tuple[float, Floats]:
            risks = law.cumulative(self.end, k) - law.cumulative(self.entry, k)
            expected = np.exp(levels) * np.bincount(self.of_spell, risks, n)
            logs = self.failed @ law.log_hazard(self.end, k) + failures @ levels
            return float(expected.sum() - logs), expected.astype(float)

        precisions = np.array([0, *np.ones(len(coefficients) - 1), _PRIOR_OF_SHAPE])
        loss, expected = parts(shape)
        by_shape = (parts(shape + _NUDGE)[0] - parts(shape - _NUDGE)[0]) / (2 * _NUDGE)
        slope = np.append((expected - failures) @ self.design, by_shape)
        return loss + precisions @ parameters**2 / 2, slope + precisions * parameters

    def best(self, law: _Law) -> optimize.OptimizeResult:
        start = np.zeros(self.design.shape[1] + 1)
        start[0] = np.log(self.failed.sum() / (self.end - self.entry).sum())
        bounds = [(None, None)] * (len(start) - 1) + [(-30, 5 if law.name == "Weibull" else 100)]
        options = {"ftol": 1e-14}
        return optimize.minimize(self.loss, start, (law,), jac=True, bounds=bounds, options=options)


def by_age(log: History) -> Estimated:
    """An arm that outlives the oldest on record keeps that age."""
    pairs, types = log.pairs, log.arms["type"]
    oldest, n_types, n_actions = pairs.ended.max(), len(types.cat.categories), len(log.actions)
    if oldest >= _MOST_AGES:
        raise ModelError(
            f"The oldest arm is {oldest:,.0f} steps old, and each step of age is a state. Give a "
            f"longer --step, so that there are under {_MOST_AGES:,}."
        )
    action = np.where(
        pairs.idle, log.idle, np.append(pairs.event_action, 0)[pairs.first_event[:-1]]
    )
    kind, taken = np.divmod(np.arange(n_types * n_actions), n_actions)
    effects = np.eye(n_types)[kind][:, : n_types * (n_types > 1)], np.eye(n_actions)[taken]
    design = np.column_stack([np.ones(len(kind)), effects[0], np.delete(effects[1], log.idle, 1)])
    of_spell = codes_of(log.arms, "type")[0][pairs.arm] * n_actions + action
    lifetimes = _Lifetimes(pairs.began / oldest, pairs.ended / oldest, pairs.end, of_spell, design)
    fits = [(lifetimes.best(law), law) for law in _LAWS]
    best, law = min(fits, key=lambda fit: fit[0].fun)
    n = int(oldest) + 1

    def log_hazards(parameters: Floats) -> Floats:
        """Of each class, over each step of age."""
        steps = np.diff(law.cumulative(np.arange(n + 1) / oldest, parameters[-1]))
        return np.asarray((design @ parameters[:-1])[:, None] + np.log(steps.clip(1e-30)))

    aged = _with_ages(log, n)
    chances = (-np.expm1(-np.exp(log_hazards(best.x)))).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    table, counts = _tables(aged, lifetimes, oldest, chances)
    curvature = optimize.approx_fprime(best.x, lambda x: lifetimes.loss(x, law)[1], 1e-4)
    root = linalg.sqrtm(linalg.pinvh((curvature + curvature.T) / 2)).real
    moved = np.array([log_hazards(best.x + own) - log_hazards(best.x - own) for own in root]) / 2
    cells = np.ravel_multi_index((*np.mgrid[:n_actions, :n], n), (n_actions, n + 1, n + 1)).ravel()
    own = np.zeros((n_types, 0, 0)), np.zeros((0, len(cells)))
    spread = Spread(cells, np.eye(n_types), moved.reshape(len(root), n_types, -1), *own)
    rival = next(fit for fit in fits if fit[1] is not law)
    ages = np.quantile(pairs.ended, [0.1, 0.9]).astype(int)
    note = (
        f"One step is {log.clock.step}. {law.name}'s law fits best: its log likelihood is "
        f"{rival[0].fun - best.fun:.1f} above {rival[1].name}'s. The chance of failing within a "
        f"step is {chances[log.idle, ages[0]]:.2g} at age {ages[0]}, and "
        f"{chances[log.idle, ages[1]]:.2g} at age {ages[1]}. An arm of age {n - 1} gets no older."
    )
    return Estimated(aged, types, types, table, table, counts, spread, False, None, [note])


def _with_ages(log: History, n: int) -> History:
    """The log with `n` ages and a failure as its states."""
    pairs, states = log.pairs, (*map(str, range(n)), FAILED)
    latest = np.where(pairs.end, n, pairs.ended.astype(int))[log.latest]
    again = np.flatnonzero((pairs.end[:-1] == 1) & (np.diff(pairs.arm) == 0))
    if (pairs.began[again + 1] >= 1).any():
        warnings.warn(
            "Some arms go on ageing after a failure, but the state 'failed' holds no age, so the "
            "model renews them: it starts them again at age 0. The chances by age are right. If a "
            "repair leaves an arm as old as it was, build its states in Python from those chances.",
            WcmdpWarning,
            stacklevel=4,
        )
    return log._replace(states=states, arms=log.arms.assign(state=labelled(latest, states)))


def _tables(
    log: History, lifetimes: _Lifetimes, oldest: float, chances: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The transitions and the counts. Each class and age has a row to fail, and one to go on."""
    (n_classes, n), of_spell = chances.shape, lifetimes.of_spell
    first = (lifetimes.entry * oldest + 1e-9).astype(int)
    last = np.maximum(np.ceil(lifetimes.end * oldest - 1e-9).astype(int) - 1, first)
    at_risk, failures = np.zeros((2, n_classes, n + 1))
    np.add.at(at_risk, (of_spell, first), 1)
    np.add.at(at_risk, (of_spell, last + 1), -1)
    np.add.at(failures, (of_spell, last), lifetimes.failed)
    at_risk = at_risk.cumsum(1)
    of_row, state, fails = np.indices((n_classes, n + 1, 2)).reshape(3, -1)
    age, (kind, action) = state % n, np.divmod(of_row, len(log.actions))  # a renewed arm is 0
    types = pd.Categorical.from_codes(kind, log.arms["type"].cat.categories)
    table = move_table(log, types, state, action, np.where(fails, n, np.minimum(age + 1, n - 1)))
    failing = np.where((state == n) & (not log.recurrent), 1, chances[of_row, age])
    seen, failed = at_risk[of_row, state].astype(int), failures[of_row, state].astype(int)
    counts = table.assign(count=np.where(fails, failed, seen - failed))
    table = table.assign(
        probability=np.where(fails, failing, 1 - failing),
        seen=seen,
        information=0.0,
        basis=np.where((state < n) | log.recurrent, "from the law of ageing", "never left"),
    )
    order = ["type", "state", "action", "next_state"]
    kept = table[table["probability"] > 0], counts[counts["count"] > 0]
    return kept[0].sort_values(order), kept[1].sort_values(order)
