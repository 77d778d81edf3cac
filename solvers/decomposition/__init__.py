"""Dantzig-Wolfe decomposition by budget prices.

With prices λ ≥ 0 on the K budgets the arms come apart, and the LP's optimum is the least value of

    D(λ) = λ·α + Σ_i w_i g_i(λ),

where g_i is the best long-run reward of type i alone when it pays for what it uses. Each round
solves the arms at one λ (`pricing_problem`), and gives their policies as columns to a small master
LP (`master`), which mixes the columns within the budgets and proposes the next λ. The search ends
when the mix earns D(λ). The same mix of the policies' stationary distributions gives the
frequencies.
"""

from .solver import Decomposition

__all__ = ["Decomposition"]
