"""The tuned policy: `lagrangian`'s knapsack, on values that simulation has shown to do better.

With few arms, a `search` tries single-arm values from a `grid`, and then values that know about the
other arms (`coupling`, `valuation`), on many `copies` of the shop. With many arms, it looks for a
`stall`. A change is kept only if it wins on fresh common random numbers.
"""

from .policy import TunedPolicy

__all__ = ["TunedPolicy"]
