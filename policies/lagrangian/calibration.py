"""Meeting targets on actions on average, in the long run, and not at every step.

To hold a share at every step costs reward where a group's need varies from day to day. Without
that, the share is a little off. So a bonus for each counted action is fitted by stochastic
approximation, and kept if it meets the targets and earns more in a trial.
"""

import functools
from typing import Any

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

from .targets import has_quotas
from .trials import clearly_positive

_PLAIN = {"busy_days": False}
_FIRST_LOOK, _STEPS = 300, 1_500
_FEWEST_ARMS, _MOST_ARMS, _MOST_TARGETS = 50, 5_000, 10
_WORTH_TRYING = 0.01  # the regret, as a share of the bound
_RATE = 0.02  # of a price, for a step that misses by the whole share
_CLOSE = 0.02  # of the share
_SEED = 20_250_404


def best_bonuses(solution: wm.Solution) -> dict[str, float] | None:
    model = solution.model
    small = _FEWEST_ARMS <= model.n_arms <= _MOST_ARMS and len(model.shares) <= _MOST_TARGETS
    on_actions = all(share.states is None for share in model.shares)
    if model.varies or not (
        model.criterion.long_run and small and on_actions and has_quotas(solution)
    ):
        return None
    first = _run(solution, _FIRST_LOOK, **_PLAIN)
    if first.missed or first.regret <= _WORTH_TRYING * abs(solution.bound):
        return None
    bonuses = _fitted(solution)
    held, free = _run(solution, _STEPS, **_PLAIN), _run(solution, _STEPS, bonuses=bonuses)
    least, most = _limits(model)
    shares = np.array(list(free.targets.values()))
    met = (shares >= (1 - _CLOSE) * least).all() and (shares <= (1 + _CLOSE) * most).all()
    gains = (free.batch_means - held.batch_means).ravel()
    return bonuses if met and clearly_positive(gains) else None


def _run(solution: wm.Solution, steps: int, **options: Any) -> wm.Result:
    policy = _lagrangian(**options)
    return wm.simulate(solution, policy, steps=steps, replications=1, seed=_SEED, progress=False)


def _lagrangian(**options: Any) -> functools.partial[wm.Policy]:
    return functools.partial(wm.policy_class("lagrangian"), **options)


def _limits(model: wm.Model) -> Floats:
    sides = [(s.at_least or 0, 1 if s.at_most is None else s.at_most) for s in model.shares]
    return np.transpose(sides).astype(float)


def _fitted(solution: wm.Solution) -> dict[str, float]:
    """Each bonus moves against the miss of its step, and the mean of the later ones is kept."""
    model, prices = solution.model, np.array(list(solution.target_prices.values()))
    names, (least, most) = list(solution.target_prices), _limits(model)
    planned = _shares(model, solution.row_frequencies * _arms_by_row(model.flat))
    floors = abs(planned - least) < abs(planned - most)
    aims, signs = np.where(floors, least, most), np.where(floors, 1, -1)
    rates = _RATE * prices / np.maximum(aims, 1e-3)
    path = [np.zeros(len(names))]
    policy = _lagrangian(bonuses=dict.fromkeys(names, 0.0))
    for step in wm.iterate(solution, policy, steps=_STEPS, seed=_SEED + 1):
        taken = np.bincount(_rows(model.flat, step), minlength=len(model.flat.rewards))
        moved = path[-1] + rates * (aims - _shares(model, taken))
        path.append(signs * np.maximum(signs * moved, 0))  # A target is only ever helped.
        step.policy.bonuses[:] = path[-1]  # type: ignore[union-attr]
    return dict(zip(names, np.mean(path[_STEPS // 3 :], axis=0).tolist(), strict=True))


def _shares(model: wm.Model, arms_by_row: Floats | Ints) -> Floats:
    flat = model.flat
    return np.array(
        [arms_by_row @ share.amounts(flat) / share.arms(flat) for share in model.shares]
    )


def _arms_by_row(flat: wm.FlatModel) -> Ints:
    return spread(flat.counts, flat.first_row[flat.first_state])


def _rows(flat: wm.FlatModel, step: wm.Step) -> Ints:
    rows: Ints = flat.first_row[flat.arm_offsets + step.states]
    while (early := flat.actions[rows] < step.actions).any():
        rows = rows + early
    return rows
