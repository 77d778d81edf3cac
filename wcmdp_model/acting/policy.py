"""The contract for policies: one class, one verb."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..adapter import for_policies, without_commitments
from ..compiled.flat import FlatModel
from ..compiled.ledger import Ledger
from ..compiled.limits import Limits, resolve_limits, room_for
from ..compiled.problem import Place
from ..declare.signal import locate
from ..errors import PolicyError
from ..plugins import Registry
from ..support.arrays import Floats, Ints, frozen
from ..support.presentation.text import quoted
from ..support.settings import whole_number

if TYPE_CHECKING:
    from ..solution import Solution


class Policy(ABC):
    """Subclass this and write `choose`. Take all randomness from `self.rng`.

    Args:
        solution: What `Model.solve` gave.
        seed: A whole number, which fixes the result.
    """

    remembers: ClassVar[bool] = False  # whether a choice depends on earlier steps
    trains: ClassVar[bool] = False  # whether a study makes it once first, and shares its `settings`
    acts_as: str | None = None  # the name of another policy, if training found nothing better
    takes_variation: ClassVar[bool] = False  # whether `choose` reads `self.model` at every step
    current_step = 0  # the step that `choose` is asked about, counted from 0
    current_signal: Hashable = None  # and the signal's value then
    _place: Place | None = None  # unless the data that it is shown never vary
    _true_place: Place

    def __init_subclass__(cls, **options: Any) -> None:
        """A class that writes its own `choose` must declare for itself what that takes."""
        super().__init_subclass__(**options)
        if "choose" in vars(cls) and "takes_variation" not in vars(cls):
            cls.takes_variation = False

    def __init__(self, solution: Solution, seed: int | None = 0) -> None:
        require_support(type(self), solution)
        self.solution = shown_to(type(self), solution)
        self.model = self.solution.model
        self.rng = np.random.default_rng(None if seed is None else whole_number(seed, "seed", 0))
        self._keys: list[int] = []

    @abstractmethod
    def choose(self, states: Ints, limits: Floats) -> Ints:
        """An action for each arm, within this step's budget totals. Both inputs are read-only.

        Args:
            states: Each arm's state, as its position among that arm's states. Shape [arm].
            limits: This step's totals for all the arms together. Shape [budget].
        """

    @property
    def current_solution(self) -> Solution:
        """`solution.at(current_step)`: the action values, prices and frequencies of this step."""
        if self._place is None:
            return self.solution.at(self.current_step)
        return self.solution.whole._at(self._place.node, self._place.variant)

    @property
    def current_node(self) -> int:
        """This step's node of `solution.graph`."""
        return self._place.node if self._place else self.model.criterion.stage(self.current_step)

    def _go_to(self, step: int, place: Place) -> None:
        """Where the data vary, `self.model` becomes that of the step."""
        self.current_step, self._true_place, whole = step, place, self.solution.whole.model
        if self.solution.model.varies:
            self._place, self.model = place, for_policies(whole, place.variant)
            self.current_signal = whole.signal and whole.signal.values[place.value]

    def _planned_values(self) -> Floats:
        """The LP's action values at this step, for the rows that the commitments allow."""
        whole, (node, variant, _) = self.solution.whole, self._true_place
        return (whole._committed or whole)._at(node, variant).row_values

    @classmethod
    def refusal(cls, solution: Solution) -> str | None:
        """Why the policy cannot take this model, if it cannot.

        Args:
            solution: What `Model.solve` gave.
        """
        return None

    @classmethod
    def effort(cls, solution: Solution) -> float:
        """Rough seconds for a step. By default, `compare` leaves out a policy that is too slow.

        Args:
            solution: What `Model.solve` gave.
        """
        return 5e-5 + 2e-7 * solution.model.n_arms

    @classmethod
    def setup_effort(cls, solution: Solution) -> float:
        """Rough seconds of work before the first step, which `compare` adds to the steps'.

        Args:
            solution: What `Model.solve` gave.
        """
        return 0.0

    @classmethod
    def variants(cls, solution: Solution) -> Mapping[str, float]:
        """Options for `compare` to try here too, such as "horizon=20", with their `effort`.

        Args:
            solution: What `Model.solve` gave.
        """
        return {}

    def info(self) -> Mapping[str, float]:
        """Figures about the last step. The simulator passes them on, and averages them."""
        return {}

    def settings(self) -> Mapping[str, Any]:
        """Options that a saved plan needs to make this same policy again, whatever the seed."""
        return {}

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """A plan's `options`, made fit for `solution`, which has today's arms and not the plan's.

        `arms` has each arm's number in the plan, or -1 if it is new. `types` has the plan's type
        that each type stands for. Write this if an option lists something by arm or by type.
        """
        for name, value in options.items():
            if value is not None and not np.isscalar(value):
                raise PolicyError(
                    f"Policy {POLICIES.name_of(cls)!r} has no options_for method to say what "
                    f"its option {name!r} means for other arms."
                )
        return options

    @classmethod
    def options_beside(cls, options: Mapping[str, Any], rows: Ints) -> Mapping[str, Any]:
        """A plan's `options` for the other arms, when some are committed to these `rows`."""
        return options

    def act(
        self, states: ArrayLike, limits: Limits | None = None, step: int = 0, signal: object = None
    ) -> Ints:
        """Checked actions for integer `states` at `step`. `limits` replaces its budget totals.

        `signal` is today's value, or a list of recent values that ends with it.
        """
        from .referee import checked_rows
        from .terms import Terms

        model = (self.solution.whole._committed or self.solution.whole).model
        states, place = (
            checked_states(model.flat, states),
            locate(model.problem, model.signal, step, signal),
        )
        limits = resolve_limits(
            model.problem.names, model.problem.limits_for(step, place.value), limits
        )
        conditions = model.problem.conditions(place.variant)
        outlook = model.problem.derived(Ledger).outlook(int(step), place.value, states, limits)
        terms = Terms.of(conditions, states, limits, outlook)
        self._go_to(int(step), place)
        chosen = self.choose(states, terms.offered)
        try:
            chosen = terms.carried_out(chosen, self._planned_values)
            rows = checked_rows(conditions.flat, states, chosen, terms.allowed)
        except PolicyError as error:
            raise PolicyError(f"Policy {POLICIES.name_of(type(self))!r} {error}") from None
        return conditions.flat.actions[rows].astype(np.int64)

    def grant(
        self, states: Ints, wanted: ArrayLike, limits: Floats, order: ArrayLike | None = None
    ) -> Ints:
        """The `wanted` actions, granted arm by arm in `order` while they fit. The rest idle.

        Args:
            states: Each arm's state, as its position among that arm's states. Shape [arm].
            limits: This step's totals for all the arms together. Shape [budget].
        """
        try:
            return grant(self.model.flat, states, wanted, limits, order)
        except PolicyError as error:
            raise PolicyError(f"Policy {POLICIES.name_of(type(self))!r} {error}") from None

    def random_key(self) -> int:
        """A fresh key for `wcmdp_model.kernels.uniform`."""
        if not self._keys:  # a call to the generator costs more than many keys do
            self._keys = (self.rng.bit_generator.random_raw(64) >> 1).tolist()[::-1]
        return self._keys.pop()


POLICIES = Registry("policy", "wcmdp.policies", Policy, PolicyError)  # type: ignore[type-abstract]


def policy_class(name: str) -> type[Policy]:
    """The installed policy of this name."""
    return POLICIES.load(name)


def shown_to(policy: type[Policy], solution: Solution) -> Solution:
    """A policy that cannot take data that vary is not shown the commitments. They still hold."""
    if solution.whole.model.commitments and not policy.takes_variation:
        solution = solution.whole.derived(_without_commitments)
    return solution._seen


def _without_commitments(solution: Solution) -> Solution:
    return attrs.evolve(solution, model=without_commitments(solution.model), committed=solution)


def refusal_of(policy: type[Policy], solution: Solution) -> str | None:
    """Why the policy cannot take the model: by what it declares, or in its own words."""
    solution = shown_to(policy, solution)
    if solution.whole.model.varies and not policy.takes_variation:
        return (
            "it has not declared that it takes a signal, or data that vary by step (its "
            "`takes_variation` is False)."
        )
    return policy.refusal(solution)


def require_support(policy: type[Policy], solution: Solution) -> None:
    if reason := refusal_of(policy, solution):
        raise PolicyError(f"Policy {POLICIES.name_of(policy)!r} cannot take this model: {reason}")


def checked_states(flat: FlatModel, given: ArrayLike) -> Ints:
    states = np.asarray(given)
    if states.shape != (flat.n_arms,) or states.dtype.kind not in "iu":
        raise PolicyError(
            f"states must hold one integer for each of {flat.n_arms:,} arms, not {states.dtype} "
            f"values of shape {states.shape}. Model.encode_states turns labels into integers."
        )
    if (wrong := (states < 0) | (states >= flat.arm_sizes)).any():
        arm = int(wrong.argmax())
        raise PolicyError(
            f"Arm {quoted(flat.arm_name(arm))} has state {states[arm]}, "
            f"but its states run from 0 to {flat.arm_sizes[arm] - 1}."
        )
    return frozen(states.astype(np.int64))


def grant(
    flat: FlatModel, states: Ints, wanted: ArrayLike, limits: Floats, order: ArrayLike | None
) -> Ints:
    from ..kernels import serve
    from .referee import checked_rows

    rows = checked_rows(flat, checked_states(flat, states), wanted)
    queue = np.arange(flat.n_arms) if order is None else np.array(order, np.int64)
    if queue.ndim != 1 or ((queue < 0) | (queue >= flat.n_arms)).any():
        raise PolicyError(f"gave an order that is not a list of arms from 0 to {flat.n_arms - 1}.")
    granted = flat.row_idles[rows]
    granted[queue] = rows[queue]
    serve(queue, granted, flat.row_idles, flat.costs, room_for(np.asarray(limits, float)))
    return flat.actions[granted].astype(np.int64)
