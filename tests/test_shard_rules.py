"""Every kind of constraint on shards, against the same arms as one model solved by HiGHS."""

import numpy as np
import pytest
from test_shard_edges import Travelling

import wcmdp_model as wm
from wcmdp_model.simulation.loop import World

WEATHER = wm.Signal("weather", ["dry", "wet"], [[0.7, 0.3], [0.5, 0.5]], memory=1)
SEASONS = wm.Signal("weather", ["dry", "wet"])
CREW = wm.Budget("crew", per_arm=0.12)
LONG_RUN, HORIZON, DISCOUNT = {}, {"horizon": 5}, {"discount": 0.15}


def arm(name, wear, worth, count, states=("good", "worn", "down"), signal=None):
    """A synthetic machine. With a signal, it wears faster and is dearer to fix when that is wet."""
    good, worn, down = states

    def wearing(chance):
        return np.array([[1 - chance, chance, 0], [0, 1 - chance, chance], [0, 0, 1]])

    moves = wm.by_signal({"dry": wearing(wear), "wet": wearing(2 * wear)}) if signal else None
    rewards = [worth, 0.7 * worth, 0]
    run = wm.Action("run", moves or wearing(wear), rewards)
    cost = wm.by_signal({"dry": {"crew": 1}, "wet": {"crew": 2}}) if signal else {"crew": 1}
    fix = wm.Action("fix", good, [r - 0.1 for r in rewards], cost)
    starts = {good: count // 2, worn: count // 4, down: count // 4}
    return wm.Arm(name, states, [run, fix], count, start=starts)


def fleets(signal):
    """The last has states of its own, and ignores the signal."""
    return [
        [arm("pump", 0.3, 1, 400, signal=signal), arm("fan", 0.2, 0.5, 200, signal=signal)],
        [arm("lift", 0.4, 2, 200, signal=signal)],
        [arm("gate", 0.25, 0.3, 200, ("open", "stiff", "stuck"))],
    ]


def sharded(budgets=(CREW,), **declared):
    signal = declared.get("signal")
    parts = [wm.Model(arms, [CREW], signal=signal) for arms in fleets(signal)]
    return wm.ShardedModel(parts, budgets, **declared).solve(Travelling())


def as_one(budgets=(CREW,), **declared):
    arms = [each for fleet in fleets(declared.get("signal")) for each in fleet]
    return wm.Model(arms, budgets, **declared)


FEW_DOWN = wm.Target("few down", "down", arms=["fan", "gate"], at_most=0.3, from_step=1)
GATES = wm.Target("gates", actions="fix", arms="gate", at_least=0.1)
BY_WEIGHT = wm.Target(
    "by weight",
    lambda state: state in ("good", "open"),
    weights={"pump": 1, "fan": 6, "lift": 0, "gate": 9},
    at_least=0.3,
    from_step=1,
)
OVERTIME = wm.Budget("crew", 60, overtime=0.3)
CAP = wm.Budget("lifts", per_arm=0.05, within="crew", arms=["lift", "pump#3"])
BY_WEATHER = wm.Budget("crew", wm.by_signal({"dry": 160, "wet": 60}))
SAVED = wm.Budget("crew", [300, 0, 20], carry_over=True)
FAIR = wm.SideConstraint(  # It has both signs, and is 0 throughout one part.
    "fair",
    lambda arm, state, action: {"fan": 30, "gate": -7, "pump": -5}.get(arm, 0) * (action == "fix"),
    at_least=500,
    from_step=1,
)
WINDOW = wm.Budget("crew", per_arm=0.3, every=3)
RULES = {
    "window": {"budgets": [WINDOW, CAP]},
    "side": {"side_constraints": [FAIR], "targets": [GATES]},
    "targets": {"targets": [FEW_DOWN, GATES]},
    "weights": {"targets": [BY_WEIGHT]},
    "overtime": {"budgets": [OVERTIME]},
    "cap": {"budgets": [CREW, CAP]},
    "seasons": {"budgets": [BY_WEATHER], "signal": SEASONS},
    "all": {"budgets": [BY_WEATHER, CAP], "signal": WEATHER, "targets": [GATES]},
}
CASES = {
    f"{name}, {next(iter(time), 'long run')}": rules | time
    for name, rules in RULES.items()
    for time in (LONG_RUN, HORIZON, DISCOUNT)
} | {
    "overtime from nothing": {"budgets": [wm.Budget("crew", [0, 90], overtime=0.3)]} | HORIZON,
    "window, weather": {"budgets": [WINDOW], "signal": WEATHER} | HORIZON,
    "carry-over": {"budgets": [SAVED]} | HORIZON,
    "carry-over, weather": {"budgets": [SAVED], "signal": WEATHER} | HORIZON,
}


@pytest.mark.parametrize("case", CASES)
def test_the_bound_is_that_of_one_model(case):
    found, expected = sharded(**CASES[case]), as_one(**CASES[case]).solve("highs")
    plain = {key: value for key, value in CASES[case].items() if key in ("horizon", "discount")}
    assert found.bound == pytest.approx(expected.bound, rel=1e-6)
    assert found.bound != pytest.approx(as_one(**plain).solve("highs").bound, rel=1e-5)
    assert found.target_prices == pytest.approx(expected.target_prices, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if "horizon" in CASES[case]])
def test_a_run_keeps_the_budgets_and_comes_near_the_bound(case):
    solution, model = sharded(**CASES[case]), as_one(**CASES[case])
    run = solution.simulate(seed=1)
    assert abs(run.regret) < 0.02 * solution.bound
    if model.signal is not WEATHER:  # whose luck is shared by all the arms
        limits = np.array(
            [
                model.problem.limits_for(step, step % 2 * bool(model.signal))
                for step in range(len(run.usage))
            ]
        )
        spare = model.problem.running_totals(limits - run.usage)
        assert (spare >= -1e-9)[:, np.isinf(model.fines)].all()
        assert run.mean == pytest.approx(solution.bound, rel=0.02)


def test_actions_meet_a_target_under_the_simulator_of_one_model():
    declared = {"budgets": [BY_WEATHER, CAP], "signal": SEASONS, "targets": [GATES]}
    solution, model = sharded(**declared), as_one(**declared)
    world, fixed = World(model.problem, 1, 0, {}), []
    for step in range(16):
        actions = solution.act(np.split(world.states, [600, 800]), step=step)
        world.advance(np.concatenate(actions))  # which refuses any that pass a limit
        fixed.append(actions[2].mean())
    assert np.mean(fixed[4:]) == pytest.approx(GATES.at_least, abs=0.01)


def test_actions_keep_a_side_constraint():
    solution, world = sharded(side_constraints=[FAIR]), World(as_one().problem, 1, 0, {})
    sums = []
    for step in range(16):
        actions = np.concatenate(solution.act(np.split(world.states, [600, 800]), step=step))
        world.advance(actions)
        sums.append(actions @ np.repeat([-5, 30, 0, -7], [400, 200, 200, 200]))
    assert np.mean(sums[4:]) == pytest.approx(FAIR.at_least, abs=100)  # of a scale of 9,400


@pytest.mark.parametrize("time", [LONG_RUN, DISCOUNT])
def test_a_run_with_no_end_spends_each_window_and_no_more(time):
    solution = sharded([WINDOW], **time)
    run = solution.simulate(15 if time else 9)
    assert run.usage.reshape(-1, 3).sum(axis=1) == pytest.approx(300, abs=3)
    assert (run.usage.reshape(-1, 3).sum(axis=1) <= 300).all()
    assert abs(run.regret) < 0.02 * solution.bound
    assert solution.prices == pytest.approx(as_one([WINDOW], **time).solve().prices, rel=1e-3)


def test_a_random_signal_must_be_given():
    solution = sharded([BY_WEATHER], signal=WEATHER)
    states = [np.full(size, 2) for size in (600, 200, 200)]
    assert np.concatenate(solution.act(states, step=1, signal="dry")).sum() == 160
    assert np.concatenate(solution.act(states, step=1, signal="wet")).sum() <= 60
    with pytest.raises(wm.ModelError, match="say what it is today"):
        solution.act(states, step=1)


def test_overtime_is_bought_only_where_it_pays():
    states = [np.full(size, 2) for size in (600, 200, 200)]
    fixed = {
        price: np.concatenate(sharded([wm.Budget("crew", 50, overtime=price)]).act(states)).sum()
        for price in (0.01, 100)
    }
    assert fixed == {0.01: 1000, 100: 50}


@pytest.mark.parametrize(
    ("declared", "told"),
    [
        ({"targets": [wm.Target("t", "good", at_least=0.9)]}, "No policy can meet 't'"),
        ({"targets": [wm.Target("t", "lost", at_most=0.5)]}, "no part has the state 'lost'"),
        ({"targets": [wm.Target("t", "stuck", arms="fan", at_most=0.5)]}, "the state 'stuck'"),
        ({"targets": [wm.Target("t", lambda _: False, at_most=0.5)]}, "no state passes"),
        ({"targets": [wm.Target("t", "good", at_most=1, weights={"fan": 1})]}, "has no weight"),
        ({"budgets": [CREW, wm.Budget("c", 1, within="crew", arms="van")]}, "or type 'van'"),
        ({"side_constraints": [wm.SideConstraint("s", lambda *_: 0, 1)]}, "0 for every arm"),
        ({"side_constraints": [wm.SideConstraint("s", lambda *_: 1, 999)]}, "can meet 's'"),
        ({"side_constraints": [wm.SideConstraint("s", lambda *_: 1 / 0, 1)]}, "Part 0.*raised"),
        ({"budgets": [SAVED]}, "carry_over needs a horizon"),
    ],
)
def test_a_rule_that_cannot_hold_is_an_error(declared, told):
    with pytest.raises(wm.ModelError, match=told):
        sharded(**declared)
