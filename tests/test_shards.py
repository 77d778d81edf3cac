"""A sharded model on a real local cluster, against the same model on one machine."""

import functools
import json
import os

import numpy as np
import pytest
from distributed import Client, LocalCluster

import wcmdp_model as wm
from helpers import workshop
from wcmdp_model.shards.cluster import _Remote

pytestmark = pytest.mark.xdist_group("shards")
BUDGETS = [wm.Budget("crew", per_arm=0.12), wm.Budget("parts", per_arm=0.1)]
ENDS = [0, 700, 900, 2600]  # of the parts


def arrays():
    rng, shape = np.random.default_rng(0), (ENDS[-1], 3, 3)
    costs = rng.random((*shape, 2)) * [[0], [1], [1]]
    return rng.dirichlet(np.ones(3), shape), rng.random(shape) * [0.3, 1, 1], costs


def parts():
    own = [wm.Budget("crew", 0), wm.Budget("parts", 0)]  # which are ignored
    cuts = map(slice, ENDS, ENDS[1:])
    models = [wm.Model.from_arrays(*(a[cut] for a in arrays()), own) for cut in cuts]
    return [models[0], functools.partial(models[1].with_changes), models[2]]


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("time", [{}, {"horizon": 4}, {"discount": 0.1}])
def test_it_solves_acts_and_simulates_as_one_machine_does(client, time):
    sharded = wm.ShardedModel(parts(), BUDGETS, **time).solve(client)
    whole = wm.Model.from_arrays(*arrays(), BUDGETS, **time).solve()
    assert sharded.bound == pytest.approx(whole.bound, rel=1e-6)
    assert sharded.prices == pytest.approx(whole.prices, rel=1e-3)
    assert sharded.duality_gap < 1e-6

    states, flat = np.random.default_rng(1).integers(3, size=ENDS[-1]), whole.model.flat
    first = flat.first_row[flat.arm_offsets + states]
    gains = whole.at(1).row_values - whole.at(1).row_values[flat.row_idles]
    for limits in whole.model.limits, np.array([40.0, 500.0]):
        actions = np.concatenate(sharded.act(np.split(states, ENDS[1:-1]), limits, step=1))
        best = wm.policy_class("lagrangian")(whole).act(states, limits, step=1)
        assert (flat.costs[first + actions].sum(axis=0) <= limits + 1e-9).all()
        assert gains[first + actions].sum() >= 0.999 * gains[first + best].sum()

    run = sharded.simulate(None if time else 6, seed=1)
    assert (run.usage <= whole.model.limits + 1e-9).all()
    assert 0 <= run.regret < 0.002 * whole.bound
    assert run.mean == pytest.approx(whole.bound, rel=0.03)


@pytest.mark.filterwarnings("ignore:.*never fits")
def test_few_large_types_and_an_empty_budget(client):
    shops = [workshop(60), workshop(40)]
    for crew, time in (3, {}), (0, {}), ([3, 0, 9], {"horizon": 5}):
        sharded = wm.ShardedModel(shops, [wm.Budget("crew", crew)], **time).solve(client)
        whole = workshop(100).with_time(**time).with_limits({"crew": crew}).solve("highs")
        assert sharded.bound == pytest.approx(whole.bound, rel=1e-6, abs=1e-12)


def test_a_worker_that_is_killed_changes_nothing(client, monkeypatch):
    model = wm.ShardedModel(parts(), BUDGETS)
    states = np.split(np.arange(ENDS[-1]) % 3, ENDS[1:-1])
    calm = model.solve(client)
    before, a_round, killed = calm.act(states), _Remote._round, []

    def fatal(self, *arguments, **shared):
        if self._thinning == 1 and self.n_rounds == 4 and not killed:
            holder = client.who_has(self._states[:1])[self._states[0].key][0]
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], 9)
        return a_round(self, *arguments, **shared)

    monkeypatch.setattr(_Remote, "_round", fatal)
    struck = model.solve(client)
    assert killed
    assert (struck.bound, struck.prices) == (calm.bound, calm.prices)
    assert all(map(np.array_equal, struck.act(states), before))
    client.wait_for_workers(2)


def test_what_it_cannot_take_is_refused_by_name(client, tmp_path):
    crew, shop = [wm.Budget("crew", 1)], workshop()
    aimed = shop.with_changes(targets=[wm.Target("t", actions="fix", at_most=1)])
    for given, budgets, message in [
        ([shop, tmp_path / "absent"], crew, r"Part 1 \(.*absent\) failed to load"),
        ([shop, lambda: 1 / 0], crew, "Part 1 failed to load. ZeroDivisionError"),
        ([aimed], crew, "Part 0 has targets"),
        ([shop], [wm.Budget("staff", 1)], "Part 0: unknown budget 'crew'"),
    ]:
        with pytest.raises(wm.ModelError, match=message):
            wm.ShardedModel(given, budgets).solve(client)
    with pytest.raises(wm.ModelError, match="Part 0, arm 9: its states run from 0 to 1"):
        wm.ShardedModel([shop], crew).solve(client).act([np.arange(10) // 9 * 2])


def test_the_command_pools_the_parts_limits(client, wcmdp, tmp_path):
    workshop(60, 2).save(tmp_path / "north")
    workshop(40, 1).save(tmp_path / "south")
    line = "solve", "north", "south", "--json", "--scheduler", client.scheduler.address
    for more, crew in ((), 3), (("--budget", "crew=5"), 5):
        found = json.loads(wcmdp(*line, *more)[1])
        assert found["bound"] == pytest.approx(workshop(100, crew).solve().bound)
    assert "--scheduler" in wcmdp("solve", "north", "south")[2]


def test_the_command_takes_the_rules_that_all_the_parts_share(client, wcmdp, tmp_path):
    def shop(arms, crew):
        few = wm.Target("few", actions="fix", at_most=0.04)
        budgets = [wm.Budget("crew", crew, overtime=0.1)]
        return workshop(arms).with_changes(budgets=budgets, targets=[few])

    shop(60, 2).save(tmp_path / "north")
    shop(40, 1).save(tmp_path / "south")
    workshop(40, 1).save(tmp_path / "west")
    flags = "--json", "--scheduler", client.scheduler.address
    found = json.loads(wcmdp("solve", "north", "south", *flags)[1])
    assert found["bound"] == pytest.approx(shop(100, 3).solve().bound)
    assert "differ in their targets" in wcmdp("solve", "north", "west", *flags)[2]
