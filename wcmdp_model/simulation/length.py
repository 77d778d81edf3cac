"""How many steps and replications to run, where the user has not said."""

import math
from typing import TypedDict, TypeGuard

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.problem import Problem
from ..compiled.variants import Varied
from ..errors import SettingError
from ..support.arrays import Floats
from ..support.presentation.text import tallied
from ..support.settings import whole_number


class Usual(int):
    """A default for the long run, which yields to a criterion, and to the need for precision."""


STEPS = Usual(2_000)
REPLICATIONS = Usual(4)
_NEGLIGIBLE = 1e-6  # of a typical reward: what the steps after a discounted run may be out by
_LONGEST = 50_000  # a discounted run, by default
_STEPS_IN_ALL, _ARM_STEPS_IN_ALL = 20_000, 20_000_000  # each is about a second's work


class Length(TypedDict):
    steps: int
    replications: int
    warmup: int


def checked_length(
    problem: Problem, steps: int | None, replications: int | None, warmup: int | None
) -> Length:
    """Settings that are None, or left at their defaults, are chosen to suit the criterion."""
    steps, horizon = checked_steps(problem, steps), problem.criterion.horizon
    if horizon is not None and steps < horizon:
        raise _not_the_horizon(steps, horizon)
    if not is_given(replications):
        replications = REPLICATIONS if problem.criterion.long_run else _enough(problem, steps)
    if warmup is None:
        warmup = steps // 10 if problem.criterion.long_run else 0
    if (warmup := whole_number(warmup, "warmup", 0)) and not problem.criterion.long_run:
        raise SettingError(
            f"warmup={tallied(warmup)} does not go with a horizon or a discount, where the reward "
            "counts from the start states. Leave it out."
        )
    return Length(
        steps=steps, replications=whole_number(replications, "replications", 1), warmup=warmup
    )


def measured_length(
    problem: Problem, steps: int | None, replications: int | None, warmup: int | None
) -> Length:
    """As `checked_length`, but quicker in the long run, where more arms need fewer steps."""
    if not problem.criterion.long_run:
        return checked_length(problem, steps, replications, warmup)
    if steps is None:
        steps = first_steps(problem)
    return Length(
        steps=steps,
        replications=2 if replications is None else replications,
        warmup=Usual(whole_number(steps, "steps", 1) // 2) if warmup is None else warmup,
    )


def first_steps(problem: Problem) -> Usual:
    """Of a long run that stops by precision. More arms average out more luck in each step."""
    return Usual(min(max(3_000_000 // problem.n_arms, 80), STEPS))


def checked_steps(problem: Problem, steps: int | None) -> int:
    """The steps of one run, which may stop short of a horizon but not pass it."""
    criterion = problem.criterion
    if not is_given(steps):
        return (
            int(steps or STEPS) if criterion.long_run else criterion.horizon or _mattering(problem)
        )
    steps = whole_number(steps, "steps", 1)
    if criterion.horizon is not None and steps > criterion.horizon:
        raise _not_the_horizon(steps, criterion.horizon)
    return steps


def widest_swing(flat: FlatModel, by_row: Floats) -> float:
    """How far the mean over the arms of `by_row[..., row]` can differ between any two steps."""
    by_row, starts = np.atleast_2d(by_row), flat.first_row[flat.first_state[:-1]]
    allowed = np.isfinite(by_row)
    highs = np.maximum.reduceat(by_row.max(axis=0, where=allowed, initial=-np.inf), starts)
    lows = np.minimum.reduceat(by_row.min(axis=0, where=allowed, initial=np.inf), starts)
    return float((highs - lows) @ flat.counts) / flat.n_arms


def reward_swing(problem: Problem) -> float:
    """The same for the reward, with the most that overtime could cost."""
    bought = np.isfinite(problem.fines)
    overtime = problem.fines[bought] @ problem.charged.largest_costs[bought]
    return widest_swing(problem.flat, Varied.of(problem.flat).rewards) + float(overtime)


def is_given(setting: int | None) -> TypeGuard[int]:
    return setting is not None and not isinstance(setting, Usual)


def _not_the_horizon(steps: int, horizon: int) -> SettingError:
    return SettingError(
        f"steps={tallied(steps)} contradicts the model's horizon of {horizon:,}. Leave it out: "
        "for a narrower interval, raise the replications."
    )


def _mattering(problem: Problem) -> int:
    """The steps after which no rewards could change a discounted total noticeably."""
    swing, typical = reward_swing(problem), problem.flat.reward_scale
    weight = _NEGLIGIBLE * typical / max(swing, typical)
    return min(math.ceil(math.log(weight) / math.log(problem.criterion.discount)), _LONGEST)


def _enough(problem: Problem, steps: int) -> int:
    """Replications of a total. More arms, or more steps, average out more luck in each."""
    cheap = min(_STEPS_IN_ALL // steps, _ARM_STEPS_IN_ALL // (steps * problem.n_arms), 2_000)
    return max(cheap, min(3 * _STEPS_IN_ALL // steps, 30), 8)
