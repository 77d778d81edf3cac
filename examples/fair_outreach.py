"""What does it cost to serve the hard to reach? The outreach example, with a floor. Synthetic data.

Left to itself, the best plan never calls or visits the 100 patients who are hard to reach. A target
asks that 10% of them are contacted each week, on average.

Result: fairness lowers the bound on doses taken from 62.9% to 59.4%. `lagrangian` meets the
floor to within 0.01, and earns over 99% of that bound.
"""

import wcmdp_model as wm
from wcmdp_examples import outreach

floor = wm.Target("contact", arms="hard to reach", actions=["call", "visit"], at_least=0.1)
model = outreach.model.with_changes(targets=[floor])

if __name__ == "__main__":
    solution, unfair = model.solve(), outreach.model.solve()
    cost = f"The floor lowers the bound from {unfair.bound:.1%} to {solution.bound:.1%}."
    print(solution, cost, wm.compare(solution), sep="\n\n")
