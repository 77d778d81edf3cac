import functools
import json
import multiprocessing
import os
import pickle
import shutil
import time
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest
from distributed import Client, LocalCluster

import wcmdp_model as wm
from helpers import workshop
from wcmdp_examples import outreach
from wcmdp_model.gym import AgentPolicy
from wcmdp_model.studies import remote

OPTIONS = {"steps": 60, "seed": 3}


@pytest.fixture(scope="module")
def solution():
    return wm.instances.instance_1(50).solve()


def table(solution, **where):
    return wm.compare(solution, ["id", "random"], **OPTIONS, **where).to_frame().to_csv()


def test_standard_executors_give_the_same_results(solution):
    spawn = multiprocessing.get_context("spawn")
    for pool in ThreadPoolExecutor(2), ProcessPoolExecutor(2, spawn):
        with pool:
            assert table(solution, executor=pool) == table(solution, workers=1)


def is_a_file(argument):
    return isinstance(argument, str) and Path(argument).is_file()


class Wire(Executor):
    """Records each task's size. A far one stands for a machine that cannot see our files."""

    def __init__(self, far):
        self.far, self.sizes = far, []

    def submit(self, function, *arguments):
        self.sizes.append(len(pickle.dumps(arguments)))
        moved = ("no-such-file" if self.far and is_a_file(a) else a for a in arguments)
        future = Future()
        future.set_result(function(*moved))
        return future


@pytest.mark.parametrize("far", [False, True])
def test_the_model_does_not_travel_with_every_task(solution, far, monkeypatch):
    monkeypatch.setattr(remote, "_held", {})
    wire = Wire(far)
    assert table(solution, executor=wire) == table(solution)
    assert len(wire.sizes) >= 12
    assert sum(size > 5000 for size in wire.sizes) == far


def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(solution, tmp_path, wcmdp):
    class Doomed(wm.policy_class("id")):
        """Kills its process in mid-run, the first time that any copy reaches step 30."""

        taken = 0

        def choose(self, states, limits):
            self.taken += 1
            time.sleep(0.002)
            if self.taken == 30 and (tmp_path / "armed").exists():
                (tmp_path / "armed").rename(tmp_path / "fired")
                os._exit(1)
            return super().choose(states, limits)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        (tmp_path / "armed").touch()
        survived = wm.simulate(solution, Doomed, replications=8, executor=client, **OPTIONS)
        assert (tmp_path / "fired").exists()
        alone = wm.simulate(solution, "id", replications=8, workers=1, **OPTIONS)
        assert survived.batch_means.tolist() == alone.batch_means.tolist()
        sweep = functools.partial(wm.what_if, solution, "budget_1", [1, 2], policy="id", **OPTIONS)
        assert sweep(executor=client).to_frame().equals(sweep().to_frame())
        wcmdp("example", "outreach")
        command = "compare", "outreach.py", "--policy", "id", "--steps", 50, "--json"
        there = wcmdp(*command, "--scheduler", cluster.scheduler_address)[1]
        assert json.loads(there) == json.loads(wcmdp(*command)[1])


@pytest.mark.filterwarnings("ignore:.*had another value")
def test_a_study_resumes_where_it_stopped(solution, tmp_path):
    class Counted(wm.policy_class("id")):
        made = 0

        def __init__(self, solution, seed):
            super().__init__(solution, seed)
            Counted.made += 1
            if Counted.made == 3:
                raise KeyboardInterrupt

    run = functools.partial(wm.simulate, solution, Counted, trace=True, **OPTIONS)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path)
    resumed = run(checkpoint=tmp_path)
    assert Counted.made == 5
    whole = run()
    assert (resumed.interval, resumed.usage, resumed.info) == (
        whole.interval,
        whole.usage,
        whole.info,
    )
    assert resumed.trace.equals(whole.trace)
    (tmp_path / "cell-1.json").write_text("{}")
    with pytest.raises(wm.SettingError, match=r"cell-1\.json is damaged"):
        run(checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solution": workshop(crew=2).solve()}, "its model"),
        ({"seed": 4}, "its seed"),
        ({"steps": 61}, "its steps"),
        ({"events": [wm.SetBudget(5, "crew", 0)]}, "its schedule"),
        ({"policy": "erc"}, "its policies"),
        ({"policy": functools.partial(wm.policy_class("id"), order="random")}, "its policies"),
        ({"observers": [print]}, "do not go with"),
    ],
)
def test_another_study_is_not_resumed(tmp_path, change, message):
    settings = {"solution": workshop().solve(), "policy": "id", "checkpoint": tmp_path, **OPTIONS}
    wm.simulate(**settings)
    with pytest.raises(wm.SettingError, match=message):
        wm.simulate(**settings | change)


def test_a_version_1_checkpoint_resumes(tmp_path):
    """Its first cell was saved; the second is left to run."""
    saved = shutil.copytree(Path(__file__).with_name("checkpoint-version-1"), tmp_path / "saved")
    arm = wm.Arm("x", [0], [wm.Action("rest", 0), wm.Action("work", 0, 2, {"crew": 1})], count=4)
    solution = wm.Model([arm], [wm.Budget("crew", 1)]).solve()
    result = wm.simulate(solution, "priority", steps=10, replications=2, checkpoint=saved)
    assert (result.mean, result.usage) == (0.5, {"crew": 1})


def test_an_agent_is_known_by_what_it_holds(tmp_path):
    def run(rule):
        agent = functools.partial(AgentPolicy, agent=lambda states: rule(states))
        return wm.simulate(workshop().solve(), agent, checkpoint=tmp_path, **OPTIONS).mean

    assert run(np.array([0, 1]).take) == run(np.array([0, 1]).take)
    with pytest.raises(wm.SettingError, match="its policies"):
        run(np.array([0, 0]).take)


def test_short_replications_share_tasks_and_files(tmp_path):
    run = functools.partial(wm.simulate, workshop().with_time(5).solve(), "id", replications=203)
    wire, whole = Wire(far=False), run()
    run(executor=wire, checkpoint=tmp_path)
    assert len(wire.sizes) == len(list(tmp_path.glob("cell-*"))) == 9
    (tmp_path / "cell-8.json").unlink()
    resumed = run(checkpoint=tmp_path, workers=2)
    assert (resumed.interval, resumed.regret_interval) == (whole.interval, whole.regret_interval)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (workshop(crew=[1, 2]).with_time(5, 0.9), "its horizon or discount"),
        (workshop(crew=[1, 3]).with_time(5), "its limits by step"),
    ],
)
def test_a_study_of_other_steps_is_not_resumed(tmp_path, model, message):
    run = functools.partial(wm.simulate, policy="id", replications=2, checkpoint=tmp_path)
    run(workshop(crew=[1, 2]).with_time(5).solve())
    with pytest.raises(wm.SettingError, match=message):
        run(model.solve())


def test_a_solution_is_known_but_for_rounding(tmp_path):
    def run(factor):
        solution = workshop().solve()
        moved = solution._certified._replace(prices=solution._certified.prices * factor)
        moved = attrs.evolve(solution, certified=moved)
        return wm.simulate(moved, "id", checkpoint=tmp_path, **OPTIONS).mean

    assert run(1) == run(1 + 1e-13)
    with pytest.raises(wm.SettingError, match="its solution"):
        run(1.001)


@pytest.mark.filterwarnings("error")
def test_a_version_1_checkpoint_resumes_though_the_solution_differs_by_rounding(tmp_path):
    released = Path(__file__).with_name("checkpoint-version-1-outreach")
    saved, edited = (shutil.copytree(released, tmp_path / name) for name in ("saved", "edited"))
    run = functools.partial(
        wm.simulate, outreach.model.solve(), "priority", steps=40, replications=2
    )
    with pytest.raises(wm.SettingError, match="its seed"):
        run(checkpoint=saved, seed=1)
    for _ in range(2):
        resumed = run(checkpoint=saved)
        assert resumed.interval == pytest.approx(run().interval, rel=1e-12)
        assert resumed.regret == resumed.gap
    assert json.loads((saved / "study.json").read_text())["format version"] == 2
    cell = json.loads((edited / "cell-0.json").read_text())
    cell["rewards"][0][0] += 80
    (edited / "cell-0.json").write_text(json.dumps(cell))
    with pytest.warns(wm.WcmdpWarning, match="comes out differently today"):
        assert run(checkpoint=edited).mean == pytest.approx(resumed.mean + 1)


@pytest.mark.parametrize(
    "body",
    [
        "rate = {}",
        "def __init__(self, solution, seed=0, rate={}): super().__init__(solution, seed)",
        "def __init__(self, solution, seed=0, *, rate={}): super().__init__(solution, seed)",
    ],
)
def test_a_checkpoint_sees_a_changed_constant_in_a_notebooks_policy(tmp_path, body):
    def run(rate):
        names = {"wm": wm, "__name__": "notebook"}
        exec(f"class Mine(wm.policy_class('idle')):\n    {body.format(rate)}", names)
        return wm.simulate(solution, names["Mine"], steps=20, checkpoint=tmp_path)

    solution = workshop().solve()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*another value")
        assert run(0.5).mean == run(0.5).mean
    with pytest.warns(wm.WcmdpWarning, match="had another value"):
        run(0.25)


def test_a_checkpoint_of_another_release_warns_of_a_policy_that_has_changed(solution, tmp_path):
    def study():
        wm.compare(solution, ["idle", "id"], steps=30, replications=1, checkpoint=tmp_path)

    study()
    about, cell = tmp_path / "study.json", tmp_path / "cell-1.json"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"library": "another"}))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*earlier release")
        study()
    saved = json.loads(cell.read_text())
    cell.write_text(json.dumps(saved | {"rewards": np.add(saved["rewards"], 1).tolist()}))
    with pytest.warns(wm.WcmdpWarning, match="first replication of 'id' comes out differently"):
        study()
