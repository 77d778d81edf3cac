"""Features that meet: long jobs in seasons, and many commitments. The roads are synthetic."""

import functools
import warnings
from collections.abc import Iterator

import wcmdp_model as wm
from seasons import roads_in_seasons

from .measure import Figure, best_of

# kinds of road, seasons, those in which work may begin, the steps of a job, crews
_SEASONAL = [(1, 6, range(2), 2, 300), (20, 6, range(2), 2, 150), (10, 12, range(3, 8), 3, 120)]


def seasonal_long_jobs() -> Iterator[Figure]:
    for shape in _SEASONAL:
        solution = roads_in_seasons(*shape).solve()
        for policy in "lagrangian", "tuned":
            earned = wm.simulate(solution, policy, steps=1200, replications=2).mean
            what = f"`{policy}` over the bound, {shape[0]} kinds of road in {shape[1]} seasons"
            yield Figure(what, earned / solution.bound, at_least=0.95)


def _promised_roads(count: int) -> wm.Model:
    leave = wm.Action("leave", [[0.9, 0.1], [0, 1]], reward=[1, 0])
    rebuild = wm.Action("rebuild", "good", cost={"money": 1})
    roads = wm.Arm("road", ["good", "poor"], [leave, rebuild], count)
    promises = [wm.Commitment(f"road#{k + 1}", k % 5, "rebuild") for k in range(count)]
    return wm.Model([roads], [wm.Budget("money", count / 4)], horizon=5, commitments=promises)


def _declare_and_decide(count: int) -> None:
    """One road is missing today, so the promises are carried over to the others."""
    today = {f"road#{k + 1}": "poor" for k in range(count - 1)}
    with warnings.catch_warnings(action="ignore", category=wm.WcmdpWarning):
        wm.decide(wm.plan(_promised_roads(count), "idle"), today, step=1, partial=True)


def many_commitments(few: int = 2_000) -> Iterator[Figure]:
    tasks = {"Declaring": _promised_roads, "Planning and deciding": _declare_and_decide}
    for what, work in tasks.items():
        times = best_of(3, few=functools.partial(work, few), many=functools.partial(work, 10 * few))
        yield Figure(
            f"{what}, {10 * few:,} commitments over {few:,}",
            times["many"] / times["few"],
            f"{times['many']:.3g} s against {times['few']:.3g}",
            at_most=15,
        )
