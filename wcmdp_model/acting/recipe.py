"""A policy as users pass it around: a name, a class, or a `functools.partial` of a class.

A name may carry options, as in "id:unvisited=best:order=random".
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs

from ..errors import PolicyError
from ..support.presentation.text import quoted, typed_value
from .policy import POLICIES, Policy, shown_to

if TYPE_CHECKING:
    from ..solution import Solution

PolicyLike: TypeAlias = "str | type[Policy] | functools.partial[Policy]"


@attrs.frozen(eq=False)
class Recipe:
    """Makes a fresh policy for each replication."""

    name: str
    policy: type[Policy]
    options: Mapping[str, Any]
    acts_as: str | None = None  # known once it is trained

    @classmethod
    def of(cls, given: PolicyLike) -> Recipe:
        if isinstance(given, str):
            return cls._named(given)
        policy: Any = given
        options = {}
        if isinstance(given, functools.partial) and not given.args:
            policy, options = given.func, given.keywords
        if not (isinstance(policy, type) and issubclass(policy, Policy)):
            raise PolicyError(
                "A policy is given as a name, a Policy subclass, or a functools.partial of one "
                f"with keywords, so that each replication gets its own. Got {quoted(given)[:100]}."
            )
        name = POLICIES.name_of(policy)
        if inspect.isabstract(policy):
            raise PolicyError(f"Policy {name!r} must define choose(self, states, limits).")
        try:
            signature = inspect.signature(policy)
            signature.bind(None, seed=0, **options)
        except TypeError as error:
            raise PolicyError(
                f"Policy {name!r} cannot be called as (solution, seed=..., **options): {error}."
            ) from None
        for key, value in options.items():
            switch = getattr(signature.parameters.get(key), "annotation", None) in (bool, "bool")
            if switch and isinstance(value, str):
                raise PolicyError(f"Policy {name!r}: {key} is true or false, not {quoted(value)}.")
        return cls(name, policy, options)

    @classmethod
    def _named(cls, name: str) -> Recipe:
        kind, *settings = [name] if name in POLICIES.names() else name.split(":")
        policy = POLICIES.load(kind)
        if not settings:
            return cls(name, policy, {})
        options = dict(_option(name, setting) for setting in settings)
        return attrs.evolve(cls.of(functools.partial(policy, **options)), name=name)

    def make(self, solution: Solution, seed: int | None) -> Policy:
        return self.policy(shown_to(self.policy, solution), seed=seed, **self.options)

    def settled(self, solution: Solution, seed: int | None) -> Recipe:
        """With the options that make the same policy again, without a search or a draw."""
        policy = self.make(solution, seed)
        options = {**self.options, **policy.settings()}
        return attrs.evolve(self, options=options, acts_as=policy.acts_as)

    def trained(self, solution: Solution) -> Recipe:
        return self.settled(solution, 0) if self.policy.trains else self


def _option(name: str, setting: str) -> tuple[str, Any]:
    key, _, text = (part.strip() for part in setting.partition("="))
    if not (key and text):
        raise PolicyError(
            f"Policy {quoted(name)}: write each option as :NAME=VALUE, as in 'id:unvisited=best'."
        )
    return key, typed_value(text)
