"""Any model as a Gymnasium environment, and any agent as a policy. Needs the `gym` extra.

Agents know nothing of budgets, so their actions are *trimmed*: a forbidden action becomes the idle
one, and the rest are granted in the arms' order while they fit. No budget is ever exceeded.
As for any policy, promises override them, and a long job waits unless later limits can pay for it.
"""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .acting.policy import Policy, grant
from .acting.referee import as_actions
from .adapter import for_policies
from .compiled.flat import FlatModel
from .errors import PolicyError, SettingError, WcmdpWarning
from .model import Model
from .simulation.events import Event, schedule
from .simulation.length import Usual, checked_steps
from .simulation.loop import World, end_value
from .solution import Solution
from .support.arrays import Bools, Floats, Ints, owners
from .support.presentation.text import quoted

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "wcmdp_model.gym needs the 'gym' extra. Run: pip install gymnasium", name=error.name
    ) from error

__all__ = ["AgentPolicy", "Env"]

_STEPS = Usual(1000)


class Env(gymnasium.Env[Ints, Ints]):
    """Observations are the arms' states, and the reward is per arm, like the bound.

    An episode is truncated after `steps`. `reset(seed=s)` has the random numbers of
    `simulate(seed=s)`, and each later `reset()` that of its next replication. With `strict`, an
    action that would be trimmed raises `PolicyError` instead. Nothing is drawn, whatever the
    `render_mode`.

    With a horizon the episode terminates there, and its last reward includes the terminal value.
    Rewards are not discounted: that is the agent's to do. `info["step"]` is the step to act on
    next, and with `observe_step` it is also the observation's last entry.
    For a budget that carries over, `info["limits"]` has its balance, and it is net of what running
    jobs need. A signal's value is `info["signal"]`, and its position follows the arms' states in
    the observation.

    Args:
        model: A `Model`.
        events: `SetBudget` and `SetStates` events.
    """

    def __init__(
        self,
        model: Model,
        steps: int | None = _STEPS,
        events: Iterable[Event] = (),
        strict: bool = False,
        render_mode: str | None = None,
        observe_step: bool = False,
    ) -> None:
        if render_mode is not None:  # not an error, since some trainers ask every environment
            warnings.warn(
                f"This environment draws nothing, so render_mode={quoted(render_mode)} is ignored.",
                WcmdpWarning,
                stacklevel=2,
            )
        self.model = model
        self._steps, self._strict = checked_steps(model.problem, steps), strict
        self._observe_step = observe_step
        values = len(model.signal.values) if model.signal else None
        sizes = _observation(model.flat.arm_sizes, values, self._steps + 1, observe_step)
        self.observation_space = gymnasium.spaces.MultiDiscrete(sizes)
        self.action_space = gymnasium.spaces.MultiDiscrete(model.flat.derived(_action_counts))
        self._schedule = schedule(model.problem, events, self._steps)
        self._seed, self._episode = 0, 0
        self._world: World | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Ints, dict[str, Any]]:
        """Begin an episode from the start states.

        Args:
            seed: A whole number, which fixes the result.
            options: Not used.
        """
        super().reset(seed=seed)
        self._episode += 1
        if seed is not None or self._world is None:
            self._seed = int(self.np_random.integers(2**63)) if seed is None else seed
            self._episode = 0
        self._world = World(self.model.problem, self._seed, self._episode, self._schedule)
        return self._seen(self._world)

    def step(self, action: Ints) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        """`info` holds the `actions` taken, how many were `trimmed`, `usage`, and next `limits`.

        Args:
            action: Each arm's action, as its position. Shape [arm].
        """
        if (world := self._world) is None or world.ended:
            raise gymnasium.error.ResetNeeded("Call reset() before step(), and after the horizon.")
        try:
            seen = for_policies(self.model, world.place.variant)
            offered = world.terms.offered
            taken = action if self._strict else _trim(seen, world.states, action, offered)
            step = world.advance(taken)
        except PolicyError as error:
            raise PolicyError(f"At step {world.t}, the agent {error}") from None
        observation, info = self._seen(world)
        info |= {
            "actions": step.actions,
            "trimmed": int((step.actions != action).sum()),
            "usage": step.usage,
        }
        left = (
            self.model.criterion.discount * end_value(self.model, world.states)
            if world.ended
            else 0
        )
        truncated = world.t >= self._steps and not world.ended
        return observation, step.reward + left, world.ended, truncated, info

    def render(self) -> None:
        """Nothing, as Gymnasium asks of an environment with no render mode."""

    def _seen(self, world: World) -> tuple[Ints, dict[str, Any]]:
        signal, step = self.model.signal, min(world.t, self._steps)
        value = world.place.value if signal else None
        info: dict[str, Any] = {"limits": world.terms.offered.copy(), "step": world.t}
        info |= {"signal": signal.values[world.place.value]} if signal else {}
        return _observation(world.states, value, step, self._observe_step), info


class AgentPolicy(Policy):
    """Measures `agent`, a function from an observation to an action, trimmed as `Env` trims it.

    Args:
        solution: What `Model.solve` gave.
        seed: A whole number, which fixes the result.
        observe_step: Whether the observation ends with the step.
    """

    remembers = True  # for all that is known of the agent
    takes_variation = True

    def __init__(
        self,
        solution: Solution,
        seed: int | None = 0,
        agent: Callable[[Ints], ArrayLike] | None = None,
        observe_step: bool = False,
    ) -> None:
        super().__init__(solution, seed)
        if agent is None:
            raise SettingError("Give the agent: functools.partial(AgentPolicy, agent=...).")
        self._agent, self._observe_step = agent, observe_step

    def choose(self, states: Ints, limits: Floats) -> Ints:
        """The agent's actions, trimmed to fit.

        Args:
            states: Each arm's state, as its position among that arm's states. Shape [arm].
            limits: This step's totals for all the arms together. Shape [budget].
        """
        value = self._place.value if self._place and self.solution.model.signal else None
        action = self._agent(_observation(states, value, self.current_step, self._observe_step))
        return _trim(self.model, states, action, limits)


def _observation(states: Ints, signal: int | None, step: int, with_step: bool) -> Ints:
    return np.append(states, np.array([signal] * (signal is not None) + [step] * with_step, int))


def _action_counts(flat: FlatModel) -> Ints:
    counts: Ints = np.array(list(map(len, flat.labels.actions)))[flat.arm_types]
    return counts


def _allowed(flat: FlatModel) -> Bools:
    """[state, action]."""
    allowed = np.zeros((flat.n_states, flat.derived(_action_counts).max()), bool)
    allowed[owners(flat.first_row), flat.actions] = True
    return allowed


def _trim(model: Model, states: Ints, action: ArrayLike, limits: Floats) -> Ints:
    flat, limits = model.flat, np.where(np.isinf(model.fines), limits, np.inf)
    wanted, here = as_actions(action, len(states)), flat.arm_offsets + states
    known = (wanted >= 0) & (wanted < flat.derived(_action_counts))  # the others are errors
    forbidden = known & ~flat.derived(_allowed)[here, wanted * known]
    wanted = np.where(forbidden, flat.actions[flat.idle_rows[here]], wanted)
    return grant(flat, states, wanted, limits, None)
