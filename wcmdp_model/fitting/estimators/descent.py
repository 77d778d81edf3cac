"""L-BFGS-B, with a check that it reached a minimum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from ...errors import ModelError, warn
from ...support.arrays import Floats

_FLAT = 1e-3  # a slope, relative to the root of the loss, at which rounding may stop a line search


def minimised(
    loss: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    advice: str,
    options: dict[str, Any],
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
) -> optimize.OptimizeResult:
    """SciPy's result for a `loss` that also gives its gradient.

    A search that stops short is resumed once. If it stops short again, a warning gives `advice`.
    """
    for _ in range(2):
        found = optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        if not (np.isfinite(found.fun) and np.isfinite(found.x).all()):
            raise ModelError(f"The fit failed, since its likelihood is not finite. {advice}")
        if found.success or np.abs(found.jac).max() <= _FLAT * np.sqrt(1 + abs(found.fun)):
            return found
        start = found.x
    warn(f"The fit had not settled when it stopped, so other chances may fit better. {advice}")
    return found
