"""The Lagrangian policy: at each step, the best sum of action values that the budgets allow.

That is a multiple-choice knapsack with K constraints. Arms of one type in one state form a
*group*, and the actions worth taking are its *options* (`menu`). A step finds this step's own
prices, starting from the LP's (`pricing`). It then rounds the few split arms, repairs any
overspend, and fills what is left (`rounding`). With targets, ties are broken at random, so as to
meet them (`targets`). Of many distinct arms, only those near the margin take part (`fixing`).
In the long run, the action values allow for busy days (`busy`) and long queues (`lookahead`).
"""

from .policy import LagrangianPolicy

__all__ = ["LagrangianPolicy"]
