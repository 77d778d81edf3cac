"""Lifetimes by maximum likelihood, with late entry and any censoring. The state is the age.

The cumulative hazard is exp(a + type's effect + action's effect) · G(age), where G follows
Gompertz's law or Weibull's, whichever fits better. Ages are measured in units of the oldest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from ...errors import ModelError, warn
from ...support.arrays import Floats, Ints
from ..records.history import History
from ..records.labels import FAILED, labelled
from .counting import move_table
from .diagnostics import shows_wear
from .estimate import Estimated
from .log_linear import Spread, minimised

_MOST_AGES = 2_000
_RISE = 1.5  # ratio of an old arm's chance of failing to a young one's, which needs evidence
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
    passed: Floats  # when the arm was last known to work; a failure came from then to the end
    failed: Ints  # 1 or 0
    weight: Floats
    of_spell: Ints  # its class
    design: Floats  # [class, coefficient]; the shape follows the coefficients

    def loss(self, parameters: Floats, law: _Law) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        coefficients, shape = parameters[:-1], parameters[-1]
        levels = (self.design @ coefficients)[self.of_spell]
        scales, vague = np.exp(levels), self.passed < self.end
        dated = self.failed * ~vague

        def parts(k: float) -> tuple[float, Floats]:
            """Minus the log likelihood, and its slope in each spell's level."""
            at_pass = law.cumulative(self.passed, k)
            survived = scales * (at_pass - law.cumulative(self.entry, k))
            losses = survived - dated * (levels + law.log_hazard(self.end, k))
            slopes = survived - dated
            risks = scales[vague] * (law.cumulative(self.end[vague], k) - at_pass[vague])
            losses[vague] -= np.log(-np.expm1(-risks.clip(1e-300)))
            slopes[vague] -= 1 / special.exprel(risks)
            return float(self.weight @ losses), self.weight * slopes

        precisions = np.array([0, *np.ones(len(coefficients) - 1), _PRIOR_OF_SHAPE])
        loss, slopes = parts(shape)
        by_shape = (parts(shape + _NUDGE)[0] - parts(shape - _NUDGE)[0]) / (2 * _NUDGE)
        by_class = np.bincount(self.of_spell, slopes, len(self.design))
        slope = np.append(by_class @ self.design, by_shape)
        return loss + precisions @ parameters**2 / 2, slope + precisions * parameters

    def best(self, law: _Law) -> optimize.OptimizeResult:
        start = np.zeros(self.design.shape[1] + 1)
        start[0] = np.log(self.weight @ self.failed / (self.weight @ (self.end - self.entry)))
        bounds = [(None, None)] * (len(start) - 1) + [(-30, 5 if law.name == "Weibull" else 100)]
        advice = "Add more failures, or fit without --ageing."
        return minimised(lambda x: self.loss(x, law), start, advice, {"ftol": 1e-14}, bounds)


def by_age(log: History) -> Estimated:
    """An arm that outlives the oldest on record keeps that age."""
    pairs, types = log.pairs, log.arms["type"]
    oldest, n_types, n_actions = pairs.ended.max(), len(types.cat.categories), len(log.actions)
    if oldest >= _MOST_AGES:
        raise ModelError(
            f"The oldest arm is {oldest:,.0f} steps old, and each step of age is a state. Give a "
            f"longer --step, so that there are under {_MOST_AGES:,}. If the times are calendar "
            "years, name the year in which each arm was new with --installed."
        )
    kind, taken = np.divmod(np.arange(n_types * n_actions), n_actions)
    effects = np.eye(n_types)[kind][:, : n_types * (n_types > 1)], np.eye(n_actions)[taken]
    design = np.column_stack([np.ones(len(kind)), effects[0], np.delete(effects[1], log.idle, 1)])
    of_spell = log.types[pairs.arm] * n_actions + pairs.first_action(log.idle)
    passed = np.maximum(pairs.ended - log.unseen_of(pairs), pairs.began)
    times = pairs.began / oldest, pairs.ended / oldest, passed / oldest
    lifetimes = _Lifetimes(*times, pairs.end, log.weights_of(pairs), of_spell, design)
    fits = [(lifetimes.best(law), law) for law in _LAWS]
    best, law = min(fits, key=lambda fit: fit[0].fun)
    n = int(oldest) + 1

    def log_hazards(parameters: Floats) -> Floats:
        """Of each class, over each step of age."""
        with np.errstate(over="ignore", invalid="ignore"):  # a few failures allow any shape
            steps = np.diff(law.cumulative(np.arange(n + 1) / oldest, parameters[-1]))
        steps = np.nan_to_num(steps, nan=1e30).clip(1e-30, 1e30)
        return np.asarray((design @ parameters[:-1])[:, None] + np.log(steps))

    aged = _with_ages(log, n)
    chances = (-np.expm1(-np.exp(log_hazards(best.x)))).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    table, counts = _tables(aged, lifetimes, oldest, chances)
    curvature = optimize.approx_fprime(best.x, lambda x: lifetimes.loss(x, law)[1], 1e-4)
    root = linalg.sqrtm(linalg.pinvh((curvature + curvature.T) / 2)).real
    moved = np.array([log_hazards(best.x + way) - log_hazards(best.x - way) for way in root]) / 2
    size = len(aged.states)
    action, state = np.indices((n_actions, size if log.recurrent else n)).reshape(2, -1)
    cells = np.ravel_multi_index((action, state, _after(log, state, n)[1]), (n_actions, size, size))
    loadings = moved.reshape(len(root), n_types, n_actions, n)[:, :, action, state % n]
    spread = Spread(cells, np.eye(n_types), loadings)
    rival = next(fit for fit in fits if fit[1] is not law)
    ages = np.quantile(pairs.ended, [0.1, 0.9]).astype(int)
    note = (
        f"One step is {log.clock.step}. {law.name}'s law fits best: its log likelihood is "
        f"{rival[0].fun - best.fun:.1f} above {rival[1].name}'s. The chance of failing within a "
        f"step is {chances[log.idle, ages[0]]:.2g} at age {ages[0]}, and "
        f"{chances[log.idle, ages[1]]:.2g} at age {ages[1]}. An arm of age {n - 1} gets no older."
    )
    if log.minimal_repair:
        note += (
            f" A repair leaves the age as it was: '{FAILED} at {n - 1}' is an arm of that age that "
            "failed in the last step. If a repair makes an arm new, give --repair renewal."
        )
    young, old = chances[log.idle, ages]
    if old > _RISE * young and log.minimal_repair and not shows_wear(log):
        warn(
            "The fitted chance of failure rises with age, but chance or differences between arms "
            "could explain that, as when a few bad arms happen to be old. Compare a fit without "
            "--ageing and with --by arm before you replace arms for their age."
        )
    return Estimated(aged, types, types, table, table, counts, spread, False, None, [note])


def _with_ages(log: History, n: int) -> History:
    """The log with `n` ages as its states, and then one of failure, or one for each age."""
    pairs = log.pairs
    failures = [f"{FAILED} at {age}" for age in range(n)] if log.minimal_repair else [FAILED]
    states, last = (*map(str, range(n)), *failures), np.diff(pairs.arm, append=-1) != 0
    age = pairs.ended[last].astype(int)
    latest = np.where(pairs.end[last], n + age * log.minimal_repair, age)
    return log._replace(states=states, arms=log.arms.assign(state=labelled(latest, states)))


def _after(log: History, state: Ints, n: int) -> tuple[Ints, Ints]:
    """The next state if the arm lasts the step, and if it fails. A state's age is `state % n`."""
    older = np.minimum(state % n + 1, n - 1)
    return older, n + older * log.minimal_repair


def _tables(
    log: History, lifetimes: _Lifetimes, oldest: float, chances: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The transitions and the counts. Each class and state has a row to fail, and one to go on.

    A failure between two inspections is counted halfway between them.
    """
    (n_classes, n), of_spell, weight = chances.shape, lifetimes.of_spell, lifetimes.weight
    first = (lifetimes.entry * oldest + 1e-9).astype(int)
    ends = (lifetimes.passed + lifetimes.end) / 2 * oldest
    last = np.maximum(np.ceil(ends - 1e-9).astype(int) - 1, first)
    at_risk, failures = np.zeros((2, n_classes, len(log.states)))
    np.add.at(at_risk, (of_spell, first), weight)
    np.add.at(at_risk, (of_spell, last + 1), -weight)
    np.add.at(failures, (of_spell, last), weight * lifetimes.failed)
    at_risk = at_risk.cumsum(1)
    of_row, state, fails = np.indices((*at_risk.shape, 2)).reshape(3, -1)
    age, (kind, action) = state % n, np.divmod(of_row, len(log.actions))
    types = pd.Categorical.from_codes(kind, log.arms["type"].cat.categories)
    older, broken = _after(log, state, n)
    table = move_table(log, types, state, action, np.where(fails, broken, older))
    failing = np.where((state == n) & (not log.recurrent), 1, chances[of_row, age])
    moves = np.where(fails, failures[of_row, state], (at_risk - failures)[of_row, state]).round(3)
    counts = table.assign(count=moves.astype(int) if log.weights is None else moves)
    table = table.assign(
        probability=np.where(fails, failing, 1 - failing),
        seen=np.rint(at_risk[of_row, age if log.minimal_repair else state]).astype(int),
        information=0.0,
        basis=np.where((state < n) | log.recurrent, "from the law of ageing", "never left"),
    )
    order = ["type", "state", "action", "next_state"]
    kept = table[table["probability"] > 0], counts[counts["count"] > 0]
    return kept[0].sort_values(order), kept[1].sort_values(order)
