"""A log-linear adjustment multiplies each chance by a factor and rescales the row, so 0 stays 0.

On the grid that is a multinomial logit. Off it, where a tick is tiny, it scales the rates.
"""

import numpy as np
from scipy import sparse

from ...support.arrays import Bools, Floats, Ints


def adjusted(chances: Floats, factors: Floats | Bools) -> Floats:
    """Rows that are all 0, of an action that is not allowed, stay so."""
    product = chances * factors
    return np.asarray(product / row_sums(product).clip(1e-300))


def row_sums(cells: Floats) -> Floats:
    """Like `sum(-1, keepdims=True)`, which is several times slower on short rows."""
    return np.asarray(np.einsum("...j->...", cells)[..., None])


def totals(cells: Floats, group: Ints, n_groups: int) -> Floats:
    """The sum of each group's entries along the first axis."""
    size = len(group)
    adding = sparse.csr_array((np.ones(size), (group, np.arange(size))), (n_groups, size))
    return np.asarray(adding @ cells.reshape(size, -1)).reshape(n_groups, *cells.shape[1:])


def standard_error(parts: Floats) -> float:
    """Of the sum of independent parts."""
    return float(np.sqrt(len(parts)) * parts.std(ddof=1)) if len(parts) > 1 else np.inf
