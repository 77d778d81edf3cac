"""How close the policies come to the bound."""

from collections.abc import Iterator

import wcmdp_model as wm
from wcmdp_examples import buses, machines, outreach

from .measure import PER_ARM, Figure


def _gap_shrinkage(model: wm.Model, what: str, target: float | None) -> Figure:
    found = wm.compare(model.solve(), ["id", "lagrangian"], steps=5000).results
    ours, theirs = found["lagrangian"], found["id"]
    detail = f"ratios {ours.ratio:.4f} and {theirs.ratio:.4f}"
    return Figure(f"ID's gap over lagrangian's, {what}", theirs.gap / ours.gap, detail, target)


def against_id() -> Iterator[Figure]:
    for n_arms, target in (100, 5), (400, 10), (1600, 20):
        model = wm.instances.instance_1(n_arms, per_arm=PER_ARM)
        yield _gap_shrinkage(model, f"{n_arms:,} arms", target)
    for seed in 1, 2, 3:
        model = wm.instances.instance_1(400, seed)
        yield _gap_shrinkage(model, f"400 arms, seed {seed} with its own budgets", None)
    for slots in 1, 2:
        solution = buses.model.with_limits({"workshop": slots}).solve()
        result = wm.simulate(solution, "lagrangian", steps=20_000, warmup=4000, replications=2)
        what = f"lagrangian's % cost above the bound, buses with {slots} slots"
        yield Figure(what, 100 * result.gap / -solution.bound, at_most=0.5)


def every_policy() -> Iterator[Figure]:
    """The table in docs/explanation/policies.md."""
    models = {
        "buses": buses.model,
        "machines": machines.model,
        "outreach": outreach.model,
        "instance 1": wm.instances.instance_1(400, per_arm=PER_ARM),
    }
    for name, model in models.items():
        table = wm.compare(model.solve(), steps=4000, warmup=2000, replications=2).to_frame()
        detail = ", ".join(f"{policy} {share:.1%}" for policy, share in table["captured"].items())
        yield Figure(f"best share of the gain, {name}", table["captured"].iloc[0], detail)
