"""Long studies, shared with spare processes."""

import contextlib
import functools
import multiprocessing
import threading
import time
from concurrent.futures import CancelledError

import pytest

import wcmdp_model as wm
from wcmdp_examples.outreach import model
from wcmdp_model.acting.recipe import Recipe
from wcmdp_model.simulation.protocol import Protocol
from wcmdp_model.simulation.replication import Cell, replicate
from wcmdp_model.studies import dispatch, remote
from wcmdp_model.support.parallel.processes import SpareProcess


@pytest.fixture(scope="module")
def solution():
    return model.solve()


def cells_of(*policies):
    protocol = Protocol.checked(model, 30, len(policies), 0, 0)
    return {
        n: Cell(0, Recipe.of(p), protocol, range(n, n + 1), True) for n, p in enumerate(policies)
    }


def test_a_spare_process_gives_the_same_tally_and_hands_back_what_fails(solution, monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE", 0)
    faulty = functools.partial(wm.policy_class("id"), order="backwards")
    cells, here, there, arrived = cells_of("id", faulty, "id"), [], {}, threading.Event()

    def run_here(number):
        assert arrived.wait(300)
        time.sleep(0.1)
        here.append(number)

    def finish(number, tally):
        there[number] = tally
        arrived.set()

    with pytest.warns(wm.WcmdpWarning, match="backwards"):  # as `run_here` does not raise it
        dispatch.run_shared([solution], cells, 2, run_here, finish)
    assert (here, list(there)) == ([0, 1], [2])
    assert there[2].rewards.tolist() == replicate(solution, cells[2]).rewards.tolist()


def test_no_second_process_joins_a_policys_first_cell_while_there_is_other_work(solution):
    cells = cells_of("id", "id", "lp-update", "lp-update", "lagrangian", "lagrangian")
    queue = dispatch._Queue([solution], cells)
    here, there = queue.taken(heaviest=False), queue.taken(heaviest=True)
    turns = [here, there, there, here, here, here]
    assert [next(turn) for turn in turns] == [0, 5, 3, 1, 4, 2]
    assert not queue


def test_a_short_study_starts_no_process(solution, monkeypatch):
    started = []
    monkeypatch.setattr(dispatch, "SpareProcess", lambda: started.append(True))
    wm.simulate(solution, "id", steps=20, workers=2)
    assert not started


def test_unwanted_work_is_killed():
    def wait_in_vain():
        with SpareProcess() as process:
            process.run(functools.partial(time.sleep, 3600), unwanted)

    unwanted = threading.Event()
    unwanted.set()
    with pytest.raises(CancelledError):
        wait_in_vain()


def test_the_users_code_stays_here(solution):
    class Mine(wm.policy_class("id")):
        pass

    scored = functools.partial(wm.policy_class("priority"), scores=lambda state: 1)
    assert list(dispatch.worth_sharing([solution], cells_of(Mine, "id", scored))) == [1]


@pytest.mark.parametrize("obstacle", ["daemon", "size", "queue.py"])
def test_nothing_is_shared_where_it_is_unsafe(solution, obstacle, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert dispatch.worth_sharing([solution], cells_of("id"))
    if obstacle == "daemon":
        monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    elif obstacle == "size":
        monkeypatch.setattr(dispatch, "_MOST_ENTRIES", 1)
    else:
        (tmp_path / obstacle).touch()
    assert not dispatch.worth_sharing([solution], cells_of("id"))


def test_a_worker_that_loky_has_restarted_fetches_the_solutions_again(solution, monkeypatch):
    cells = cells_of("id")
    with contextlib.closing(remote.Shipment([solution], cells)) as shipment:
        shipment.delivery()()
        monkeypatch.setattr(remote, "_held", {})
        tally = shipment.task(0)()
    assert tally.rewards.tolist() == replicate(solution, cells[0]).rewards.tolist()


def test_a_spare_process_that_fails_is_reported(solution, monkeypatch):
    def refuse():
        failed.set()
        raise OSError("no more processes")

    failed, here = threading.Event(), []
    monkeypatch.setattr(dispatch, "_PATIENCE", 0)
    monkeypatch.setattr(dispatch, "SpareProcess", refuse)
    with pytest.warns(wm.WcmdpWarning, match="fewer cores.*no more processes"):
        dispatch.run_shared(
            [solution], cells_of("id", "id"), 2, lambda n: here.append(failed.wait(60)), None
        )
    assert here == [True, True]
