"""`Plan`: a solved model with the policy that will run it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from ..acting.recipe import PolicyLike, Recipe
from ..adapter import unit_of, words_of
from ..compiled.ledger import Ledger
from ..compiled.limits import Limits, resolve_limits, room_for
from ..declare.compiling import fit_warnings
from ..declare.signal import locate
from ..errors import ModelError, PolicyError, WcmdpWarning
from ..model import Model
from ..simulation.length import Length, measured_length
from ..simulation.protocol import Protocol
from ..solution import Solution, long_run_caveat
from ..studies.compare import compare, suitable
from ..studies.comparison import Comparison
from ..studies.ranking import vet
from ..studies.simulate import check_study, solved
from ..support.arrays import Bools, Floats
from ..support.jit import small_work
from ..support.presentation.display import View, Viewable, number
from ..support.presentation.text import listing, quoted
from .roster import Roster, carried_over, remainder

if TYPE_CHECKING:
    import pandas as pd

    from ..files.reader import Source
    from .commitments import Today

_SMALL = 20_000  # arms and transitions: one step takes less time than compiling it


@attrs.frozen(eq=False, repr=False)
class Plan(Viewable):
    """`plan` makes one, and `load_plan` opens one. `comparison` is how its policy was picked."""

    solution: Solution
    _recipe: Recipe
    comparison: Comparison | None = None

    @property
    def policy(self) -> str:
        """The policy's name."""
        return self._recipe.name

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan, whole or not at all.

        Args:
            path: The file to write.
        """
        from .store import write_plan

        write_plan(path, self.solution, self._recipe)

    def _view(self) -> View:
        model, caveat = self.solution.model, long_run_caveat(self.solution)
        return View(
            f"Plan: policy {quoted(self.policy)} for {words_of(model)._counted(model.n_arms)}, "
            f"against a bound of {number(self.solution.bound)} {unit_of(model)}.",
            notes=[*filter(None, [caveat]), *fit_warnings(model)],
        )


def plan(
    model: Model | Solution,
    policy: PolicyLike | None = None,
    *,
    steps: int | None = None,
    replications: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Plan:
    """Fix a policy for daily use: the given one, or else the best by `compare`.

    A tie goes to the recommended policy, `lagrangian`.
    `seed` also fixes whatever the policy draws once, such as the order of the IDs.

    Args:
        model: A `Model`, or its `Solution`.
        steps: The steps that count in each replication. By default, as many as suit the model.
        replications: The number of independent runs. By default, as many as suit the model.
        warmup: Steps that are run first and not counted, in the long run only.
        workers: The most cores to use. By default, all. It does not change the result.
    """
    if isinstance(model, Model):
        check_plan(model, policy, steps, replications, warmup, seed, workers)
    solution = model.solve() if isinstance(model, Model) else solved(model)
    comparison = None
    if policy is None:
        length = measured_length(solution.model.problem, steps, replications, warmup)
        comparison = compare_for_daily_use(solution, length, seed, workers)
        policy = comparison.best
    recipe = Recipe.of(policy)
    if recipe.policy.remembers:
        raise PolicyError(
            f"Policy {recipe.name!r} needs memory between steps, and a plan sees only one day's "
            "states. Choose another policy."
        )
    if comparison is None:
        vet(solution, recipe, seed, workers)
    else:
        for message in comparison._weakness():
            warnings.warn(message, WcmdpWarning, stacklevel=2)
    return Plan(solution, recipe.settled(solution, seed), comparison)


def check_plan(
    model: Model,
    policy: PolicyLike | None,
    steps: int | None,
    replications: int | None,
    warmup: int | None,
    seed: int,
    workers: int | None,
) -> None:
    """Refuse, before the model is solved, the settings that `plan` would refuse after it."""
    if policy is None:
        check_study(
            model, measured_length(model.problem, steps, replications, warmup), seed, workers
        )
    else:
        Recipe.of(policy)


def compare_for_daily_use(
    solution: Solution, length: Length, seed: int, workers: int | None, *more: PolicyLike
) -> Comparison:
    """Compare the policies that a plan can hold, and any `more`, which replace their namesakes."""
    recipes, left_out = suitable(
        solution, Protocol.checked(solution.model.problem, seed=seed, **length)
    )
    left_out |= {r.name: "it needs memory between steps." for r in recipes if r.policy.remembers}
    names = [recipe.name for recipe in recipes if recipe.name not in left_out]
    entrants: dict[str, PolicyLike] = {name: name for name in names}
    entrants |= {Recipe.of(policy).name: policy for policy in more}
    left_out = {name: reason for name, reason in left_out.items() if name not in entrants}
    return attrs.evolve(
        compare(solution, list(entrants.values()), seed=seed, workers=workers, **length),
        left_out=left_out,
    )


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Open a saved plan. Its labels are all text.

    Args:
        path: A file from `Plan.save` or `wcmdp plan`.
    """
    from .store import read_plan

    return Plan(*read_plan(path))


def decide(
    plan: Plan | str | os.PathLike[str],
    states: Source | Mapping[Any, Any],
    *,
    limits: Limits | None = None,
    seed: int | None = None,
    encoding: str | None = None,
    step: int | None = None,
    replan: bool = False,
    partial: bool = False,
    arm: str | Sequence[str] = "arm",
    state: str = "state",
    decimal: str | None = None,
    explore: float = 0.0,
    signal: object = None,
    why: bool = False,
) -> pd.DataFrame:
    """Today's work list: each arm's action, what it uses, and its advantage over idling.

    `states` is a file or a DataFrame with `arm, state`, or a mapping. `arm` and `state` give those
    columns other names, and `arm` may be several. `limits` changes today's budgets.
    For a budget that carries over, or has windows, it gives the balance; by default none was saved.
    A `commit` column fixes an arm's action, and the rest share what is left.
    A randomised policy draws afresh unless it is given a `seed`.

    A new arm needs its `type`, and its weights if the model has them. With `partial`, arms that
    are not listed are left out. `per_arm` budgets follow today's count.

    `step` is today's, counted from 0. A plan whose steps differ warns if it is left out.
    `replan` first solves the remaining steps, from today's states and with today's limits.
    `signal` is today's value of the model's signal, or a list of recent values that ends with it.

    If the plan's fit banded a measurement, a state may be a raw reading, and of arms that tie the
    worst is served first. `attrs["tied"]` counts the arms that tied. `explore` spends up to that
    share of the budgets on random trials of seldom-seen actions, marked in a column `trial`.

    With `why`, a column `reason` says why each arm is served, or what stopped it. Other columns,
    such as a name or a region, come along from the model's arms and from `states`.

    Args:
        encoding: Of a file that is not UTF-8, such as 'cp1250'. By default it is guessed.
        decimal: The decimal mark, '.' or ',', where a table is ambiguous.
    """
    from ..files.table import Reading
    from .today import read_today

    opened = plan if isinstance(plan, Plan) else load_plan(plan)
    roster = read_today(
        opened.solution.model, states, Reading(encoding, decimal), arm, state, partial
    )
    return days_work(opened, roster, Day(step, signal, limits), seed, replan, explore, why)[0]


class Day(NamedTuple):
    """What the user says of today."""

    step: int | None
    signal: object
    limits: Limits | None


def days_work(
    plan: Plan, roster: Roster, day: Day, seed: int | None, replan: bool, explore: float, why: bool
) -> tuple[pd.DataFrame, Floats]:
    """The work list, and the budget totals that it keeps to."""
    from ..acting.terms import Terms
    from .commitments import Today, checked_share, todays_actions
    from .work_list import notices, work_list

    explore, (step, signal, limits) = checked_share(plan.solution.model, explore), day
    solution, recipe = carried_over(plan.solution, plan._recipe, roster)
    model = solution.model
    if step is None and steps_differ(model):
        _warn(
            "No step was given, so this is the work list for step 0, the plan's first. "
            "Say which step today is, with --step N (in Python, step=N)."
        )
    timed = model.graph.n_single > 0  # whether the plan begins from known states, at a first step
    unsettled = step is None or model.graph.chain.is_random
    if model.signal and signal is None and unsettled and (step or not timed):
        raise ModelError(
            f"Say what the signal {quoted(model.signal.name)} is today: one of "
            f"{listing(model.signal.values, 12)}, with --signal (in Python, signal=)."
        )
    step = 0 if step is None else step
    if model.signal and signal is not None and replan and timed:
        value = model.signal._positions(signal)[-1]
    else:
        value = locate(model.problem, model.signal, step, signal).value
    model.criterion.stage(step)
    totals = resolve_limits(model.problem.names, model.problem.limits_for(int(step), value), limits)
    if step and (unstated := _unstated_balances(model, int(step), limits)):
        _warn(
            f"No balance was given for {listing(unstated, 10)}, so nothing is taken to be left "
            "from earlier steps. Give today's balance, with this step's own limit included, as "
            "--budget NAME=BALANCE (in Python, limits=)."
        )
    if replan and not timed:
        _warn(
            "There is nothing to replan: a long-run plan does not depend on today's states. "
            "To plan from them, make a plan with a horizon or a discount."
        )
    elif replan and (step % model.problem.every).any():
        _warn(
            "The work list follows the plan as it was made, since replanning can start only at "
            "the first step of a budget's window."
        )
    elif replan:
        rest = remainder(model, int(step), value, roster.states, totals)
        try:
            solution, step, signal = rest.solve(), 0, None
            recipe = attrs.evolve(recipe, options={}) if recipe.policy.trains else recipe
        except ModelError as error:
            if not model.shares:
                raise
            _warn(f"The work list follows the plan as it was made, since from today: {error}")
    step, model = int(step), solution.model
    place = locate(model.problem, model.signal, step, signal)
    outlook = model.problem.derived(Ledger).outlook(step, place.value, roster.states, totals)
    terms = Terms.of(model.problem.conditions(place.variant), roster.states, totals, outlook)
    with small_work(model.n_arms + len(model.flat.next_states) <= _SMALL):
        today = Today(step, signal, totals, terms)
        fixed, trials = _with_trials(model, roster, today, explore, seed)
        actions = todays_actions(solution, recipe, fixed, today, seed)
        for message in notices(plan.solution.model, day.step or 0, roster, today, actions):
            _warn(message)
        view = solution._seen.at(step, signal)
        return work_list(view, terms, roster, actions, trials, why), totals


def _with_trials(
    model: Model, roster: Roster, today: Today, share: float, seed: int | None
) -> tuple[Roster, Bools | None]:
    """The roster with today's trials as further commitments, and which arms those are."""
    from .commitments import NONE, OPEN, left_over, trials

    if not (share and model.evidence):
        return roster, None
    commits = np.full(len(roster.arms), OPEN) if roster.commits is None else roster.commits
    net = today.terms.conditions.net
    room = np.minimum(room_for(share * today.limits), left_over(roster, today)[0])
    actions = trials(net, model.evidence, roster.states, commits == OPEN, room, seed)
    if today.terms.outlook is not None:
        idle = net.actions[net.idle_rows[net.arm_offsets + roster.states]]
        wanted = np.where(actions != NONE, actions, np.where(commits != OPEN, commits, idle))
        actions[today.terms.carried_out(wanted, None, first=commits != OPEN) != wanted] = NONE
    return roster._replace(commits=np.where(actions == NONE, commits, actions)), actions != NONE


def steps_differ(model: Model) -> bool:
    """Whether a work list depends on the step."""
    problem = model.problem
    return (
        max(problem.criterion.n_stages, len(problem.totals), len(problem.variants), *problem.every)
        > 1
    )


def _unstated_balances(model: Model, step: int, limits: Limits | None) -> list[str]:
    """The budgets that carry over, and that `limits` leaves out."""
    names = model.problem.names
    unstated = np.isnan(resolve_limits(names, np.full(len(names), np.nan), limits))
    return [names[budget] for budget in np.flatnonzero(unstated & model.problem.keeps_at(step - 1))]


def _warn(message: str) -> None:
    warnings.warn(message, WcmdpWarning, stacklevel=4)


def first_work_list(plan: Plan, *, seed: int = 0, why: bool = False) -> pd.DataFrame:
    """The work list that `decide` gives at step 0, for the states in which the model's arms begin.

    Args:
        plan: What `plan` or `load_plan` gave.
        seed: A whole number, which fixes the draws of a randomised policy.
        why: Whether to add a column `reason`.
    """
    import pandas as pd

    from ..fitting.records.history import READING

    model = plan.solution.model
    labels, names = model.flat.labels, list(map(str, model.flat.arm_names()))
    places = zip(model.flat.arm_types.tolist(), model.start_states().tolist(), strict=True)
    states = [str(labels.states[kind][state]) for kind, state in places]
    today = pd.DataFrame({"arm": names, "state": states})
    if READING in labels.traits:
        today[READING] = labels.trait(READING, names)
    signal = model.signal and model.signal.values[model.graph.chain.start]
    return decide(plan, today, step=0, signal=signal, seed=seed, why=why)
