"""An upper bound on the LP's optimum, by weak duality.

For any prices λ ≥ 0 and any vectors h_i, the optimum is at most

    λ·α + Σ_i w_i max_{s,a} [ r_i − λ·c_i + P_i h_i − h_i ](s,a).

Each type's term is bounded on its own, with room for the rounding in working it out.
"""

import numpy as np

from ...compiled.excess import row_excesses
from ...compiled.flat import FlatModel
from ...support.arrays import Bools, Floats
from ..structure import lasting_rows


def type_bounds(
    flat: FlatModel, prices: Floats, bias: Floats, usable: Bools | None = None
) -> Floats:
    """What no policy of each type gains more than, at `prices`.

    Given the `usable` rows, only those that a policy can keep coming back to are counted. That is
    slower, but the rounding in the others then cannot swamp an answer of 0.
    """
    dual_bounds = np.empty(flat.n_types)
    for block in flat.blocks():
        excesses = row_excesses(flat, block, prices, bias)
        if usable is not None:
            excesses[~lasting_rows(flat.transitions(block), block, usable[block.rows])] = -np.inf
        type_rows = block.first_row[block.first_state[:-1]]
        dual_bounds[block.types] = np.maximum.reduceat(excesses, type_rows)
    return dual_bounds
