"""`Signal`: seasons or weather, which all the arms share and none can move."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ..compiled.checks import beyond_rounding
from ..compiled.criterion import Criterion
from ..compiled.problem import Place, Problem
from ..compiled.signal_chain import SignalChain
from ..errors import ModelError
from ..support.memory import require_memory
from ..support.presentation.text import first_repeat, listing, quoted, unknown
from ..support.settings import whole_number
from .short_forms import Reader, SlipError

_STILL_HOLDING = 0.05  # By default, a value is remembered until it holds with only this chance.
_LONGEST = 30  # steps, by default
_MOST_WORK = 12_000_000  # rows × budgets × nodes², by default
_MOST_NODES = 250  # by default


def _as_values(given: Any) -> tuple[Hashable, ...]:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise ModelError(f"A signal's values must be an ordered list, not {quoted(given)}.")
    return tuple(given)


@attrs.frozen
class Signal:
    """One chain of `values` that all the arms share, and that is seen before each decision.

    `to` gives its moves, in any form that an `Action` takes. Without it, the signal cycles through
    its values, as months do. It begins at `start`, by default the first value.

    Prices depend on how long a random signal has had its value, up to `memory` steps, which
    tightens the bound. By default that is as many steps as are likely, and cheap to solve.

    Args:
        name: What the signal is called, such as 'weather'.
    """

    name: str
    values: tuple[Hashable, ...] = attrs.field(converter=_as_values)
    to: Any = attrs.field(default=None, eq=False)
    start: Hashable = attrs.field(default=None, eq=False)
    memory: int | None = None
    _moves: tuple[tuple[float, ...], ...] = attrs.field(init=False, repr=False)
    _start: int = attrs.field(init=False, repr=False)

    @_moves.default
    def _tabulated(self) -> tuple[tuple[float, ...], ...]:
        where, size = f"Signal {quoted(self.name)}", len(self.values)
        if not isinstance(self.name, str) or not self.name or not size:
            raise ModelError(f"{where}: give it a name in text, and at least one value.")
        if (repeat := first_repeat(self.values)) is not None:
            raise ModelError(f"{where}: duplicate value {quoted(repeat)}.")
        if self.memory is not None:
            whole_number(self.memory, f"{where}: memory", 0, ModelError)
        require_memory(50.0 * size**2, f"{where}, with {size:,} values,")
        moves, reader = np.roll(np.eye(size), 1, axis=1), Reader(self.values)
        try:
            to = None if self.to is None else reader.moves(self.to)
            for value, chances in zip(self.values, moves, strict=True):
                where = f"Signal {quoted(self.name)}, value {quoted(value)}"
                if to:
                    nexts, own = reader.distribution(to(value))
                    chances[:] = np.bincount(nexts, own, size) if nexts else 0
                if not (chances >= 0).all():
                    raise SlipError("a probability is negative, or not a number.")
                if beyond_rounding(chances.sum()):
                    raise SlipError(f"probabilities sum to {chances.sum():g}, not 1.")
        except SlipError as slip:
            cause = str(slip).replace(", or forbid the action here with only_in", "")
            raise ModelError(f"{where}: {cause.replace('state', 'value')}") from None
        sums = moves.sum(axis=1, keepdims=True)
        return tuple(map(tuple, (moves / np.where(abs(sums - 1) > 1e-14, sums, 1)).tolist()))

    @_start.default
    def _first(self) -> int:
        return 0 if self.start is None else self._position(self.start)

    def __reduce__(self) -> tuple[type[Signal], tuple[object, ...]]:
        return Signal, (self.name, self.values, np.array(self._moves), self.start, self.memory)

    def _position(self, value: object) -> int:
        """Values are matched as text, as files hold them."""
        if str(value) not in (texts := list(map(str, self.values))):
            raise ModelError(f"Signal {quoted(self.name)}: {unknown('value', value, self.values)}")
        return texts.index(str(value))

    def _positions(self, recent: object) -> list[int]:
        """Of one value, or of a list of them."""
        several = isinstance(recent, Sequence | np.ndarray) and not isinstance(recent, str)
        listed: Any = recent if several and str(recent) not in map(str, self.values) else [recent]
        return list(map(self._position, listed if len(listed) else [listed]))

    def _as_text(self) -> list[Any]:
        """The fields as a file would hold them."""
        texts, memory = list(map(str, self.values)), self.memory and int(self.memory)
        return [self.name, texts, list(map(list, self._moves)), texts[self._start], memory]

    def _chain(self, criterion: Criterion, cells: int, memory: int | None) -> SignalChain:
        """For a model of so many rows × budgets. A `memory` replaces the default."""
        moves = np.array(self._moves)
        if criterion.long_run:
            self._require_return(moves)
        memory = self.memory if memory is None else memory
        if memory is None:
            memory = _usual_memory(moves, criterion, cells)
        chain = SignalChain.of(moves, self._start, int(memory), self.values)
        require_memory(
            8.0 * chain.size**2 * (4 + criterion.n_stages),
            f"Signal {quoted(self.name)}, with a memory of {memory:,},",
            "Give it less memory.",
        )
        return chain

    def _require_return(self, moves: Any) -> None:
        from scipy.sparse.csgraph import connected_components

        classes = connected_components(moves > 0, connection="strong")[1]
        if apart := [self.values[at] for at in np.flatnonzero(classes != classes[self._start])]:
            raise ModelError(
                f"Signal {quoted(self.name)}: it cannot go both ways between "
                f"{quoted(self.values[self._start])} and {listing(apart)}, so the long run would "
                "not count them all. Add a way back, or give the model a horizon or a discount."
            )


def _usual_memory(moves: Any, criterion: Criterion, cells: int) -> int:
    stay = min(moves.diagonal().max(), 0.999)
    if np.count_nonzero(moves) == len(moves) or not stay:
        return 0
    memory = min(math.ceil(math.log(_STILL_HOLDING) / math.log(stay)), _LONGEST)
    while memory:
        nodes = SignalChain.of(moves, 0, memory).size * criterion.n_stages
        if nodes <= _MOST_NODES and cells * nodes**2 <= _MOST_WORK:
            break
        memory -= 1
    return memory


def locate(problem: Problem, signal: Signal | None, step: int, given: object) -> Place:
    """`given` is today's value of the signal, or recent ones, or None if the step settles it."""
    chain = problem.graph.chain
    problem.criterion.stage(step)
    if signal is None and given is not None:
        raise ModelError(f"The model has no signal, so it cannot be {quoted(given)}. Leave it out.")
    if signal is None:
        recent = [0]
    elif given is not None:
        recent = signal._positions(given)
    elif len(recent := np.flatnonzero(chain.chances_at(int(step))).tolist()) > 1:
        raise ModelError(
            f"Signal {quoted(signal.name)} is random, so say what it is today: one of "
            f"{listing(signal.values)}, with --signal (in Python, signal=)."
        )
    if (place := problem.place(int(step), chain.remembering(recent))) is None:
        assert signal
        possible = [signal.values[at] for at in np.flatnonzero(chain.chances_at(int(step)))]
        raise ModelError(
            f"Signal {quoted(signal.name)} cannot be {quoted(signal.values[recent[-1]])} at step "
            f"{step:,}, only {listing(possible)}. Check the step, or plan again from today, with "
            "--replan (in Python, replan=True)."
        )
    return place
