"""The parts on their workers.

Dask recovers from a lost worker by running again the tasks whose results it held. So every task is
a pure function of its part and of earlier results, and nothing is changed in place.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs


@attrs.frozen
class Cluster:
    """`parts` are futures. So are the lists that `start` gives, with one for each part."""

    client: Any
    parts: Sequence[Any]

    def start(self, task: Callable[..., Any], *own: Iterable[Any], **shared: Any) -> list[Any]:
        """`task(part, *own, **shared)` for each part. Each of `own` has an item for each part."""
        bound = functools.partial(task, **shared)
        return list(self.client.map(bound, self.parts, *map(list, own), pure=False))

    def run(self, task: Callable[..., Any], *own: Iterable[Any], **shared: Any) -> list[Any]:
        return list(self.client.gather(self.start(task, *own, **shared)))

    def replies(self, pairs: Sequence[Any]) -> list[Any]:
        """The second of each pair. The first is a state, and stays on its worker."""
        return list(self.client.gather(self.client.map(operator.itemgetter(1), pairs, pure=False)))
