"""An optimum of the LP: as a solver gives it, and once it has been proved."""

from typing import NamedTuple

import attrs

from ..support.arrays import Floats


@attrs.frozen(eq=False)
class Answer:
    """A solver's optimum in the model's units. It is cleaned and checked before anyone sees it.

    `frequencies` has one value for each row of `model.flat`, and `prices` one for each budget.
    `bias`, the duals of the balance equations by state, is optional and only speeds up the check.
    Duals may have either sign.

    With a horizon or a discount, or data that vary, all have a first axis for the nodes of
    `model.graph`. Without a signal those are `model.criterion.n_stages`. A type's frequencies sum
    to 1 at each node, a price is what one more unit at every step of the node adds to the result,
    and only the long run uses `bias`. Targets come as further budgets. They, and budgets with
    overtime, may be overdrawn at `model.fines`.
    """

    frequencies: Floats
    prices: Floats
    bias: Floats | None = None


class Certified(NamedTuple):
    frequencies: Floats  # [node, row]
    prices: Floats  # [node, budget], not discounted, and conditional on the node
    usage: Floats  # [node, budget]
    bound: float
    gap: float
    stiff: tuple[int, ...] = ()  # the types that keep the gap above the tolerance, if it is
    overpriced: tuple[int, ...] = ()  # budgets with no room, whose least price was not found
