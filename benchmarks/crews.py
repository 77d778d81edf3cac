"""`tuned`: how near the optimum it comes, and what its training costs."""

import warnings
from collections.abc import Iterator

import numpy as np

import gallery
import published
import shops
import wcmdp_model as wm

from .measure import PER_ARM, Figure, best_of, seconds

Tuned = wm.policy_class("tuned")
_BEST_KNOWN = {
    "two-budgets-12": 6.91,
    "two-budgets-30": 16.37,
    "queues-30": 3.86,
    "repair-30": 5.65,
    "repair-30b": 6.6,
}


def small_shops() -> Iterator[Figure]:
    behind = {"tuned": [], "lagrangian": []}
    for _, model in shops.shops():
        solution = model.solve()
        optimum = wm.policy_class("exact")(solution).optimum
        for name, gaps in behind.items():
            gaps.append(shops.on_the_joint_chain(wm.policy_class(name)(solution)) / optimum - 1)
    tuned, usual = (np.array(gaps) for gaps in behind.values())
    detail = f"the worst is {tuned.max():.1%} behind; lagrangian has {(usual <= 0.02).mean():.2f}"
    yield Figure(f"share of {len(tuned)} shops within 2%", (tuned <= 0.02).mean(), detail, 0.95)


def larger_shops() -> Iterator[Figure]:
    if not shops.SHARED.exists():
        print("The larger shops are left out, since the shared folder is missing.")
        return
    for name, best in _BEST_KNOWN.items():
        solution = shops.stored(name).solve()
        training = seconds(lambda own=solution: Tuned(own))
        regrets = wm.simulate(solution, "tuned", steps=100_000, replications=2).regret_interval
        low, high = solution.model.n_arms * (np.array(regrets) - solution.bound)
        detail = f"{low:.2f} to {high:.2f}, after {training:.0f} s of training"
        yield Figure(f"cost over the best known, {name}", low / best, detail, at_most=1.03)


def stalled() -> Iterator[Figure]:
    case, rng = published.three_states(), np.random.default_rng(0)
    budgets = [wm.Budget("crew", per_arm=case["per_arm"][0])]
    for name, noise, counts in ("alike", 0, [1000]), ("each different", 0.02, [1] * 1000):
        moves = case["transitions"] * np.exp(noise * rng.normal(size=(len(counts), 3, 2, 3)))
        payoffs = (np.repeat(case[key], len(counts), axis=0) for key in ("rewards", "costs"))
        model = wm.Model.from_arrays(
            moves / moves.sum(-1, keepdims=True), *payoffs, budgets, counts
        )
        result = wm.simulate(model.solve(), "tuned", steps=2_000, replications=2)
        ratio = 1 - result.regret / result.solution.bound
        yield Figure(f"share of the bound on three-states, {name}", ratio, at_least=0.995)


def against_the_rest() -> Iterator[Figure]:
    behind = {}
    with warnings.catch_warnings(action="ignore"):
        for name, model in gallery.models(range(6)):
            found = wm.compare(model.solve(), steps=1_500, warmup=500, replications=2)
            rival = next(other for other in found.results if other not in ("tuned", "exact"))
            gain = found.results[rival].mean - found.results["idle"].mean
            behind[f"{name}, to {rival}"] = found.difference(rival, "tuned")[0] / (gain or 1)
    worst = max(behind, key=behind.get)
    what = f"most that tuned is behind on {len(behind)} models, beyond noise, in % of the gain"
    yield Figure(what, 100 * behind[worst], worst, at_most=1)


def training() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    shop = wm.Model([shops.repairs(rng, n, 30) for n in range(30)], [wm.Budget("crew", 1)])
    others = set(wm.compare(shop.solve(), steps=10).results) - {"tuned"}
    times = best_of(
        1, train=lambda: Tuned(shop.solve()), rest=lambda: wm.compare(shop.solve(), others)
    )
    detail = f"{times['train']:.0f} s against {times['rest']:.0f} s"
    yield Figure(
        "training against a comparison, 30 arms", times["train"] / times["rest"], detail, at_most=3
    )

    fleet, solutions = wm.instances.instance_1(100_000, per_arm=PER_ARM), []
    solving = seconds(lambda: solutions.append(fleet.solve()))
    (solution,) = solutions
    learning = seconds(lambda: Tuned(solution))
    yield Figure("training against a solve, 100,000 arms", learning / solving, at_most=1)
    runs = {
        name: lambda name=name: wm.simulate(solution, name, steps=50, replications=1)
        for name in ("tuned", "lagrangian")
    }
    times = best_of(3, **runs)
    yield Figure("a step against lagrangian's", times["tuned"] / times["lagrangian"], at_most=2)


def under_rules() -> Iterator[Figure]:
    for rule in gallery.RULES:
        solution = gallery.deliveries_under(rule).solve()
        training = seconds(lambda solution=solution: Tuned(solution))
        length = {"replications": 100} if solution.model.horizon else {"steps": 1_000}
        tuned, usual = (wm.simulate(solution, name, **length) for name in ("tuned", "lagrangian"))
        detail = (
            f"{tuned.regret:.3g} against {usual.regret:.3g}, after {training:.0f} s of training"
        )
        what = f"regret over lagrangian's, with {rule}"
        yield Figure(what, tuned.regret / usual.regret, detail, at_most=0.8)
