"""What the parts of a sharded model declare, and what Dask may do with them."""

import functools
import pickle
from pathlib import PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import KilledWorker

import wcmdp_model as wm
from helpers import workshop
from wcmdp_model.shards.cluster import Cluster
from wcmdp_model.shards.part import portable

CREW = wm.Budget("crew", 2)


class Travelling:
    """A client that runs each task at once, and pickles its result, as a move between workers."""

    def __init__(self, workers=("one",)):
        self.workers = workers

    def nthreads(self):
        return dict.fromkeys(self.workers, 1)

    def submit(self, task, *arguments, **_):
        return pickle.loads(pickle.dumps(task(*arguments)))

    def map(self, task, *arguments, **_):
        return list(map(functools.partial(self.submit, task), *arguments))

    def gather(self, futures):
        return futures


@pytest.mark.parametrize("time", [{}, {"horizon": 3}, {"discount": 0.2}])
def test_every_result_can_move_to_another_worker(time):
    solution = wm.ShardedModel([workshop(6), workshop(4)], [CREW], **time).solve(Travelling())
    whole = workshop(10, 2).with_time(**time).solve()
    assert solution.bound == pytest.approx(whole.bound, rel=1e-6)
    assert np.max(solution.simulate(None if time else 2).usage) <= 2


@pytest.mark.parametrize(
    ("declared", "told"),
    [
        ({"budgets": [CREW, wm.Budget("few", 1, within="crew", arms="pump")]}, "'few' has a cap"),
        ({"budgets": [wm.Budget("crew", 2, overtime=0)]}, "'crew' has overtime"),
        ({"budgets": [wm.Budget("crew", 2, carry_over=True)]}, "'crew' has carry_over"),
        ({"targets": [wm.Target("few", actions="fix", at_most=1)]}, "has targets"),
        ({"signal": wm.Signal("season", ["dry", "wet"])}, "has a signal"),
        ({"commitments": [wm.Commitment("pump#1", 1, "fix")]}, "has commitments"),
        ({"terminal": "long run"}, "has terminal values"),
    ],
)
def test_what_a_part_declares_is_refused_by_name(declared, told):
    actions = [wm.Action("wait", "down", reward=[1, 0]), wm.Action("fix", "up", cost={"crew": 1})]
    pumps = [wm.Arm("pump", ["up", "down"], actions, 4)]
    parts = [workshop(), wm.Model(pumps, **{"budgets": [CREW], "horizon": 3} | declared)]
    with pytest.raises(wm.ModelError, match=f"Part 1.*{told}"):
        wm.ShardedModel(parts, [CREW], horizon=3).solve(Travelling())


def test_a_parts_own_time_is_not_overruled_in_silence():
    part = workshop().with_time(4, 0.5).with_limits({"crew": [1, 2]})
    with pytest.warns(wm.WcmdpWarning, match="Part 0 has") as told:
        wm.ShardedModel([part, part], [CREW]).solve(Travelling())
    stated = [str(each.message).removeprefix("Part 0 has ").split(",")[0] for each in told]
    assert stated == ["a horizon of 4", "a discount of 0.5", "limits by step for 'crew'"]


def test_it_says_when_it_waits_for_a_worker():
    with pytest.warns(wm.WcmdpWarning, match="no workers"):
        wm.ShardedModel([workshop()], [CREW]).solve(Travelling(workers=()))


def test_a_part_whose_workers_all_die_is_named():
    def gather(_):
        raise KilledWorker("task", SimpleNamespace(address="worker"), 3)

    futures = [SimpleNamespace(status=status) for status in ("finished", "error")]
    cluster = Cluster(SimpleNamespace(gather=gather), futures, ["Part 0", "Part 1 (south)"])
    with pytest.raises(wm.WcmdpError, match=r"Part 1 \(south\) was lost.*more memory"):
        cluster.results(futures)


def test_paths_travel_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert portable(PureWindowsPath(r"\data\north")) == "/data/north"
    assert portable("north") == (tmp_path / "north").as_posix()
