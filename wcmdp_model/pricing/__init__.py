"""Each arm's own MDP, once the budgets have prices. Importing this module imports Numba."""

from .approach import Approach
from .arms import PricedArms
from .dual import decompose
from .induction import PricedSteps, Response
from .long_run import LongRunPricing
from .search import Search

__all__ = [
    "Approach",
    "LongRunPricing",
    "PricedArms",
    "PricedSteps",
    "Response",
    "Search",
    "decompose",
]
