"""With few arms no policy comes near the bound. Say so, with the true optimum if that is cheap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..acting.policy import POLICIES, refusal_of
from ..errors import PolicyError
from ..plugins import EXACT
from ..support.presentation.display import number, percent
from ..support.presentation.text import counted

if TYPE_CHECKING:
    from ..solution import Solution

_FEW_ARMS = 100
_NOTABLE = 0.03  # a gap, as a share of the bound
_CHEAP_SECONDS = 3.0


def true_optimum(solution: Solution) -> float | None:
    """The best policy's reward, in the unit of the bound. None if that would be slow to find."""
    exact: Any = POLICIES.load(EXACT)
    if (
        solution.model.commitments
        or refusal_of(exact, solution)
        or exact.setup_effort(solution._seen) > _CHEAP_SECONDS
    ):
        return None
    try:
        return float(exact(solution).optimum)
    except PolicyError:
        return None


def looseness(solution: Solution, regret: float) -> list[str]:
    """A note for a policy that falls short of the bound by `regret`, if that could mislead."""
    arms, bound = solution.model.n_arms, solution.bound
    if arms > _FEW_ARMS or regret <= _NOTABLE * abs(bound):
        return []
    if (optimum := solution.derived(true_optimum)) is None:
        return [
            f"With only {counted(arms, 'arm')} the bound is loose, since it lets busy steps borrow "
            "from quiet ones. Even the best policy may fall well short of it, so do not read the "
            "gap as reward left on the table."
        ]
    if bound - optimum <= 0.1 * regret:
        return [f"The true optimum is {number(optimum, 5)}, close to the bound."]
    share = f", {percent((bound - optimum) / abs(bound))} short of it" if bound else ""
    return [
        f"With only {counted(arms, 'arm')} the bound is loose: the true optimum is "
        f"{number(optimum, 5)}{share}. Judge a policy by that, and not by its gap."
    ]
