"""The parts on their workers.

Dask recovers from a lost worker by running again the tasks whose results it held. So every task is
a pure function of its part and of earlier results, and nothing is changed in place.
"""

from __future__ import annotations

import functools
import itertools
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from ..errors import WcmdpError, WcmdpWarning


@attrs.frozen
class Cluster:
    """`parts` are futures. So are the lists that `start` gives, with one for each part."""

    client: Any
    parts: Sequence[Any]
    names: Sequence[str]

    @classmethod
    def of(cls, client: Any, loaders: Mapping[str, Callable[[], Any]]) -> Cluster:
        """Deal the parts out to the workers. Each has a name, and a task that makes it."""
        homes = itertools.cycle(sorted(client.nthreads()))
        futures = []
        for loader in loaders.values():
            home = next(homes, None)
            placing = {"workers": home, "allow_other_workers": True} if home else {}
            futures.append(client.submit(loader, pure=False, **placing))
        return cls(client, futures, list(loaders))

    def warn_if_empty(self) -> None:
        """An adaptive cluster starts workers once it has tasks, so having none is no error."""
        if not self.client.nthreads():
            message = "The Dask cluster has no workers, so the model waits until one joins."
            warnings.warn(message, WcmdpWarning, stacklevel=3)

    def start(self, task: Callable[..., Any], *own: Iterable[Any], **shared: Any) -> list[Any]:
        """`task(part, *own, **shared)` for each part. Each of `own` has an item for each part."""
        bound = functools.partial(task, **shared)
        return list(self.client.map(bound, self.parts, *map(list, own), pure=False))

    def run(self, task: Callable[..., Any], *own: Iterable[Any], **shared: Any) -> list[Any]:
        return self.results(self.start(task, *own, **shared))

    def replies(self, pairs: Sequence[Any]) -> list[Any]:
        """The second of each pair. The first is a state, and stays on its worker."""
        return self.results(self.client.map(operator.itemgetter(1), pairs, pure=False))

    def results(self, futures: Sequence[Any]) -> list[Any]:
        """Wait for each part's future, and give their values."""
        from distributed import KilledWorker

        try:
            return list(self.client.gather(futures))
        except KilledWorker as error:
            pairs = zip(self.names, futures, strict=True)
            lost = next(name for name, future in pairs if future.status == "error")
            raise WcmdpError(
                f"{lost} was lost: every worker that ran it died, so Dask gave up. Give the "
                "workers more memory, cut the part smaller, or look in their logs for a crash."
            ) from error
