"""Run the experiments. The paper's final draws are unpublished, so these follow its recipes."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..acting.policy import policy_class
from ..acting.recipe import PolicyLike
from ..analysis.lyapunov import Lyapunov
from ..declare.budgets import Budget
from ..instances import instance_1, instance_1_arrays, instance_2
from ..model import Model
from ..simulation.events import SetStates
from ..simulation.protocol import Protocol
from ..studies.candidates import named
from ..studies.simulate import simulate
from ..studies.study import Trial, run_study
from ..support.presentation.display import View, percent


class Scale(NamedTuple):
    sizes: tuple[int, ...]
    steps: int
    replications: int
    batch: int


FULL = Scale((100, 200, 400, 800, 1600, 3200), 20_000, 4, 4_000)
QUICK = Scale((100, 200, 400, 800), 1_000, 2, 200)
_WARMUP = 100


def free_riders(n_arms: int, seed: int) -> Model:
    """Like instance 1, with one budget. The arms in the second half cost nothing at all."""
    transitions, rewards, costs = instance_1_arrays(n_arms, seed, 1)
    costs[n_arms // 2 :] = 0
    return Model.from_arrays(transitions, rewards, costs, [Budget("budget", per_arm=0.1)])


def ratios(scale: Scale, seed: int, **where: Any) -> pd.DataFrame:
    """One row for each instance, size and policy. `where` says how to run the study."""
    declared = functools.partial(policy_class("id"), order="declared")  # type: ignore[call-arg]
    grid: dict[str, tuple[Callable[[int, int], Model], Mapping[str, PolicyLike]]] = {
        "instance 1": (instance_1, {"id": "id", "lagrangian": "lagrangian"}),
        "instance 2": (instance_2, {"id": "id", "erc": "erc"}),
        "free riders": (free_riders, {"id": "id", "id, declared order": declared}),
    }
    trials, names = [], []
    for name, (make, policies) in grid.items():
        for size in scale.sizes:
            solution = make(size, seed).solve()
            protocol = Protocol.checked(
                solution.model, scale.steps, scale.replications, _WARMUP, seed, scale.batch
            )
            trials += [Trial(solution, recipe, protocol) for recipe in named(policies)]
            names += [name] * len(policies)
    return pd.DataFrame(
        {
            "instance": name,
            "arms": result.solution.model.n_arms,
            "policy": result.policy,
            "bound": result.solution.bound,
            "mean": result.mean,
            "half_width": result.interval[1] - result.mean,
            "gap": result.gap,
            "ratio": result.ratio,
        }
        for name, result in zip(names, run_study(trials, **where), strict=True)
    )


def slope(rows: pd.DataFrame) -> tuple[float, float]:
    """The least-squares line of log gap on log arms, over the gaps that stand above the noise."""
    clear = rows[rows["gap"] > rows["half_width"]]
    if len(clear) < 2:
        return np.nan, np.nan
    gradient, intercept = np.polyfit(np.log(clear["arms"]), np.log(clear["gap"]), 1)
    return float(gradient), float(intercept)


def _shown_slope(rows: pd.DataFrame) -> str:
    gradient, _ = slope(rows)
    return "too noisy" if np.isnan(gradient) else f"{gradient:.2f}"


def summary(table: pd.DataFrame) -> View:
    rows = [
        (*key, *(percent(ratio, 2) for ratio in own["ratio"]), _shown_slope(own))
        for key, own in table.groupby(["instance", "policy"], sort=False)
    ]
    columns = "instance", "policy", *(f"{size:,}" for size in table["arms"].unique()), "gap slope"
    note = "The instances are synthetic, from the paper's recipes; its final draws are unpublished."
    return View("Optimality ratio by number of arms", columns, rows, [note], labels=2)


def recovery(n_arms: int, seed: int) -> pd.DataFrame:
    """The Lyapunov function, with every arm started in the state where it wants to spend most.

    Instance 1 mixes in about two steps, so its arms here stay put four steps in five.
    """
    transitions, rewards, costs = instance_1_arrays(n_arms, seed)
    sticky = 0.2 * transitions + 0.8 * np.eye(transitions.shape[1])[:, None]
    solution = Model.from_arrays(sticky, rewards, costs, instance_1(1, seed).budgets).solve()
    charges = costs @ np.array(list(solution.prices.values()))
    worst = (solution.row_probabilities.reshape(charges.shape) * charges).sum(axis=2).argmax(axis=1)
    events = [SetStates(0, s, np.flatnonzero(worst == s).tolist()) for s in set(worst.tolist())]
    observer = Lyapunov(solution)
    simulate(
        solution,
        "id",
        steps=80,
        warmup=0,
        replications=1,
        seed=seed,
        events=events,
        observers=[observer],
    )
    return observer.to_frame().assign(arms=n_arms)
