"""`by_signal` and `by_step`: data that differ from step to step."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from ..errors import ModelError
from ..support.presentation.text import quoted, unknown


class When(NamedTuple):
    step: int
    signal: Hashable


@attrs.frozen(eq=False, repr=False)
class Varying:
    """Stands for whatever `pick` gives at each step."""

    pick: Callable[[When], Any]
    by_signal: bool
    steps: float  # after which it stays the same; infinite for a function of the step
    named: frozenset[str] = frozenset()  # the signal's values that a mapping has

    @classmethod
    def like(cls, parts: Iterable[Any], pick: Callable[[When], Any]) -> Varying:
        """One that varies in all the ways in which any of `parts` does."""
        inner = [part for part in parts if isinstance(part, Varying)]
        named = frozenset[str]().union(*(part.named for part in inner))
        steps = max((part.steps for part in inner), default=1)
        return cls(pick, any(part.by_signal for part in inner), steps, named)

    def __repr__(self) -> str:
        return "by_signal(...)" if self.by_signal else "by_step(...)"


def by_signal(given: Mapping[Any, Any] | Callable[[Any], Any]) -> Varying:
    """Data that depend on the model's `Signal`: a mapping by its value, or a function of it.

    It stands for a `to`, a `reward`, one cost, an `only_in`, a `limit` or a `per_arm`, and each
    value takes any of the usual forms. For `only_in`, True allows every state, and False none.

    Args:
        given: A mapping from the signal's values, or a function of its value.
    """
    if hasattr(given, "to_dict"):
        given = given.to_dict()
    if callable(given):
        return Varying(lambda when: _plain(given(when.signal)), True, 1)
    if not isinstance(given, Mapping):
        raise ModelError(
            "by_signal takes a mapping by the signal's value, or a function of it, not "
            f"{quoted(given)[:100]}."
        )
    texts = {str(value): own for value, own in given.items()}

    def pick(when: When) -> Any:
        if str(when.signal) not in texts:
            raise ModelError(
                f"by_signal leaves out the signal's value {quoted(when.signal)}. Add it."
            )
        return settled(texts[str(when.signal)], when)

    found = Varying.like(texts.values(), pick)
    return attrs.evolve(found, by_signal=True, named=found.named.union(texts))


def by_step(given: Sequence[Any] | Callable[[int], Any]) -> Varying:
    """Data that depend on the step, counted from 0, in the places where `by_signal` may stand.

    A list's last value holds from then on. A function of the step needs a horizon.

    Args:
        given: A list whose last entry holds from then on, or a function of the step.
    """
    if callable(given):
        found = Varying.like([given(0)], lambda when: settled(given(when.step), when))
        return attrs.evolve(found, steps=math.inf)
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable) or not len(given):
        raise ModelError(
            "by_step takes a list with a value for each step from 0, or a function of the step, "
            f"not {quoted(given)[:100]}."
        )
    listed = list(given)
    found = Varying.like(
        listed, lambda when: settled(listed[min(when.step, len(listed) - 1)], when)
    )
    return attrs.evolve(found, steps=max(found.steps, len(listed)))


def settled(given: Any, when: When) -> Any:
    return given.pick(when) if isinstance(given, Varying) else given


def _plain(value: Any) -> Any:
    if isinstance(value, Varying):
        raise ModelError("A function in by_signal cannot give data that vary. Use a mapping.")
    return value


class Calendar(NamedTuple):
    """What a model says of time, as far as it settles the data that vary."""

    horizon: int | None = None
    values: tuple[Hashable, ...] = ()  # of its signal

    def whens(self, varying: Varying, where: str) -> list[list[When]]:
        """[step, value], with only the steps and the values that can make a difference."""
        if varying.by_signal and not self.values:
            raise ModelError(f"{where} uses by_signal, so the model needs one: give it signal=.")
        for text in sorted(varying.named - set(map(str, self.values))):
            raise ModelError(f"{where}, by_signal: {unknown('value', text, self.values)}")
        if math.isinf(steps := varying.steps) and self.horizon is None:
            raise ModelError(
                f"{where} gives by_step a function, which needs a horizon. Give the model one, or "
                "give by_step a list, whose last value holds from then on."
            )
        values = self.values if varying.by_signal else (None,)
        count = self.horizon if math.isinf(steps) else steps
        return [[When(step, value) for value in values] for step in range(int(count or 0))]


def at_the_time(error: ModelError, varying: Varying, when: When) -> ModelError:
    """`error`, with the step and the signal at which it arose."""
    parts = [f"at step {when.step:,}"] * (varying.steps > 1)
    parts += [f"when the signal is {quoted(when.signal)}"] * varying.by_signal
    return ModelError(f"{error} (This is {', '.join(parts)}.)" if parts else str(error))
