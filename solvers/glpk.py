"""GLPK, through its program `glpsol`."""

import copy
import math
from typing import Any

import wcmdp_model as wm

__all__ = ["Glpk"]

_MOST_SECONDS = 2_000_000  # GLPK counts milliseconds in 32 bits


class Glpk(wm.PyomoSolver):
    """The Pyomo LP on GLPK. Its time limit is rounded up to whole seconds.

    An option that takes no value, such as `exact`, is given as true or false.
    """

    pyomo_name = "glpk"
    install = "Run: apt install glpk-utils (Debian, Ubuntu), or brew install glpk (macOS)"

    def settings(self, model: wm.Model) -> dict[str, Any]:
        # The LP is scaled already. GLPK's own rescaling stops it short of the optimum.
        return {"noscale": True, "nopresol": True}

    def run(self, lp: Any, options: dict[str, Any]) -> Any:
        flags = {
            name: "" if value is True else value
            for name, value in options.items()
            if value is not False
        }
        rounded = copy.copy(self)
        if self.time_limit is not None:
            rounded.time_limit = min(math.ceil(self.time_limit), _MOST_SECONDS)
        return wm.PyomoSolver.run(rounded, lp, flags)
