import json
import zipfile
from functools import partial

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from applied import charging
from helpers import budgets
from wcmdp_examples import buses, outreach
from wcmdp_policies.lagrangian.refinements import affordable
from wcmdp_policies.lagrangian.values import values_against

Lagrangian = wm.policy_class("lagrangian")
STEADY = partial(Lagrangian, busy_days=False)


@pytest.fixture(scope="module")
def bays():
    return charging().solve()


def test_at_a_price_of_0_it_earns_what_least_laxity_first_does(bays):
    found = wm.compare(bays, {"busy": Lagrangian, "steady": STEADY}, steps=4000, replications=1)
    assert bays.bound == pytest.approx(0.1363, abs=1e-4)
    assert bays.bound - found.results["busy"].regret == pytest.approx(0.133, abs=0.003)
    assert bays.bound - found.results["steady"].regret == pytest.approx(0.113, abs=0.004)


def test_values_that_have_calmed_the_days_are_kept():
    """Under them no day of 1,500 bays is busy, while under the LP's values many are."""
    solution = charging(1500, 850).solve()
    found = wm.compare(solution, {"busy": Lagrangian, "steady": STEADY}, steps=200, warmup=50)
    assert found.results["busy"].regret < 1e-4 < 1e-3 < found.results["steady"].regret


def test_more_work_is_worth_it_for_fewer_arms():
    arrays, shares = wm.instances.instance_1_arrays(3000), budgets([0.2, 0.1, 0.3, 0.4])
    assert affordable(wm.Model.from_arrays(*arrays, shares).flat)
    assert not affordable(wm.Model.from_arrays(*arrays, shares, [10] * 3000).flat)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_values_are_those_of_value_iteration(seed):
    rng = np.random.default_rng(seed)
    moves, rewards = rng.dirichlet(np.ones(4), (2, 4, 3)), rng.random((2, 4, 3))
    costs, prices = rng.random((2, 4, 3, 2)) * [[0], [1], [1]], rng.exponential(0.5, (7, 2))
    solution = wm.Model.from_arrays(moves, rewards, costs, budgets([0.5, 0.6])).solve()
    values = rewards
    for _ in range(300):
        later = (values[..., None] - costs @ prices.T).max(axis=2).mean(axis=-1)
        values = rewards + np.einsum("tsan,tn->tsa", moves, later)
    found = values_against(solution, prices).reshape(values.shape)
    assert found - found[..., :1] == pytest.approx(values - values[..., :1], abs=1e-3)


@pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
def test_a_small_charge_never_makes_an_arm_give_up_for_good():
    actions = [
        wm.Action("wait", {"open": "open", "shut": "shut"}),
        wm.Action("work", "open", 1, {"crew": 1}, only_in=["open"]),
        wm.Action("close", "shut", only_in=["open"]),
    ]
    solution = wm.Model([wm.Arm("shop", ["open", "shut"], actions)], [wm.Budget("crew", 2)]).solve()
    wait, work, close, _ = values_against(solution, np.array([[0.0], [0.5]]))
    assert work > wait > close


def test_only_the_budget_that_is_free_on_average_gets_a_spread(bays):
    both = attrs.evolve(bays.model, budgets=[*bays.model.budgets, wm.Budget("unused", 1)])
    prices = Lagrangian(both.solve()).settings()["busy_days"]
    assert (prices.std(axis=0) > 0).tolist() == [True, False]


@pytest.mark.parametrize("model", [outreach.model, buses.model, charging(10**6, 10**6)])
def test_steady_prices_are_left_alone(model):
    assert Lagrangian(model.solve()).settings() == {"busy_days": False}


def today(model):
    labels = model.flat.labels.states[0]
    picks = np.random.default_rng(0).integers(len(labels), size=model.n_arms)
    return {arm: labels[pick] for arm, pick in zip(model.flat.arm_names(), picks, strict=True)}


def charged(plan, states, **options):
    work = wm.decide(plan, states, **options)
    return set(work["arm"][work["action"] == "charge"])


def test_a_plan_keeps_its_days_when_saved_and_when_arms_leave(bays, tmp_path):
    plan, states = wm.plan(bays, "lagrangian"), today(bays.model)
    plan.save(tmp_path / "plan")
    work = charged(plan, states)
    assert charged(tmp_path / "plan", states) == work != charged(wm.plan(bays, STEADY), states)
    assert charged(tmp_path / "plan", {arm: states[arm] for arm in work}, partial=True) == work


def test_a_subclass_without_the_option_can_still_be_planned(bays):
    class Own(Lagrangian):
        def __init__(self, solution, seed=0):
            super().__init__(solution, seed)

    states = today(bays.model)
    assert charged(wm.plan(bays, Own), states) == charged(wm.plan(bays, "lagrangian"), states)


def test_a_version_1_plan_still_acts_on_the_lps_values(bays, tmp_path):
    steady, states = wm.plan(bays, STEADY), today(bays.model)
    steady.save(tmp_path / "new")
    with zipfile.ZipFile(tmp_path / "new") as new, zipfile.ZipFile(tmp_path / "old", "w") as old:
        header = json.loads(new.read("plan.json"))
        header |= {"version": 1, "options": {}, "prices": [0.0], "usage": [17.0]}
        for key in "frequencies", "values":
            del header["arrays"][key][1][0]
        old.writestr("plan.json", json.dumps(header))
        for key in header["arrays"]:
            old.writestr(key, new.read(key))
    assert charged(tmp_path / "old", states) == charged(steady, states)


@pytest.mark.parametrize("prices", ["yes", None, [1.0], [[1, 2]], [[-1]], [[np.nan]], [[1], []]])
def test_wrong_prices_are_refused(bays, prices):
    with pytest.raises(wm.PolicyError, match="a row for each day"):
        Lagrangian(bays, busy_days=prices)


def test_prices_and_values_are_refused_under_a_horizon(bays):
    solution = bays.model.with_time(2).solve()
    with pytest.raises(wm.PolicyError, match="only for the long-run"):
        Lagrangian(solution, busy_days=[[1.0]])
    with pytest.raises(wm.SettingError, match="long-run"):
        solution.with_values(solution.row_values)
