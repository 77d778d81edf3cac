"""The experiments of Zhang, Hong and Wang (2025), and three more that show the mechanism.

The paper's final draws are unpublished, so these follow its recipes.
"""

import contextlib
import functools
import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .acting.policy import policy_class
from .acting.recipe import PolicyLike
from .analysis.lyapunov import Lyapunov
from .declare.budgets import Budget
from .drawing.plots import new_figure
from .drawing.style import BLUE, GREY, ORANGE
from .instances import instance_1, instance_1_arrays, instance_2
from .model import Model
from .simulation.events import SetStates
from .simulation.protocol import Protocol
from .studies.compare import named
from .studies.simulate import Trial, run_study, simulate
from .support.atomic import check_writable, write_files
from .support.presentation.display import View, percent

_FIGURES = "1-id-ratio", "2-id-against-erc", "3-gap-slope", "4-focus-set", "5-reassignment"


__all__ = ["reproduce"]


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
                solution.model.problem, scale.steps, scale.replications, _WARMUP, seed, scale.batch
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
        (*key, *(percent(ratio, 2) for ratio in runs["ratio"]), _shown_slope(runs))
        for key, runs in table.groupby(["instance", "policy"], sort=False)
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


def figures(ratios: pd.DataFrame, recovery: pd.DataFrame) -> dict[str, Figure]:
    first, second, riders = (
        ratios[ratios["instance"] == name] for name in ("instance 1", "instance 2", "free riders")
    )
    drawn = [
        _ratios(first[first["policy"] == "id"], "ID on instance 1"),
        _ratios(second, "ID against ERC on instance 2"),
        _gaps(first),
        _recovery(recovery),
        _ratios(riders, "Reassignment, when the free riders are declared last"),
    ]
    return dict(zip(_FIGURES, drawn, strict=True))


def _arms_axis(axes: Axes, rows: pd.DataFrame) -> None:
    sizes = rows["arms"].unique()
    axes.set(xscale="log", xlabel="arms")
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.legend(frameon=False)


def _ratios(rows: pd.DataFrame, title: str) -> Figure:
    figure, (axes,) = new_figure(title)
    axes.axhline(1, color=GREY, linestyle="--", label="bound")
    for (policy, runs), colour in zip(
        rows.groupby("policy", sort=False), (BLUE, ORANGE), strict=False
    ):
        errors = runs["half_width"] / runs["bound"]
        axes.errorbar(runs["arms"], runs["ratio"], errors, fmt="o-", color=colour, label=policy)
    axes.set_ylabel("optimality ratio, with 95% interval")
    _arms_axis(axes, rows)
    return figure


def _gaps(rows: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure("The gap to the bound on instance 1")
    for (policy, runs), colour in zip(
        rows.groupby("policy", sort=False), (BLUE, ORANGE), strict=True
    ):
        gradient, intercept = slope(runs)
        shown, label = runs[runs["gap"] > runs["half_width"]], f"{policy}: slope {gradient:.2f}"
        axes.errorbar(
            shown["arms"], shown["gap"], shown["half_width"], fmt="o", color=colour, label=label
        )
        axes.plot(runs["arms"], np.exp(intercept) * runs["arms"] ** gradient, color=colour, lw=1)
    axes.set(yscale="log", ylabel="gap per arm per step")
    _arms_axis(axes, rows)
    return figure


def _recovery(rows: pd.DataFrame) -> Figure:
    arms = rows["arms"].iloc[0]
    figure, (top, bottom) = new_figure(f"ID from a bad start: {arms:,} slowed arms", 5, panels=2)
    top.plot(rows["t"], rows["conforming"] / arms, color=ORANGE, label="conforming")
    top.plot(rows["t"], rows["focus"], color=BLUE, label="focus set, m(x)")
    top.set_ylabel("share of the arms")
    top.legend(frameon=False)
    bottom.plot(rows["t"], rows["v"] / arms, color=BLUE)
    bottom.set(xlabel="step", ylabel="V(x) / N", ylim=(0, None))
    return figure


def files_of_paper(folder: Path) -> list[Path]:
    """What `reproduce` writes: the two tables, then the figures."""
    return [
        folder / "ratios.csv",
        folder / "lyapunov.csv",
        *(folder / f"{n}.png" for n in _FIGURES),
    ]


def reproduce(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
) -> pd.DataFrame:
    """Write the CSV files and figures to the folder `out`, and return the table of ratios.

    Until it finishes, the study keeps a checkpoint in that folder, and resumes from it.

    Args:
        quick: Whether to stop at 800 arms and 1,000 steps.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run on.
    """
    folder, scale = Path(out), QUICK if quick else FULL
    files, checkpoint = files_of_paper(folder), folder / "checkpoint"
    check_writable(*files)
    table = ratios(scale, seed, workers=workers, executor=executor, checkpoint=checkpoint)
    recovered = recovery(scale.sizes[-1], seed)
    contents = [each.to_csv(index=False).encode() for each in (table, recovered)]
    for figure in figures(table, recovered).values():
        figure.savefig(image := io.BytesIO(), format="png")
        contents.append(image.getvalue())
    write_files(zip(files, contents, strict=True))
    for path in [*checkpoint.glob("cell-*.json"), checkpoint / "study.json"]:
        path.unlink()
    with contextlib.suppress(OSError):  # the user may keep something else there
        checkpoint.rmdir()
    return table
