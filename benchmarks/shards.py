"""One solve across a local Dask cluster, on synthetic arms drawn as in the paper."""

import functools
import pickle
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import psutil

import wcmdp_model as wm

from .measure import Figure, in_new_process, peak_bytes, seconds

_BUDGETS = [wm.Budget("crew", per_arm=0.15)]
_CAP = 1_500_000_000  # bytes for each worker


def part(seed: int, arms: int, horizon: int | None = None) -> wm.Model:
    rng, shape = np.random.default_rng(seed), (arms, 5, 4)
    moves, rewards, costs = (
        rng.dirichlet(np.ones(5), shape),
        rng.random(shape),
        rng.random((*shape, 1)),
    )
    rewards[:, :, 0] = costs[:, :, 0] = 0
    return wm.Model.from_arrays(moves, rewards, costs, _BUDGETS, horizon=horizon)


def _client(workers: int, **options: Any) -> Any:
    from distributed import Client

    client = Client(
        n_workers=workers, threads_per_worker=1, dashboard_address=None, host="127.0.0.1", **options
    )
    for horizon in None, 2:  # so that every worker has loaded its kernels
        _sharded(workers, 200, horizon).solve(client)
    return client


def _sharded(parts: int, arms: int, horizon: int | None = None) -> wm.ShardedModel:
    own = [functools.partial(part, seed, arms) for seed in range(parts)]
    return wm.ShardedModel(own, _BUDGETS, horizon)


def alone(seed: int) -> float:
    part(0, 200, 2).solve("decomposition")
    return seconds(lambda: part(seed, 40_000, 20).solve("decomposition", workers=1))


def on_workers(workers: int) -> float:
    with _client(workers) as client:
        return seconds(lambda: _sharded(2, 40_000, 20).solve(client))


def two_workers() -> Iterator[Figure]:
    with ThreadPoolExecutor(2) as pool:
        together = max(pool.map(functools.partial(in_new_process, alone), [0, 1]))
    separate = (in_new_process(alone, 0) + in_new_process(alone, 1)) / together
    one, two = (in_new_process(on_workers, workers) for workers in (1, 2))
    detail = f"{one:.3g} s to {two:.3g} s; separate processes gain {separate:.3g}"
    yield Figure("the gain of two workers / two processes", one / two / separate, detail, 0.85)


def at_size(arms: int, workers: int, cap: int) -> list[float]:
    """Seconds, the client's new bytes, a round's bytes, the rounds, and the workers' peaks."""
    from wcmdp_model.shards.cluster import Cluster

    sizes, replies = [], Cluster.replies

    def measured(self: Cluster, pairs: Any) -> Any:
        sizes.append(len(pickle.dumps(found := replies(self, pairs))))
        return found

    with _client(workers, memory_limit=cap) as client:
        Cluster.replies, before = measured, psutil.Process().memory_info().rss
        time = seconds(lambda: _sharded(8, arms // 8).solve(client))
        peaks = client.run(peak_bytes).values()
        return [time, peak_bytes() - before, max(sizes), len(sizes), *peaks]


def flat_client() -> Iterator[Figure]:
    small, large = (in_new_process(at_size, arms, 2, 0) for arms in (100_000, 1_000_000))
    detail = f"{large[1] / 1e6:.3g} MB against {small[1] / 1e6:.3g} MB"
    growth = (large[1] - small[1]) / 900_000
    yield Figure("the client's bytes for each further arm, to 1,000,000", growth, detail, at_most=8)
    detail = f"{large[2]:,} bytes; {large[3]} rounds against {small[3]}; {large[0]:.3g} s"
    yield Figure("a round's traffic, 1,000,000 / 100,000", large[2] / small[2], detail, at_most=1.1)
    yield Figure("the workers' KB for each further arm", (sum(large[4:]) - sum(small[4:])) / 9e8)


def beyond_one_worker() -> Iterator[Figure]:
    arms = 1_200_000
    time, *_ = found = in_new_process(at_size, arms, 4, _CAP)
    size = sum(own.nbytes for own in part(0, 1000).flat.arrays) * arms / 1000
    detail = f"{time:.3g} s; the fullest worker held {max(found[4:]) / _CAP:.0%} of its cap"
    yield Figure("the compiled model / one worker's memory cap", size / _CAP, detail, at_least=1)
