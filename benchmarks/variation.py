"""What districts and seasons cost."""

import warnings
from collections.abc import Iterator

import numpy as np

import seasons
import wcmdp_model as wm

from .measure import Figure, best_of, in_new_process, peak_bytes
from .release import at_release


def districts() -> Iterator[Figure]:
    warnings.simplefilter("ignore", wm.WcmdpWarning)
    for within in False, True:
        form = "with within=" if within else "as budgets"
        few, many = (seasons.districts(count, within).solve() for count in (20, 200))
        for policy in "priority", "lagrangian":
            times = best_of(3, few=_steps(few, policy), many=_steps(many, policy))
            what = f"a step of {policy}, 200 districts against 20, {form}"
            yield Figure(
                what, times["many"] / times["few"], f"{times['many'] * 5:.2g} ms", at_most=15
            )
        for count in 3, 10, 30, 100:
            model = seasons.districts(count, within, horizon=10, discount=0.96)
            times = best_of(4, usual=model.solve, highs=lambda own=model: own.solve("highs"))
            what = f"the default solver against highs, {count} districts, {form}"
            yield Figure(
                what, times["usual"] / times["highs"], f"{times['usual']:.2g} s", at_most=1.5
            )


def _steps(solution: wm.Solution, policy: str):
    return lambda: wm.simulate(solution, policy, steps=200, warmup=0, replications=1, workers=1)


def twelve_seasons() -> Iterator[Figure]:
    for count in 100, 3_000:
        plain, seasonal = (_roads(count, months) for months in (False, True))
        times = best_of(
            3, plain=lambda own=plain: _afresh(own), seasonal=lambda own=seasonal: _afresh(own)
        )
        detail = f"{times['seasonal']:.2g} s against {times['plain']:.2g} s"
        what = f"a solve with 12 seasons against none, {count:,} distinct arms"
        yield Figure(what, times["seasonal"] / times["plain"], detail, at_most=25)


def _afresh(model: wm.Model) -> None:
    model.with_time().solve()


def _roads(count: int, months: bool) -> wm.Model:
    rng = np.random.default_rng(0)

    def road(name: int) -> wm.Arm:
        wear, size = rng.uniform(0.01, 0.04), rng.lognormal(0, 0.5)
        users = -size * np.array([0, 1, 6])

        def moves(month: int) -> list[list[float]]:
            own = wear * (1 + 0.8 * np.cos(month * np.pi / 6))
            return [[1 - own, own, 0], [0, 1 - own, own], [0, 0, 1]]

        actions = [
            wm.Action("leave", wm.by_signal(moves) if months else moves(3), users),
            wm.Action("seal", "good", users, {"money": size * rng.uniform(0.7, 1.3)}, "fair"),
            wm.Action("rebuild", "good", users, {"money": 5 * size}, "poor"),
        ]
        return wm.Arm(name, ["good", "fair", "poor"], actions)

    signal = wm.Signal("month", range(12)) if months else None
    return wm.Model(map(road, range(count)), [wm.Budget("money", per_arm=0.02)], signal=signal)


def plain(horizon: int | None) -> list[float]:
    """Seconds to solve, seconds to simulate, and peak bytes, for a model with none of the above."""
    model, solutions = wm.instances.instance_1(200).with_time(horizon), []
    wm.simulate(model.solve("decomposition"), "lagrangian", steps=horizon or 5, replications=2)
    model = wm.instances.instance_1(4_000 if horizon else 40_000).with_time(horizon)
    solve = best_of(5, own=lambda: solutions.append(model.with_time(horizon).solve()))["own"]
    length = {"replications": 40} if horizon else {"steps": 100, "replications": 2}
    run = best_of(5, own=lambda: wm.simulate(solutions[0], "lagrangian", workers=1, **length))[
        "own"
    ]
    return [solve, run, peak_bytes()]


def plain_models() -> Iterator[Figure]:
    for name, horizon in ("the long run", None), ("10 steps", 10):
        turns = [[run(plain, horizon) for run in (in_new_process, at_release)] for _ in range(3)]
        pairs = np.min(turns, axis=0).T
        for what, (ours, before) in zip(["solve", "simulate", "memory"], pairs, strict=True):
            yield Figure(
                f"a plain model, {name}: {what}, ours / 121a349", ours / before, at_most=1.1
            )
