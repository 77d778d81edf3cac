"""Targets, the least budget and carry-over, against an LP written out for SciPy."""

import itertools
import re

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import wcmdp_model as wm
from helpers import SHAPES, machine, solve, workshop
from timed import timed_arrays
from wcmdp_examples import outreach
from wcmdp_solvers.highs import Highs

SOME = settings(max_examples=settings().max_examples // 2)


def drawn(seed, shape, time, carry):
    arrays, rng = (
        timed_arrays(seed, *time, shape=shape, types=2, states=3),
        np.random.default_rng(seed),
    )
    arrays["budgets"] = [
        wm.Budget(
            "a",
            per_arm=rng.choice([0, 0.1, 0.3], time[0] or 1),
            carry_over=carry and time[0] is not None,
        ),
        wm.Budget("b", per_arm=0.3),
    ]
    arrays["targets"] = [
        wm.Target(
            f"t{n}",
            *[([0, 1], None), (None, 1), ([1, 2], [1, 2])][rng.integers(3)],
            arms=[None, 0, 1][rng.integers(3)],
            from_step=rng.integers(3),
            **[{"at_least": rng.uniform(0, 0.7)}, {"at_most": rng.choice([0, 0.1, 0.6])}][
                rng.integers(2)
            ],
        )
        for n in range(rng.integers(not carry, 3))
    ]
    return arrays


def models(times=((None, 1), (3, 1), (4, 0.8), (None, 0.4))):
    choices = st.sampled_from(SHAPES), st.sampled_from(times), st.booleans()
    return st.builds(drawn, st.integers(0, 10**6), *choices)


def reference(arrays, least=False):
    """The bound, or the least limit of the first budget; None if there is none."""
    moves, rewards, counts = arrays["transitions"], arrays["rewards"], arrays["counts"]
    horizon, discount, n = arrays["horizon"], arrays["discount"], counts.sum()
    (types, states, actions), long_run = rewards.shape, horizon is None and discount == 1
    steps = 1 if long_run else horizon or 100
    arriving = sparse.block_diag([own.reshape(-1, states).T for own in moves]).toarray()
    leaving, now = np.kron(np.eye(types * states), np.ones(actions)), np.eye(steps)
    if long_run:
        totals = np.kron(np.eye(types), np.ones(states * actions))
        flows, sides = np.vstack([leaving - arriving, totals]), [0] * len(leaving) + [*counts]
    else:
        flows = np.kron(now, leaving) - np.kron(np.eye(steps, k=-1), arriving)
        first = np.repeat(np.arange(types), counts) * states + arrays["starts"]
        sides = np.bincount(first, minlength=len(flows))
    rows, limits = [], []
    for k, budget in enumerate(arrays["budgets"]):
        window, free = np.tri(steps) if budget.carry_over else now, least and k == 0
        rows += [
            *np.column_stack(
                [np.kron(window, arrays["costs"][..., k].ravel()), -window.sum(1) * free]
            )
        ]
        limits += [*window @ [budget.total(n, t) * (not free) for t in range(steps)]]
    for target in arrays["targets"]:
        mine = np.isin(range(types), target.arms or range(types))
        where = np.outer(mine, np.isin(range(states), target.states or range(states)))
        counted = np.outer(where, np.isin(range(actions), target.actions or range(actions))).ravel()
        measures = [
            np.kron(now[t], counted) for t in range(0 if long_run else target.from_step, steps)
        ]
        if horizon and target.actions is None:
            measures.append(np.kron(now[-1], where.ravel() @ arriving))
        sign, share = (1, target.at_most) if target.at_least is None else (-1, target.at_least)
        rows += [np.append(sign * measure, 0) for measure in measures]
        limits += [sign * share * counts[mine].sum()] * len(measures)
    worth = np.outer(discount ** np.arange(steps), rewards)
    worth[-1] += bool(horizon) * discount**steps * (arrays["terminal"].ravel() @ arriving)
    result = linprog(
        np.append(0 * worth, 1) if least else np.append(-1e3 * worth, 0),
        sparse.csr_array(np.array(rows)),
        limits,
        sparse.csr_array(np.column_stack([flows, np.zeros(len(flows))])),
        sides,
        [(0, None if ok else 0) for ok in [*np.tile(arrays["allowed"].ravel(), steps), True]],
    )
    assert result.status in (0, 2)
    return None if result.status else result.fun if least else -result.fun / 1e3 / n


@SOME
@given(arrays=models())
def test_bounds(solver, arrays):
    model, bound = wm.Model.from_arrays(**arrays), reference(arrays)
    if bound is None:
        with pytest.raises(wm.ModelError, match=r"Target 't\d' cannot be met"):
            solve(model, solver)
    else:
        assert solve(model, solver).bound == pytest.approx(bound, rel=1e-6, abs=1e-7)


@SOME
@given(arrays=models(((None, 1), (3, 1), (4, 0.8))).filter(lambda arrays: arrays["targets"]))
def test_least_budgets(solver, arrays):
    model, least = wm.Model.from_arrays(**arrays), reference(arrays, least=True)
    if least is None:
        with pytest.raises(wm.ModelError, match=r"No limit of 'a' is enough\. Target"):
            wm.least_budget(model, "a", solver=solver)
    else:
        found = wm.least_budget(model, "a", solver=solver)
        assert found == pytest.approx(least, rel=1e-6, abs=1e-8)
        assert solve(model.with_limits({"a": found}), solver).duality_gap <= 1e-6


def test_closed_forms(solver):
    """A repair keeps a machine up for five steps, so a crew of c keeps 5c of the 10 up."""
    model = attrs.evolve(workshop(), targets=[wm.Target("up", "up", at_least=0.8)])
    assert wm.least_budget(model, "crew", solver=solver) == pytest.approx(1.6, rel=1e-8)
    with pytest.raises(wm.ModelError, match=r"at least 0\.8, and the best within reach is 0\.5\."):
        model.solve(solver)
    capped = attrs.evolve(model, targets=[wm.Target("few", actions="fix", at_most=0.04)])
    solution = capped.solve(solver)
    assert (solution.bound, solution.prices["crew"]) == pytest.approx((0.2, 0))
    assert solution.target_prices == pytest.approx({"few": 5})
    assert "on average, while" in str(solution)


def test_a_target_on_part_of_a_type_splits_it():
    first = wm.Target("first", "up", arms=["m#1", "m#2"], at_least=0.8)
    model = wm.Model([machine(count=10)], [wm.Budget("crew", 0.4)], targets=[first])
    assert list(model.flat.labels.types) == ["m", "m (in first)"]
    assert model.flat.arm_names() == workshop().flat.arm_names()
    assert model.with_limits({"crew": 0.4}) == model
    assert solve(model).frequencies("m (in first)")[0].sum() >= 0.8 - 1e-9
    assert wm.least_budget(model, "crew") == pytest.approx(0.32)


def test_targets_that_clash_are_named_together():
    floors = [wm.Target(name, "up", arms=name, at_least=0.7) for name in "ab"]
    model = wm.Model([machine(name, 5) for name in "ab"], [wm.Budget("crew", 1)], targets=floors)
    with pytest.raises(wm.ModelError, match=r"'b' cannot be met beside 'a'.*reach is 0\.3\."):
        model.solve()


@pytest.mark.parametrize("time", [(40, 1), (None, 0.6)])
def test_many_prices_with_a_target_and_savings(time):
    floor = wm.Target("fair", "adherent", arms="hard to reach", at_least=0.15, from_step=3)
    budgets = [wm.Budget("calls", 30), wm.Budget("visits", [40, 0, 8], carry_over=bool(time[0]))]
    model = wm.Model(outreach.model.arms, budgets, *time, [floor])
    ours, theirs = model.solve("decomposition"), model.solve("highs")
    assert theirs.target_prices["fair"] > 0
    assert ours.bound == pytest.approx(theirs.bound, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "up"}, "give at_least, at_most or both"),
        ({"at_least": 0.5}, "give states, actions or both"),
        ({"states": "up", "at_least": 85}, "such as 0.85 for 85%, not 85"),
        ({"states": "up", "at_least": 0.5, "at_most": 0.4}, "above at_most"),
        ({"states": "upp", "at_least": 0.5}, "unknown state 'upp'. Did you mean 'up'?"),
        ({"actions": [], "at_least": 0.5}, "actions is empty"),
        ({"states": "up", "arms": "x", "at_least": 0.5}, "unknown arm or type 'x'"),
        ({"actions": "fix", "at_most": 0.5, "from_step": 3}, "it must be at most 2"),
    ],
)
def test_slips(options, message):
    with pytest.raises(wm.ModelError, match=f"Target 't': .*{re.escape(message)}"):
        attrs.evolve(workshop(), horizon=3, targets=[wm.Target("t", **options)])


@pytest.mark.parametrize(("discount", "dearest"), [(1, 2), (0.9, 2), (1, 1e4), (1, 1e9)])
def test_a_lump_sum_is_priced_by_what_one_more_unit_adds(solver, discount, dearest):
    plain, needless = machine(count=10), wm.Action("replace", "up", cost={"crew": dearest})
    arm = attrs.evolve(plain, actions=[*plain.actions, needless])

    def solved(extra):
        crew = wm.Budget("crew", [3 + extra, extra], carry_over=True)
        return solve(wm.Model([arm], [crew], 8, discount), solver)

    gain = 10 * (solved(0.01).bound - solved(0).bound) / 0.01
    assert solved(0).prices["crew"] == pytest.approx(gain, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Arm 'm', action 'fix'")
@pytest.mark.parametrize(
    ("limit", "targets", "place"),
    [(0, [], "Budget 'crew'"), (2, [wm.Target("t", actions="fix", at_most=0)], "Target 't'")],
)
def test_a_price_that_may_be_too_high_says_so(limit, targets, place):
    class Once(Highs):
        criteria, runs = Highs.criteria, itertools.count()

        def solve(self, model):
            if next(self.runs):
                raise wm.SolverError("out of time")
            return super().solve(model)

    model = wm.Model([machine(count=10)], [wm.Budget("crew", limit)], 4, targets=targets)
    with pytest.warns(wm.WcmdpWarning, match=f"{place} leaves no room.*may be too high"):
        solution = model.solve(Once())
    sure = model.solve()
    assert solution.bound == pytest.approx(sure.bound)
    assert not any("too high" in note for note in sure.warnings)


@pytest.mark.parametrize(
    ("counted", "side", "share", "horizon"),
    [
        ({"actions": "fix"}, "at_most", 0, None),
        ({"actions": "fix"}, "at_most", 0, 4),
        ({"actions": "run"}, "at_least", 1, 4),
        ({"states": "up"}, "at_most", 0.5, 4),  # the share at the start
    ],
)
def test_a_target_with_no_room_is_priced_by_the_first_easing(solver, counted, side, share, horizon):
    def solved(arms):
        eased = share + arms / 10 * (1 if side == "at_most" else -1)
        arm = attrs.evolve(machine(count=10), start={"up": 5, "down": 5})
        target = wm.Target("t", **counted, **{side: eased})
        return solve(wm.Model([arm], [wm.Budget("crew", 9)], horizon, targets=[target]), solver)

    gain = 10 * (solved(0.01).bound - solved(0).bound) / 0.01
    assert solved(0).target_prices["t"] == pytest.approx(gain, rel=1e-5)


def test_carry_over_needs_a_horizon():
    with pytest.raises(wm.ModelError, match="carry_over needs a horizon"):
        wm.Model([machine()], [wm.Budget("crew", 1, carry_over=True)], discount=0.9)
