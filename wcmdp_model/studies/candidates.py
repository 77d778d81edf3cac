"""Which policies a comparison runs, and under what names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import attrs

from ..acting.policy import POLICIES, Policy, refusal_of, shown_to
from ..acting.recipe import PolicyLike, Recipe
from ..errors import PolicyError, SettingError
from ..simulation.protocol import Protocol

if TYPE_CHECKING:
    from ..solution import Solution

Candidates: TypeAlias = "Iterable[PolicyLike] | Mapping[str, PolicyLike]"

_CHEAP_SECONDS = 20.0
_CHEAP_FACTOR = 5.0  # a policy this close to an ordinary one is never left out


def suitable(solution: Solution, protocol: Protocol) -> tuple[list[Recipe], dict[str, str]]:
    """The installed policies that take the model and are cheap enough; and why not the others.

    Each is followed by the variants that it offers for this model.
    """
    steps = protocol.length * protocol.replications
    most = max(_CHEAP_SECONDS, _CHEAP_FACTOR * Policy.effort(solution) * steps)
    recipes, left_out = [], {}

    def admit(name: str, seconds: float) -> bool:
        if seconds > most:
            left_out[name] = f"it would take about {seconds:,.0f} s. Name it to run it."
        else:
            recipes.append(Recipe.of(name))
        return name not in left_out

    for name in POLICIES.names():
        try:
            policy = Recipe.of(name).policy
        except PolicyError as error:
            left_out[name] = str(error)
            continue
        if reason := refusal_of(policy, solution):
            left_out[name] = reason
            continue
        shown = shown_to(policy, solution)
        setup = policy.setup_effort(shown)
        if admit(name, setup + steps * policy.effort(shown)):
            for options, effort in policy.variants(shown).items():
                admit(f"{name}:{options}", setup + steps * effort)
    return recipes, left_out


def named(policies: Candidates) -> list[Recipe]:
    """A recipe for each policy, under distinct names."""
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        policies = [policies]
    if isinstance(policies, Mapping):
        recipes = [attrs.evolve(Recipe.of(p), name=str(name)) for name, p in policies.items()]
    else:
        recipes = [Recipe.of(policy) for policy in dict.fromkeys(policies)]
    if not recipes:
        raise SettingError("There are no policies to compare.")
    names = [recipe.name for recipe in recipes]
    return [
        attrs.evolve(recipe, name=f"{recipe.name} ({earlier + 1})")
        if (earlier := names[:position].count(recipe.name))
        else recipe
        for position, recipe in enumerate(recipes)
    ]
