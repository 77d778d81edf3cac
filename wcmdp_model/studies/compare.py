"""`compare`: several policies on common random numbers; and which of them run, under what names."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs

from ..acting.policy import POLICIES, Policy, refusal_of, shown_to
from ..acting.recipe import PolicyLike, Recipe
from ..errors import PolicyError, SettingError, WcmdpWarning
from ..plugins import ADDED_LATER, IDLE
from ..simulation.events import Event, Observer
from ..simulation.length import REPLICATIONS, STEPS
from ..simulation.protocol import Protocol
from ..solution import Solution
from .checkpoint import predates_precision
from .comparison import Comparison
from .ranking import ranked
from .simulate import Trial, run_precisely, solved

Candidates: TypeAlias = Iterable[PolicyLike] | Mapping[str, PolicyLike]

_CHEAP_SECONDS = 20.0
_CHEAP_FACTOR = 5.0  # a policy this close to an ordinary one is never left out


def compare(
    solution: Solution,
    policies: Candidates | None = None,
    *,
    steps: int | None = STEPS,
    replications: int | None = REPLICATIONS,
    warmup: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    observers: Iterable[Observer] | None = None,
    events: Iterable[Event] | None = None,
    batch: int | None = None,
    trace: bool = False,
    progress: bool | None = None,
) -> Comparison:
    """Simulate and rank `policies`, with the options of `simulate`. A mapping names them.

    By default, it runs every installed policy that takes the model and is cheap enough.

    Args:
        solution: What `Model.solve` gave.
        steps: The steps that count in each replication. By default, as many as suit the model.
        replications: The number of independent runs. By default, as many as suit the model.
        warmup: Steps that are run first and not counted, in the long run only.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run on.
        checkpoint: A folder where finished work is saved, so that the same call can resume.
        observers: Functions that are called with each `Step`.
        events: `SetBudget` and `SetStates` events.
        batch: The steps in each batch mean. By default there are 20 batches in all.
        trace: Whether to keep each step's reward and usage.
        progress: True or False forces the progress bar on or off. By default it shows in a
            terminal.
    """
    model = (solution := solved(solution)).model
    protocol = Protocol.checked(
        model.problem, steps, replications, warmup, seed, batch, events, trace
    )
    recipes, left_out = suitable(solution, protocol) if policies is None else (named(policies), {})
    if policies is None and predates_precision(checkpoint):
        recipes = [recipe for recipe in recipes if recipe.name not in ADDED_LATER]
    trials = [Trial(solution, recipe, protocol) for recipe in recipes]
    idle = Recipe.of(IDLE)
    if idle.policy not in (kinds := [recipe.policy for recipe in recipes]):
        trials.append(Trial(solution, idle, protocol, observed=False))
    results = run_precisely(
        trials, steps, warmup, workers, executor, checkpoint, progress, observers
    )
    baseline = results[[*kinds, idle.policy].index(idle.policy)]
    ranking = {r.policy: r for r in ranked(recipes, results[: len(recipes)], baseline)}
    comparison = Comparison(solution, ranking, left_out, baseline)
    for warning in comparison.warnings:
        warnings.warn(warning, WcmdpWarning, stacklevel=2)
    return comparison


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
