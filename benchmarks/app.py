"""The app against the same calls in Python, on synthetic roads."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import wcmdp_model as wm
from serving import Served

from .measure import Figure, best_of

GRADES = ["good", "fair", "poor"]


def _roads(count: int) -> wm.Model:
    worth = [10, 8, 0]
    actions = [
        wm.Action("wait", [[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], worth),
        wm.Action("seal", "good", worth, {"money": 1}, ["fair"]),
        wm.Action("rebuild", "good", worth, {"money": 5}, ["poor"]),
    ]
    start = {"good": count // 2, "fair": count // 4, "poor": count // 4}
    road = wm.Arm("road", GRADES, actions, count, start)
    return wm.Model([road], [wm.Budget("money", count // 4)], 10, terminal="long run")


def _in_python(model: wm.Model, limit: float, path: Path) -> None:
    solution = model.with_limits({"money": limit}).solve()
    table = wm.forecast(solution, against="worst-first")
    policy, runs = table.attrs["policy"], table.attrs["replications"]
    wm.programme(solution, policy, runs)
    states = [GRADES[state] for state in model.start_states()]
    today = pd.DataFrame({"arm": model.flat.arm_names(), "state": states})
    wm.decide(plan := wm.plan(solution, policy), today, step=0, why=True)
    plan.save(path.with_suffix(".plan"))


def what_ifs_and_pages() -> Iterator[Figure]:
    pages = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in 1_000, 100_000:
            _roads(count).save(path := Path(folder, str(count)))
            model, limit = wm.load(path), count / 5
            with Served(path) as served:
                key = served.solve("first")["key"]
                times = best_of(
                    3,
                    app=lambda: served.solve("cut", limits={"money": [limit]})["key"],  # noqa: B023
                    python=lambda: _in_python(model, limit, path),  # noqa: B023
                )
                address = f"/api/scenarios/{key}/programme?"
                queries = {"first": "", "late": "step=8", "search": "search=road%23999"}
                calls = {k: lambda q=address + q: served.call("GET", q) for k, q in queries.items()}
                pages[count] = best_of(20, **calls)
            ratio, detail = times["app"] / times["python"], f"{times['app']:.1f} s"
            yield Figure(f"a what-if on {count:,} arms, app / Python", ratio, detail, at_most=1.2)
    for name, most in ("first", 2), ("late", 2), ("search", None):
        small, large = pages[1_000][name], pages[100_000][name]
        what = f"a page of the programme ({name}), 100,000 arms / 1,000"
        yield Figure(what, large / small, f"{1000 * large:.1f} ms", at_most=most)
