"""Code that a worker cannot import: a notebook's, and a model file's."""

import functools
import multiprocessing
import os
import sys
import threading
import types
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import pytest
from distributed import Client, LocalCluster

import wcmdp_model as wm
from helpers import workshop
from wcmdp_model.gym import AgentPolicy

OPTIONS = {"steps": 40, "replications": 3}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}

LABELS = """
import enum

class Health(enum.Enum):
    UP = 0, "fine"
    DOWN = 1, "urgent"

    def __init__(self, rank, note):
        self.note = note

Job = enum.IntEnum("Job", "WAIT FIX")
"""
MODEL = """
import numpy as np
import wcmdp_model as wm

UP, DOWN = Health
wait = wm.Action(Job.WAIT, {UP: {UP: 0.7, DOWN: 0.3}, DOWN: DOWN}, lambda state: int(state is UP))
fix = wm.Action(Job.FIX, UP, cost={"crew": 1})
model = wm.Model([wm.Arm("pump", list(Health), [wait, fix], count=9)], [wm.Budget("crew", 2)])
most = 2

class Stuck(Exception):
    pass

class Mine(wm.Policy):
    def choose(self, states, limits):
        if most < 0:
            raise Stuck("no crew")
        labels = self.model.flat.labels.states[0]
        due = np.array([labels[s] is DOWN and labels[s].note == "urgent" for s in states])
        return (due & (due.cumsum() <= most)).astype(int)
"""


@pytest.fixture(scope="module", params=["fork", "spawn", "dask", "dask in this process"])
def executor(request):
    if request.param.startswith("dask"):
        cluster = LocalCluster(n_workers=1, processes=request.param == "dask", **LOOPBACK)
        with cluster, Client(cluster) as client:
            yield client
    elif request.param in multiprocessing.get_all_start_methods():
        with ProcessPoolExecutor(1, multiprocessing.get_context(request.param)) as pool:
            pool.submit(int).result()  # the worker is older than the user's classes
            yield pool
    else:
        pytest.skip(f"no {request.param} here")


@pytest.fixture
def notebook(executor, monkeypatch):
    cells = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", cells)
    exec(LABELS + MODEL, vars(cells))
    return cells


def means(solution, policies, **where):
    results = wm.compare(solution, policies, **OPTIONS, **where).results
    return {name: result.batch_means.tolist() for name, result in results.items()}


def test_a_notebooks_labels_and_policies_travel_as_they_now_stand(executor, notebook):
    solution, seen = notebook.model.solve(), []
    policies = {
        "mine": notebook.Mine,
        "agent": functools.partial(AgentPolicy, agent=lambda states: states),
        "scored": functools.partial(wm.policy_class("priority"), scores={notebook.DOWN: 1}),
    }
    for notebook.most in 2, 1:
        seen.append(means(solution, policies, executor=executor))
        assert seen[-1] == means(solution, policies)
    assert seen[0]["mine"] == seen[0]["agent"] != seen[1]["mine"]


def test_a_notebooks_error_comes_back(executor, notebook):
    notebook.most = -1
    with pytest.raises((wm.PolicyError, notebook.Stuck), match="no crew"):
        wm.simulate(notebook.model.solve(), notebook.Mine, executor=executor)


def test_a_model_file_travels_with_its_neighbours(executor, tmp_path, request):
    request.addfinalizer(lambda: sys.modules.pop("pump_labels"))
    (tmp_path / "pump_labels.py").write_text(LABELS)
    (tmp_path / "pumps.py").write_text(
        f"from pump_labels import Health, Job\n{MODEL}\nHealth.policy = staticmethod(lambda: Mine)"
    )
    solution = wm.load(tmp_path / "pumps.py").solve()
    policies = ["id", sys.modules["pump_labels"].Health.policy()]
    assert means(solution, policies, executor=executor) == means(solution, policies)


def test_what_cannot_travel_is_named_and_still_runs_on_threads(executor, notebook):
    solution, lock = notebook.model.solve(), threading.Lock()
    locked = {"locked": functools.partial(AgentPolicy, agent=lambda states: lock and states)}
    with pytest.raises(wm.SettingError, match=r"Cannot send policy 'locked'.*_thread\.lock"):
        means(solution, locked, executor=executor)
    with ThreadPoolExecutor(2) as threads:
        assert means(solution, locked, executor=threads) == means(solution, locked)


def test_a_cluster_with_no_workers_says_that_it_waits():
    with (
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        Client(cluster) as client,
        warnings.catch_warnings(action="error", category=wm.WcmdpWarning),
        pytest.raises(wm.WcmdpWarning, match="has no workers"),
    ):
        wm.simulate(workshop().solve(), "idle", executor=client, **OPTIONS)


def test_a_policy_that_kills_every_worker_is_named():
    class Fatal(wm.Policy):
        def choose(self, states, limits):
            os._exit(1)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
        pytest.raises(wm.WcmdpError, match="Every worker that ran policy 'Fatal' died"),
    ):
        wm.simulate(workshop().solve(), Fatal, executor=client, steps=5, replications=1)
