"""`Criterion`: how the rewards of different steps add up.

The LP has one *stage* for each step that it tells apart, with its own frequencies and prices.

    the long-run average     one stage, pooled
    a horizon of T steps     T stages, and then the terminal values
    a discount γ alone       a stage for each step that matters, and one that pools the rest

A *pooled* stage stands for its own step and all later ones. Its budgets hold only on (discounted)
average over them, which relaxes the problem, so the bound is still an upper bound.
"""

import math
import sys
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np

from ..errors import ModelError
from ..support.arrays import Floats, frozen
from ..support.presentation.text import counted, quoted
from ..support.settings import is_number, whole_number

_MATTERS = 1e-8  # a step with a smaller weight is pooled
_MOST_STEPS, _LEAST_CAP = 200, 20  # priced one by one, under a discount alone
_MOST_CELLS = 10_000_000  # steps × rows; a larger model gets a lower cap
LONGEST = 1_000_000
_NEAREST_TO_ONE = 1 - 1e-7  # beyond this, rounding exceeds the certificate's tolerance


@attrs.frozen
class Criterion:
    """`Model.criterion`. Ask it, rather than test for a horizon or a discount."""

    horizon: int | None = None
    discount: float = 1.0
    n_stages: int = 1

    @property
    def kind(self) -> Literal["average", "horizon", "discount"]:
        """'average', 'horizon' or 'discount'."""
        if self.horizon is not None:
            return "horizon"
        return "average" if self.discount == 1 else "discount"

    @property
    def long_run(self) -> bool:
        """Whether the aim is the long-run average. Otherwise it is the total from the start."""
        return self.kind == "average"

    @property
    def n_single(self) -> int:
        """The stages that are one step each. One more follows if it is pooled."""
        return self.n_stages - (self.horizon is None)

    @cached_property
    def weights(self) -> Floats:
        """What a reward of 1 at every step of each stage adds to the result."""
        weights = self.discount ** np.arange(self.n_stages, dtype=float)
        if self.kind == "discount":
            weights[-1] /= 1 - self.discount
        return frozen(np.maximum(weights, 1e-200))

    @property
    def end_weight(self) -> float:
        """What a terminal value of 1 adds to the result."""
        return 0.0 if self.horizon is None else self.discount**self.horizon

    @property
    def unit(self) -> str:
        """Of the bound, and of a policy's mean."""
        return "per arm per step" if self.long_run else f"per arm {self._span}"

    @property
    def _span(self) -> str:
        """The stretch of time that a result covers, in words."""
        if self.long_run:
            return "in the long run"
        over = "in total" if self.horizon is None else f"over {counted(self.horizon, 'step')}"
        return over if self.discount == 1 else f"{over}, discounted by {self.discount:.9g} a step"

    def _steps_from(self, step: int) -> int:
        """How many steps are left, this one included. With no end, it is more than any run has."""
        return sys.maxsize if self.horizon is None else self.horizon - step

    def stage(self, step: int) -> int:
        """The stage that `step` falls in. Steps count from 0, and end before any horizon."""
        step = whole_number(step, "step", 0)
        if self.horizon is not None and step >= self.horizon:
            raise ModelError(
                f"There is no step {step:,}: with a horizon of {self.horizon:,}, steps run from 0 "
                f"to {self.horizon - 1:,}."
            )
        return min(step, self.n_stages - 1)


def criterion_for(horizon: Any, discount: Any, n_rows: int, n_listed: int) -> Criterion:
    """For a model of `n_rows`, whose limits are listed for `n_listed` steps."""
    if not is_number(discount) or isinstance(discount, bool) or not 0 < float(discount) <= 1:
        raise ModelError(
            f"discount must be above 0 and at most 1, not {quoted(discount)}. It is the factor "
            "for each step: for an interest rate of 5% a step, give 1 / 1.05 = 0.952."
        )
    discount = float(discount)
    if horizon is not None:
        if (horizon := whole_number(horizon, "horizon", 1, ModelError)) > LONGEST:
            raise ModelError(
                f"horizon must be at most {LONGEST:,} steps. Leave it out for the long run."
            )
        return Criterion(horizon, discount, horizon)
    if discount == 1:
        return Criterion()
    if discount > _NEAREST_TO_ONE:
        raise ModelError(
            f"With no horizon, discount must be at most {_NEAREST_TO_ONE:.7f}, not {discount!r}. "
            "Leave it out for the long-run average, which is its limit."
        )
    cap = min(max(_MOST_CELLS // n_rows, _LEAST_CAP), _MOST_STEPS)
    single = min(math.ceil(math.log(_MATTERS) / math.log(discount)), cap)
    return Criterion(None, discount, max(single, n_listed - 1) + 1)
