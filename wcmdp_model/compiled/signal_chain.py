"""A signal's Markov chain, on what is remembered of it: its value, and how long that has held."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import attrs
import numpy as np

from ..support.arrays import Floats, Ints, offsets, owners

_RARE = 1e-7  # a value is not remembered for longer than it holds with this chance


@attrs.frozen(eq=False)
class SignalChain:
    """Its states are called *memories*. With no signal there is just one."""

    moves: Floats  # [value, next value]
    first: Ints  # [value + 1]: offsets of the memories, by the steps for which it has held
    start: int  # a value
    labels: tuple[Hashable, ...] = ()  # of the values, if there is a signal

    @classmethod
    def of(
        cls, moves: Floats, start: int = 0, memory: int = 0, labels: tuple[Hashable, ...] = ()
    ) -> SignalChain:
        def longest(stay: float) -> int:
            if stay == 1:
                return memory * (len(moves) > 1)
            return min(memory, int(math.log(_RARE) / math.log(stay))) if stay else 0

        first = offsets([1 + longest(stay) for stay in moves.diagonal()])
        return cls(moves, first, start, labels)

    @cached_property
    def size(self) -> int:
        return int(self.first[-1])

    @cached_property
    def values(self) -> Ints:
        """Of each memory."""
        return owners(self.first)

    @cached_property
    def is_random(self) -> bool:
        return bool(np.count_nonzero(self.moves) > len(self.moves))

    @property
    def longest_memory(self) -> int:
        """The most steps for which a value is remembered."""
        return int(np.diff(self.first).max()) - 1

    def after(self, memory: int, value: int) -> int:
        """The memory once the signal has gone on to `value`."""
        low, high = self.first[value : value + 2].tolist()
        return min(memory + 1, high - 1) if low <= memory < high else low

    def remembering(self, recent: Sequence[int]) -> int:
        """The memory after these values, taking the first to have just begun."""
        memory = -1
        for value in recent:
            memory = self.after(memory, value)
        return memory

    def matrix(self) -> Floats:
        """[memory, next memory]."""
        matrix = np.zeros((self.size, self.size))
        for memory, chances in enumerate(self.moves[self.values]):
            for value in np.flatnonzero(chances).tolist():
                matrix[memory, self.after(memory, value)] = chances[value]
        return matrix

    def chances_at(self, step: int) -> Floats:
        """Of each value."""
        chances: Floats = np.linalg.matrix_power(self.moves, step)[self.start]
        return chances


NO_SIGNAL = SignalChain.of(np.ones((1, 1)))
