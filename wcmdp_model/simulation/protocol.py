"""`Protocol`: how long a simulation runs, and how its steps are grouped for statistics."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from ..compiled.criterion import Criterion
from ..compiled.problem import Problem
from ..errors import SettingError
from ..support.arrays import Ints
from ..support.presentation.text import tallied
from ..support.settings import whole_number
from .events import Event, Schedule, schedule
from .length import checked_length

_BATCHES = 20  # over all replications
_SLICES = 8  # to a batch; they show whether the reward has settled
_MOST_STEPS = 10**12  # over all replications; months of work, even with one arm
_CELL_STEPS, _CELL_ARM_STEPS = 2_000, 2_000_000  # either is enough work to be worth a task
_CELLS = 8  # at the least, so that workers can share them


@attrs.frozen(eq=False)
class Protocol:
    """Where the criterion is a total, each replication is one batch of one slice."""

    steps: int
    replications: int
    warmup: int
    seed: int
    batches: int  # in each replication
    schedule: Schedule
    trace: bool
    criterion: Criterion
    together: int  # replications in a cell, which is one task and one checkpoint file
    has_batch: bool = False  # whether the user gave the size of a batch

    @classmethod
    def checked(
        cls,
        problem: Problem,
        steps: int | None,
        replications: int | None,
        warmup: int | None,
        seed: int,
        batch: int | None = None,
        events: Iterable[Event] | None = None,
        trace: bool = False,
    ) -> Protocol:
        length, criterion = checked_length(problem, steps, replications, warmup), problem.criterion
        steps, replications, warmup = length["steps"], length["replications"], length["warmup"]
        if (total := (warmup + steps) * replications) > _MOST_STEPS:
            raise SettingError(
                f"steps={tallied(steps)}, warmup={tallied(warmup)} and "
                f"replications={tallied(replications)} make {tallied(total)} steps in all, which "
                f"would take months or more. Lower them to make at most {_MOST_STEPS:,}."
            )
        if criterion.long_run:
            batches, together = _batches(steps, replications, batch), 1
        elif batch is None:
            batches, together = 1, _together(problem, steps, replications)
        else:
            raise SettingError(
                "batch does not go with a horizon or a discount, where intervals come from the "
                "replications. Leave it out."
            )
        timetable = schedule(problem, events or (), warmup + steps)
        seed = whole_number(seed, "seed", 0)
        grouping = batches, timetable, trace, criterion, together, batch is not None
        return cls(steps, replications, warmup, seed, *grouping)

    @classmethod
    def from_the_start(cls, problem: Problem, steps: int, replications: int, seed: int) -> Protocol:
        """For runs that are followed step by step, whatever the criterion."""
        together = _together(problem, steps, replications)
        return cls(steps, replications, 0, seed, 1, {}, False, problem.criterion, together)

    @property
    def length(self) -> int:
        return self.warmup + self.steps

    @property
    def slices(self) -> int:
        """In each replication."""
        most = _SLICES if self.criterion.long_run else 1
        return self.batches * min(most, self.steps // self.batches)

    @property
    def slice_sizes(self) -> Ints:
        """The steps in each slice of each batch, as equal as they can be."""
        each, spare = divmod(self.steps, self.slices)
        extra = np.diff(np.arange(self.slices + 1) * spare // self.slices)
        return (each + extra).reshape(self.batches, -1)

    @property
    def cut_weight(self) -> float:
        """The weight of all the steps that a discounted run stops short of."""
        discount = self.criterion.discount
        return discount**self.steps / (1 - discount) if self.criterion.kind == "discount" else 0.0

    @property
    def total_weight(self) -> float:
        """Of the counted steps of one replication."""
        return self.steps if self.criterion.long_run else float(self.criterion.weights.sum())

    def weights(self) -> Iterator[float]:
        """Of each counted step. The last also stands for any that are cut."""
        discount, last = self.criterion.discount, self.steps - 1
        earlier = (discount**step for step in range(last))
        return itertools.chain(earlier, [discount**last + self.cut_weight])

    def shares(self) -> list[range]:
        """The replications of each cell."""
        every = range(self.replications)
        return [every[first : first + self.together] for first in every[:: self.together]]


def _together(problem: Problem, steps: int, replications: int) -> int:
    worthwhile = min(_CELL_STEPS, _CELL_ARM_STEPS // problem.n_arms) // steps
    return max(min(worthwhile, replications // _CELLS), 1)


def _batches(steps: int, replications: int, batch: int | None) -> int:
    if batch is None:
        return min(steps, math.ceil(_BATCHES / replications))
    if whole_number(batch, "batch", 1) > steps:
        raise SettingError(f"batch must be at most steps ({steps:,}), not {tallied(batch)}.")
    return steps // int(batch)
