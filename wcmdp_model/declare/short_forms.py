"""The short forms of `to`, `reward`, `cost` and `only_in`, each read as a function of the state."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..compiled.checks import SUM_TOLERANCE
from ..compiled.rare import expected_rewards, is_residue, is_zero
from ..support.presentation.text import quoted, unknown
from ..support.settings import is_number

_ByState = Callable[[Hashable], Any]
_Move = tuple[tuple[int, ...], tuple[float, ...]]  # next states, and their chances
_ADD_OR_FORBID = "Add it, or forbid the action here with only_in."


class ByNext(NamedTuple):
    """One state's reward, where it depends on the next state."""

    of: _ByState


class _Resolved(NamedTuple):
    """A row of a matrix, which needs no look-up of labels."""

    next_states: tuple[int, ...]
    chances: tuple[float, ...]


class SlipError(Exception):
    """A mistake whose place the caller adds."""


def number_from(value: Any, what: str) -> float:
    if not (is_number(value) or isinstance(value, np.bool_)):
        raise SlipError(f"{what} is {quoted(value)}, not a number.")
    return float(value)


class Reader:
    """Turns each short form into a function of the state."""

    def __init__(self, states: Sequence[Hashable]) -> None:
        self.states = states
        self.index = {state: position for position, state in enumerate(states)}

    def is_state(self, value: object) -> bool:
        try:
            return value in self.index
        except TypeError:
            return False

    def position(self, label: Any, kind: str) -> int:
        if not self.is_state(label):
            raise SlipError(unknown(kind, label, self.states))
        return self.index[label]

    def allowed(self, only_in: Any) -> Sequence[Hashable]:
        if only_in is None:
            return self.states
        if self.is_state(only_in) or isinstance(only_in, str):
            only_in = [only_in]
        elif callable(only_in):
            return list(filter(_of_the_state(only_in, "only_in"), self.states))
        elif not isinstance(only_in, Iterable):
            only_in = [only_in]
        only_in = list(only_in)
        is_mask = only_in and all(isinstance(flag, bool | np.bool_) for flag in only_in)
        if is_mask and not any(isinstance(state, bool) for state in self.states):
            return list(filter(self.values(only_in, "only_in"), self.states))
        return [self.states[i] for i in {self.position(label, "state") for label in only_in}]

    def costs(self, cost: Any) -> list[tuple[str, _ByState]]:
        if not isinstance(cost, Mapping):
            raise SlipError(f"cost must map budget names to amounts, not be {quoted(cost)}.")
        return [(name, self.values(value, f"cost {quoted(name)}")) for name, value in cost.items()]

    def values(self, given: Any, what: str, advice: str = _ADD_OR_FORBID) -> _ByState:
        if hasattr(given, "to_dict"):
            given = given.to_dict()
        if isinstance(given, Mapping):
            return self._lookup(given, what, advice)
        if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
            if len(given) != len(self.states):
                raise SlipError(f"{what} has {len(given)} values for {len(self.states)} states.")
            return lambda state: given[self.index[state]]
        return _of_the_state(given, what) if callable(given) else lambda state: given

    def rewards(self, given: Any) -> _ByState:
        """A function of the state that gives a number, or a `ByNext`."""
        if _needs_two_arguments(given):
            return lambda state: ByNext(lambda target: given(state, target))
        if hasattr(given, "to_dict") and getattr(given, "ndim", 1) == 2:
            given = given.to_dict("index")
        elif _is_matrix(given):
            matrix = self._square(given, "reward")
            return lambda state: self._by_next(matrix[[self.index[state]]].toarray()[0])
        by_state = self.values(given, "reward")

        def reward(state: Hashable) -> Any:
            value = by_state(state)
            return self._by_next(value) if isinstance(value, Mapping) else value

        return reward

    def _by_next(self, given: Any) -> ByNext | float:
        if not isinstance(given, Mapping):
            return -np.inf if (given == -np.inf).all() else ByNext(self.values(given, "reward"))
        for label in given:
            self.position(label, "next state")
        if given and all(value == -np.inf for value in given.values()):
            return -np.inf
        return ByNext(given.get)

    def expected(self, reward: ByNext, move: _Move, where: str) -> float:
        def earned(target: int, chance: float) -> float:
            label = self.states[target]
            if (value := reward.of(label)) is None and is_residue(chance):
                return 0.0
            if value is None:
                raise SlipError(f"no reward is given for the move to {quoted(label)}.")
            return number_from(value, f"the reward for the move to {quoted(label)}")

        if not move[0]:
            return 0.0  # the checks report the sum
        rewards = np.array([list(map(earned, *move))])
        return float(expected_rewards(np.array([move[1]]), rewards, lambda _: where)[0])

    def moves(self, to: Any) -> _ByState:
        if self.is_state(to):
            return lambda state: to
        if hasattr(to, "to_dict"):
            to = to.to_dict("index") if to.ndim == 2 else to.to_dict()
        if isinstance(to, Mapping):
            return (lambda state: to) if self._is_distribution(to) else self._lookup(to, "to")
        if isinstance(to, list) or getattr(to, "ndim", 0) > 0 or _is_nested_tuple(to):
            return self._matrix(to)
        if _needs_two_arguments(to):
            raise SlipError(
                "to must be a function of the state alone, which gives the next state or a mapping "
                "of next states to chances, as in lambda s: {t: chance(s, t) for t in states}."
            )
        return _of_the_state(to, "to") if callable(to) else lambda state: to

    def distribution(self, move: Any) -> _Move:
        if isinstance(move, _Resolved):
            return move
        if not isinstance(move, Mapping):
            return (self.position(move, "next state"),), (1.0,)
        entries = sorted(
            (self.position(label, "next state"), number_from(probability, "a probability"))
            for label, probability in move.items()
        )
        kept = [entry for entry in entries if not is_zero(entry[1])]
        return tuple(target for target, _ in kept), tuple(chance for _, chance in kept)

    def _is_distribution(self, to: Mapping[Any, Any]) -> bool:
        """Where states are numbers, {0: 1, 1: 0} is a move by state and {0: 1.0} a distribution."""
        values = to.values()
        if not all(map(is_number, values)):
            return False
        if all(isinstance(value, Integral) for value in values):
            return not any(isinstance(state, Integral) for state in self.states)
        return not all(map(self.is_state, values)) or abs(sum(values) - 1) <= SUM_TOLERANCE

    def _lookup(
        self, by_state: Mapping[Any, Any], what: str, advice: str = _ADD_OR_FORBID
    ) -> _ByState:
        for label in by_state:
            self.position(label, "state")

        def value(state: Hashable) -> Any:
            if state not in by_state:
                raise SlipError(f"{what} leaves this state out. {advice}")
            return by_state[state]

        return value

    def _square(self, given: Any, what: str) -> Any:
        from scipy.sparse import csr_array, issparse

        try:
            array: Any = given if issparse(given) else np.asarray(given, float)
        except (TypeError, ValueError):
            raise SlipError(f"{what} is not a matrix of numbers with axes [state, next].") from None
        if array.shape != (expected := (len(self.states),) * 2):
            raise SlipError(f"{what} has shape {array.shape}; expected [state, next] = {expected}.")
        matrix = csr_array(array, copy=True)
        matrix.sum_duplicates()
        return matrix

    def _matrix(self, to: Any) -> _ByState:
        matrix = self._square(to, "to")

        matrix.data = np.where(is_zero(matrix.data), 0.0, matrix.data)
        matrix.eliminate_zeros()
        starts, targets, chances = (
            a.tolist() for a in (matrix.indptr, matrix.indices, matrix.data)
        )

        def move(state: Hashable) -> _Resolved:
            row = slice(starts[position := self.index[state]], starts[position + 1])
            return _Resolved(tuple(targets[row]), tuple(chances[row]))

        return move


def _of_the_state(function: _ByState, what: str) -> _ByState:
    """`function`, with a clear error in place of Python's if it cannot take just a state."""

    def called(state: Hashable) -> Any:
        try:
            return function(state)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # raised inside the function
                raise
            raise SlipError(f"{what} must be a function of the state alone: {error}.") from None

    return called


def _needs_two_arguments(given: Any) -> bool:
    """An argument with a default does not count: `lambda s, k=k` is a function of the state."""
    try:
        parameters = inspect.signature(given).parameters.values() if callable(given) else ()
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
    return sum(p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in parameters) == 2


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(row, list | tuple) or getattr(row, "ndim", 0) for row in value)
    return getattr(value, "ndim", 0) > 1


def _is_nested_tuple(value: object) -> bool:
    return isinstance(value, tuple) and all(isinstance(row, tuple | list) for row in value)
